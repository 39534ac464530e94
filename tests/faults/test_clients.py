import socket as sockets
from collections import Counter
from contextlib import suppress

import msgpack
import zmq

from daemons import ask, endless, eventually, metric, receive, send

BIG_REPLY = {"op": "query", "text": "holds n(X)", "limit": 20}


def fill(daemon):
    daemon.client().update("n(p(1..20,$long)).", {"long": "x" * 2000})


def test_a_client_that_reads_late_gets_every_reply(daemons):
    daemon = daemons("--metrics", 0)
    fill(daemon)
    late = daemon.socket(rcvhwm=1, rcvbuf=4096)
    for number in range(600):
        send(late, **BIG_REPLY, id=number)
    eventually(lambda: metric(daemon, 'kbd_requests_total{op="query"}') == 600)
    assert sorted(receive(late)["id"] for _ in range(600)) == list(range(600))


def test_a_client_that_never_reads_is_ignored_and_costs_bounded_memory(daemons):
    daemon = daemons("--metrics", 0, "--max-backlog", 1 << 20)
    fill(daemon)
    deaf = daemon.socket(rcvhwm=1, rcvbuf=4096, sndhwm=0)
    for _ in range(5000):
        send(deaf, **BIG_REPLY)
    eventually(lambda: "not reading" in daemon.log.read_text())
    assert daemon.client().update("a.").state == 2
    assert metric(daemon, 'kbd_requests_total{op="query"}') < 1000
    deaf.close()
    eventually(lambda: metric(daemon, "kbd_replies_dropped"))


def test_a_flood_takes_its_turn_with_everyone_else(daemons):
    daemon = daemons("--max-queue", 3000)
    flooder, other, flood = daemon.socket(sndhwm=0, rcvhwm=0), daemon.socket(), 12_000
    ask(other, op="ping")
    for number in range(flood):
        send(flooder, op="update", text=f"p({number}).")
    turns = [ask(other, op="update", text="mine.")["state"] for _ in range(3)]
    outcomes = Counter("ok" if (reply := receive(flooder))["ok"] else reply["error"]["code"] for _ in range(flood))
    assert set(outcomes) <= {"ok", "busy"}
    assert max(turns) < ask(other, op="status")["state"] == outcomes["ok"] + 3


def test_clients_that_vanish_leave_nothing_behind(daemons):
    daemon = daemons("--metrics", 0)
    for request in ({"op": "update", "text": "a."}, {"op": "log", "after": 5, "wait": 1}, endless(timeout=1)):
        with daemon.socket(linger=5000) as socket:
            send(socket, **request)
    eventually(lambda: metric(daemon, "kbd_replies_dropped") >= 2 and metric(daemon, "kbd_requests_open") == 0)
    assert metric(daemon, "kbd_watchers") == metric(daemon, "kbd_workers_busy") == 0
    assert daemon.client().holds("a")


def test_peers_that_speak_no_zeromq_do_no_harm(daemon):
    port = int(daemon.endpoint.rpartition(":")[2])
    for greeting in (b"", b"GET / HTTP/1.1\r\n\r\n", b"\xff" + bytes(8) + b"\x7f\x03", bytes(range(256)) * 50):
        with sockets.create_connection(("127.0.0.1", port)) as peer, suppress(OSError):
            peer.sendall(greeting)
    publisher = daemon.socket(zmq.PUB)
    publisher.send(msgpack.packb({"op": "update", "text": "a."}))
    assert daemon.ask(op="status")["ok"]
