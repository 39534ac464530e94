"""One client against the rest. `bench/floods.py` has the times."""

import json
import resource
import socket as sockets
from collections import Counter
from contextlib import ExitStack

import psutil
import pytest

from daemons import ask, endless, error_of, eventually, metric, pigeonholes, receive, run_kbd, send, slow
from kbd._daemon.keys import KeyFolder

CHOICE = {"op": "query", "text": "holds a", "assume": "a <- not b. b <- not a."}


@pytest.fixture
def keys(tmp_path):
    folder = KeyFolder(tmp_path / "keys")
    for name, role in (("root", "admin"), ("greedy", "write"), ("modest", "read")):
        folder.generate(name, {"*": role})
    return folder


@pytest.fixture
def guarded(daemons, keys):
    """Starts a daemon with keys, whose `of(name)` is a socket that has that key."""

    def start(*flags, **options):
        daemon = daemons("--keys", keys.path, "--metrics", 0, *flags, **options)

        def of(name, **more):
            pair = json.loads(keys.key_file(name).read_text())
            parts = {"curve_publickey": "public", "curve_secretkey": "secret", "curve_serverkey": "server"}
            return daemon.socket(**{option: pair[part].encode() for option, part in parts.items()}, **more)

        daemon.of = of
        return daemon

    return start


def is_idle(daemon):
    return not any(metric(daemon, name) for name in ("kbd_requests_open", "kbd_watchers", "kbd_workers_busy"))


@pytest.mark.parametrize("work", [endless(timeout=200), slow(timeout=200)], ids=["in workers", "in the daemon"])
@pytest.mark.parametrize("connections", [1, 300])
def test_slow_queries_leave_room_for_others_and_end_with_their_client(daemons, work, connections):
    daemon = daemons("--metrics", 0, "--direct-steps", 10**12)
    flooders = [daemon.socket() for _ in range(connections)]
    for flooder in flooders * (400 // connections):
        send(flooder, **work)
    eventually(lambda: metric(daemon, "kbd_threads") >= 8)
    assert daemon.ask(op="update", text="b.")["state"] == 1
    assert all(daemon.ask(op="query", text="holds b")["holds"] for _ in range(5))
    assert daemon.client().request(**CHOICE | {"assume": "a <- not c. c <- not a."})["truth"] == "unknown"
    assert metric(daemon, "kbd_requests_open") >= 8
    assert metric(daemon, "kbd_threads") < (16 if connections == 1 else 100)
    for flooder in flooders:
        flooder.close()
    eventually(lambda: is_idle(daemon) and metric(daemon, "kbd_threads") == 1)


def test_requests_that_wait_for_their_turn_are_all_answered_by_their_deadline(daemons):
    flooder = daemons("--direct-steps", 10**12).socket()
    for number in range(400):
        send(flooder, **slow(timeout=1, id=number))
    replies = [receive(flooder) for _ in range(400)]
    assert sorted(each["id"] for each in replies) == list(range(400))
    assert {error_of(each)["code"] for each in replies} == {"limit"}


def test_a_key_with_many_connections_gets_no_more_than_one_with_few(guarded):
    daemon = guarded("--max-watchers", 20, "--max-searches", 4)
    greedy, modest = [daemon.of("greedy") for _ in range(20)], daemon.of("modest")
    for socket in greedy:
        send(socket, op="log", wait=1000)
        send(socket, **endless(timeout=1000))
    eventually(lambda: metric(daemon, "kbd_watchers") == 20 and metric(daemon, "kbd_queued_searches") == 4)
    assert ask(modest, **CHOICE)["truth"] == "unknown"
    for _ in range(15):
        send(modest, op="log", wait=1000)
    assert [error_of(receive(modest))["code"] for _ in range(5)] == ["busy"] * 5
    listed = ask(daemon.of("root"), op="ps")["requests"]
    assert Counter(each["key"] for each in listed if each["op"] == "log") == {"greedy": 10, "modest": 10}


@pytest.mark.parametrize("flood", [100, 300])
def test_slow_updates_take_turns_with_another_connections(daemons, flood):
    daemon = daemons("--metrics", 0)
    flooder, other = daemon.socket(), daemon.socket()
    ask(flooder, op="update", text=pigeonholes(14, "go"))
    for _ in range(flood):
        send(flooder, op="update", text="go.", timeout=1000)

    def searching():
        return [each["request"] for each in daemon.ask(op="ps")["requests"] if each["stage"] == "searching"]

    eventually(lambda: searching() and metric(daemon, "kbd_queued_updates") == flood)
    send(other, op="update", text="mine.", timeout=1000)
    eventually(lambda: metric(daemon, "kbd_queued_updates") == flood + 1)
    # The one under way, and at most one more, come first.
    for _ in range(2):
        daemon.ask(op="kill", request=eventually(searching)[0])
        assert error_of(receive(flooder))["killed"]
    assert receive(other)["state"] == 2
    flooder.close()
    eventually(lambda: is_idle(daemon))


def test_a_key_that_is_revoked_loses_its_work_at_once(guarded, keys):
    daemon = guarded()
    greedy = daemon.of("greedy")
    ask(greedy, op="update", text=pigeonholes(14, "go"))
    work = [
        endless(),
        {"op": "log", "after": 1, "wait": 1000},
        {"op": "update", "text": "go."},
        {"op": "update", "text": "a."},
    ]
    for request in work:
        send(greedy, **request, timeout=1000)
    eventually(lambda: metric(daemon, "kbd_workers_busy") == 2 and metric(daemon, "kbd_requests_open") == 4)
    keys.change("greedy", None)
    assert [error_of(receive(greedy))["code"] for _ in work] == ["denied"] * 4
    eventually(lambda: is_idle(daemon))
    assert ask(daemon.of("root"), op="status")["state"] == 1


def test_ps_shows_and_kill_ends_what_a_key_has_a_say_over(guarded, keys):
    daemon = guarded()
    greedy, modest = daemon.of("greedy"), daemon.of("modest")
    send(greedy, **endless(timeout=1000, text="holds housed(1) % \x1b[2J"))
    send(modest, op="watch", text="holds a", wait=1000)
    eventually(lambda: metric(daemon, "kbd_workers_busy") == metric(daemon, "kbd_watchers") == 1)

    def kbd(name, *words):
        return run_kbd(*words, "--connect", daemon.endpoint, "--key-file", keys.key_file(name))

    search, watch = json.loads(kbd("root", "ps", "--json").stdout)["requests"]
    assert search.items() >= {"key": "greedy", "op": "query", "kb": "default", "stage": "searching"}.items()
    assert watch.items() >= {"key": "modest", "stage": "waiting", "text": "holds a"}.items()
    own = kbd("greedy", "ps").stdout
    assert str(search["request"]) in own and "modest" not in own and "\x1b" not in own
    assert "no open request" in kbd("modest", "kill", search["request"]).stderr
    assert kbd("root", "kill", search["request"]).returncode == kbd("modest", "kill", watch["request"]).returncode == 0
    assert (
        error_of(receive(greedy))["message"] == "the request was killed by root" and error_of(receive(modest))["killed"]
    )
    eventually(lambda: is_idle(daemon))


def large_replies(daemon, socket):
    ask(socket, op="update", text="n(p(1..1000,$long)).", params={"long": "x" * 2000})
    return {"op": "query", "text": "holds n(X)"}


def test_large_replies_count_against_the_backlog_and_all_come_in_the_end(daemons):
    daemon = daemons("--metrics", 0, "--max-backlog", 8 << 20)
    request, deaf = large_replies(daemon, daemon.socket()), daemon.socket(rcvhwm=1, rcvbuf=4096)
    for number in range(60):
        send(deaf, **request, id=number, timeout=100)
    eventually(lambda: "not reading" in daemon.log.read_text())
    assert metric(daemon, 'kbd_requests_total{op="query"}') < 20
    assert sorted(reply["id"] for _ in range(60) if (reply := receive(deaf))["holds"]) == list(range(60))


def test_a_key_cannot_pin_more_by_opening_more_connections(guarded):
    daemon = guarded("--max-backlog", 2 << 20)
    request, modest = large_replies(daemon, daemon.of("root")), daemon.of("modest")
    for deaf in [daemon.of("greedy", rcvhwm=1, rcvbuf=4096, reconnect_ivl=-1) for _ in range(12)] * 10:
        send(deaf, **request, timeout=100)
    eventually(lambda: "hanging up" in daemon.log.read_text())
    assert ask(modest, **request)["holds"]
    eventually(lambda: metric(daemon, "kbd_connections") <= 2 + 5)


def test_the_limit_on_descriptors_is_raised(daemons):
    daemon = daemons(prefix=["prlimit", "--nofile=256:2048"])
    assert psutil.Process(daemon.process.pid).rlimit(resource.RLIMIT_NOFILE) == (2048, 2048)


def test_idle_connections_cannot_use_up_the_descriptors(guarded, keys):
    daemon = guarded(prefix=["prlimit", "--nofile=256:256"])
    modest = daemon.of("modest")
    ask(modest, op="ping")
    with ExitStack() as stack:
        for _ in range(400):
            stack.enter_context(sockets.create_connection(("127.0.0.1", int(daemon.endpoint.rpartition(":")[2]))))
        eventually(lambda: "too many connections" in daemon.log.read_text())
        newcomer = daemon.client(key_file=keys.generate("new", {"*": "write"}))
        assert newcomer.update("a <- not b. b <- not a.").state == 1
        assert ask(modest, op="query", text="holds a")["truth"] == "unknown"


def test_a_list_of_keys_that_could_not_be_read_is_read_again(guarded, keys):
    daemon = guarded()
    modest, process = daemon.of("modest"), psutil.Process(daemon.process.pid)
    ask(modest, op="ping")
    limits = process.rlimit(resource.RLIMIT_NOFILE)
    process.rlimit(resource.RLIMIT_NOFILE, (3, limits[1]))
    keys.generate("new", {"*": "read"})
    assert error_of(ask(modest, op="ping"))["code"] == "busy"
    assert "Too many open files" in daemon.log.read_text()
    process.rlimit(resource.RLIMIT_NOFILE, limits)
    eventually(lambda: ask(modest, op="ping")["ok"])
    assert "can be read again" in daemon.log.read_text()


@pytest.mark.parametrize("route", [b"mine", b"\0mine"])
def test_a_route_that_another_key_has_had_brings_none_of_its_rights(guarded, route):
    daemon = guarded()
    with daemon.of("root", routing_id=route) as root:
        assert ask(root, op="update", text="a.")["ok"]
    eventually(lambda: metric(daemon, "kbd_connections") == 0)
    with daemon.of("modest", routing_id=route) as modest:
        assert error_of(ask(modest, op="update", text="b."))["code"] == "denied"
    eventually(lambda: metric(daemon, "kbd_connections") == 0)
    assert ask(daemon.of("modest", routing_id=route), op="query", text="holds a")["holds"]


def test_requests_that_ran_out_of_time_in_a_queue_hold_no_memory(daemons):
    daemon = daemons("--direct-steps", 10**12)
    flooder = daemon.socket()
    ask(flooder, op="update", text=pigeonholes(14, "go"))
    send(flooder, op="update", text="go.", timeout=1000)
    for _ in range(9):
        send(flooder, **slow(timeout=1000))
    for op in ("update", "query") * 4:
        for _ in range(5):
            send(flooder, op=op, text="%" * 10_000_000, timeout=0.01)
        assert [error_of(receive(flooder))["code"] for _ in range(5)] == ["limit"] * 5
    assert psutil.Process(daemon.process.pid).memory_info().rss < 300 << 20
