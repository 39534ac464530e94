"""`kbd ps` and `kill`."""

from typing import Annotated

import typer

from kbd._terminal import render
from kbd._terminal.output import show
from kbd._terminal.spans import line
from kbd._terminal.target import Connect, Json, KeyFile, Limit, Timeout, to_daemon

_COLUMNS = ("request", "stage", "seconds", "key", "connection", "op", "kb", "text")


def ps(
    limit: Limit = None,
    connect: Connect = None,
    key_file: KeyFile = None,
    timeout: Timeout = 30.0,
    as_json: Json = False,
) -> None:
    """List the requests that a daemon has open."""
    with to_daemon(connect, "default", key_file, timeout) as client:
        reply = client.request("ps", limit=limit)
    rows = ([" ".join(str(each[name] or "-").split()) for name in _COLUMNS] for each in reply["requests"])
    show(reply, as_json, lambda _: render.table(_COLUMNS, rows) if reply["requests"] else [line("no request is open")])


def kill(
    request: Annotated[int, typer.Argument(metavar="ID", min=1, help="The request's number, from `kbd ps`.")],
    connect: Connect = None,
    key_file: KeyFile = None,
    timeout: Timeout = 30.0,
    as_json: Json = False,
) -> None:
    """End a request. An update that has been judged already is still committed."""
    with to_daemon(connect, "default", key_file, timeout) as client:
        reply = client.request("kill", request=request)
    show(reply, as_json, lambda _: [line(f"killed request {request}")])
