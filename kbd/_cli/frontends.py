"""`kbd shell`, `console` and `mcp`. Each imports its front end only when it is run."""

import os
import sys
from importlib.util import find_spec
from typing import Annotated

import typer

from kbd._cli.flags import Author, OnWarning, Where
from kbd._terminal.failure import failure
from kbd._terminal.target import database_of, in_process, open_client
from kbd_client import Client

Port = Annotated[
    int, typer.Option(envvar="KBD_CONSOLE_PORT", min=0, max=65535, help="A port on 127.0.0.1; 0 takes any free one.")
]
AllowUpdates = Annotated[
    bool, typer.Option("--allow-updates", help="Let the page send updates, not only preview them.")
]


def shell(author: Author = None, *, target: Where) -> None:
    """Type updates and queries, with history, highlighting and completion."""
    from kbd._shell.session import Session

    if not sys.stdin.isatty():
        raise failure("usage", "the shell needs a terminal; use `kbd run -` for a script on standard input")
    with open_client(*target, writes=True, author=author) as client:
        Session(client).run()


def console(
    port: Port = 5578, allow_updates: AllowUpdates = False, author: Author = "console", *, target: Where
) -> None:
    """Browse states, explanations and what-ifs in a web page."""
    from kbd._console.forwarder import Settings
    from kbd._console.server import address, listen, serve

    try:
        listener = listen(port)
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise failure("listen", f"cannot listen on port {port}: {reason}; choose another with --port") from None
    with listener, open_client(*target, writes=allow_updates, author=author, keeps_time=False) as client:
        settings = Settings(target.kb, allow_updates)
        print(f"kbd console is at {address(listener, settings)}", flush=True)
        serve(listener, client, settings)


def mcp(
    read_only: Annotated[bool, typer.Option("--read-only", help="Leave out the tools that update.")] = False,
    allow_erase: Annotated[bool, typer.Option("--allow-erase", help="Offer the tool that erases for good.")] = False,
    on_warning: OnWarning = None,
    author: Author = "mcp",
    *,
    target: Where,
) -> None:
    """Offer a base to a language model, by the Model Context Protocol on standard input and output."""
    if read_only and allow_erase:
        raise failure("usage", "give --read-only or --allow-erase, not both")
    if find_spec("mcp") is None:
        raise failure("usage", "`kbd mcp` needs the mcp extra; in a clone of kbd, run: pip install '.[mcp]'")
    connect, db, kb, key_file, timeout = target
    if database := database_of(connect, db):
        client = in_process(database, kb, timeout, writes=not read_only, author=author)
    else:
        # A host starts its MCP servers once, so a daemon that is not up yet must fail each call, and not the start.
        client = Client(connect, kb=kb, author=author, timeout=timeout, key_file=key_file)
    with client:
        from kbd._mcp.server import build

        build(client, read_only=read_only, on_warning=on_warning, allow_erase=allow_erase).run("stdio")
