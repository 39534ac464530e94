"""`kbd shell`."""

import sys

from kbd._terminal.failure import failure
from kbd._terminal.target import Author, Connect, Db, Kb, KeyFile, Timeout, open_client


def shell(
    author: Author = None,
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = 30.0,
) -> None:
    """Type updates and queries, with history, highlighting and completion."""
    from kbd._shell.session import Session

    if not sys.stdin.isatty():
        raise failure("usage", "the shell needs a terminal; use `kbd run -` for a script on standard input")
    with open_client(connect, db, kb, key_file, timeout, writes=True, author=author) as client:
        Session(client).run()
