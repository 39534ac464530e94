"""`kbd undo` and `rewind`."""

from typing import Annotated

import typer

from kbd._cli.write import DryRun, IfState, Key, Time
from kbd._terminal.output import show
from kbd._terminal.target import (
    Author,
    Connect,
    Db,
    Json,
    Kb,
    KeyFile,
    Limit,
    OnWarning,
    Timeout,
    open_client,
    state_of,
    time_of,
)

Impact = Annotated[bool, typer.Option("--impact/--no-impact", help="Show the conclusions gained and lost.")]


def undo(
    state: Annotated[int, typer.Argument(min=0, help="The state that the update made.")],
    dry_run: DryRun = False,
    impact: Impact = True,
    limit: Limit = None,
    author: Author = None,
    key: Key = None,
    if_state: IfState = None,
    time: Time = None,
    on_warning: OnWarning = None,
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = 600.0,
    as_json: Json = False,
) -> None:
    """Reverse what one update did. A rule comes back in its old layer."""
    with open_client(connect, db, kb, key_file, timeout, writes=not dry_run, author=author) as client:
        receipt = client.undo(
            state,
            key=key,
            if_state=if_state,
            dry_run=dry_run,
            on_warning=on_warning,
            time=time,
            impact=impact,
            limit=limit,
        )
    show(receipt.raw, as_json)


def rewind(
    state: Annotated[str, typer.Argument(help="A state's number, an ISO 8601 time, or how long ago, as 2h.")],
    dry_run: DryRun = False,
    impact: Impact = True,
    limit: Limit = None,
    author: Author = None,
    key: Key = None,
    if_state: IfState = None,
    time: Time = None,
    on_warning: OnWarning = None,
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = 600.0,
    as_json: Json = False,
) -> None:
    """Put back the rules, standing commands and deadlines of a state, by sending `restore STATE`."""
    with open_client(connect, db, kb, key_file, timeout, writes=not dry_run, author=author) as client:
        number = at if isinstance(at := state_of(time_of(state)), int) else client.rules("_", at=at).state
        receipt = client.restore(
            number,
            key=key,
            if_state=if_state,
            dry_run=dry_run,
            on_warning=on_warning,
            time=time,
            impact=impact,
            limit=limit,
        )
    show(receipt.raw, as_json)
