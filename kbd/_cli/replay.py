"""`kbd replay`."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Any

import msgpack
import typer

from kbd._cli import logfile
from kbd._cli.files import Encoding, File, name_of, read_lines
from kbd._terminal import render
from kbd._terminal.failure import failure, within
from kbd._terminal.output import note, progress, show
from kbd._terminal.spans import line
from kbd._terminal.target import LONG_SECONDS, Connect, Db, Json, KeyFile, Timeout, open_client
from kbd_client import Client, KbdError, NoSuchKbError

Record = dict[str, Any]
_SENT = ("state", "time", "author", "key", "text", "params", "digest", "hash", "edition")
_BATCH, _BATCH_BYTES = 500, 1 << 20
_FIRST_EDITION = 1
_REFUSALS = ("clash", "inconsistent", "unsupported")


def replay(
    file: File,
    until: Annotated[int | None, typer.Option(min=0, metavar="STATE", help="Stop at this state.")] = None,
    unchecked: Annotated[
        bool, typer.Option("--unchecked", help="Judge every update anew, and go on where its effects or hash differ.")
    ] = False,
    restamp: Annotated[
        bool, typer.Option("--restamp", help="Give the present time to updates whose own has not come.")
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
    records = _restamped(records) if restamp else records
    with open_client(connect, db, kb or header["kb"], key_file, timeout, writes=True) as client:
        _prepare(client, header)
        start = client.status().state
        earlier: Record = {"judged_differently": [], "warnings": []}
        try:
            with progress(f"replaying {name}") as say:
                _send_all(client, _batches(records, name, start, until, unchecked), say, earlier)
        except KbdError as error:
            for warning in earlier["warnings"]:
                note(f"warning: {warning}")
            state = client.status().state if error.code not in ("deadline", "storage") else None
            if error.details.get("future"):
                advice = "If the clock is right, --restamp gives this update and the later ones the present time."
                raise failure(error.code, f"stopped at state {state}: {error}. {advice}", **error.details) from None
            if error.details.get("cut_off"):
                advice = (
                    f"The base is at state {state}. To resume, replay a whole copy or `kbd log --json --after {state}`."
                )
                raise failure(error.code, f"{error.message}. {advice}", **error.details | {"state": state}) from None
            raise error if state is None else within(f"stopped at state {state}", error) from None
        end = client.status()
    reply = {"ok": True, "kb": end.kb, "state": end.state, "applied": end.state - start, "hash": end.raw["hash"]}
    reply |= earlier if earlier["warnings"] else {}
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
    client.create(**settings, on_warning=header.get("on_warning"))


def _restamped(records: Iterator[tuple[int, Record]]) -> Iterator[tuple[int, Record]]:
    """A hash covers the time and the hash before it, so from the first new time on there is none to check."""
    latest, changed = datetime.now(UTC), False
    for number, record in records:
        with suppress(KeyError, TypeError, ValueError):
            moment = datetime.fromisoformat(record["time"])
            latest = max(latest, datetime.now(UTC))
            if changed := changed or moment.replace(tzinfo=moment.tzinfo or UTC) > latest:
                record = record | {"time": latest.isoformat(), "hash": None}
        yield number, record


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
            record = _to_judge(record, unchecked)
            own = _size(record, f"{name}, line {number}")
            if batch and (len(batch) == _BATCH or size + own > _BATCH_BYTES or state != batch[-1]["state"] + 1):
                yield batch
                batch, size = [], 0
            batch.append(record)
            size, reached = size + own, max(state, reached)
            if state == until:
                break
    except KbdError:
        yield from [batch] * bool(batch)
        raise
    yield from [batch] * bool(batch)


def _entry(record: Record) -> Record:
    return {name: record[name] for name in _SENT if record.get(name) not in (None, {})}


def _size(record: Record, place: str) -> int:
    try:
        return len(msgpack.packb(_entry(record)))
    except (ValueError, OverflowError) as error:
        raise failure("bad_request", f"{place}: it holds a value that no update can have ({error})") from None


def _to_judge(record: Record, unchecked: bool) -> Record:
    """The first release did not name its edition. A line without a digest is taken to be written by hand."""
    is_earlier = "edition" not in record and record.get("digest") is not None
    if unchecked:
        return record | {"digest": None, "hash": None, "edition": None, "is_earlier": is_earlier}
    return record | {"edition": _FIRST_EDITION, "is_earlier": True} if is_earlier else record


def _send_all(client: Client, batches: Iterator[list[Record]], say: Callable[[str], None], earlier: Record) -> None:
    """The next batch is read while the daemon works on the last. `earlier` gathers what it says of earlier releases."""
    with ThreadPoolExecutor(1) as sender:
        sent: Future[int] | None = None
        try:
            for batch in batches:
                if sent:
                    say(f"state {sent.result():,}")
                sent = sender.submit(_send, client, batch, earlier)
        finally:
            if sent:
                sent.result()


def _send(client: Client, batch: list[Record], earlier: Record) -> int:
    by_state = {each["state"]: each for each in batch}
    try:
        reply = client.request("replay", entries=list(map(_entry, batch)))
    except KbdError as error:
        if error.details.get("max_request") and len(batch) > 1:
            _send(client, batch[: len(batch) // 2], earlier)
            return _send(client, batch[len(batch) // 2 :], earlier)
        refused = by_state.get(error.details.get("entry"), {}) if error.code in _REFUSALS else {}
        if not refused.get("is_earlier"):
            raise
        other_way = "with --unchecked, into a new base" if refused["digest"] else "without --unchecked, into a new base"
        advice = (
            f"An earlier release judged state {refused['state']} differently, and accepted it. To go on, replay "
            f"{other_way}; or change that line's text to {{}} and replay with --unchecked."
        )
        raise failure(error.code, f"{error.message}\n{advice}", **error.details) from None
    earlier["judged_differently"] += reply.get("judged_differently", [])
    # The advice ends each reply, and is kept once, at the end.
    new = reply.get("warnings", [])
    earlier["warnings"] = [each for each in earlier["warnings"] if each not in new] + new
    if "hash" in reply.get("diverged", ()):
        state, derived = reply["diverged"]["state"], reply["diverged"]["hash"]
        problem = (
            f"state {state} does not have its logged hash: its line was changed, or the base has another history "
            "before it; --unchecked applies it anyway"
        )
        raise failure("differs", problem, state=state, logged=by_state[state]["hash"], derived=derived)
    if "diverged" in reply:
        state, derived = reply["diverged"]["state"], reply["diverged"]["effects"]
        logged: Any = by_state[state].get("effects")
        message = [f"the effects of state {state} differ from the logged ones; --unchecked applies it anyway"]
        if by_state[state].get("is_earlier"):
            message.append(
                "An earlier release wrote this line. Unless it was edited, that release judged it differently."
            )
        for heading, effects in (("logged:", logged), ("now:", derived)):
            with suppress(KeyError, TypeError, AttributeError):
                message += [heading, *([each.plain for each in render.effects(effects)] or ["  nothing"])]
        raise failure("differs", "\n".join(message), state=state, logged=logged, derived=derived)
    return int(reply["state"])
