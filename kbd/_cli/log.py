"""`kbd log` and `replay`."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import chain, islice
from typing import Annotated, Any

import typer

from kbd._cli import logfile
from kbd._cli.files import Encoding, File, name_of, read_lines
from kbd._terminal import render
from kbd._terminal.failure import failure, within
from kbd._terminal.output import print_lines, progress, show
from kbd._terminal.spans import line
from kbd._terminal.target import LONG_SECONDS, Connect, Db, Json, Kb, KeyFile, Timeout, open_client
from kbd_client import Client, KbdError, NoSuchKbError

Record = dict[str, Any]
_SENT = ("state", "time", "author", "key", "text", "params", "digest")
_BATCH, _BATCH_CHARACTERS = 500, 1 << 20
_EXCERPT = 2_000


def log(
    after: Annotated[int, typer.Option(min=0, help="Start after this state.")] = 0,
    limit: Annotated[int | None, typer.Option(min=1, help="The most updates to print. By default all.")] = None,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on printing updates as they arrive.")] = False,
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = 30.0,
    as_json: Json = False,
) -> None:
    """Print the updates. With --json, this is the export that `replay` reads."""
    with open_client(connect, db, kb, key_file, timeout) as client:
        status = client.status().raw
        if as_json:
            show(logfile.header(status), True)
        end = status["state"] if limit is None else min(status["state"], after + limit)
        later = (entry.raw for entry in client.follow(max(after, end))) if follow else iter(())
        for entry in islice(chain(_pages(client, after, end, as_json), later), limit):
            if as_json:
                print(json.dumps(entry), flush=follow)
            else:
                print_lines(render.entry(entry))


def _pages(client: Client, after: int, end: int, whole: bool) -> Iterator[Record]:
    with progress("reading the log") as say:
        while after < end:
            say(f"state {after:,} of {end:,}")
            page = client.request("log", after=after, excerpt=None if whole else _EXCERPT)["entries"]
            if not page:
                raise failure("storage", f"the log ends at state {after}, short of state {end}; run `kbd verify`")
            yield from page[: end - after]
            after = page[-1]["state"]


def replay(
    file: File,
    until: Annotated[int | None, typer.Option(min=0, metavar="STATE", help="Stop at this state.")] = None,
    unchecked: Annotated[
        bool, typer.Option("--unchecked", help="Go on where effects differ from the logged ones.")
    ] = False,
    encoding: Encoding = None,
    connect: Connect = None,
    db: Db = None,
    kb: Annotated[
        str | None, typer.Option(metavar="NAME", help="The base. By default the one that the log names.")
    ] = None,
    key_file: KeyFile = None,
    timeout: Timeout = LONG_SECONDS,
    as_json: Json = False,
) -> None:
    """Apply an exported log, keeping its times and authors. Run again, it resumes."""
    name = name_of(file)
    records = logfile.records(read_lines(file, encoding), name)
    _, header = next(records)
    with open_client(connect, db, kb or header["kb"], key_file, timeout, writes=True) as client:
        _prepare(client, header)
        start = client.status().state
        try:
            with progress(f"replaying {name}") as say:
                _send_all(client, _batches(records, name, start, until, unchecked), say)
        except KbdError as error:
            state = client.status().state if error.code not in ("deadline", "storage") else None
            if error.details.get("cut_off"):
                advice = (
                    f"The base is at state {state}. To resume, replay a whole copy or `kbd log --json --after {state}`."
                )
                raise failure(error.code, f"{error.message}. {advice}", **error.details | {"state": state}) from None
            raise error if state is None else within(f"stopped at state {state}", error) from None
        end = client.status()
    reply = {"ok": True, "kb": end.kb, "state": end.state, "applied": end.state - start, "hash": end.raw["hash"]}
    show(reply, as_json, lambda _: [line(f"replayed {end.state - start:,} updates; {end.kb} is at state {end.state}")])


def _prepare(client: Client, header: Record) -> None:
    settings = {name: header[name] for name in logfile.SETTINGS}
    with suppress(NoSuchKbError):
        status = client.status().raw
        if any(status[name] != value for name, value in settings.items()):
            wanted = ", ".join(settings.values())
            raise failure(
                "exists",
                f"the base {status['kb']} has other settings than the log's ({wanted}); name a new one with --kb",
            )
        return
    client.create(**settings)


def _batches(
    records: Iterator[tuple[int, Record]], name: str, start: int, until: int | None, unchecked: bool
) -> Iterator[list[Record]]:
    """All that comes before a faulty line is given out before the fault is raised."""
    batch: list[Record] = []
    size, reached = 0, start
    try:
        for number, record in records:
            state = record.get("state")
            if (
                type(state) is not int
                or not isinstance(record.get("text"), str)
                or not isinstance(record.get("time"), str)
            ):
                raise failure(
                    "bad_request", f"{name}, line {number}: an entry needs `state`, `time` and `text`", line=number
                )
            if until is not None and state > until:
                break
            if state > reached + 1:
                raise failure(
                    "bad_request",
                    f"{name}, line {number}: this is state {state}, and state {reached + 1} is missing",
                    line=number,
                )
            if batch and (
                len(batch) == _BATCH
                or size + len(record["text"]) > _BATCH_CHARACTERS
                or state != batch[-1]["state"] + 1
            ):
                yield batch
                batch, size = [], 0
            batch.append({**record, "digest": None} if unchecked else record)
            size, reached = size + len(record["text"]), max(state, reached)
            if state == until:
                break
    except KbdError:
        yield from [batch] * bool(batch)
        raise
    yield from [batch] * bool(batch)


def _send_all(client: Client, batches: Iterator[list[Record]], say: Callable[[str], None]) -> None:
    """The next batch is read while the daemon works on the last."""
    with ThreadPoolExecutor(1) as sender:
        sent: Future[int] | None = None
        try:
            for batch in batches:
                if sent:
                    say(f"state {sent.result():,}")
                sent = sender.submit(_send, client, batch)
        finally:
            if sent:
                sent.result()


def _send(client: Client, batch: list[Record]) -> int:
    reply = client.request(
        "replay", entries=[{name: each[name] for name in _SENT if each.get(name) not in (None, {})} for each in batch]
    )
    if "diverged" in reply:
        state, derived = reply["diverged"]["state"], reply["diverged"]["effects"]
        logged = batch[state - batch[0]["state"]].get("effects")
        message = [f"the effects of state {state} differ from the logged ones; --unchecked applies it anyway"]
        for heading, effects in (("logged:", logged), ("now:", derived)):
            with suppress(KeyError, TypeError, AttributeError):
                message += [heading, *([each.plain for each in render.effects(effects)] or ["  nothing"])]
        raise failure("differs", "\n".join(message), state=state, logged=logged, derived=derived)
    return int(reply["state"])
