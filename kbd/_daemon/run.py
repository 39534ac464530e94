"""Running a daemon, from opening its database to draining its requests."""

import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from types import FrameType
from typing import NamedTuple

from kbd._daemon import endpoint
from kbd._daemon.access import Access
from kbd._daemon.keys import KeyFolder
from kbd._daemon.peers import raise_descriptor_limit
from kbd._daemon.server import Server
from kbd._options import Options
from kbd_storage._store import open_database

_log = logging.getLogger("kbd")


class Http(NamedTuple):
    """The settings of `--http`. `names` are the host names by which the daemon may be reached."""

    address: str
    certificate: Path | None
    key: Path | None
    names: Sequence[str]


def run(
    db: str,
    bind: str,
    options: Options,
    *,
    keys: Path | None,
    insecure: bool,
    metrics: str | None,
    drain: float,
    http: Http | None,
) -> None:
    endpoint.check(bind, guarded=bool(keys) or insecure)
    web = http and endpoint.http_address(
        http.address, has_tls=bool(http.certificate), has_keys=bool(keys), insecure=insecure
    )
    access = Access(KeyFolder(keys)) if keys else None
    # Only the owner may use the files that the daemon creates, its ipc socket included.
    os.umask(0o077)
    # A thread with long work gives way this often, which bounds what it adds to each step of a quick request.
    sys.setswitchinterval(0.0005)
    raise_descriptor_limit()
    with ExitStack() as stack:
        database = open_database(db, writable=True, connections=options.connections)
        stack.callback(database.close)
        server = Server(database, options, access)
        stack.callback(server.close)
        addresses = [server.listen(bind)]
        if http and web:
            from kbd._daemon.gateway import Gateway

            gateway = Gateway(server, access, options, http.names)
            stack.callback(gateway.stop)
            addresses.append(gateway.start(web, http.certificate, http.key))
        if metrics:
            _log.info("metrics on %s", server.serve_metrics(metrics, exposed=bool(keys) or insecure))
        signals = 0

        def stop(number: int, frame: FrameType | None) -> None:
            nonlocal signals
            signals += 1
            server.drain(drain if signals == 1 else 0)

        signal.signal(signal.SIGTERM, stop)
        signal.signal(signal.SIGINT, stop)
        server.service.workers.warm()
        gc.freeze()
        gc.set_threshold(20_000, 10, 10)
        audience = ", to holders of keys" if keys else ""
        _log.info("serving %s on %s%s", database.name, " and ".join(addresses), audience)
        with suppress(OSError):
            print("".join(f"kbd is listening on {each}\n" for each in addresses), end="", flush=True)
        server.run()
    _log.info("stopped")
