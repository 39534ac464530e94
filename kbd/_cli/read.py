"""The commands that ask about a base: `kbd query`, `why`, `history`, `diff`, `watch` and `compare`."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Annotated

import typer
from rich.text import Text

from kbd._cli.flags import At, Engine, Limit, Params, State, Under, Where, params_of
from kbd._tables.exporting import OutputFormat, print_answers
from kbd._terminal import render
from kbd._terminal.failure import Exit, failure, within
from kbd._terminal.files import Encoding, name_of, read_text
from kbd._terminal.output import show
from kbd._terminal.render import line
from kbd._terminal.target import Json, in_process, open_client, state_of
from kbd_client import KbdError

Body = Annotated[str, typer.Argument(metavar="LITERALS", help="Such as 'can(U,d1), not owner(U,d1)'.")]
Assume = Annotated[str | None, typer.Option(metavar="UPDATE", help="Answer as if this update came next.")]
Delta = Annotated[bool, typer.Option("--delta", help="Show the answers gained and lost, and not all of them.")]


def query(
    text: Annotated[str, typer.Argument(help="Such as 'holds p(X) at 3?', or - for standard input.")],
    param: Params = None,
    output_format: Annotated[
        OutputFormat | None, typer.Option("--format", help="Print every answer, with plain values.")
    ] = None,
    limit: Limit = None,
    assume: Assume = None,
    engine: Annotated[Engine | None, typer.Option(help="clingo passes over the direct path.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Exit with 6 unless the query holds.")] = False,
    enact: Annotated[bool, typer.Option("--enact", help="For optimal: show the update for each model.")] = False,
    two_valued: Annotated[bool, typer.Option("--two-valued", help="For revise: make nothing unknown.")] = False,
    fewest: Annotated[bool, typer.Option("--fewest", help="For revise: only those with the fewest changes.")] = False,
    max_changes: Annotated[int | None, typer.Option(min=0, help="For revise: at most this many changes.")] = None,
    *,
    target: Where,
    as_json: Json = False,
) -> None:
    """Ask any query: holds, possibly, models, optimal, why, history, diff or revise."""
    fields = {"text": read_text(text, None) if text == "-" else text, "params": params_of(param), "limit": limit}
    fields |= {"assume": assume, "engine": engine and engine.value, "max_changes": max_changes}
    if output_format and as_json:
        raise failure("usage", "give --format or --json, not both")
    with open_client(*target) as client:
        if output_format:
            holds = print_answers(client, fields, output_format)
        else:
            reply = client.request("query", **fields, two_valued=two_valued, fewest=fewest)
            show(reply, as_json, partial(render.lines, enact=enact))
            holds = bool(reply.get("holds"))
    if check and not holds:
        raise typer.Exit(Exit.DIFFERS)


def why(
    body: Body,
    at: At = None,
    under: Under = None,
    assume: Assume = None,
    every: Annotated[bool, typer.Option("--all", help="Show every failed condition of a rule.")] = False,
    param: Params = None,
    limit: Limit = None,
    *,
    target: Where,
    as_json: Json = False,
) -> None:
    """Explain why something is true, false or unknown."""
    with open_client(*target) as client:
        found = client.why(body, params_of(param), at=state_of(at), under=under, assume=assume, limit=limit, all=every)
    show(found.raw, as_json)


def history(
    body: Body,
    start: Annotated[str | None, typer.Option("--from", metavar="STATE", help="By default the oldest.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="STATE", help="By default the newest.")] = None,
    delta: Delta = False,
    assume: Annotated[str | None, typer.Option(metavar="UPDATE", help="Try this update on top of each state.")] = None,
    under: Under = None,
    param: Params = None,
    limit: Limit = None,
    *,
    target: Where,
    as_json: Json = False,
) -> None:
    """Show the states at which an answer changed."""
    with open_client(*target) as client:
        found = client.history(
            body,
            params_of(param),
            start=state_of(start),
            end=state_of(end),
            under=under,
            limit=limit,
            delta=delta,
            assume=assume,
        )
    show(found.raw, as_json)


def diff(
    start: State,
    end: State,
    of: Annotated[str | None, typer.Option(metavar="LITERALS", help="Compare only the answers to these.")] = None,
    under: Under = None,
    param: Params = None,
    limit: Limit = None,
    *,
    target: Where,
    as_json: Json = False,
) -> None:
    """Show the rules and atoms that differ between two states."""
    with open_client(*target) as client:
        found = client.diff(state_of(start), state_of(end), of=of, params=params_of(param), under=under, limit=limit)
    show(found.raw, as_json)


def watch(
    body: Body,
    after: Annotated[int | None, typer.Option(min=0, help="Start after this state. By default the newest.")] = None,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many changes.")] = None,
    delta: Delta = False,
    under: Under = None,
    param: Params = None,
    limit: Limit = None,
    *,
    target: Where,
    as_json: Json = False,
) -> None:
    """Print each new answer to a question, as updates change it."""
    with open_client(*target) as client:
        changes = client.watch(
            body.removeprefix("holds "), params_of(param), after=after, under=under, limit=limit, delta=delta
        )
        for answer in islice(changes, count):
            show(answer.raw, as_json)


def compare(
    file: Annotated[str | None, typer.Argument(help="Updates written as { ... } { ... }. It needs no daemon.")] = None,
    at: At = None,
    dialect: Annotated[str | None, typer.Option(help="For a file: lups* or lups.")] = None,
    limit: Annotated[int | None, typer.Option(min=1, help="The most models for each. By default 50.")] = None,
    encoding: Encoding = None,
    *,
    target: Where,
    as_json: Json = False,
) -> None:
    """Read a state, or a file of updates, under every semantics."""
    if file and at:
        raise failure("usage", "give a file or --at, not both")
    text = read_text(file, encoding) if file else None
    needs_base = not file or target.connect or target.db
    with open_client(*target) if needs_base else in_process(None, "default", target.timeout, writes=True) as client:
        try:
            reply = client.request("compare", text=text, at=state_of(at), dialect=dialect, limit=limit)
        except KbdError as error:
            raise within(name_of(file), error) if file else error from None
    show(reply, as_json, _comparison)


def _comparison(reply: render.Reply) -> Iterator[Text]:
    """The models under each semantics. A star marks a result that no earlier semantics gave."""
    for number, reading in enumerate(reply["readings"]):
        if "unsupported" in reading:
            body = [line((reading["unsupported"], "dim"))]
        elif "same_as" in reading:
            body = [line((f"the same as {reading['same_as']}", "dim"))]
        else:
            body = list(render.models(reading))
            if reading.get("more"):
                body.append(line("..."))
        differs = number and "same_as" not in reading and "unsupported" not in reading
        for position, text in enumerate(body):
            head = "" if position else f"{'*' if differs else ' '} {reading['semantics']}"
            yield Text.assemble((f"{head:<17}", "bold yellow" if differs else "bold"), text)
    if differences := reply["differences"]:
        yield line("")
        rows = ([each["atom"], *each["truth"].values()] for each in differences)
        yield from render.table(["differs on", *differences[0]["truth"]], rows)
