"""The HTTP routes, in plain ASGI. All the operations of the table share the path /v1/bases/{kb}/{op}."""

import re
from dataclasses import dataclass

from starlette.datastructures import Headers
from starlette.types import Receive, Scope, Send

from kbd._core.operations.table import OPERATIONS
from kbd._core.protocol.operation import Operation
from kbd._core.protocol.wire import Message
from kbd._http import codec, openapi
from kbd._http.backend import Backend, Caller, Refusal, check_origin
from kbd._http.codec import status_of
from kbd._http.streams import Stream, fields_in_query
from lups._api import clip, nearest

_OPERATION = re.compile(r"/v1/bases/(.+)/([^/]+)", re.DOTALL).fullmatch
_ALWAYS = [(b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff")]
# A browser sends a form of these types without a preflight, and the first can be made to look like JSON.
_FROM_FORMS = ("text/plain", "multipart/form-data")


@dataclass(slots=True)
class Response:
    status: int
    body: bytes
    headers: dict[str, str] | None = None

    @classmethod
    def refusing(cls, refusal: Refusal) -> "Response":
        return cls(refusal.status, codec.encode(refusal.reply), refusal.headers)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(self.body)), *_ALWAYS]
        headers += [(name.encode(), value.encode()) for name, value in (self.headers or {}).items()]
        if self.status == 503:
            headers.append((b"retry-after", b"1"))
        await send({"type": "http.response.start", "status": self.status, "headers": headers})
        await send({"type": "http.response.body", "body": self.body})


class Api:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            response = await self._answer(scope, receive, send)
        except Refusal as refusal:
            response = Response.refusing(refusal)
        if response:
            await response(scope, receive, send)

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> Response | None:
        """Returns the response, or None if a stream of events has been sent instead."""
        headers, path = Headers(scope=scope), scope["path"]
        check_origin(headers, scope["scheme"])
        if found := _OPERATION(path):
            return await self._operation(found[1], found[2], headers, scope, receive, send)
        if path not in ("/healthz", "/openapi.json", "/v1/bases"):
            raise Refusal(
                404, "bad_request", "there is no such path; POST to /v1/bases/{kb}/{op}, or see /openapi.json"
            )
        _check_method(scope, "GET", "HEAD")
        if path == "/openapi.json":
            return Response(200, openapi.encoded())
        if path == "/healthz":
            if not self._backend.is_healthy():
                raise Refusal(503, "busy", "the daemon is stopping")
            return Response(200, b'{"ok":true}')
        reply = await self._backend.admit(scope, headers).ask({"op": "bases"})
        return Response(status_of(OPERATIONS["bases"], reply), codec.encode(reply))

    async def _operation(
        self, kb: str, op: str, headers: Headers, scope: Scope, receive: Receive, send: Send
    ) -> Response | None:
        if (operation := OPERATIONS.get(op)) is None:
            hint = nearest(op, OPERATIONS) or f"; it is one of {', '.join(OPERATIONS)}"
            raise Refusal(404, "bad_request", f"there is no operation {clip(op, 40)!r}{hint}")
        _check_method(scope, *(("GET", "POST") if operation.streams else ("POST",)))
        caller, is_get = self._backend.admit(scope, headers), scope["method"] == "GET"
        if scope["query_string"] and not is_get:
            raise Refusal(400, "bad_request", "a POST has its fields in its body, and none after `?`")
        if headers.get("content-type", "").lower().startswith(_FROM_FORMS) or "content-encoding" in headers:
            raise Refusal(415, "bad_request", "send the body uncompressed, with `Content-Type: application/json`")
        if is_get:
            fields = fields_in_query(operation, scope["query_string"])
        else:
            fields = await read_fields(caller, headers, receive)
        _complete(fields, operation, kb, headers)
        if operation.streams and (is_get or "text/event-stream" in headers.get("accept", "")):
            stream = Stream(caller, fields, headers.get("last-event-id"), self._backend.longest_wait)
            if (reply := await stream.first())["ok"]:
                await stream.run(reply, receive, send, _ALWAYS)
                return None
        else:
            reply = await caller.ask(fields)
        return Response(status_of(operation, reply), codec.encode(reply, verbatim=fields.get("export") is True))


def _check_method(scope: Scope, *methods: str) -> None:
    if scope["method"] not in methods:
        raise Refusal(405, "bad_request", f"this path takes {' or '.join(methods)}", {"allow": ", ".join(methods)})


async def read_fields(caller: Caller, headers: Headers, receive: Receive) -> Message:
    declared, body = int(headers.get("content-length", 0)), bytearray()
    caller.receiving(declared)
    while True:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise Refusal(400, "bad_request", "the request was cut short")
        body += message.get("body", b"")
        caller.receiving(max(declared, len(body)))
        if not message.get("more_body"):
            return codec.fields_in(bytes(body))


def _complete(fields: Message, operation: Operation, kb: str, headers: Headers) -> None:
    """Add the fields that the path and the headers give, and make typed answers the default."""
    given = {"op": operation.name, "kb": kb}
    if "key" in operation.fields and (key := headers.get("idempotency-key")) is not None:
        # The header's standard puts the value in quotes, but most clients send it bare.
        given["key"] = key[1:-1] if len(key) > 2 and key[0] == key[-1] == '"' else key
    for name, value in given.items():
        if fields.get(name) not in (None, value):
            source = "the Idempotency-Key" if name == "key" else "the path"
            raise Refusal(400, "bad_request", f"the field `{name}` differs from {source}; leave it out")
        fields[name] = value
    if "typed" in operation.fields and fields.get("typed") is None:
        fields["typed"] = True
    codec.read_params(fields)
