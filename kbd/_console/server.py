"""The listening socket, which is on loopback and nowhere else, and the web server on it."""

import asyncio
import signal
import socket
from contextlib import suppress

import uvicorn

from kbd._console.app import create_app
from kbd._console.forwarder import Forwarder, Settings
from kbd._http import serving
from kbd_client import Client

_LOOPBACK = "127.0.0.1"


def listen(port: int) -> socket.socket:
    return serving.listen(_LOOPBACK, port)


def address(listener: socket.socket, settings: Settings) -> str:
    # A browser sends no fragment, so the token is in no request line.
    return f"http://{_LOOPBACK}:{listener.getsockname()[1]}/#token={settings.token}"


def serve(listener: socket.socket, client: Client, settings: Settings) -> None:
    """Returns on SIGINT or SIGTERM."""
    forwarder = Forwarder(client, settings)

    class Server(uvicorn.Server):
        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            forwarder.stop()
            await super().shutdown(sockets)

    config = serving.configured(create_app(forwarder, listener.getsockname()[1]))
    # uvicorn raises the signal again once it has stopped, and the caller still has a database to close.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        asyncio.run(Server(config).serve([listener]))
