"""HTTP, beside a bare Starlette application that only echoes."""

import json
import subprocess
import sys
import time
from http.client import HTTPConnection
from itertools import count
from urllib.parse import urlsplit

from bench.harness import Wire, in_turns
from daemons import run_kbd

USERS = 100_000
ECHO = """
import socket, uvicorn
from starlette.applications import Starlette
from starlette.responses import JSONResponse
from starlette.routing import Route

async def echo(request):
    return JSONResponse(await request.json())

listener = socket.create_server(("127.0.0.1", 0))
listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
print(listener.getsockname()[1], flush=True)
app = Starlette(routes=[Route("/v1/bases/{kb}/{op}", echo, methods=["POST"])])
uvicorn.Server(uvicorn.Config(app, log_level="error", access_log=False)).run([listener])
"""


def _poster(port, token=None):
    connection = HTTPConnection("127.0.0.1", port)
    headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})

    def post(op, **fields):
        body, start = json.dumps(fields).encode(), time.perf_counter()
        connection.request("POST", f"/v1/bases/default/{op}", body, headers)
        data = connection.getresponse().read()
        return time.perf_counter() - start, json.loads(data)

    return post


def run(bench):
    echo = bench.enter_context(subprocess.Popen([sys.executable, "-c", ECHO], stdout=subprocess.PIPE))
    bench.callback(echo.terminate)
    keys = ["--keys", bench.folder / "keys"]
    run_kbd("keygen", "bench", "--grant", "write", *keys)
    token, plain = run_kbd("token", "bench", *keys).stdout.strip(), bench.daemon("--http", 0)
    posters = {
        "plain": _poster(urlsplit(plain.url).port),
        "token": _poster(urlsplit(bench.daemon("--http", 0, *keys).url).port, token),
    }
    policy = "can(U,D) <- member(U,G), grant(G,D), not off(U). #defined off/1. grant(0..99,1). "
    for post in posters.values():
        assert post("update", text=policy + " ".join(f"member({n},{n % 100})." for n in range(USERS)))[1]["ok"]
    wire, serial = Wire(plain), count()
    posters |= {"echo": _poster(int(echo.stdout.readline())), "zeromq": wire.ask}

    def query(post):
        seconds, reply = post("query", text="holds can($u,1)?", params={"u": next(serial) * 7919 % USERS})
        assert reply.get("holds") or "text" in reply
        return seconds

    got = in_turns({name: lambda post=post: query(post) for name, post in posters.items()})
    bench.row("a point query over HTTP", got["plain"], "a Starlette echo", got["echo"])
    bench.row("the same with a token", got["token"], "a Starlette echo", got["echo"])
    bench.row("a point query over HTTP", got["plain"], "over ZeroMQ", got["zeromq"])
    writers = {
        name: lambda name=name: posters[name]("update", text=f"seen({next(serial)}).")[0]
        for name in ("plain", "zeromq")
    }
    got = in_turns(writers, 10, 20)
    bench.row("a one-fact update over HTTP", got["plain"], "over ZeroMQ", got["zeromq"])
