"""`kbd log`."""

import json
from collections.abc import Iterator
from itertools import chain, islice
from typing import Annotated, Any

import typer

from kbd._cli import logfile
from kbd._terminal import render
from kbd._terminal.failure import Exit, failure
from kbd._terminal.output import note, print_lines, progress, show
from kbd._terminal.target import Connect, Db, Json, Kb, KeyFile, Timeout, open_client
from kbd_client import Client, StorageError

Record = dict[str, Any]
_EXCERPT = 2_000
_NAMED = 20


def log(
    after: Annotated[int, typer.Option(min=0, help="Start after this state.")] = 0,
    limit: Annotated[int | None, typer.Option(min=1, help="The most updates to print. By default all.")] = None,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on printing updates as they arrive.")] = False,
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = 30.0,
    as_json: Json = False,
) -> None:
    """Print the updates. With --json, this is the export that `replay` reads."""
    with open_client(connect, db, kb, key_file, timeout) as client:
        status = _status(client, kb)
        if as_json:
            show(logfile.header(status), True)
        end = status["state"] if limit is None else min(status["state"], after + limit)
        later = (entry.raw for entry in client.follow(max(after, end))) if follow else iter(())
        damaged: list[int] = []
        for entry in islice(chain(_pages(client, after, end, as_json, damaged), later), limit):
            if as_json:
                print(json.dumps(entry), flush=follow)
            else:
                print_lines(render.entry(entry))
    if damaged:
        note(f"{len(damaged):,} of the updates could not be read, the first at state {damaged[0]}; the rest are sound")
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


def _pages(client: Client, after: int, end: int, whole: bool, damaged: list[int]) -> Iterator[Record]:
    with progress("reading the log") as say:
        while after < end:
            say(f"state {after:,} of {end:,}")
            try:
                page = client.request("log", after=after, excerpt=None if whole else _EXCERPT)["entries"]
            except StorageError as error:
                if error.details.get("damaged") != after + 1:
                    raise
                after += 1
                damaged.append(after)
                if len(damaged) <= _NAMED:
                    note(f"warning: state {after} is left out: {error.message}")
                continue
            if not page:
                raise failure("storage", f"the log ends at state {after}, short of state {end}; run `kbd verify`")
            yield from page[: end - after]
            after = page[-1]["state"]
