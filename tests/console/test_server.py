"""The guards and the process, without a browser."""

import json
import signal
from http.client import HTTPConnection

import psutil
import pytest

from daemons import run_kbd


def http(console, path="/api/request", body=None, **headers):
    """A POST if there is a body. A header given as None is left out."""
    headers = {"authorization": f"Bearer {console.token}", **headers}
    connection = HTTPConnection("127.0.0.1", console.port, timeout=30)
    try:
        data = json.dumps(body) if isinstance(body, dict) else body
        connection.request("POST" if data else "GET", path, data, {k: v for k, v in headers.items() if v is not None})
        response = connection.getresponse()
        response.text = response.read().decode()
        return response
    finally:
        connection.close()


def ask(console, **request):
    return json.loads(http(console, body=request).text)


def test_it_listens_on_loopback_only(reader):
    listening = [each.laddr for each in psutil.Process(reader.process.pid).net_connections() if each.status == "LISTEN"]
    assert listening == [("127.0.0.1", reader.port)]


@pytest.mark.parametrize("authorization", [None, "Bearer ", "Bearer wrong", "Bearer é"])
def test_data_needs_the_token(reader, authorization):
    assert http(reader, body={"op": "bases"}, authorization=authorization).status == 401
    assert http(reader, "/api/about", authorization=authorization).status == 401


def test_each_start_has_its_own_token(reader, writer):
    assert http(writer, "/api/about", authorization=f"Bearer {reader.token}").status == 401
    assert http(writer, "/api/about").status == 200


@pytest.mark.parametrize("path", ["/", "/api/about"])
@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:{}", 200), ("other.example:{}", 403), ("localhost.example:{}", 403), ("127.0.0.1", 403)],
)
def test_the_host_is_checked(reader, path, host, status):
    assert http(reader, path, host=host.format(reader.port)).status == status


@pytest.mark.parametrize(
    ("origin", "status"),
    [("http://127.0.0.1:{}", 200), ("http://other.example:{}", 403), ("http://127.0.0.1:1", 403), ("null", 403)],
)
def test_the_origin_is_checked(reader, origin, status):
    assert http(reader, body={"op": "status"}, origin=origin.format(reader.port)).status == status


@pytest.mark.parametrize("path", ["/", "/js/main.js", "/api/about", "/missing"])
def test_every_response_has_the_policy(reader, path):
    policy = http(reader, path).getheader("content-security-policy")
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy


def test_only_static_files_are_served(reader):
    assert [http(reader, path).status for path in ("/icon.svg", "/../app.py", "/%2e%2e/app.py")] == [200, 404, 404]


def test_a_read_only_console_previews_and_never_stores(reader, kb):
    update = {"op": "update", "kb": kb.status().kb, "text": "a."}
    assert ask(reader, **update, dry_run=True)["asserted"] == ["a"]
    refused = [{}, {"dry_run": False}, {"dry_run": "yes"}, {"dry_run": None}]
    assert [http(reader, body=update | each).status for each in refused] == [403, 403, 400, 400]
    assert kb.status().state == 0


@pytest.mark.parametrize(
    "request_",
    [
        {"op": "create", "kb": "made"},
        {"op": "replay", "entries": []},
        {"op": "verify"},
        {"op": ["status"]},
        {"op": "update", "text": "a.", "author": "someone-else"},
        {"op": "status", "timeout": 3600},
    ],
)
def test_other_operations_and_fields_are_denied_even_with_updates(writer, request_):
    assert ask(writer, **request_)["error"]["code"] == "denied"


@pytest.mark.parametrize(
    "body",
    [b"{", b"[]", b"\xff", b"[" * 100_000, {"op": "log", "wait": 600}, {"op": "query", "text": "\ud800"}],
    ids=["cut", "list", "bytes", "deep", "long wait", "surrogate"],
)
def test_a_malformed_request_is_refused(reader, body):
    assert json.loads(http(reader, body=body).text)["error"]["code"] == "bad_request"


def test_a_body_is_bounded_with_or_without_a_length(reader):
    padded = b'{"op": "status"}'.ljust(1 << 20)
    bodies = (padded, padded + b" ", iter([padded, b" "]))
    assert [http(reader, body=body).status for body in bodies] == [200, 413, 413]


def test_a_database_is_served_without_a_daemon_and_the_token_is_not_logged(consoles, tmp_path):
    console = consoles("--db", tmp_path / "kb.db", "--allow-updates")
    assert ask(console, op="update", text="a.")["state"] == 1
    assert ask(console, op="log")["entries"][0]["author"] == "console"
    assert http(console, f"/missing?{console.token}").status == 404
    assert console.stop(signal.SIGINT) == (0, "")


def test_a_database_is_followed_beside_its_daemon(consoles, daemon, kb):
    console, name = consoles("--db", daemon.db), kb.status().kb
    assert ask(console, op="status", kb=name)["state"] == 0
    kb.update("a.")
    assert ask(console, op="log", kb=name, after=0, wait=5)["state"] == 1
    assert console.stop() == (0, "")


def test_a_port_in_use_is_explained(reader, daemon):
    done = run_kbd("console", "--connect", daemon.endpoint, "--port", reader.port)
    assert done.returncode == 3 and "choose another with --port" in done.stderr


def test_the_routes_of_the_http_api_have_the_same_limits(reader, kb):
    base = f"/v1/bases/{kb.status().kb}"
    kb.update("p(1).")
    assert json.loads(http(reader, base + "/query", {"text": "holds p(X)"}).text)["answers"] == [{"X": 1}]
    refused = [http(reader, base + "/update", {"text": "a."}), http(reader, base + "/drop", b"{}")]
    refused += [http(reader, base + "/query", {"text": "("}), http(reader, base + "/status", b"{}", authorization=None)]
    assert [each.status for each in refused] == [403, 403, 400, 401]
    assert http(reader, body={"op": "status"}, **{"content-type": "text/plain"}).status == 200
