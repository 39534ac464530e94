"""The shell's loop."""

import os
from contextlib import suppress
from pathlib import Path

from prompt_toolkit import PromptSession, prompt
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent

from kbd._shell.editing import COMMANDS, STYLE, Highlighter, Words, bare_command, ends_as_question, is_whole
from kbd._terminal import render
from kbd._terminal.failure import failure, report
from kbd._terminal.output import note, print_lines, show, warn
from kbd._terminal.scripts import Statement, send, statements
from kbd._terminal.target import state_of
from kbd_client import Client, KbdError, SuspectError
from lups._api import QueryKind

_HELP = r"""An update ends with a full stop, and a query with a question mark; `holds` may be left out. Braces hold
several commands, over any number of lines.
Tab completes, and Ctrl-R searches the history.

  assert member(ann,staff).         holds member(P,staff)?        why member(ann,staff) at 1?
  { retract a. assert event b. }    history member(P,G)?          diff 1 to 2?

  \status                      the base's state and settings
  \predicates                  the vocabulary
  \rules [PREDICATE] [STATE]   the rules in force and the standing commands
  \log [COUNT]                 the latest updates
  \try UPDATE                  what an update would do
  \use BASE                    go to another base
  \quit                        leave, as Ctrl-D does"""


class Session:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._status = client.status()
        self._predicates: tuple[object, list[str]] = (None, [])

    def run(self) -> None:
        keys = KeyBindings()
        keys.add("enter")(_enter)
        editor: PromptSession[str] = PromptSession(
            history=_history(),
            lexer=Highlighter(),
            style=STYLE,
            completer=Words(self._known_predicates),
            complete_while_typing=False,
            complete_in_thread=True,
            multiline=True,
            key_bindings=keys,
            prompt_continuation=lambda width, *_: "... ".rjust(width),
        )
        print(
            f"{self._status.kb} is at state {self._status.state}, under {self._status.semantics}. Type \\help for help."
        )
        while True:
            try:
                self._execute(editor.prompt([("class:prompt", f"{self._status.kb}@{self._status.state}> ")]).strip())
                self._status = self._client.status()
            except KbdError as error:
                report(error)
            except KeyboardInterrupt:
                continue
            except EOFError:
                return

    def _known_predicates(self) -> list[str]:
        if self._predicates[0] != (now := (self._status.kb, self._status.state)):
            with suppress(KbdError):
                self._predicates = now, [each["predicate"] for each in self._client.predicates(timeout=2)]
        return self._predicates[1]

    def _execute(self, text: str) -> None:
        if text.startswith("\\") or (text := bare_command(text) or text) in COMMANDS:
            word, _, rest = text.removeprefix("\\").partition(" ")
            self._shell_command(word, rest.strip())
            return
        if not (planned := _statements(text)) and "#const" in text:
            note("note: `#const` holds only for the text that it stands in, so this has done nothing")
        for statement in planned:
            try:
                show(send(self._client, statement, {}, on_warning="refuse"), False)
            except SuspectError as suspect:
                warn(suspect.details["warnings"])
                if prompt("Apply it anyway? [y/N] ").strip().lower() not in ("y", "yes"):
                    print("not applied")
                    return
                reply = send(self._client, statement, {}, on_warning="accept")
                unseen = [each for each in reply["warnings"] if each not in suspect.details["warnings"]]
                show(reply | {"warnings": unseen}, False)

    def _shell_command(self, word: str, rest: str) -> None:
        client = self._client
        if word in ("quit", "exit", "q"):
            raise EOFError
        if word in ("help", "?"):
            print(_HELP)
        elif word == "status":
            status = client.status()
            print(f"{status.kb} is at state {status.state}, under {status.semantics}")
        elif word == "predicates":
            show(client.request("predicates"), False)
        elif word == "rules":
            predicate = next((each for each in rest.split() if not each[0].isdigit()), None)
            at = next((each for each in rest.split() if each[0].isdigit()), None)
            show(client.rules(predicate, at=state_of(at)).raw, False)
        elif word == "log" and (not rest or rest.isdecimal()):
            for entry in reversed(client.log(limit=max(1, int(rest or 5)), newest_first=True)):
                print_lines(render.entry(entry.raw))
        elif word == "try":
            show(client.update(rest, dry_run=True, on_warning="accept").raw, False)
        elif word == "use" and rest:
            self._status = client.using(rest).status()
            self._client = client.using(rest)
        else:
            raise failure("usage", f"\\{word} is unknown or lacks its argument; \\help lists the shell's commands")


def _statements(text: str) -> list[Statement]:
    """Parse what was typed. A question that does not start with a kind of query is read as `holds`."""
    try:
        return statements(text, {})
    except KbdError:
        if not ends_as_question(text) or text.split()[0] in list(QueryKind):
            raise
    return statements("holds " + text, {})


def _enter(event: KeyPressEvent) -> None:
    buffer = event.current_buffer
    if buffer.complete_state and buffer.complete_state.current_completion:
        buffer.complete_state = None
    elif is_whole(buffer.text):
        buffer.validate_and_handle()
    else:
        buffer.newline()


def _history() -> History:
    """What was typed may be confidential, so only its owner may read the history file."""
    try:
        path = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "kbd", "history")
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        path.touch(0o600)
    except (OSError, RuntimeError):
        return InMemoryHistory()
    return FileHistory(str(path))
