"""Writes bases with whichever kbd is first on the path: `python -P writer.py FOLDER`, for `releases.py`.

It reads FOLDER/plans.json, and writes kbd.db, each base's exported log, and written.json with each state's answers.
It uses only what every release has. The samples that are named after a commit were written in the same way, by that
commit, from the plans in COMMIT.json.
"""

import json
import sys
import warnings
from contextlib import redirect_stdout, suppress
from pathlib import Path

import kbd
from kbd.__main__ import main
from kbd._embedded import embedded_client
from kbd._options import Options
from kbd_client import KbdError

_MOST_MODELS = 200


def send(kb, requests):
    """A release may refuse a request, if only because it lacks a construct. Returns the operations that it accepted."""
    accepted = []
    for fields in requests:
        with suppress(KbdError):
            kb.request(**fields)
            accepted.append(fields["op"])
    return accepted


def answers(kb, states):
    """By state: the models, and the rules and commands in force with their layers, holes and deadlines."""
    found = {}
    for state in states:
        try:
            reply = kb.request("query", text=f"models at {state}", limit=_MOST_MODELS)
            models = sorted(map(sorted, reply["models"])) if "models" in reply else reply["model"]
        except KbdError as error:
            models = error.code
        listed = kb.request("rules", at=int(state), limit=1000)
        rules = [
            [each.get("rule") or each["command"], each["since"], sorted(each.get("except", ())), each.get("until")]
            for each in (*listed["rules"], *listed["standing"])
        ]
        found[str(state)] = {
            "models": "too many" if len(models) == _MOST_MODELS else models,
            "rules": sorted(rules, key=str),
        }
    return found


def run_cli(output, *words):
    """Run a command in this process, which spares starting Python for each base. Returns its exit code."""
    sys.argv = ["kbd", *map(str, words)]
    with open(output, "w", encoding="utf-8") as file, redirect_stdout(file):
        try:
            main()
        except SystemExit as stop:
            return stop.code or 0
    return 0


def write(folder):
    written = {}
    # So small a cache makes each base use its archive and its checkpoint.
    with embedded_client(folder / "kbd.db", options=Options(cache=5)) as client:
        for plan in json.loads((folder / "plans.json").read_text()):
            kb = client.using(plan["name"])
            kb.request("create", **plan["settings"])
            accepted = send(kb, plan["requests"])
            status = kb.request("status")
            states = range(status.get("first") or 1, status["state"] + 1)
            written[plan["name"]] = {"accepted": accepted, "hash": status["hash"], "answers": answers(kb, states)}
    for name in written:
        assert run_cli(folder / f"{name}.jsonl", "log", "--json", "--db", folder / "kbd.db", "--kb", name) == 0
    (folder / "written.json").write_text(json.dumps({"by": kbd.__file__, "bases": written}))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write(Path(sys.argv[1]))
