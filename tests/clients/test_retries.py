"""Lost replies, restarts, deadlines and failover. No update may be lost or applied twice."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import pytest

from clients.peers import refusal
from kbd_client import BadRequestError, BusyError, DeadlineError, KbdError, StorageError

# Holds a daemon back until it gets SIGCONT.
PAUSED = 'kill -STOP $$; exec "$@"'


def test_a_lost_reply_is_asked_for_again(connect, proxy, daemon, kb, base):
    network = proxy(daemon.endpoint)
    network.lose_replies = 2
    assert connect(network.endpoint, kb=base).update("p.").state == 1
    assert (network.lose_replies, kb.status().state) == (0, 1)


def test_a_deadline_gives_the_key_that_settles_it(connect, proxy, daemon, kb, base):
    network = proxy(daemon.endpoint)
    network.lose_replies = 10**6
    client = connect(network.endpoint, kb=base)
    client.status()
    with pytest.raises(DeadlineError, match="may have been applied") as caught:
        client.update("p.", timeout=0.3)
    network.lose_replies = 0
    assert client.update("p.", key=caught.value.key).state == kb.status().state == 1


def test_no_daemon_is_a_timeout_that_leaves_no_doubt(connect, dead_endpoint):
    with pytest.raises(TimeoutError, match=f"{dead_endpoint}.*running there\\?$"):
        connect(dead_endpoint, timeout=0.1).update("p.")


def test_busy_is_tried_again_with_the_same_key_and_less_time(connect, scripted):
    peer = scripted(refusal("busy"), refusal("storage", retry=True), {"ok": True, "state": 7})
    assert connect(peer.endpoint).update("p.").state == 7
    assert len({each["key"] for each in peer.requests}) == 1
    first, second, third = (each["timeout"] for each in peer.requests)
    assert first > second > third


@pytest.mark.parametrize(
    ("replies", "error"),
    [
        ([refusal("busy")], BusyError),
        ([refusal("storage")], StorageError),
        ([refusal("storage", retry=True), refusal("busy")], StorageError),
        ([refusal("from_a_later_version")], KbdError),
    ],
)
def test_a_refusal_that_lasts_comes_with_the_key(connect, scripted, replies, error):
    peer = scripted(*replies)
    with pytest.raises(error) as caught:
        connect(peer.endpoint, timeout=0.2).update("p.")
    assert (caught.value.code, caught.value.key) == (replies[0]["error"]["code"], peer.requests[0]["key"])


def test_busy_does_not_hide_an_attempt_that_went_unanswered(connect, scripted):
    with pytest.raises(DeadlineError, match="may have been applied"):
        connect(scripted(refusal("busy"), None).endpoint, timeout=0.3).update("p.")


def test_dead_and_busy_endpoints_are_passed_over(connect, dead_endpoint, scripted, daemon, base):
    busy = scripted(refusal("busy"))
    client = connect(f"{dead_endpoint}, {busy.endpoint},{daemon.endpoint}", kb=base)
    assert [client.update("{}").state for _ in range(3)] == [1, 2, 3]
    assert len(busy.requests) == 1


@pytest.mark.parametrize("endpoint", ["127.0.0.1:1", "tcp://127.0.0.1", "tcp://127.0.0.1:65537", "http://127.0.0.1:1"])
def test_what_is_no_endpoint(connect, endpoint):
    with pytest.raises(BadRequestError, match="is no endpoint"):
        connect(endpoint)


def test_writers_feeds_and_idle_connections_outlast_restarts(both, daemons):
    """The daemon is killed, then drained, and then killed for a second one on the same file."""
    first = daemons()
    second = daemons(db=first.db, wait=False, bind=f"ipc://{first.log.parent}/s", prefix=["sh", "-c", PAUSED, "sh"])
    endpoints = [first.endpoint, second.endpoint]
    clients = [connect(endpoints, timeout=120) for connect in both.values()]
    idle = [connect(endpoints) for connect in both.values()]
    assert [client.status().state for client in idle] == [0, 0]
    done = threading.Event()

    def write(number):
        states = []
        while not done.wait(0.01):
            states.append(clients[number % 2].update("p($w, $n).", {"w": number, "n": len(states)}).state)
        return states

    def follow(client):
        states = []
        for entry in client.follow(0):
            if entry.text == "end.":
                return states
            states.append(entry.state)

    def let_them_write():
        assert len(list(islice(clients[0].follow(), 12))) == 12

    with ThreadPoolExecutor(10) as pool:
        try:
            writers = [pool.submit(write, number) for number in range(6)]
            followers = [pool.submit(follow, client) for client in clients]
            watchers = [pool.submit(next, client.watch("end", after=0)) for client in clients]
            for how in (signal.SIGKILL, signal.SIGTERM):
                let_them_write()
                first.restart(how)
            let_them_write()
            first.stop(signal.SIGKILL)
            second.process.send_signal(signal.SIGCONT)
            let_them_write()
            done.set()
            acknowledged = sorted(state for writer in writers for state in writer.result())
            last = idle[0].update("end.").state
            assert acknowledged == list(range(1, last))
            assert [each.result() for each in followers] == [acknowledged] * 2
            assert [each.result().state for each in watchers] == [last] * 2
            assert len(idle[1].holds("p(W, N)", limit=last).answers) == last - 1
        finally:
            for client in clients:
                client.close()


def test_a_stopped_daemon(both, daemons, daemon):
    """Its port still accepts connections. One client of each kind was talking to it, and one is new."""
    stopped = daemons()
    stopped.client().update("stopped.")
    pairs = [connect([stopped.endpoint, daemon.endpoint]) for connect in both.values() for _ in range(2)]
    alone = [connect(stopped.endpoint) for connect in both.values()]
    assert all(client.holds("stopped") for client in pairs[::2] + alone)
    stopped.process.send_signal(signal.SIGSTOP)
    with ThreadPoolExecutor(6) as pool:
        late = [pool.submit(client.update, "late($n).", {"n": n}, timeout=0.2) for n, client in enumerate(alone)]
        assert not any(pool.map(lambda client: client.holds("stopped"), pairs))
    stopped.process.send_signal(signal.SIGCONT)
    for number, (client, call) in enumerate(zip(alone, late, strict=True)):
        assert isinstance(call.exception(), DeadlineError)
        assert client.update("late($n).", {"n": number}, key=call.exception().key).asserted == [f"late({number})"]
    assert alone[0].status().state == 3
