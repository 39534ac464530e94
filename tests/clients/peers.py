"""Stand-ins for a network that fails and a daemon that refuses, on loopback ports of their own."""

import select
import socket
import threading
from contextlib import suppress

import msgpack
import zmq


class _Peer:
    def __enter__(self):
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()


class Proxy(_Peer):
    """Forwards TCP to `target`, and hangs up at once while that is None.

    While `lose_replies` is above 0, it hangs up in place of passing on an update's reply.
    """

    def __init__(self, target):
        self.target, self.lose_replies, self.accepted = target, 0, 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._other = {}

    def _serve(self):
        while not self._stopping.is_set():
            for ready in select.select([self._listener, *self._other], [], [], 0.02)[0]:
                if ready is self._listener:
                    self._accept()
                elif ready in self._other and not self._forward(ready):
                    other = self._other.pop(ready)
                    self._other.pop(other).close()
                    other.close()
        for each in (self._listener, *self._other):
            each.close()

    def _accept(self):
        near = self._listener.accept()[0]
        self.accepted += 1
        if self.target is None:
            near.close()
        else:
            far = socket.create_connection(("127.0.0.1", int(self.target.rpartition(":")[2])))
            self._other |= {near: far, far: near}

    def _forward(self, source):
        with suppress(OSError):
            data = source.recv(1 << 16)
            if self.lose_replies and b"asserted" in data:
                self.lose_replies -= 1
                return False
            self._other[source].sendall(data)
            return bool(data)


class Scripted(_Peer):
    """Answers with each of `replies` in turn, and then with the last. None is silence."""

    def __init__(self, replies):
        self._replies, self.requests = list(replies), []
        self._router = zmq.Context.instance().socket(zmq.ROUTER)
        self.endpoint = f"tcp://127.0.0.1:{self._router.bind_to_random_port('tcp://127.0.0.1')}"

    def _serve(self):
        while not self._stopping.is_set():
            if self._router.poll(20):
                peer, frame = self._router.recv_multipart()
                self.requests.append(request := msgpack.unpackb(frame))
                if reply := self._replies[min(len(self.requests), len(self._replies)) - 1]:
                    self._router.send_multipart([peer, msgpack.packb(reply | {"id": request["id"]})])
        self._router.close(0)


def refusal(code, **details):
    return {"ok": False, "error": {"code": code, "message": code, **details}}
