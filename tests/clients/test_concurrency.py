"""Threads, tasks, cancellation, forks and closing."""

import asyncio
import gc
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from kbd_client import AsyncClient, Client, KbdError


def test_threads_get_their_own_replies(kb):
    with ThreadPoolExecutor(16) as pool:
        receipts = list(pool.map(lambda n: kb.update("p($n).", {"n": n}), range(160)))
    assert [each.asserted for each in receipts] == [[f"p({n})"] for n in range(160)]
    assert sorted(each.state for each in receipts) == list(range(1, 161))


def test_a_blocking_feed_starts_at_its_call(kb):
    kb.update("old.")
    entries, answers = kb.follow(), kb.watch("new")
    kb.update("new.")
    assert next(entries).state == next(answers).state == 2


def test_many_requests_share_one_connection(daemon, base, proxy):
    network = proxy(daemon.endpoint)

    async def main():
        async with AsyncClient(network.endpoint, kb=base) as client:
            waiting = asyncio.create_task(client.log(500, wait=60))
            receipts = await asyncio.gather(*(client.update("p($n).", {"n": n}) for n in range(500)))
            assert [each.asserted for each in receipts] == [[f"p({n})"] for n in range(500)]
            assert not waiting.done()
            await client.update("last.")
            assert (await waiting)[0].text == "last."

    asyncio.run(main())
    assert network.accepted == 1


def test_cancelling_at_any_moment_leaves_the_client_sound(daemon, base, caplog):
    async def main():
        for turns in range(25):
            async with AsyncClient(daemon.endpoint, kb=base) as client:
                calls = [client.update(f"p({turns}).", key=f"k{turns}"), anext(client.follow(turns))]
                tasks = [asyncio.ensure_future(call) for call in calls]
                for _ in range(turns):
                    await asyncio.sleep(0.0002)
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks)
                assert (await client.update(f"p({turns}).", key=f"k{turns}")).state == turns + 1
        await asyncio.sleep(0.01)
        assert asyncio.all_tasks() == {asyncio.current_task()}

    asyncio.run(main())
    gc.collect()
    assert not caplog.records


def test_an_asyncio_client_moves_to_a_new_loop(daemon, base):
    client = AsyncClient(daemon.endpoint, kb=base)
    assert [asyncio.run(client.update("{}")).state for _ in range(3)] == [1, 2, 3]
    asyncio.run(client.close())


def test_closing_ends_calls_in_progress_and_later_ones(connect, scripted):
    silent = scripted(None)
    client = connect(silent.endpoint)
    with ThreadPoolExecutor(2) as pool:
        calls = [pool.submit(client.update, "p.", key="mine"), pool.submit(next, client.follow(0))]
        while len(silent.requests) < 2:
            time.sleep(0.01)
        client.using("other").close()
    assert [(each.exception().code, each.exception().key) for each in calls] == [("closed", "mine"), ("closed", None)]
    with pytest.raises(KbdError, match="closed"):
        client.status()


def test_clients_that_are_never_closed_give_their_sockets_back(daemon):
    # libzmq has room for 1023 sockets, and a connection takes three.
    assert all(Client(daemon.endpoint).request("ping")["ok"] for _ in range(400))


FORKING = """
import os, sys
from kbd_client import Client
client = Client(sys.argv[1], kb=sys.argv[2])
client.update("before.")
if os.fork() == 0:
    client.update("child.")
    sys.exit()
assert os.wait()[1] == 0
print(client.update("parent.").state)
"""


def test_a_client_survives_a_fork_and_lets_the_process_exit(daemon, base):
    done = subprocess.run([sys.executable, "-c", FORKING, daemon.endpoint, base], capture_output=True, timeout=60)
    assert (done.stdout, done.stderr) == (b"3\n", b"")
