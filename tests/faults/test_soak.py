"""Kills, floods, a full disk and failovers in a seeded order, under agents that write all the while."""

import os
import random
import resource
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import count
from threading import Event

import psutil
import psycopg
import pytest

from daemons import VAST, endless, eventually, send, slow
from kbd_client import BusyError, Client, DeadlineError, LimitError, StorageError
from postgres import Postgres
from races import TAKE

ROUNDS, SEED = int(os.environ.get("KBD_TEST_ROUNDS", 1)), int(os.environ.get("KBD_TEST_SEED", 0))
FLOODS = [
    endless(timeout=60),
    slow(timeout=60),
    {"op": "watch", "text": "holds next(N)", "wait": 60},
    {"op": "log", "limit": 1000},
    *({"op": "update", "text": text, "dry_run": True} for text in list(VAST.values())[:2]),
]


class Soak:
    def __init__(self, daemons, server):
        self.daemons, self.server, self.chance = daemons, server, random.Random(SEED)
        # Each update that was acknowledged: when it was first sent, when its reply came, and its state.
        self.acknowledged = {}
        # The spans in which the standby heard nothing, and the hashes that it had each time.
        self.blind, self.survived = [], []
        self.over = Event()

    def agent(self, number):
        endpoints = [each.endpoint for each in self.daemons]
        with Client(endpoints[number % 2 :] + endpoints[: number % 2], timeout=20) as client:
            for who in (f"{number}.{serial}" for serial in count()):
                sent = time.monotonic()
                while who not in self.acknowledged:
                    if self.over.wait(0.01):
                        return
                    with suppress(StorageError, BusyError, DeadlineError, LimitError):
                        state = client.update(TAKE, {"who": who}, key=who).state
                        self.acknowledged[who] = sent, time.monotonic(), state

    def progress(self):
        goal = len(self.acknowledged) + 10
        eventually(lambda: len(self.acknowledged) >= goal, 120)

    def kill(self):
        time.sleep(self.chance.uniform(0, 0.2))
        self.chance.choice(self.daemons).restart(signal.SIGKILL)

    def flood(self):
        """It goes on through the next fault. Its replies are never read."""
        daemon = self.chance.choice(self.daemons)
        sockets = [daemon.socket(sndhwm=0, rcvhwm=1) for _ in range(self.chance.choice([1, 10]))]
        for socket in sockets * (200 // len(sockets)):
            send(socket, **self.chance.choice(FLOODS))
        return sockets

    def fill_disk(self):
        """No file may be written past its first page. PostgreSQL takes that as a crash, and recovers."""
        if self.server:
            writers = psutil.Process(
                int((self.server.folder / "data/postmaster.pid").read_text().split()[0])
            ).children()
        else:
            writers = [psutil.Process(self.daemons[0].process.pid)]
        for size in (4096, resource.RLIM_INFINITY):
            for each in writers:
                self.limit_files(each, size)
            time.sleep(self.chance.uniform(0.2, 0.6))

    def limit_files(self, process, size):
        # As the process's own user, since root may lack the right to do this to another's.
        command = ["prlimit", f"--pid={process.pid}", f"--fsize={size if size > 0 else 'unlimited'}:"]
        subprocess.run(command, capture_output=True, **self.server.user if self.server else {})

    def fail_over(self):
        self.server.add_standby()
        since = time.monotonic()
        self.server.cut_off_standby()
        self.progress()
        self.server.fail_over(promote=False)
        self.blind.append((since, time.monotonic()))
        with psycopg.connect(self.daemons[0].db) as standby:
            self.survived.append(
                [row[0].hex() for row in standby.execute("SELECT hash FROM kbd_updates ORDER BY state")]
            )
        self.server.promote()

    def check(self):
        client, log = self.daemons[0].client(timeout=600), []
        while page := client.log(len(log)):
            log += page
        states = {entry.params["who"]: entry.state for entry in log[1:]}
        assert len(states) == len(log) - 1
        for hashes in self.survived:
            assert [entry.raw["hash"] for entry in log[: len(hashes)]] == hashes
        lost = {who for who, (*_, state) in self.acknowledged.items() if states.get(who) != state}
        assert bool(lost) == bool(self.blind)
        for sent, answered, _ in map(self.acknowledged.get, lost):
            assert any(answered > since and sent < until for since, until in self.blind)
        for daemon in self.daemons:
            tickets = daemon.client().holds("ticket(W,N)", limit=len(log)).answers
            assert {each["W"]: each["N"] + 1 for each in tickets} == states
            assert "Traceback" not in daemon.log.read_text()
        assert client.request("verify")["valid"]


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_no_update_that_the_surviving_database_had_is_lost(daemons, kind):
    flags = ("--cache", 40, "--direct-steps", 10**6, "--max-memory", 500)
    with ExitStack() as stack:
        server = stack.enter_context(Postgres()) if kind == "postgresql" else None
        url = server and server.new_database()
        soak = Soak([daemons(*flags, db=url) for _ in range(2 if server else 1)], server)
        soak.daemons[0].client().update("next(1).")
        with ThreadPoolExecutor(4) as pool:
            agents, flooders = [pool.submit(soak.agent, number) for number in range(4)], []
            try:
                faults = [soak.kill, soak.flood, soak.fill_disk, *[soak.fail_over] * bool(server)] * ROUNDS
                for fault in soak.chance.sample(faults, len(faults)):
                    soak.progress()
                    older, flooders = flooders, fault() or []
                    soak.progress()
                    for socket in older:
                        socket.close()
            finally:
                soak.over.set()
        assert [agent.result() for agent in agents] == [None] * 4
        soak.check()
