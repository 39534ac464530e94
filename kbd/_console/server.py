"""The listening socket, which is on loopback and nowhere else, and the web server on it."""

import asyncio
import signal
import socket
from contextlib import suppress

import uvicorn

from kbd._console.app import Settings, create_app
from kbd._console.forwarder import Forwarder
from kbd_client import Client

_LOOPBACK = "127.0.0.1"


def listen(port: int) -> socket.socket:
    listener = socket.create_server((_LOOPBACK, port))
    # Connections inherit this. Without it each reply's body waits for the browser's delayed acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def address(listener: socket.socket, settings: Settings) -> str:
    # A browser sends no fragment, so the token is in no request line.
    return f"http://{_LOOPBACK}:{listener.getsockname()[1]}/#token={settings.token}"


def serve(listener: socket.socket, client: Client, settings: Settings) -> None:
    """Returns on SIGINT or SIGTERM."""
    forwarder = Forwarder(client)

    class Server(uvicorn.Server):
        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            forwarder.stop()
            await super().shutdown(sockets)

    config = uvicorn.Config(
        create_app(forwarder, settings, listener.getsockname()[1]),
        ws="none",
        lifespan="off",
        log_level="warning",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=2,
    )
    # uvicorn raises the signal again once it has stopped, and the caller still has a database to close.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        asyncio.run(Server(config).serve([listener]))
