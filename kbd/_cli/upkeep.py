"""`kbd fork`, `rename`, `drop`, `erase` and `prune`."""

from typing import Annotated

import typer

from kbd._cli.write import DryRun
from kbd._terminal import render
from kbd._terminal.failure import failure
from kbd._terminal.output import progress, show
from kbd._terminal.spans import line
from kbd._terminal.target import (
    LONG_SECONDS,
    At,
    Author,
    Clock,
    Connect,
    Db,
    Json,
    Kb,
    KeyFile,
    Params,
    Policy,
    Term,
    Timeout,
    Yes,
    confirm,
    open_client,
    params_of,
    state_of,
    time_of,
)

Names = Annotated[list[str], typer.Argument(metavar="[BASE] NEW_NAME", help="The base is by default that of --kb.")]


def _from_and_to(names: list[str], kb: str) -> tuple[str, str]:
    if len(names) > 2:
        raise failure("usage", "give the new name, and at most the base's own before it")
    return names[0] if len(names) == 2 else kb, names[-1]


def fork(
    names: Names,
    at: At = None,
    clock: Annotated[Clock | None, typer.Option(help="With a manual one, no deadline passes in the fork.")] = None,
    on_warning: Annotated[Policy | None, typer.Option(help="What becomes of an update that has warnings.")] = None,
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = LONG_SECONDS,
    as_json: Json = False,
) -> None:
    """Copy a base with its history up to a state. The copy goes its own way."""
    kb, to = _from_and_to(names, kb)
    with open_client(connect, db, kb, key_file, timeout, writes=True) as client, progress(f"forking {kb}"):
        reply = client.fork(to, at=state_of(at), clock=clock, on_warning=on_warning).raw
    show(reply, as_json, lambda _: [line(f"forked {kb} at state {reply['forked_from']['state']} as {to}")])


def rename(
    names: Names,
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = LONG_SECONDS,
    as_json: Json = False,
) -> None:
    """Give a base another name."""
    kb, to = _from_and_to(names, kb)
    with open_client(connect, db, kb, key_file, timeout, writes=True) as client:
        show(client.rename(to).raw, as_json, lambda _: [line(f"renamed {kb} to {to}")])


def drop(
    name: Annotated[str | None, typer.Argument(help="The base; or give it with --kb.")] = None,
    yes: Yes = False,
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = LONG_SECONDS,
    as_json: Json = False,
) -> None:
    """Delete a base and all its history. The base `default` becomes empty."""
    kb = name or kb
    with open_client(connect, db, kb, key_file, timeout, writes=True) as client:

        def question() -> str:
            state = next((f" and its {each.state:,} updates" for each in client.bases() if each.kb == kb), "")
            return f"Delete {kb}{state} for good?"

        confirm(yes, question, f"{kb} is unchanged; give --yes to delete it")
        show(client.request("drop"), as_json, lambda _: [line(f"dropped {kb}")])


def erase(
    term: Term,
    param: Params = None,
    stand_in: Annotated[str | None, typer.Option(metavar="TERM", help="By default a new one is drawn.")] = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    author: Author = None,
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = LONG_SECONDS,
    as_json: Json = False,
) -> None:
    """Replace a name or a string by a stand-in in all of a base's history."""
    with open_client(connect, db, kb, key_file, timeout, writes=not dry_run, author=author) as client:

        def send(dry_run: bool) -> render.Reply:
            with progress(f"reading the history of {kb}"):
                return client.erase(term, params_of(param), stand_in=stand_in, dry_run=dry_run).raw

        def question() -> str:
            reply = send(True)
            return "\n".join([render.plain(reply), *(f"warning: {w}" for w in reply["warnings"]), "Erase it for good?"])

        confirm(yes or dry_run, question, f"{kb} is unchanged; give --yes to erase, or --dry-run to see what would go")
        show(send(dry_run), as_json)


def prune(
    before: Annotated[str, typer.Argument(help="A state's number, an ISO 8601 time, or how long ago, as 90d.")],
    dry_run: DryRun = False,
    yes: Yes = False,
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = LONG_SECONDS,
    as_json: Json = False,
) -> None:
    """Delete the states before one. What is in force keeps its layer, author and time."""
    at = state_of(time_of(before)) or 0
    with open_client(connect, db, kb, key_file, timeout, writes=not dry_run) as client:

        def question() -> str:
            return render.plain(client.prune(at, dry_run=True).raw) + "\nDelete them for good?"

        confirm(yes or dry_run, question, f"{kb} is unchanged; give --yes to prune, or --dry-run to see what would go")
        with progress(f"pruning {kb}"):
            reply = client.prune(at, dry_run=dry_run).raw
    show(reply, as_json)
