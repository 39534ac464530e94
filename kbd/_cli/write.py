"""The commands that send updates: `kbd update`, `load`, `run`, `undo` and `rewind`."""

from typing import Annotated

import typer

from kbd._cli.flags import (
    Author,
    Constants,
    DryRun,
    Group,
    Limit,
    OnWarning,
    Params,
    UpdateFlags,
    Where,
    WhereLong,
    WhereSlow,
    constants_of,
    params_of,
    time_of,
)
from kbd._terminal.failure import failure, within
from kbd._terminal.files import Encoding, File, name_of, read_text
from kbd._terminal.output import print_lines, progress, show, warn
from kbd._terminal.positions import Program
from kbd._terminal.render import line
from kbd._terminal.target import Json, open_client, state_of
from kbd_client import KbdError

Update = Annotated[UpdateFlags, Group(UpdateFlags())]
# `undo` and `rewind` list these three flags first, and show the impact by default.
Reversal = Annotated[UpdateFlags, Group(UpdateFlags(), without=("dry_run", "impact", "limit"))]
Impact = Annotated[bool, typer.Option("--impact/--no-impact", help="Show the conclusions gained and lost.")]


def update(
    text: Annotated[
        str, typer.Argument(help="Commands, or - for standard input. Put -- before text that starts with -.")
    ],
    param: Params = None,
    *,
    flags: Update,
    target: Where,
    as_json: Json = False,
) -> None:
    """Send one update."""
    if flags.impact is None:
        flags = flags._replace(impact=flags.dry_run)
    text, params = read_text(text, None) if text == "-" else text, params_of(param)
    with open_client(*target, writes=not flags.dry_run, author=flags.author, or_empty=flags.dry_run) as client:
        receipt = client.update(text, params, **flags._asdict())
    show(receipt.raw, as_json)


def load(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Paths, or - for standard input.")],
    const: Constants = None,
    encoding: Encoding = None,
    *,
    flags: Update,
    target: WhereLong,
    as_json: Json = False,
) -> None:
    """Assert a logic program as one update, read as clingo reads it."""
    constants = constants_of(const)
    program = Program(files, encoding)
    if not program.text.strip():
        raise failure(
            "bad_request", f"{program.name} is empty; for an update that does nothing, send `kbd update {{}}`"
        )
    with (
        open_client(*target, writes=not flags.dry_run, author=flags.author, or_empty=flags.dry_run) as client,
        progress(f"loading {program.name}"),
    ):
        try:
            reply = client.load(program.text, constants, **flags._asdict()).raw
        except KbdError as error:
            raise program.error(error) from None
    show(reply | {"warnings": list(map(program.warning, reply["warnings"]))}, as_json)


def run(
    file: File,
    param: Params = None,
    const: Constants = None,
    encoding: Encoding = None,
    author: Author = None,
    limit: Limit = None,
    on_warning: OnWarning = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show the queries' answers only.")] = False,
    *,
    target: WhereSlow,
    as_json: Json = False,
) -> None:
    """Run a script of updates and queries. A syntax error anywhere applies nothing."""
    from kbd._terminal.scripts import send, statements

    script, params = read_text(file, encoding), params_of(param)
    try:
        planned = statements(script, params, constants_of(const))
    except KbdError as error:
        raise within(name_of(file), error) from None
    writes, applied = any(each.is_update for each in planned), 0
    with open_client(*target, writes=writes, author=author) as client, progress(f"running {name_of(file)}") as say:
        for done, statement in enumerate(planned):
            say(f"{done:,} of {len(planned):,} statements")
            try:
                reply = send(client, statement, params, limit, on_warning)
            except KbdError as error:
                error.details["statement_line"] = statement.line
                stored = f" (the {applied:,} updates before it are applied)" if applied else ""
                raise within(f"{name_of(file)}, in the statement on line {statement.line}{stored}", error) from None
            applied += statement.is_update
            if not statement.is_update and not as_json:
                print_lines([line(("? ", "dim"), (" ".join(statement.text.split("\n")), "bold"))])
            warnings = [f"{name_of(file)}, {statement.with_position(each)}" for each in reply["warnings"]]
            if not (quiet and statement.is_update):
                show(reply if as_json else reply | {"warnings": warnings}, as_json)
            else:
                warn(warnings)


def undo(
    state: Annotated[int, typer.Argument(min=0, help="The state that the update made.")],
    dry_run: DryRun = False,
    impact: Impact = True,
    limit: Limit = None,
    *,
    flags: Reversal,
    target: WhereSlow,
    as_json: Json = False,
) -> None:
    """Reverse what one update did. A rule comes back in its old layer."""
    with open_client(*target, writes=not dry_run, author=flags.author) as client:
        receipt = client.undo(state, **flags._replace(dry_run=dry_run, impact=impact, limit=limit)._asdict())
    show(receipt.raw, as_json)


def rewind(
    state: Annotated[str, typer.Argument(help="A state's number, an ISO 8601 time, or how long ago, as 2h.")],
    dry_run: DryRun = False,
    impact: Impact = True,
    limit: Limit = None,
    *,
    flags: Reversal,
    target: WhereSlow,
    as_json: Json = False,
) -> None:
    """Put back the rules, standing commands and deadlines of a state, by sending `restore STATE`."""
    with open_client(*target, writes=not dry_run, author=flags.author) as client:
        number = at if isinstance(at := state_of(time_of(state)), int) else client.rules("_", at=at).state
        receipt = client.restore(number, **flags._replace(dry_run=dry_run, impact=impact, limit=limit)._asdict())
    show(receipt.raw, as_json)
