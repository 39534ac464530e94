"""`kbd console`."""

import os
from typing import Annotated

import typer

from kbd._terminal.failure import failure
from kbd._terminal.target import Author, Connect, Db, Kb, KeyFile, Timeout, open_client

Port = Annotated[
    int, typer.Option(envvar="KBD_CONSOLE_PORT", min=0, max=65535, help="A port on 127.0.0.1; 0 takes any free one.")
]
AllowUpdates = Annotated[
    bool, typer.Option("--allow-updates", help="Let the page send updates, not only preview them.")
]


def console(
    port: Port = 5578,
    allow_updates: AllowUpdates = False,
    author: Author = "console",
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = 30.0,
) -> None:
    """Browse states, explanations and what-ifs in a web page."""
    from kbd._console.forwarder import Settings
    from kbd._console.server import address, listen, serve

    try:
        listener = listen(port)
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise failure("listen", f"cannot listen on port {port}: {reason}; choose another with --port") from None
    with (
        listener,
        open_client(
            connect, db, kb, key_file, timeout, writes=allow_updates, author=author, keeps_time=False
        ) as client,
    ):
        settings = Settings(kb, allow_updates)
        print(f"kbd console is at {address(listener, settings)}", flush=True)
        serve(listener, client, settings)
