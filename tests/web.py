"""A plain HTTP client for a daemon that was started with `--http`."""

import json
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPSConnection
from urllib.parse import quote, urlencode, urlsplit


class Web:
    def __init__(self, daemon, kb="default", token=None, tls=None):
        self.port, self.base, self.tls = urlsplit(daemon.url).port, f"/v1/bases/{quote(kb, safe='')}", tls
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    def connect(self):
        if self.tls:
            return HTTPSConnection("127.0.0.1", self.port, timeout=60, context=self.tls)
        return HTTPConnection("127.0.0.1", self.port, timeout=60)

    def send(self, method, path, body=None, headers=None):
        with closing(self.connect()) as connection:
            connection.request(method, path, body, self.headers | (headers or {}))
            response = connection.getresponse()
            response.json = json.loads(response.read())
            return response

    def post(self, op, headers=None, **fields):
        return self.send("POST", f"{self.base}/{op}", json.dumps(fields), headers)

    @contextmanager
    def events(self, op, last=None, **fields):
        """Gives each block of the stream as a dict of its fields."""
        query = urlencode({name: each if isinstance(each, str) else json.dumps(each) for name, each in fields.items()})
        with closing(self.connect()) as connection:
            connection.request(
                "GET", f"{self.base}/{op}?{query}", None, self.headers | ({"Last-Event-ID": last} if last else {})
            )
            with connection.getresponse() as response:
                assert response.getheader("content-type").startswith("text/event-stream"), response.read()
                yield _blocks(response)


def _blocks(response):
    block = {}
    for line in response:
        name, _, value = line.decode().rstrip("\n").partition(": ")
        if name:
            block[name] = json.loads(value) if name == "data" else value
        elif not value:
            yield block
            block = {}
