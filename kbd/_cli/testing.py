"""`kbd test` and `kbd check`."""

import json
import os
import shlex
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.text import Text

from kbd._cli.bases import Dialect, OnInconsistency, Semantics
from kbd._cli.tables import import_, planned_import
from kbd._tables.importing import Import
from kbd._terminal import render
from kbd._terminal.failure import Exit, failure
from kbd._terminal.files import Encoding, name_of
from kbd._terminal.output import note, print_lines
from kbd._terminal.spans import line
from kbd._terminal.target import Json, Params, Policy, Timeout, in_process, params_of
from kbd._testing import junit as reports
from kbd._testing.coverage import Coverage
from kbd._testing.runner import Outcome, Runner
from kbd._testing.scripts import Finding, Place, Run, Script
from kbd_client import KbdError
from lups._api import KbError

Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="Scripts, or folders to search for *.test.lups.")]
Strictness = Annotated[Policy, typer.Option(envvar="KBD_ON_WARNING", help="With refuse, a warning is a failure.")]
# The flags of `kbd import` that a script may give. The others say where and how to store.
_IMPORT_FLAGS = {
    *("file", "predicate", "columns", "types", "empty", "decimal", "dates", "zone", "form", "encoding", "separator"),
    *("sheet", "header_row", "no_header", "skip_rows", "sync", "replace_by", "time_column"),
}


def test(
    files: Files,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a JUnit XML report.")] = None,
    coverage: Annotated[bool, typer.Option("--coverage", help="List the rules that no expectation used.")] = False,
    on_warning: Strictness = Policy.ACCEPT,
    param: Params = None,
    encoding: Encoding = None,
    semantics: Semantics = "dsm",
    dialect: Dialect = "lups*",
    on_inconsistency: OnInconsistency = "refuse",
    timeout: Timeout = 600.0,
    as_json: Json = False,
) -> None:
    """Run scripts with `expect` in them, each on a scratch base with a manual clock."""
    settings = {"semantics": semantics, "dialect": dialect, "on_inconsistency": on_inconsistency}
    params, covered = params_of(param), Coverage() if coverage else None
    errors, runs = _planned(files, params, encoding)
    outcomes, findings = {name: list[Outcome]() for name in runs}, _distinct(errors)
    if not as_json:
        print_lines(line(text) for each in findings for text in str(each).split("\n"))
    with in_process(None, "default", timeout, writes=True) as scratch:
        runner = Runner(scratch, settings | {"on_warning": on_warning}, params, plan_import, covered)
        for name, event in ((name, event) for name, run in runs.items() for event in runner.run(run)):
            if isinstance(event, Outcome):
                outcomes[name].append(event)
                print_lines(() if as_json else _failure_lines(event))
            elif not event.code and event not in findings:
                findings[event] = None
                note(str(event))
    if junit:
        try:
            junit.write_bytes(reports.report(outcomes, errors))
        except OSError as error:
            raise failure("usage", f"cannot write {junit}: {error.strerror}") from None
    every = [each for own in outcomes.values() for each in own]
    failed = [each for each in every if each.faults]
    if as_json:
        print(json.dumps(_summary(len(every) - len(failed), failed, findings, covered)))
    else:
        print_lines(_summary_lines(len(every) - len(failed), len(failed), len(errors), covered))
    if not (every or errors):
        note("warning: nothing was tested; write what must hold as `expect BODY.`")
    if failed or errors:
        raise typer.Exit(Exit.DIFFERS if failed else Exit.REFUSED)


def _distinct(errors: dict[str, list[Finding]]) -> dict[Finding, None]:
    """Several scripts may load one file."""
    return dict.fromkeys(each for own in errors.values() for each in own)


def _summary(
    passed: int, failed: list[Outcome], findings: Iterable[Finding], covered: Coverage | None
) -> dict[str, Any]:
    failures = [each.place._asdict() | {"test": each.case, "text": each.text, "why": each.faults} for each in failed]
    found = [each.as_map() for each in findings]
    summary = {
        "ok": not (failed or any(each["code"] for each in found)),
        "passed": passed,
        "failures": failures,
        "findings": found,
    }
    return summary | (
        {"unused": [place._asdict() | {"rule": text} for place, text in covered.unused()]} if covered else {}
    )


def _summary_lines(passed: int, failed: int, unread: int, covered: Coverage | None) -> Iterator[Text]:
    if covered:
        unused = covered.unused()
        yield from (line(f"{place}: ", ("unused", "yellow"), f": {text}") for place, text in unused)
        yield line(f"{covered.total - len(unused):,} of {render.counted(covered.total, 'rule')} used")
    with_errors = f", {render.counted(unread, 'file')} with errors" * bool(unread)
    yield line((f"{passed:,} passed, {failed:,} failed{with_errors}", "red" if failed or unread else "green"))


def _failure_lines(outcome: Outcome) -> Iterator[Text]:
    if outcome.faults:
        case = f' in "{outcome.case}"' if outcome.case else ""
        yield line(f"{outcome.place}: ", ("failed", "red"), f"{case}: ", (reports.summary(outcome.text), "bold"))
        yield from (line("  " + each) for each in outcome.faults)


def check(
    files: Files,
    on_warning: Strictness = Policy.ACCEPT,
    param: Params = None,
    encoding: Encoding = None,
    semantics: Semantics = "dsm",
    dialect: Dialect = "lups*",
    on_inconsistency: OnInconsistency = "refuse",
    timeout: Timeout = 600.0,
    as_json: Json = False,
) -> None:
    """Print the errors and warnings of scripts and programs, as file:line:column."""
    settings = {"semantics": semantics, "dialect": dialect, "on_inconsistency": on_inconsistency}
    errors, runs = _planned(files, params := params_of(param), encoding)
    findings = _distinct(errors)
    with in_process(None, "default", timeout, writes=True) as scratch:
        runner = Runner(scratch, settings, params, plan_import)
        events = (event for run in runs.values() for event in runner.run(run, goes_on=True))
        findings |= dict.fromkeys(each for each in events if isinstance(each, Finding))
    for each in findings:
        if as_json:
            print(json.dumps(each.as_map()))
        else:
            # An editor wants one line for each, and shows the place itself.
            text = str(each) if not str(each).endswith("^") else str(each).rsplit("\n", 2)[0]
            print_lines([line(" ".join(part.strip() for part in text.split("\n")))])
    if any(each.code for each in findings):
        raise typer.Exit(Exit.REFUSED)
    if findings and on_warning is Policy.REFUSE:
        raise typer.Exit(Exit.DIFFERS)


def _paths(files: list[str]) -> Iterator[str]:
    for each in files:
        found = sorted(map(str, Path(each).rglob("*.test.lups"))) if os.path.isdir(each) else [each]
        if not found:
            raise failure("usage", f"there is no *.test.lups file in {each}")
        yield from found


def _planned(
    files: list[str], params: dict[str, Any], encoding: str | None
) -> tuple[dict[str, list[Finding]], dict[str, Run]]:
    """The errors of the scripts that cannot be read, and the steps of the others, by name.

    Those that expect nothing, and that no other loads, are run first for each of the rest.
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
            place = Place(name_of(path), error.line or 1, error.column or 1)
            errors[place.file] = [Finding(place, error.message.split(": ", 1)[-1], error.code)]
    errors |= {each.name: each.errors for each in scripts if each.errors}
    loaded = {path for each in scripts for path in each.loaded}
    sound = [each for each in scripts if not each.errors]
    setup = [each for each in sound if not each.has_expectations and os.path.realpath(each.path) not in loaded]
    runs = {each.name: Run.of([*setup, each]) for each in sound if each.has_expectations}
    return errors, runs or ({setup[-1].name: Run.of(setup)} if setup else {})


@cache
def _import_command() -> Any:
    app = typer.Typer(add_completion=False)
    app.command(add_help_option=False)(import_)
    return typer.main.get_command(app)


def plan_import(path: str, predicate: str, flags: str) -> Import:
    try:
        context = _import_command().make_context("import", [*shlex.split(flags), "--as", predicate, "--", path])
    except Exception as error:
        raise failure("usage", f"in the flags: {getattr(error, 'format_message', error.__str__)()}") from None
    given = [
        name for name in context.params if getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"
    ]
    if odd := [name for name in given if name not in _IMPORT_FLAGS]:
        raise failure("usage", f"a script's import takes no --{odd[0].removeprefix('as_').replace('_', '-')}")
    return planned_import(context.params)
