"""Reads test scripts into flat lists of steps with their locations. A loaded file's steps replace its `load`."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kbd._terminal.failure import failure
from kbd._terminal.files import name_of, read_text
from kbd._terminal.positions import positions, split_position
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
_MAX_ERRORS = 20
_STATEMENT_END = re.compile(r"[.?{}\]]\s*(%.*)?$")


class Location(NamedTuple):
    file: str
    line: int
    column: int

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}"


class Diagnostic(NamedTuple):
    """An error, which has a `code`, or a warning."""

    place: Location
    message: str
    code: str | None = None

    @classmethod
    def at(cls, start: Location, message: str, code: str | None = None) -> "Diagnostic":
        """Build one from a message, whose own position, if it has one, is counted from `start`."""
        place, message = split_position(message, (start.line, start.column))
        return cls(Location(start.file, *place) if place else start, message, code)

    @property
    def severity(self) -> str:
        return "error" if self.code else "warning"

    def __str__(self) -> str:
        return f"{self.place}: {self.severity}: {self.message}"

    def as_map(self) -> dict[str, Any]:
        return self.place._asdict() | {"severity": self.severity, "code": self.code, "message": self.message}


class SourceStep(NamedTuple):
    """A step and where it is. `source` is the whole text of its file. A logic program is a single step."""

    step: Step
    place: Location
    source: str
    is_program: bool = False

    def place_at(self, offset: int) -> Location:
        return Location(self.place.file, *place_of(self.source, offset))

    def resolve(self, path: str) -> str:
        """Resolve a path that is written in this step's file, relative to that file."""
        return os.path.normpath(os.path.join(os.path.dirname(self.place.file), path))


class Run(NamedTuple):
    """The steps that are run on one base. Its `settings` override those of the command line."""

    steps: list[SourceStep]
    settings: dict[str, str]

    @classmethod
    def of(cls, scripts: Sequence["Script"]) -> "Run":
        return cls(
            [step for each in scripts for step in each.steps],
            dict(pair for each in scripts for pair in each.settings.items()),
        )


class Script:
    """One script. `loaded` has the real path of every file that it loads. With `errors`, some steps are missing."""

    def __init__(self, path: str, params: dict[str, Any], encoding: str | None) -> None:
        self.path, self.name, self._encoding = path, name_of(path), encoding
        self._params = parse_params(params, SCRIPT_LIMITS)
        self.errors, self.loaded = list[Diagnostic](), set[str]()
        self.settings = dict[str, str]()
        self.steps = list(self._read(path, read_text(path, encoding), [os.path.realpath(path)]))

    @property
    def has_expectations(self) -> bool:
        return any(
            isinstance(each.step.tree, Expectation | ExpectedModels | ExpectedRefusal | Case) for each in self.steps
        )

    def _read(self, path: str, text: str, above: list[str]) -> Iterator[SourceStep]:
        name, is_program = name_of(path), Path(path).suffix.lower() == ".lp"
        steps = self._parsed(name, text, is_program)
        for step, start in zip(steps, positions(text, (each.offset for each in steps)), strict=True):
            placed = SourceStep(step, Location(name, *start), text, is_program)
            if isinstance(step.tree, Load):
                yield from self._load(placed, placed.resolve(step.tree.path), above)
            elif isinstance(step.tree, BaseSettings):
                self._read_settings(placed.place, step.tree.flags)
            else:
                yield placed

    def _read_settings(self, place: Location, flags: str) -> None:
        if _SETTING.sub("", flags).strip():
            message = "`settings` takes --semantics, --dialect and --on-inconsistency, each with its value"
            self.errors.append(Diagnostic(place, message, "syntax"))
        self.settings |= {name.replace("-", "_"): value for name, value in _SETTING.findall(flags)}

    def _load(self, placed: SourceStep, path: str, above: list[str]) -> Iterator[SourceStep]:
        if (real := os.path.realpath(path)) in above:
            self.errors.append(Diagnostic(placed.place, f"{path} loads itself", "bad_request"))
            return
        self.loaded.add(real)
        try:
            text = read_text(path, self._encoding)
        except KbdError as error:
            self.errors.append(Diagnostic(placed.place, error.message, error.code))
        else:
            yield from self._read(path, text, [*above, real])

    def _parsed(self, name: str, text: str, is_program: bool) -> list[Step]:
        """Parse a file. After an error, blank that statement and parse again, so as to find the next error."""
        for _ in range(_MAX_ERRORS):
            try:
                if is_program:
                    return [Step(parse_update(text, self._params, SCRIPT_LIMITS, is_loaded=True), text, 0)]
                return parse_test(text, self._params, SCRIPT_LIMITS)
            except KbError as error:
                diagnostic = Diagnostic.at(Location(name, 1, 1), error.message, error.code)
                self.errors.append(diagnostic)
                if (rest := _without_statement(text, diagnostic.place.line)) is None:
                    break
                text = rest
        return []


def _without_statement(text: str, line: int) -> str | None:
    """Blank the statement at a line. Returns None if its bounds are unclear, as later errors might be spurious."""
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


def plan_runs(
    files: list[str], params: dict[str, Any], encoding: str | None
) -> tuple[dict[str, list[Diagnostic]], dict[str, Run]]:
    """Return the errors of the scripts that cannot be read, and the runs of the others, both by name.

    A script that expects nothing, and that no other loads, is a setup script: it is run before each of the rest.
    """
    scripts, errors = [], {}
    for path in dict.fromkeys(_paths(files)):
        try:
            scripts.append(Script(path, params, encoding))
        except KbError as error:
            raise failure("usage", error.message) from None
        except KbdError as error:
            if error.code == "usage":
                raise
            place = Location(name_of(path), error.line or 1, error.column or 1)
            errors[place.file] = [Diagnostic(place, error.message.split(": ", 1)[-1], error.code)]
    errors |= {each.name: each.errors for each in scripts if each.errors}
    loaded = {path for each in scripts for path in each.loaded}
    sound = [each for each in scripts if not each.errors]
    setup = [each for each in sound if not each.has_expectations and os.path.realpath(each.path) not in loaded]
    runs = {each.name: Run.of([*setup, each]) for each in sound if each.has_expectations}
    return errors, runs or ({setup[-1].name: Run.of(setup)} if setup else {})


def _paths(files: list[str]) -> Iterator[str]:
    for each in files:
        found = sorted(map(str, Path(each).rglob("*.test.lups"))) if os.path.isdir(each) else [each]
        if not found:
            raise failure("usage", f"there is no *.test.lups file in {each}")
        yield from found
