"""Which rules the tests have used. A rule is used if its body holds in the explanation of a met expectation."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from kbd._terminal.scripts import SCRIPT_LIMITS
from kbd._testing.judging import all_answers
from kbd._testing.scripts import Location, SourceStep
from kbd_client import Client, KbdError
from lups._api import (
    Command,
    KbError,
    Query,
    Update,
    condition_of,
    instance_text,
    parse_query,
    show_command,
    writers_of,
    written_rules,
)

_APPLIED = ("fact", "rule", "chosen", "not_chosen", "overridden", "coherence")


class Coverage:
    def __init__(self) -> None:
        self._written: dict[Location, Command] = {}
        self._used: set[Location] = set()
        # The rules of the script that is being run.
        self._current: dict[Location, Command] = {}
        self._seen: set[tuple[str, str | None]] = set()

    @property
    def total(self) -> int:
        return len(self._written)

    def unused(self) -> list[tuple[Location, str]]:
        return [
            (place, show_command(self._written[place]).removeprefix("assert "))
            for place in sorted(self._written.keys() - self._used)
        ]

    def begin_script(self) -> None:
        self._current = {}

    def note_update(self, placed: SourceStep, update: Update) -> None:
        for offset, command in written_rules(update):
            place = placed.place_at(offset)
            self._current[place] = self._written[place] = command
            self._seen.clear()

    def note_rules(self, texts: Iterable[str], by: str | None = None) -> None:
        for text in texts:
            if (text, by) not in self._seen:
                self._seen.add((text, by))
                writers = writers_of(text, by, list(self._current.values()))
                self._used.update(place for place, command in self._current.items() if command in writers)

    def note_query(self, client: Client, query: Query) -> None:
        """Note the rules that explain a query.

        One explanation shows only a few answers, stops at some depth, and does not say why a standing command fired, so
        further questions are asked until none is left.
        """
        questions = [(instance_text(query, ()), query.at)]
        for body, at in questions:
            with suppress(KbdError, KbError):
                for tree in self._trees(client, query, body, at, is_first=len(questions) == 1):
                    for further in self._note_tree(tree, at):
                        if further not in questions:
                            questions.append(further)

    def _trees(
        self, client: Client, query: Query, body: str, at: int | str | None, *, is_first: bool
    ) -> Iterator[dict[str, Any]]:
        tail = ("" if at is None else " at $at") + (f" under {query.under}" if query.under else "")
        asked = parse_query(f"holds {body}", {}, SCRIPT_LIMITS)
        _, rows = all_answers(
            client, f"{query.kind if is_first else 'holds'} {body}{tail}", {} if at is None else {"at": at}
        )
        for row in rows or [()]:
            if self._current.keys() <= self._used:
                return
            yield client.why(instance_text(asked, row), at=at, under=query.under, limit=10_000).tree

    def _note_tree(self, tree: dict[str, Any], at: int | str | None) -> Iterator[tuple[str, int | str | None]]:
        """Note the rules of an explanation, and yield the questions that it leaves open."""
        nodes = [tree]
        for node in nodes:
            nodes += node.get("children", ())
            if node["reason"] == "folded":
                yield node["literal"], at
            elif node["reason"] in _APPLIED and "rule" in node:
                if node["reason"] != "fact" or "by" in node:
                    self.note_rules([node["rule"]], node.get("by"))
                if "by" in node and (condition := condition_of(node["by"])):
                    yield condition, node["since"] - 1
