"""`kbd mcp`."""

from importlib.util import find_spec
from typing import Annotated

import typer

from kbd._terminal.failure import failure
from kbd._terminal.target import Author, Connect, Db, Kb, KeyFile, OnWarning, Timeout, database_of, in_process
from kbd_client import Client


def mcp(
    read_only: Annotated[bool, typer.Option("--read-only", help="Leave out the tools that update.")] = False,
    allow_erase: Annotated[bool, typer.Option("--allow-erase", help="Offer the tool that erases for good.")] = False,
    on_warning: OnWarning = None,
    author: Author = "mcp",
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = 30.0,
) -> None:
    """Offer a base to a language model, by the Model Context Protocol on standard input and output."""
    if read_only and allow_erase:
        raise failure("usage", "give --read-only or --allow-erase, not both")
    if find_spec("mcp") is None:
        raise failure("usage", "`kbd mcp` needs the mcp extra; in a clone of kbd, run: pip install '.[mcp]'")
    if database := database_of(connect, db):
        client = in_process(database, kb, timeout, writes=not read_only, author=author)
    else:
        # A host starts its servers once, so a daemon that is not up yet is an error of each call and not of the start.
        client = Client(connect, kb=kb, author=author, timeout=timeout, key_file=key_file)
    with client:
        from kbd._mcp.server import build

        build(client, read_only=read_only, on_warning=on_warning, allow_erase=allow_erase).run("stdio")
