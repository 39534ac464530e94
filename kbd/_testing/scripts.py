"""Files to a flat list of steps, each with its place. What a file loads stands in the place of its `load`."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kbd._terminal.files import name_of, read_text
from kbd._terminal.places import positions, unplaced
from kbd._terminal.scripts import SCRIPT_LIMITS
from kbd_client import KbdError
from lups._api import (
    BaseSettings,
    Case,
    Expectation,
    ExpectedModels,
    ExpectedRefusal,
    KbError,
    Load,
    Step,
    parse_params,
    parse_test,
    parse_update,
    place_of,
)

_SETTING = re.compile(r"--(semantics|dialect|on-inconsistency)[ =]([\w*]+)")
_MOST_ERRORS = 20
_STATEMENT_END = re.compile(r"[.?{}\]]\s*(%.*)?$")


class Place(NamedTuple):
    file: str
    line: int
    column: int

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}"


class Finding(NamedTuple):
    """An error, which has a `code`, or a warning."""

    place: Place
    message: str
    code: str | None = None

    @classmethod
    def at(cls, start: Place, message: str, code: str | None = None) -> "Finding":
        """A message may begin with its place in a text that starts at `start`."""
        place, message = unplaced(message, (start.line, start.column))
        return cls(Place(start.file, *place) if place else start, message, code)

    @property
    def severity(self) -> str:
        return "error" if self.code else "warning"

    def __str__(self) -> str:
        return f"{self.place}: {self.severity}: {self.message}"

    def as_map(self) -> dict[str, Any]:
        return self.place._asdict() | {"severity": self.severity, "code": self.code, "message": self.message}


class Placed(NamedTuple):
    """`source` is the whole text of its file. A logic program is one step that `is_program`."""

    step: Step
    place: Place
    source: str
    is_program: bool = False

    def place_at(self, offset: int) -> Place:
        return Place(self.place.file, *place_of(self.source, offset))

    def beside(self, path: str) -> str:
        """A path that is written in this step's file."""
        return os.path.normpath(os.path.join(os.path.dirname(self.place.file), path))


class Run(NamedTuple):
    """What is done on one base. Its `settings` beat those of the command line."""

    steps: list[Placed]
    settings: dict[str, str]

    @classmethod
    def of(cls, scripts: Sequence["Script"]) -> "Run":
        return cls(
            [step for each in scripts for step in each.steps],
            dict(pair for each in scripts for pair in each.settings.items()),
        )


class Script:
    """`loaded` has the real path of every file that it loads. With `errors`, its steps are not all there."""

    def __init__(self, path: str, params: dict[str, Any], encoding: str | None) -> None:
        self.path, self.name, self._encoding = path, name_of(path), encoding
        self._params = parse_params(params, SCRIPT_LIMITS)
        self.errors, self.loaded = list[Finding](), set[str]()
        self.settings = dict[str, str]()
        self.steps = list(self._read(path, read_text(path, encoding), [os.path.realpath(path)]))

    @property
    def has_expectations(self) -> bool:
        return any(
            isinstance(each.step.tree, Expectation | ExpectedModels | ExpectedRefusal | Case) for each in self.steps
        )

    def _read(self, path: str, text: str, above: list[str]) -> Iterator[Placed]:
        name, is_program = name_of(path), Path(path).suffix.lower() == ".lp"
        steps = self._parsed(name, text, is_program)
        for step, start in zip(steps, positions(text, (each.offset for each in steps)), strict=True):
            placed = Placed(step, Place(name, *start), text, is_program)
            if isinstance(step.tree, Load):
                yield from self._load(placed, placed.beside(step.tree.path), above)
            elif isinstance(step.tree, BaseSettings):
                self._settle(placed.place, step.tree.flags)
            else:
                yield placed

    def _settle(self, place: Place, flags: str) -> None:
        if _SETTING.sub("", flags).strip():
            message = "`settings` takes --semantics, --dialect and --on-inconsistency, each with its value"
            self.errors.append(Finding(place, message, "syntax"))
        self.settings |= {name.replace("-", "_"): value for name, value in _SETTING.findall(flags)}

    def _load(self, placed: Placed, path: str, above: list[str]) -> Iterator[Placed]:
        if (real := os.path.realpath(path)) in above:
            self.errors.append(Finding(placed.place, f"{path} loads itself", "bad_request"))
            return
        self.loaded.add(real)
        try:
            text = read_text(path, self._encoding)
        except KbdError as error:
            self.errors.append(Finding(placed.place, error.message, error.code))
        else:
            yield from self._read(path, text, [*above, real])

    def _parsed(self, name: str, text: str, is_program: bool) -> list[Step]:
        """After an error it blanks that statement and reads again, so as to find the next."""
        for _ in range(_MOST_ERRORS):
            try:
                if is_program:
                    return [Step(parse_update(text, self._params, SCRIPT_LIMITS, is_loaded=True), text, 0)]
                return parse_test(text, self._params, SCRIPT_LIMITS)
            except KbError as error:
                finding = Finding.at(Place(name, 1, 1), error.message, error.code)
                self.errors.append(finding)
                if (rest := _without_statement(text, finding.place.line)) is None:
                    break
                text = rest
        return []


def _without_statement(text: str, line: int) -> str | None:
    """None if its bounds cannot be told, since then the next error might be a mere consequence."""
    lines = text.split("\n")
    first = last = min(line, len(lines)) - 1
    while first and not _STATEMENT_END.search(lines[first - 1]):
        first -= 1
    while last < len(lines) - 1 and not _STATEMENT_END.search(lines[last]):
        last += 1
    cut = "\n".join(lines[first : last + 1])
    if not cut.strip() or cut.count("{") != cut.count("}") or "%*" in cut or "*%" in cut:
        return None
    return "\n".join([*lines[:first], *[""] * (last + 1 - first), *lines[last + 1 :]])
