"""HTTP connections, held to the shares of descriptors and memory that ZeroMQ's are held to."""

import asyncio
from collections import Counter
from collections.abc import Callable
from time import monotonic
from typing import Any

from uvicorn.protocols.http.auto import AutoHTTPProtocol

from kbd._daemon.outbox import KEY_SHARES, STUCK_SECONDS
from kbd._daemon.peers import Peer, descriptors_for_peers, expendable
from kbd._http.serving import IDLE_SECONDS

_SWEEP_SECONDS = 1.0


class Connection:
    """`peer` is who last spoke through it. `size` is the bytes of the request that it is sending or has open."""

    def __init__(self) -> None:
        self.transport: asyncio.Transport
        self.peer: Peer | None = None
        self.size = self.asking = self.unsent = 0
        self.is_lost = False
        # When it last sent a whole request or part of a body, or was answered, or took some of a reply.
        self.moved = monotonic()


class Connections:
    """For the event loop's thread, but for `len`. `on_gone` is told of a peer that will take no more replies."""

    def __init__(self, max_backlog: int, on_gone: Callable[[Peer], None]) -> None:
        self._most_unsent, self._on_gone = KEY_SHARES * max_backlog, on_gone
        self._open: dict[Connection, None] = {}
        # The other half is kept for ZeroMQ.
        self._most = descriptors_for_peers() // 2
        self._unsent = Counter[str]()
        self.request_bytes = Counter[str]()

    def __len__(self) -> int:
        return len(self._open)

    def protocol(self) -> type[asyncio.Protocol]:
        """ASGI says nothing of connections, so each request's `state` is given its own."""
        connections = self

        class Tracked(AutoHTTPProtocol):  # type: ignore[valid-type, misc]
            def __init__(self, *, app_state: object, **rest: Any) -> None:
                self._connection = Connection()
                super().__init__(app_state={"connection": self._connection}, **rest)

            def connection_made(self, transport: Any) -> None:
                super().connection_made(transport)
                self._connection.transport = transport
                connections._add(self._connection)

            def connection_lost(self, exc: Exception | None) -> None:
                super().connection_lost(exc)
                connections._forget(self._connection)

        return Tracked

    def _add(self, connection: Connection) -> None:
        self._open[connection] = None
        if len(self._open) > self._most:
            # Choosing looks at them all, so it makes room for several.
            for each in expendable({each: each.peer for each in self._open})[: 1 + self._most // 64]:
                self._hang_up(each)

    def _forget(self, connection: Connection) -> None:
        self._open.pop(connection, None)
        connection.is_lost = True
        self.resize(connection, 0)
        if connection.peer:
            self._on_gone(connection.peer)

    def _hang_up(self, connection: Connection) -> None:
        self._forget(connection)
        connection.transport.abort()

    def resize(self, connection: Connection, size: int) -> None:
        size = 0 if connection.is_lost else size
        if connection.peer:
            self.request_bytes[connection.peer.key] += size - connection.size
        connection.size, connection.moved = size, monotonic()

    def is_choked(self, key: str) -> bool:
        return self._unsent[key] > self._most_unsent

    async def keep_house(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            now, self._unsent = monotonic(), Counter[str]()
            for each in self._open:
                unsent = each.transport.get_write_buffer_size()
                each.moved = now if unsent != each.unsent or each.asking else each.moved
                each.unsent = unsent
                self._unsent[each.peer.key if each.peer else ""] += unsent
            for each in list(self._open):
                is_hoarding = each.unsent and self.is_choked(each.peer.key if each.peer else "")
                if now - each.moved > (STUCK_SECONDS if is_hoarding else IDLE_SECONDS):
                    self._hang_up(each)
