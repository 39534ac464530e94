"""`kbd serve --http`, as programs in any language meet it."""

import json
import signal
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import count

import pytest

from daemons import endless, eventually, metric, run_kbd, running_in
from web import Web

_names = count(1)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    flags = ["--http", "0", "--max-request", 2_000_000, "--http-name", "kbd.example", "--metrics", 0]
    with running_in(tmp_path_factory.mktemp("http"), *flags) as daemon:
        yield daemon


@pytest.fixture
def web(served):
    client = Web(served, f"team/ö{next(_names)}")
    assert client.post("create").status == 201
    return client


def test_no_digit_is_lost_and_each_value_can_be_sent_back(web):
    params = '{"a": "Zoë", "b": 41, "c": 9007199254740993, "d": 0.123456789012345678, "e": 19.99, "f": true, '
    params += '"g": {"time": "2030-01-31T13:00+01:00"}, "h": {"term": "ann"}}'
    text = '{"text": "p($a,$b,$c,$d,$e,$f,$g,$h).", "params": ' + params + "}"
    assert web.send("POST", web.base + "/update", text.encode()).status == 200
    [answer] = web.post("query", text="holds p(A,B,C,D,E,F,G,H)").json["answers"]
    exact = [{"decimal": each} for each in ("9007199254740993", "0.123456789012345678", "19.99")]
    assert list(answer.values()) == ["Zoë", 41, *exact, True, {"time": "2030-01-31T12:00:00Z"}, {"term": "ann"}]
    asked = {"text": "holds p($A,$B,$C,$D,$E,$F,$G,$H)", "params": answer}
    assert web.post("batch", queries=[asked]).json["replies"][0]["holds"]
    assert web.post("query", text="holds p(A,_,_,_,_,_,_,_)", typed=False).json["answers"] == [{"A": '"Zoë"'}]
    assert web.post("log", export=True).json["entries"][0]["params"]["c"] == 9007199254740993


def test_each_refusal_has_its_status(web):
    web.post("update", text="a. <- a, b.")
    refusals = [
        (web.post("query", text="holds p("), 400, "syntax"),
        (web.post("query", txet="holds a"), 400, "bad_request"),
        (web.post("query", text="holds a", kb="default"), 400, "bad_request"),
        (web.post("query", text="holds a at 9"), 404, "no_such_state"),
        (web.send("POST", "/v1/bases/nope/status"), 404, "no_such_kb"),
        (web.post("qeury"), 404, "bad_request"),
        (web.send("GET", web.base + "/update?text=b."), 405, "bad_request"),
        (web.send("POST", web.base + "/update?dry_run=true", '{"text": "c."}'), 400, "bad_request"),
        (web.post("update", text="b."), 409, "inconsistent"),
        (web.post("update", text="c.", if_state=0), 409, "stale"),
        (web.post("create"), 409, "exists"),
        (web.post("update", text=" " * 2_000_000), 413, "limit"),
        (web.send("POST", web.base + "/update", iter([b" " * 2_000_000, b"{}"])), 413, "limit"),
        (web.send("POST", web.base + "/update", b"[" + b"0," * 999_999 + b"["), 413, "limit"),
        (web.post("update", {"Content-Type": "text/plain"}, text="c."), 415, "bad_request"),
        (web.post("update", text="p(X).", on_warning="refuse"), 422, "suspect"),
        (web.post("update", text="p($x).", params={"x": 2**64}), 422, "limit"),
        (web.send("GET", web.base + "/watch?text=holds+p("), 400, "syntax"),
    ]
    assert [(got.status, got.json["error"]["code"]) for got, *_ in refusals] == [each[1:] for each in refusals]
    assert web.post("status").json["state"] == 1


@pytest.mark.parametrize(
    "body",
    [
        b"{",
        b"[]",
        b"\xff",
        b"[" * 100_000,
        b'{"text": "\\ud800"}',
        b'{"text": "a", "text": "b"}',
        b'{"timeout": NaN}',
        b'{"id": 1e999999999}',
        b'{"text": "p($t).", "params": {"t": {"time": "\\")"}}}',
    ],
    ids=lambda body: repr(body[:20]),
)
def test_a_malformed_body_is_refused(web, body):
    assert web.send("POST", web.base + "/update", body).status in (400, 422)


def test_an_idempotency_key_applies_an_update_once(web):
    with ThreadPoolExecutor(4) as pool:
        replies = list(
            pool.map(lambda key: web.post("update", {"Idempotency-Key": key}, text="a.").json, ["k", '"k"'] * 4)
        )
    assert replies == replies[:1] * 8 and web.post("status").json["state"] == 1
    assert web.post("update", {"Idempotency-Key": "k"}, text="b.").status == 400


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"Host": "kbd.example:80"}, 200),
        ({"Host": "[::1]:80"}, 200),
    ],
)
def test_a_page_of_another_origin_cannot_use_it(web, headers, status):
    response = web.post("update", headers, text="a.")
    assert (response.status, response.getheader("access-control-allow-origin")) == (status, None)
    assert web.post("status").json["state"] == (status == 200)


def test_feeds_resume_after_a_restart_and_miss_nothing(daemons, database):
    daemon = daemons("--http", "0", db=database)
    web = Web(daemon)
    web.post("update", text="p(0).")
    with web.events("watch", text="holds p(X), X > $n", params={"n": 0}, delta=True, limit=2) as events:
        assert next(events) == {"id": "1"}
        web.post("update", text="p(1..3).")
        pages = [next(events), next(events)]
        assert [(each.get("id"), each["data"]["gained"]) for each in pages] == [
            (None, [{"X": 1}, {"X": 2}]),
            ("2", [{"X": 3}]),
        ]
        daemon.process.send_signal(signal.SIGTERM)
        assert list(events)[-1]["data"]["error"]["code"] == "busy" and daemon.process.wait(30) == 0
    web = Web(daemon.start())
    for text in ("q.", "retract p(1).", "q."):
        web.post("update", text=text)
    with web.events("watch", last="2", text="holds p(X), X > 0", after=0) as events:
        assert (event := next(events))["id"] == "4" and event["data"]["answers"] == [{"X": 2}, {"X": 3}]
    with web.events("log", last="1", limit=1, predicate="p") as events:
        assert [next(events)["data"]["text"] for _ in range(2)] == ["p(1..3).", "retract p(1)."]
        web.post("update", text="p(9).")
        assert next(each for each in events if "data" in each)["id"] == "6"
    assert "Traceback" not in daemon.log.read_text()


def test_work_shares_the_daemon_and_ends_with_its_connection(served, web):
    def stages():
        return sorted(each["stage"] for each in served.ask(op="ps")["requests"] if each["op"] != "ps")

    before = metric(served, 'kbd_requests_total{op="query"}')
    with closing(web.connect()) as connection, web.events("log"):
        connection.request("POST", web.base + "/query", json.dumps(endless(timeout=600)))
        eventually(lambda: stages() == ["searching", "waiting"])
        assert web.post("query", text="holds a").status == 200
    eventually(lambda: stages() == [])
    assert metric(served, 'kbd_requests_total{op="query"}') == before + 2


def test_tokens_have_the_rights_of_their_keys_over_tls(daemons, tmp_path):
    import trustme

    def kbd(*words):
        return run_kbd(*words, "--keys", tmp_path / "keys").stdout.strip()

    authority, tls = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(tls)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "tls.pem")
    kbd("keygen", "till", "--grant", "write:default")
    old, token = kbd("token", "till"), kbd("token", "till")
    assert not any(token.encode() in each.read_bytes() for each in (tmp_path / "keys").iterdir())
    daemon = daemons("--http", "0", "--keys", tmp_path / "keys", "--tls-cert", tmp_path / "tls.pem")
    public = json.loads((tmp_path / "keys/access.json").read_text())["till"]
    for wrong in (None, "kbd_x", public["public"], public["tokens"][0]):
        response = Web(daemon, token=wrong, tls=tls).post("status")
        assert response.status == 401 and response.getheader("www-authenticate").startswith("Bearer")
    assert Web(daemon, tls=tls).send("GET", "/healthz").json == {"ok": True}
    web = Web(daemon, token=token, tls=tls)
    assert [web.post("update", text="a.", author="x").status, web.post("drop").status] == [200, 403]
    with Web(daemon, token=old, tls=tls).events("log") as events:
        assert next(events)["data"]["author"] == "till"
        newest = kbd("token", "till", "--replace")
        assert next(events)["data"]["error"]["code"] == "denied"
    assert [Web(daemon, token=each, tls=tls).post("status").status for each in (token, newest)] == [401, 200]
    assert kbd("token", "till", "--revoke") == "ended 1 token of till" and token not in daemon.log.read_text()


def test_beyond_loopback_it_needs_tls_and_keys(tmp_path):
    def refusal(*flags):
        done = run_kbd("serve", "--db", tmp_path / "kbd.db", "--bind", "tcp://127.0.0.1:*", *flags, timeout=30)
        assert done.returncode == 3
        return done.stderr

    assert "give TLS" in refusal("--http", "0.0.0.0:0", "--keys", tmp_path)
    assert "give --keys, or --insecure" in refusal("--http", "[::]:0", "--tls-cert", tmp_path / "none")
    assert "cannot use --tls-cert" in refusal("--http", "0", "--tls-cert", __file__)


def test_idle_connections_and_unread_replies_do_not_crowd_others_out(daemons):
    limited = ["sh", "-c", 'ulimit -n 256 && exec "$@"', "sh"]
    daemon = daemons("--http", "0", "--max-backlog", 100_000, prefix=limited)
    web = Web(daemon)
    with ExitStack() as stack:
        for number in range(300):
            stack.enter_context(socket.create_connection(("127.0.0.1", web.port)))
            # The event loop takes all that wait before it can close any.
            assert number % 30 or web.send("GET", "/healthz").status == 200
        assert web.post("update", text=f'p(1..150,"{"x" * 100_000}").').status == 200
        assert daemon.ask(op="status")["state"] == 1
        stack.enter_context(closing(deaf := web.connect()))
        deaf.request("POST", web.base + "/query", '{"text": "holds p(N,X)"}')
        eventually(lambda: web.post("status").status == 503)
    eventually(lambda: web.post("status").status == 200)
