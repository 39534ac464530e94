"""Runs the steps of test scripts. Each script gets a new base, and each `test` a fork of the base before the first."""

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
from kbd._testing.scripts import Diagnostic, Location, Run, SourceStep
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
    """The result of an expectation, or of any other statement that was refused. `failures` is empty if it passed."""

    place: Location
    case: str | None
    text: str
    failures: list[str]
    seconds: float


class Runner:
    """Runs scripts on bases with the given `settings`. `plan_import` reads a table, given a predicate and flags."""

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

    def run(self, run: Run, *, keep_going: bool = False) -> Iterator[Outcome | Diagnostic]:
        """A refusal ends its `test`, or the whole script if it comes before any `test`, unless `keep_going` is set."""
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
                verdict = self._execute(placed)
            except KbdError as error:
                yield (diagnostic := Diagnostic.at(self._start(placed), error.message, error.code))
                failures = f"it is refused as {error.code}: {diagnostic.message}".split("\n")
                yield Outcome(diagnostic.place, case, placed.step.text, failures, monotonic() - started)
                is_broken = not (keep_going or isinstance(placed.step.tree, Expectation | ExpectedModels | Query))
                if is_broken and case is None:
                    return
                continue
            # A warning without a position of its own is about the whole statement.
            has_positions = all(each.startswith("line ") for each in verdict.warnings)
            start = self._start(placed) if has_positions else placed.place
            yield from (Diagnostic.at(start, each) for each in verdict.warnings)
            if isinstance(placed.step.tree, Expectation | ExpectedModels | ExpectedRefusal):
                failures = verdict.failures
                if not failures and verdict.warnings and self._settings.get("on_warning") == "refuse":
                    failures = ["it has warnings, and --on-warning is refuse"]
                yield Outcome(placed.place, case, placed.step.text, failures, monotonic() - started)

    def _start(self, placed: SourceStep) -> Location:
        """The location from which the daemon's positions count. An `expect` is sent with its kind of query in front."""
        if not isinstance(expected := placed.step.tree, Expectation):
            return placed.place
        body = placed.place_at(expected.offset)
        return body._replace(column=body.column - len(f"{expected.query.kind} "))

    def _execute(self, placed: SourceStep) -> Verdict:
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
                if coverage and not verdict.failures:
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
                planned = self._plan_import(placed.resolve(tree.path), tree.predicate, tree.flags)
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
