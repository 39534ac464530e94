"""A tour of kbd: three agents run a building, and an operator looks back, restarts the daemon and replays its log."""

import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from kbd_client import Client, InconsistentError, Name

KBD = [sys.executable, "-P", "-m", "kbd"]
STORY = [
    ("reception", "badge(ann). badge(bob). permit(ann,lab). permit(bob,ground)."),
    ("security", "may_enter(P,F) <- badge(P), permit(P,F). <- permit(P,_), not badge(P). floor(ground). floor(lab)."),
    ("security", "#defined open_day/0. always assert event may_enter(P,F) <- badge(P), floor(F) when open_day."),
    ("calendar", "assert event open_day."),
    ("calendar", "{}"),
    ("security", "#defined lost/1. assert not may_enter(P,_F) <- lost(P)."),
    ("reception", "assert lost(ann)."),
]
# The state in which `may_enter` first has a rule.
FIRST_RULES = 2


@contextmanager
def daemon(db):
    command = [*KBD, "serve", "--db", db, "--bind", "tcp://127.0.0.1:*", "--log-level", "warning"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            greeting = process.stdout.readline().strip() or sys.exit("the daemon did not start")
            print(greeting)
            yield greeting.split()[-1]
        finally:
            process.terminate()


def kbd(*args, **options):
    sys.stdout.flush()
    return subprocess.run([*KBD, *args], check=True, **options).stdout


def who_may_enter(endpoint):
    with Client(endpoint) as kb:
        answers = (kb.holds("may_enter(P,F)", at=state) for state in range(FIRST_RULES, kb.status().state + 1))
        return [", ".join(f"{each['P']}:{each['F']}" for each in answer) or "no one" for answer in answers]


def tell_story(endpoint):
    print("\n== Agents send updates")
    for agent, text in STORY:
        with Client(endpoint, author=agent) as kb:
            print(f"state {kb.update(text).state}  {agent:<10} {text}")
    print("\n== An update that breaks a constraint is refused")
    with Client(endpoint, author="reception") as kb:
        try:
            kb.update("assert permit($who,lab).", {"who": Name("eve")})
        except InconsistentError as refusal:
            print(refusal)


def main(folder):
    first, second = str(folder / "first.db"), str(folder / "second.db")
    with daemon(first) as endpoint:
        tell_story(endpoint)
        print("\n== Who could enter where, state by state")
        answers = who_may_enter(endpoint)
        for state, answer in enumerate(answers, FIRST_RULES):
            print(f"state {state}  {answer}")
        print("\n== Why not?")
        kbd("why", "may_enter(ann,lab)", "--connect", endpoint)

    print("\n== After a restart")
    with daemon(first) as endpoint:
        same = [who_may_enter(endpoint) == answers]
        print("the same answers" if same[-1] else "OTHER ANSWERS")
        log = kbd("log", "--json", "--connect", endpoint, stdout=subprocess.PIPE)

    print("\n== Its log, replayed into a second database")
    kbd("replay", "-", "--db", second, input=log)
    with daemon(second) as endpoint:
        same.append(who_may_enter(endpoint) == answers)
        print("the same answers" if same[-1] else "OTHER ANSWERS")
    return 0 if all(same) else 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
