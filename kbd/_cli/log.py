"""`kbd log` and `effects`."""

import json
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from typing import Annotated, Any

import typer

from kbd._cli import logfile
from kbd._cli.flags import Params, State, Where, params_of, time_of
from kbd._terminal import render
from kbd._terminal.failure import Exit, failure
from kbd._terminal.output import note, print_lines, progress, show
from kbd._terminal.target import Json, open_client, state_of
from kbd_client import Client, LimitError, StorageError

Record = dict[str, Any]
_EXCERPT, _PAGE, _LONG_PAGE = 2_000, 1_000, 50_000
_MAX_DAMAGE_WARNINGS = 20
_SEARCH = "Search"

Mentions = Annotated[
    str | None,
    typer.Option(metavar="TERM", help="Only what has this term, as ann or '\"Ann Lee\"'.", rich_help_panel=_SEARCH),
]
Predicate = Annotated[
    str | None, typer.Option(metavar="NAME", help="Only what has this, as member or member/2.", rich_help_panel=_SEARCH)
]
When = Annotated[
    str | None, typer.Option(metavar="TIME", help="An ISO 8601 time, or how long ago, as 2h.", rich_help_panel=_SEARCH)
]


def log(
    after: Annotated[int, typer.Option(min=0, help="Start after this state.")] = 0,
    limit: Annotated[int | None, typer.Option(min=1, help="The most updates to print. By default all.")] = None,
    tail: Annotated[int | None, typer.Option(min=1, metavar="N", help="Print only the last N.")] = None,
    newest_first: Annotated[bool, typer.Option("--newest-first", help="Print them backwards.")] = False,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on printing updates as they arrive.")] = False,
    author: Annotated[
        str | None, typer.Option(help="Only the updates of this author.", rich_help_panel=_SEARCH)
    ] = None,
    mentions: Mentions = None,
    predicate: Predicate = None,
    since: When = None,
    until: When = None,
    param: Params = None,
    *,
    target: Where,
    as_json: Json = False,
) -> None:
    """Print or search the updates. With --json, this is the export that `replay` reads."""
    if follow and (newest_first or until):
        raise failure("usage", "--follow goes forwards and has no end; leave out --newest-first and --until")
    filters: Record = {
        "author": author,
        "mentions": mentions,
        "predicate": predicate,
        "params": params_of(param) or None,
    }
    fields = {
        name: value for name, value in {**filters, "since": time_of(since), "until": time_of(until)}.items() if value
    }
    with open_client(*target) as client:
        status, damaged = _status(client, target.kb), list[int]()
        if as_json:
            show(logfile.header(status), True)
            if logfile.needs_export(status):
                fields["export"] = True
        else:
            fields["excerpt"] = _EXCERPT
        end, most = status["state"], min(filter(None, (limit if newest_first or not tail else None, tail, _PAGE)))
        found = _pages(client, after, end, fields | {"limit": most}, damaged, backwards=newest_first or bool(tail))
        if tail:
            found = islice(found, tail) if newest_first else reversed(list(islice(found, tail)))
        later = (entry.raw for entry in client.follow(max(after, end), **filters)) if follow else iter(())
        for entry in islice(chain(found, later), limit):
            if as_json:
                print(json.dumps(entry), flush=follow)
            else:
                print_lines(render.entry(entry))
    if damaged:
        note(
            f"{len(damaged):,} of the updates could not be read, the first at state {min(damaged)}; the rest are sound"
        )
        raise typer.Exit(Exit.STORAGE)


def _status(client: Client, kb: str) -> Record:
    try:
        return client.status().raw
    except StorageError as error:
        if error.details.get("retry"):
            raise
        # A base that is too damaged to load still has its settings and its log.
        listed: Record | None = next((each for each in client.request("bases")["bases"] if each["kb"] == kb), None)
        if listed is None:
            raise
        return listed


def _pages(
    client: Client, after: int, end: int, fields: Record, damaged: list[int], *, backwards: bool
) -> Iterator[Record]:
    """Yield the updates after `after` and up to `end`. The state of a damaged one is instead added to `damaged`."""
    fields = fields | ({"newest_first": True} if backwards else {})
    # A stack of the open intervals of states that are still to be read.
    spans = [(after, end + 1)]
    with progress("reading the log") as say:
        while spans:
            low, high = spans.pop()
            if high - low < 2:
                continue
            say(f"state {high if backwards else low:,} of {end:,}")
            try:
                reply = client.request("log", after=low, before=high, **fields)
            except LimitError:
                if fields.pop("limit", None) is None:
                    raise
                spans.append((low, high))
                continue
            except StorageError as error:
                if not low < (state := error.details.get("damaged", low)) < high:
                    raise
                damaged.append(state)
                if len(damaged) <= _MAX_DAMAGE_WARNINGS:
                    note(f"warning: state {state} is left out: {error.message}")
                spans += sorted([(low, state), (state, high)], reverse=not backwards)
                continue
            if reply["state"] < end:
                raise failure(
                    "storage", f"the log ends at state {reply['state']}, short of state {end}; run `kbd verify`"
                )
            yield from reply["entries"]
            if reply.get("more"):
                last = reply["entries"][-1]["state"]
                spans.append((low, last) if backwards else (last, high))


def effects(
    state: State,
    mentions: Mentions = None,
    predicate: Predicate = None,
    param: Params = None,
    *,
    target: Where,
    as_json: Json = False,
) -> None:
    """List all that one update asserted, retracted and cancelled."""
    with open_client(*target) as client:
        read = partial(client.effects, mentions=mentions, predicate=predicate, params=params_of(param))
        whole = page = read(state_of(state)).raw
        names = [name for name, count in whole["counts"].items() if count]
        most: int | None = _LONG_PAGE
        while page.pop("more", False):
            offset = max(len(whole[name]) for name in names)
            try:
                page = read(whole["state"], offset=offset, limit=most).raw
            except LimitError:
                page, most = read(whole["state"], offset=offset).raw, None
            whole |= {name: whole[name] + page.get(name, []) for name in names}
    show(whole, as_json, render.all_effects)
