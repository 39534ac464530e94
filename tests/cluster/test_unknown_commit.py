"""The connection to PostgreSQL breaks just before, or just after, an update reaches it."""

import select
import socket
import socketserver
import threading

import pytest


class Cutter(socketserver.ThreadingTCPServer):
    """A relay that hangs up once: on the next write, or on the answer to it."""

    daemon_threads = True
    cut = None

    def __init__(self, port):
        self.port = port
        super().__init__(("127.0.0.1", 0), CuttingProxy)


class CuttingProxy(socketserver.BaseRequestHandler):
    def handle(self):
        with socket.create_connection(("127.0.0.1", self.server.port)) as upstream:
            other, doomed = {self.request: upstream, upstream: self.request}, False
            while True:
                source = select.select(list(other), [], [])[0][0]
                data = source.recv(1 << 16)
                if source is self.request and b"marked" in data and self.server.cut:
                    cut, self.server.cut, doomed = self.server.cut, None, True
                    if cut == "request":
                        return
                if not data or (doomed and source is upstream):
                    return
                other[source].sendall(data)


@pytest.mark.parametrize("lost", ["request", "reply"])
@pytest.mark.parametrize("key", [None, "mine"])
def test_a_commit_whose_outcome_is_unknown_is_settled_and_applied_once(daemons, postgres, lost, key):
    name = postgres.new_database().rpartition("/")[2]
    with Cutter(postgres.port) as cutter:
        threading.Thread(target=cutter.serve_forever, daemon=True).start()
        daemon = daemons(db=postgres.url(name, cutter.server_address[1]))
        daemon.ask(op="update", text="n(0).")
        cutter.cut = lost
        reply = daemon.ask(op="update", text="retract n(X) when n(X). n(X+1) when n(X). % marked", key=key)
        assert cutter.cut is None and reply["state"] == 2
        assert daemon.client().models().models == [["n(1)"]]
        assert daemon.client().request("verify").items() >= {"valid": True, "state": 2}.items()
        cutter.shutdown()
