"""`kbd test` and `kbd check`."""

import json
import shlex
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

from kbd._cli.flags import Params, Policy, Settings, params_of, with_groups_expanded
from kbd._cli.tables import import_
from kbd._tables.importing import Import
from kbd._tables.options import DecimalMark, Format, ImportOptions
from kbd._terminal.failure import Exit, failure
from kbd._terminal.files import Encoding
from kbd._terminal.output import note, print_lines
from kbd._terminal.render import line
from kbd._terminal.target import Json, Timeout, in_process
from kbd._testing import reports
from kbd._testing.coverage import Coverage
from kbd._testing.runner import Outcome, Runner
from kbd._testing.scripts import Diagnostic, plan_runs

Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="Scripts, or folders to search for *.test.lups.")]
Strictness = Annotated[Policy, typer.Option(envvar="KBD_ON_WARNING", help="With refuse, a warning is a failure.")]


def test(
    files: Files,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a JUnit XML report.")] = None,
    coverage: Annotated[bool, typer.Option("--coverage", help="List the rules that no expectation used.")] = False,
    on_warning: Strictness = Policy.ACCEPT,
    param: Params = None,
    encoding: Encoding = None,
    *,
    settings: Settings,
    timeout: Timeout = 600.0,
    as_json: Json = False,
) -> None:
    """Run scripts with `expect` in them, each on a scratch base with a manual clock."""
    params, covered = params_of(param), Coverage() if coverage else None
    errors, runs = plan_runs(files, params, encoding)
    outcomes, diagnostics = {name: list[Outcome]() for name in runs}, _distinct(errors)
    if not as_json:
        print_lines(line(text) for each in diagnostics for text in str(each).split("\n"))
    with in_process(None, "default", timeout, writes=True) as scratch:
        runner = Runner(scratch, settings._asdict() | {"on_warning": on_warning}, params, plan_import, covered)
        for name, run in runs.items():
            for event in runner.run(run):
                if isinstance(event, Outcome):
                    outcomes[name].append(event)
                    if not as_json:
                        print_lines(reports.failure_lines(event))
                elif not event.code and event not in diagnostics:
                    diagnostics[event] = None
                    note(str(event))
    if junit:
        try:
            junit.write_bytes(reports.junit(outcomes, errors))
        except OSError as error:
            raise failure("usage", f"cannot write {junit}: {error.strerror}") from None
    every = [each for own in outcomes.values() for each in own]
    failed = [each for each in every if each.failures]
    if as_json:
        print(json.dumps(reports.summary_map(len(every) - len(failed), failed, diagnostics, covered)))
    else:
        print_lines(reports.summary_lines(len(every) - len(failed), len(failed), len(errors), covered))
    if not (every or errors):
        note("warning: nothing was tested; write what must hold as `expect BODY.`")
    if failed or errors:
        raise typer.Exit(Exit.DIFFERS if failed else Exit.REFUSED)


def _distinct(errors: dict[str, list[Diagnostic]]) -> dict[Diagnostic, None]:
    """Each error once, although several scripts may load the file that has it."""
    return dict.fromkeys(each for own in errors.values() for each in own)


def check(
    files: Files,
    on_warning: Strictness = Policy.ACCEPT,
    param: Params = None,
    encoding: Encoding = None,
    *,
    settings: Settings,
    timeout: Timeout = 600.0,
    as_json: Json = False,
) -> None:
    """Print the errors and warnings of scripts and programs, as file:line:column."""
    errors, runs = plan_runs(files, params := params_of(param), encoding)
    diagnostics = _distinct(errors)
    with in_process(None, "default", timeout, writes=True) as scratch:
        runner = Runner(scratch, settings._asdict(), params, plan_import)
        events = (event for run in runs.values() for event in runner.run(run, keep_going=True))
        diagnostics |= dict.fromkeys(each for each in events if isinstance(each, Diagnostic))
    for each in diagnostics:
        if as_json:
            print(json.dumps(each.as_map()))
        else:
            # An editor wants one line for each diagnostic, so drop the quoted source and its caret.
            text = str(each) if not str(each).endswith("^") else str(each).rsplit("\n", 2)[0]
            print_lines([line(" ".join(part.strip() for part in text.split("\n")))])
    if any(each.code for each in diagnostics):
        raise typer.Exit(Exit.REFUSED)
    if diagnostics and on_warning is Policy.REFUSE:
        raise typer.Exit(Exit.DIFFERS)


@cache
def _import_command() -> Any:
    app = typer.Typer(add_completion=False)
    app.command(add_help_option=False)(with_groups_expanded(import_))
    return typer.main.get_command(app)


def plan_import(path: str, predicate: str, flags: str) -> Import:
    """Read the file of a script's `import`, whose flags are parsed by `kbd import` itself."""
    try:
        context = _import_command().make_context("import", [*shlex.split(flags), "--as", predicate, "--", path])
    except Exception as error:
        raise failure("usage", f"in the flags: {getattr(error, 'format_message', error.__str__)()}") from None
    given = [
        name for name in context.params if getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"
    ]
    if odd := [name for name in given if name not in ("file", "predicate", *ImportOptions._fields)]:
        raise failure("usage", f"a script's import takes no --{odd[0].removeprefix('as_').replace('_', '-')}")
    options = ImportOptions(**{name: context.params[name] for name in ImportOptions._fields})
    # Typer turns a choice into its enum only when it runs the command.
    decimal, form = options.decimal and DecimalMark(options.decimal), options.form and Format(options.form)
    return Import.read(path, predicate, options._replace(decimal=decimal, form=form))
