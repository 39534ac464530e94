"""What no daemon can beat: a bare ZeroMQ echo, and one durable commit."""

import sqlite3
import subprocess
import sys

import zmq

from bench.harness import timed

_ECHO = """
import sqlite3, sys, zmq
database = sqlite3.connect(sys.argv[1], isolation_level=None) if sys.argv[1:] else None
if database:
    database.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE log(text);")
router = zmq.Context().socket(zmq.ROUTER)
print(router.bind_to_random_port("tcp://127.0.0.1"), flush=True)
while True:
    frames = router.recv_multipart()
    if database:
        database.execute("INSERT INTO log VALUES (?)", frames[1:])
    router.send_multipart(frames)
"""


def echo(bench, *, committing=False):
    """Start an echo server. With `committing` it stores each message first, as a durable daemon must."""
    command = [sys.executable, "-c", _ECHO, *[bench.folder / "echo.db"] * committing]
    server = bench.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
    bench.callback(server.kill)
    socket = bench.enter_context(zmq.Context.instance().socket(zmq.DEALER))
    socket.connect(f"tcp://127.0.0.1:{int(server.stdout.readline())}")

    def round_trip():
        socket.send(bytes(60))
        socket.recv()

    for _ in range(1200):
        round_trip()
    return lambda: timed(round_trip)[0]


def commit(bench):
    database = sqlite3.connect(bench.folder / "floor.db", isolation_level=None)
    bench.callback(database.close)
    database.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE log(text);")

    def insert():
        database.execute("INSERT INTO log VALUES (?)", ["assert member(u1,g1)."])

    # A write-ahead log that has stopped growing syncs faster, so the floor is taken once it has.
    for _ in range(1200):
        insert()
    return lambda: timed(insert)[0]
