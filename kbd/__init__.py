"""kbd, a knowledge-base daemon for agents.

`open` gives a client that works on a database in this process. To talk to a daemon, use `kbd_client`.
"""

import os
from typing import TYPE_CHECKING

from kbd._version import __version__

if TYPE_CHECKING:
    from kbd_client import Client

__all__ = ["__version__", "open"]


def open(
    db: str | os.PathLike[str] | None = None,
    *,
    kb: str = "default",
    author: str | None = None,
    timeout: float = 30.0,
    read_only: bool = False,
    **limits: float,
) -> "Client":
    """A `kbd_client.Client` that needs no daemon. Close it when done.

    `db` is a file's path or a postgresql:// URL; without it the data lasts until the client is closed.
    A file has one writer at a time, but `read_only` works beside a running daemon.
    `limits` are those of `kbd serve`, such as `max_range=10**7`; by default they come from variables such as
    $KBD_MAX_RANGE.
    """
    from kbd._embedded import embedded_client
    from kbd._options import options_from

    options = options_from(os.environ, limits)
    return embedded_client(db, kb=kb, author=author, timeout=timeout, read_only=read_only, options=options)
