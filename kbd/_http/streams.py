"""`watch` and `log` as server-sent events. An event's id is a state, from which a client can resume."""

import asyncio
from collections.abc import AsyncIterator
from urllib.parse import parse_qsl

from starlette.types import Receive, Send

from kbd._core.protocol.operation import Operation
from kbd._core.protocol.wire import Message
from kbd._http import codec
from kbd._http.backend import Caller, Refusal

# A stream does its own waiting and paging, and goes forward.
NOT_STREAMED = ("wait", "cursor", "newest_first", "before", "id")
_HEADERS = [(b"content-type", b"text/event-stream; charset=utf-8"), (b"x-accel-buffering", b"no")]


def fields_in_query(operation: Operation, query: bytes) -> Message:
    """Read the fields of a query string, where a string is written as it is, and any other value as JSON."""
    try:
        pairs = parse_qsl(query.decode(), keep_blank_values=True, errors="strict", max_num_fields=100)
    except ValueError:
        raise Refusal(400, "bad_request", "the query string is not UTF-8, or has too many fields") from None
    fields: Message = {}
    for name, text in pairs:
        if name in fields:
            raise Refusal(400, "bad_request", f"the field {name[:40]!r} is given twice")
        field = operation.all_fields.get(name)
        try:
            fields[name] = text if not field or field.schema.get("type") == "string" else codec.decode(text.encode())
        except Refusal:
            raise Refusal(400, "bad_request", f"the field `{name}` must be {field and field.wanted}, in JSON") from None
    return fields


class Stream:
    def __init__(self, caller: Caller, fields: Message, last_event_id: str | None, wait: int) -> None:
        if odd := next((name for name in NOT_STREAMED if fields.get(name) is not None), None):
            raise Refusal(400, "bad_request", f"a stream of events takes no `{odd}`")
        if last_event_id:
            if not (last_event_id.isascii() and last_event_id.isdecimal() and len(last_event_id) < 19):
                raise Refusal(400, "bad_request", "Last-Event-ID must be the id of an event, which is a state's number")
            fields["after"] = int(last_event_id)
        self._caller, self._fields, self._wait = caller, fields, wait

    async def first(self) -> Message:
        """Poll once without waiting, before any headers are sent, so that a refusal can have its own status."""
        return await self._caller.ask({**self._fields})

    async def run(self, first: Message, receive: Receive, send: Send, headers: list[tuple[bytes, bytes]]) -> None:
        """Send events until the client disconnects or a poll is refused."""

        async def pump() -> None:
            async for text in self._events(first):
                await send({"type": "http.response.body", "body": text, "more_body": True})
            await send({"type": "http.response.body"})

        async def departure() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass

        await send({"type": "http.response.start", "status": 200, "headers": [*_HEADERS, *headers]})
        tasks = [asyncio.create_task(pump()), asyncio.create_task(departure())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()

    async def _events(self, reply: Message) -> AsyncIterator[bytes]:
        fields, seen = self._fields, self._fields.get("after") or 0
        while reply["ok"]:
            paging: Message = {}
            if entries := reply.get("entries"):
                yield b"".join(_event(entry, entry["state"], bool(fields.get("export"))) for entry in entries)
                seen = entries[-1]["state"] if reply.get("more") else reply["state"]
            elif reply.get("changed") and fields.get("delta") and "cursor" in reply:
                # Only the last page of a change has its id, so one that is cut short is sent again whole.
                yield _event(reply, None)
                paging = {"cursor": reply["cursor"]}
            else:
                seen = max(seen, reply["state"])
                # An id without data is no event, but a client resumes from it, and it keeps proxies from hanging up.
                yield _event(reply, seen) if reply.get("changed") else b": no news\nid: %d\n\n" % seen
            try:
                reply = await self._caller.ask({**fields, "after": seen, "wait": self._wait, **paging})
            except Refusal as refusal:
                reply = refusal.reply
        yield b"event: error\n" + _event(reply, None)


def _event(data: Message, state: int | None, verbatim: bool = False) -> bytes:
    return (b"" if state is None else b"id: %d\n" % state) + b"data: %s\n\n" % codec.encode(data, verbatim=verbatim)
