"""Running steps. Each script gets a new base, and each `test` in it a fork of what came before the first."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import count
from time import monotonic
from typing import Any, NamedTuple, assert_never

from kbd._tables import importing
from kbd._terminal.failure import failure
from kbd._terminal.scripts import params_in
from kbd._testing.coverage import Coverage
from kbd._testing.judging import Verdict, judge_expectation, judge_models, judge_refusal
from kbd._testing.scripts import Finding, Place, Placed, Run
from kbd_client import Client, KbdError
from lups._api import (
    Advance,
    BaseSettings,
    Case,
    Expectation,
    ExpectedModels,
    ExpectedRefusal,
    Import,
    Load,
    Query,
    Update,
)

_START = datetime(1970, 1, 1, tzinfo=UTC)


class Outcome(NamedTuple):
    """Of an expectation, or of another statement that was refused. `faults` is empty if it is met."""

    place: Place
    case: str | None
    text: str
    faults: list[str]
    seconds: float


class Runner:
    """`settings` are those of its bases. `plan_import` reads a file, given a predicate and flags."""

    def __init__(
        self,
        scratch: Client,
        settings: dict[str, Any],
        params: dict[str, Any],
        plan_import: Callable[[str, str, str], importing.Import],
        coverage: Coverage | None = None,
    ) -> None:
        self._client, self._settings, self._params = scratch, settings, params
        self._plan_import, self._coverage = plan_import, coverage
        self._numbers = count(1)

    def run(self, run: Run, *, goes_on: bool = False) -> Iterator[Outcome | Finding]:
        """A refusal ends its `test`, or the script if it comes before any, unless the runner `goes_on`."""
        self._client = shared = self._client.using(f"script{next(self._numbers)}")
        shared.request("create", clock="manual", **{**self._settings, **run.settings})
        case, is_broken = None, False
        if self._coverage:
            self._coverage.begin_script()
        for placed in run.steps:
            if isinstance(placed.step.tree, Case):
                self._client = shared.using(shared.fork(f"case{next(self._numbers)}").kb)
                case, is_broken = placed.step.tree.name, False
                continue
            if is_broken:
                continue
            started = monotonic()
            try:
                verdict, start = self._carry_out(placed)
            except KbdError as error:
                yield (finding := Finding.at(self._start(placed), error.message, error.code))
                faults = f"it is refused as {error.code}: {finding.message}".split("\n")
                yield Outcome(finding.place, case, placed.step.text, faults, monotonic() - started)
                is_broken = not (goes_on or isinstance(placed.step.tree, Expectation | ExpectedModels | Query))
                if is_broken and case is None:
                    return
                continue
            yield from (Finding.at(start, each) for each in verdict.warnings)
            if isinstance(placed.step.tree, Expectation | ExpectedModels | ExpectedRefusal):
                is_suspect = verdict.warnings and self._settings.get("on_warning") == "refuse"
                faults = verdict.faults or ["it has warnings, and --on-warning is refuse"] * bool(is_suspect)
                yield Outcome(placed.place, case, placed.step.text, faults, monotonic() - started)

    def _start(self, placed: Placed) -> Place:
        """Where the text that is sent would start in the file."""
        if not isinstance(expected := placed.step.tree, Expectation):
            return placed.place
        body = placed.place_at(expected.offset)
        return body._replace(column=body.column - len(f"{expected.query.kind} "))

    def _carry_out(self, placed: Placed) -> tuple[Verdict, Place]:
        verdict = self._verdict(placed)
        # A warning without a place of its own is about the whole statement.
        has_places = all(each.startswith("line ") for each in verdict.warnings)
        return verdict, self._start(placed) if has_places else placed.place

    def _verdict(self, placed: Placed) -> Verdict:
        client, (tree, text, _), coverage = self._client, placed.step, self._coverage
        params = params_in(text, self._params)
        match tree:
            case Update():
                if coverage:
                    coverage.note_update(placed, tree)
                return Verdict(
                    [], client.request("update", text=text, params=params, load=placed.is_program or None)["warnings"]
                )
            case Query():
                return Verdict([], client.request("query", text=text, params=params)["warnings"])
            case Expectation():
                verdict = judge_expectation(client, tree, params)
                if coverage and not verdict.faults:
                    coverage.note_query(client, tree.query)
                return verdict
            case ExpectedModels():
                return judge_models(client, tree, params)
            case ExpectedRefusal():
                verdict = judge_refusal(client, tree, params)
                if coverage:
                    coverage.note_rules(verdict.rules)
                return verdict
            case Advance():
                return Verdict([], client.request("update", text="{}", time=tree.to or self._later(tree))["warnings"])
            case Import():
                planned = self._plan_import(placed.beside(tree.path), tree.predicate, tree.flags)
                return Verdict([], planned.send(client, planned.updates(), {}, lambda _: None)["warnings"])
            case Load() | BaseSettings() | Case():
                raise AssertionError(tree)
            case _:
                assert_never(tree)

    def _later(self, advance: Advance) -> str:
        time = self._client.request("status")["time"]
        try:
            span = timedelta(microseconds=int((advance.by or 0) * 1_000_000))
            return ((datetime.fromisoformat(time) if time else _START) + span).isoformat()
        except OverflowError:
            raise failure("limit", "the time would be past the year 9999") from None
