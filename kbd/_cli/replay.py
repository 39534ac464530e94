"""`kbd replay`: sending an exported log to a base in batches, and explaining where it stops."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Any, NamedTuple

import msgpack
import typer

from kbd._cli import logfile
from kbd._cli.flags import Group
from kbd._terminal import render
from kbd._terminal.failure import failure, within
from kbd._terminal.files import Encoding, File, name_of, read_lines
from kbd._terminal.output import note, progress, show
from kbd._terminal.render import line
from kbd._terminal.target import LONG_SECONDS, Json, Target, open_client
from kbd_client import Client, KbdError

Record = dict[str, Any]
_SENT = (
    "state", "time", "author", "key", "text", "params", "digest", "hash", "edition", "clock", "load", "given", "effect",
    "origin",
)  # fmt: skip
_BATCH, _BATCH_BYTES = 500, 1 << 20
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
    kb: Annotated[
        str | None, typer.Option(metavar="NAME", help="The base. By default the one that the log names.")
    ] = None,
    *,
    target: Annotated[Target, Group(Target(timeout=LONG_SECONDS), without=("kb",))],
    as_json: Json = False,
) -> None:
    """Apply an exported log, keeping its times and authors. Run again, it resumes."""
    name = name_of(file)
    records = logfile.records(read_lines(file, encoding), name)
    _, header = next(records)
    records = _restamped(records) if restamp else records
    base = kb or header["kb"]
    with open_client(*target._replace(kb=base), writes=True) as client:
        start = _prepare(client, base, header)
        if erasures := header.get("erasures"):
            client.request("replay", entries=[], erasures=erasures)
        earlier: Record = {"judged_differently": [], "warnings": []}
        try:
            with progress(f"replaying {name}") as say:
                end = _send_all(client, _batches(records, name, start, until, unchecked), say, earlier)
        except KbdError as error:
            for warning in earlier["warnings"]:
                note(f"warning: {warning}")
            state = _listed(client, base).get("state") if error.code not in ("deadline", "storage") else None
            if error.details.get("future"):
                advice = "If the clock is right, --restamp gives this update and the later ones the present time."
                raise failure(error.code, f"stopped at state {state}: {error}. {advice}", **error.details) from None
            if error.details.get("cut_off"):
                advice = (
                    f"The base is at state {state}. To resume, replay a whole copy or `kbd log --json --after {state}`."
                )
                raise failure(error.code, f"{error.message}. {advice}", **error.details | {"state": state}) from None
            raise error if state is None else within(f"stopped at state {state}", error) from None
    applied = end["state"] - max(start, min(end["state"], header.get("first", 1) - 1))
    reply = {"ok": True, "kb": base, "state": end["state"], "applied": applied, "hash": end["hash"]}
    reply |= earlier if earlier["warnings"] else {}
    show(reply, as_json, lambda _: [line(f"replayed {applied:,} updates; {base} is at state {end['state']}")])


def _listed(client: Client, base: str) -> Record:
    """Return a base's line in `bases`, or an empty one. Unlike `status`, this does not start the base's clock."""
    return next((each for each in client.request("bases")["bases"] if each["kb"] == base), {})


def _prepare(client: Client, base: str, header: Record) -> int:
    """Create the base, or check that it has the log's settings. Return its state."""
    settings = {name: header[name] for name in logfile.SETTINGS} | {"clock": header.get("clock", "wall")}
    if not (listed := _listed(client, base)):
        client.create(**settings, on_warning=header.get("on_warning"))
        return 0
    # The log of a base with a wall clock may go into a base with a manual clock, where time then stands still.
    if any(listed[name] != value for name, value in settings.items() if value != "wall"):
        wanted = ", ".join(value for value in settings.values() if value != "wall")
        raise failure(
            "exists", f"the base {base} has other settings than the log's ({wanted}); name a new one with --kb"
        )
    return int(listed["state"])


def _restamped(records: Iterator[tuple[int, Record]]) -> Iterator[tuple[int, Record]]:
    """Replace times that have not come. A hash covers the time and the hash before it, so later hashes are dropped."""
    latest, changed = datetime.now(UTC), False
    for number, record in records:
        with suppress(KeyError, TypeError, ValueError):
            time = datetime.fromisoformat(record["time"])
            latest = max(latest, datetime.now(UTC))
            if changed := changed or time.replace(tzinfo=time.tzinfo or UTC) > latest:
                record = record | {"time": latest.isoformat(), "hash": None}
        yield number, record


class _Batch(NamedTuple):
    """The entries of one request. `more` says that the log goes on after them, which holds the base's clock."""

    entries: list[Record]
    more: bool


def _batches(
    records: Iterator[tuple[int, Record]], name: str, start: int, until: int | None, unchecked: bool
) -> Iterator[_Batch]:
    """Group the lines into batches. All that comes before a faulty line is yielded before the fault is raised."""
    batch: list[Record] = []
    size, reached, is_cut = 0, start, False
    try:
        for number, record in records:
            state, place = record.get("state"), f"{name}, line {number}"
            if type(state) is not int or not all(isinstance(record.get(each), str) for each in ("text", "time")):
                raise failure("bad_request", f"{place}: an entry needs `state`, `time` and `text`", line=number)
            if is_cut := until is not None and state > until:
                break
            if state > reached + 1 and (reached or "origin" not in record):
                problem = f"{place}: this is state {state}, and state {reached + 1} is missing"
                raise failure("bad_request", problem, line=number)
            record = _to_judge(record, unchecked)
            own = _size(record, place)
            if batch and (len(batch) == _BATCH or size + own > _BATCH_BYTES or state != batch[-1]["state"] + 1):
                yield _Batch(batch, True)
                batch, size = [], 0
            batch.append(record)
            size, reached = size + own, max(state, reached)
            if state == until:
                is_cut = _goes_on(records)
                break
    except KbdError:
        if batch:
            yield _Batch(batch, True)
        raise
    yield _Batch(batch, is_cut)


def _goes_on(records: Iterator[tuple[int, Record]]) -> bool:
    with suppress(KbdError):
        return next(records, None) is not None
    return True


def _entry(record: Record) -> Record:
    return {name: record[name] for name in _SENT if record.get(name) not in (None, {})}


def _size(record: Record, place: str) -> int:
    try:
        return len(msgpack.packb(_entry(record)))
    except (ValueError, OverflowError) as error:
        raise failure("bad_request", f"{place}: it holds a value that no update can have ({error})") from None


def _to_judge(record: Record, unchecked: bool) -> Record:
    """Say by which edition a line is to be judged. A line without a digest is taken to be written by hand."""
    is_earlier = "edition" not in record and record.get("digest") is not None
    if unchecked and "given" in record and "origin" not in record:
        record = record | {"given": None, "effect": None}
    if unchecked:
        return record | {"digest": None, "hash": None, "edition": None, "is_earlier": is_earlier}
    return record | {"edition": logfile.UNNAMED_EDITION, "is_earlier": True} if is_earlier else record


def _send_all(client: Client, batches: Iterator[_Batch], say: Callable[[str], None], earlier: Record) -> Record:
    """Return the last reply. The next batch is read while the daemon works on the one before.

    `earlier` collects what the replies say of earlier releases.
    """
    with ThreadPoolExecutor(1) as sender:
        sent: Future[Record] | None = None
        try:
            for batch in batches:
                if sent:
                    say(f"state {sent.result()['state']:,}")
                sent = sender.submit(_send, client, *batch, earlier)
        finally:
            last = sent.result() if sent else {}
    return last


def _send(client: Client, batch: list[Record], more: bool, earlier: Record) -> Record:
    by_state = {each["state"]: each for each in batch}
    try:
        reply = client.request("replay", entries=list(map(_entry, batch)), more=more)
    except KbdError as error:
        if error.details.get("max_request") and len(batch) > 1:
            _send(client, batch[: len(batch) // 2], True, earlier)
            return _send(client, batch[len(batch) // 2 :], more, earlier)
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
    return reply
