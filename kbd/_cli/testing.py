"""`kbd test` and `kbd check`."""

import json
import os
import shlex
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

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
from lups._face import KbError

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
) -> None:
    """Run scripts with `expect` in them, each on a scratch base with a manual clock."""
    settings = {
        "semantics": semantics,
        "dialect": dialect,
        "on_inconsistency": on_inconsistency,
        "on_warning": on_warning,
    }
    params, covered, outcomes, warned = params_of(param), Coverage() if coverage else None, {}, set[Finding]()
    errors, runs = _planned(files, params, encoding)
    for finding in dict.fromkeys(each for own in errors.values() for each in own):
        print_lines(map(line, str(finding).split("\n")))
    with in_process(None, "default", timeout, writes=True) as scratch:
        runner = Runner(scratch, settings, params, plan_import, covered)
        for name, run in runs.items():
            outcomes[name] = own = list[Outcome]()
            for event in runner.run(run):
                if isinstance(event, Outcome):
                    own.append(event)
                    _show_failure(event)
                elif not event.code and event not in warned:
                    warned.add(event)
                    note(str(event))
    if junit:
        try:
            junit.write_bytes(reports.report(outcomes, errors))
        except OSError as error:
            raise failure("usage", f"cannot write {junit}: {error.strerror}") from None
    if covered:
        unused = covered.unused()
        print_lines(line(f"{place}: ", ("unused", "yellow"), f": {text}") for place, text in unused)
        print_lines([line(f"{covered.total - len(unused):,} of {render.counted(covered.total, 'rule')} used")])
    failed, total = (
        sum(bool(each.faults) for own in outcomes.values() for each in own),
        sum(map(len, outcomes.values())),
    )
    unread = f", {render.counted(len(errors), 'file')} with errors" * bool(errors)
    print_lines(
        [line((f"{total - failed:,} passed, {failed:,} failed{unread}", "red" if failed or errors else "green"))]
    )
    if not (total or errors):
        note("warning: nothing was tested; write what must hold as `expect BODY.`")
    if failed or errors:
        raise typer.Exit(Exit.DIFFERS if failed else Exit.REFUSED)


def _show_failure(outcome: Outcome) -> None:
    if outcome.faults:
        case = f' in "{outcome.case}"' if outcome.case else ""
        heading = line(f"{outcome.place}: ", ("failed", "red"), f"{case}: ", (reports.summary(outcome.text), "bold"))
        print_lines([heading, *(line("  " + each) for each in outcome.faults)])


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
    settings, params = (
        {"semantics": semantics, "dialect": dialect, "on_inconsistency": on_inconsistency},
        params_of(param),
    )
    errors, runs = _planned(files, params, encoding)
    findings = dict.fromkeys(each for own in errors.values() for each in own)
    with in_process(None, "default", timeout, writes=True) as scratch:
        runner = Runner(scratch, settings, params, plan_import)
        events = (event for run in runs.values() for event in runner.run(run, goes_on=True))
        findings |= dict.fromkeys(each for each in events if isinstance(each, Finding))
    for each in findings:
        if as_json:
            about = {"severity": "error" if each.code else "warning", "code": each.code, "message": each.message}
            print(json.dumps(each.place._asdict() | about))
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
