"""Appending updates: judge each on top of the last, store them in one transaction, and only then publish.

Where other daemons write too, the database decides who gets a state. The loser takes its states back, catches
up, and judges its updates again.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import NamedTuple, TypeAlias
from uuid import uuid4

from kbd._core import entries
from kbd._core.base import Base, Tip
from kbd._core.request import Postponed
from kbd._core.wire import Message
from kbd_storage._errors import Blocked, Conflict, Damaged, StorageError
from kbd_storage._log import Entry, Heading
from lups._face import (
    CURRENT,
    Budget,
    Context,
    Edition,
    Effect,
    KbError,
    Schema,
    Transition,
    Update,
    clip,
    difference,
    parse_params,
    parse_update,
    step,
    update_warnings,
)

# Others may join a commit for this long, and each of them may take this long to judge.
_GATHERING_SECONDS = 0.05
_FREE_ROUNDS = 3
_MAX_ROUNDS = 20


class Proposal(NamedTuple):
    """`claim` is called before it is judged. A replayed update brings its `time`, and the `digest` and `hash`
    that it must come to.

    If it is judged by an earlier `edition`, what today's would do differently is put in `differences`, by state.
    """

    fields: Message
    author: str | None
    context: Context
    budget: Callable[[], Budget]
    claim: Callable[[float | None], None] | None = None
    time: int | None = None
    digest: str | None = None
    hash: str | None = None
    edition: Edition = CURRENT
    differences: dict[int, str] | None = None


class Diverged(Exception):
    """`derived` has the `effects` or the `hash` that the entry has here."""

    def __init__(self, derived: Message) -> None:
        self.derived = derived


Outcome: TypeAlias = Entry | Exception


def parsed(fields: Message, context: Context) -> Update:
    params = parse_params(fields["params"], context.limits) if "params" in fields else {}
    return parse_update(fields["text"], params, context.limits, braces=not fields.get("load"))


def judge(base: Base, tip: Tip, proposal: Proposal) -> Transition:
    with proposal.budget():
        return _judge(base, tip, proposal)


def _judge(base: Base, tip: Tip, proposal: Proposal) -> Transition:
    fields, context = proposal.fields, proposal.context
    update = parsed(fields, context)
    if fields.get("if_state", tip.state) != tip.state:
        message = f"the base is at state {tip.state}, not {fields['if_state']}; read it again and decide anew"
        raise KbError("stale", message, {"state": tip.state})
    view = base.memory.at(tip.state, proposal.edition)
    transition = step(view, tip.agenda, update, base.settings, context)
    if proposal.time is None:
        if (warnings := update_warnings(update, fields["text"], view, transition, context)) is not transition.warnings:
            transition = transition._replace(warnings=warnings)
        if warnings and fields.get("on_warning", base.settings.on_warning) == "refuse":
            lines = ["the update has warnings, and `on_warning` is `refuse`:", *warnings]
            raise KbError("suspect", "\n  ".join(lines), {"warnings": warnings})
    if proposal.differences is not None and proposal.edition is not CURRENT:
        today = base.memory.at(tip.state)
        if found := difference(today, tip.agenda, update, transition, base.settings, context):
            proposal.differences[tip.state + 1] = found
    return transition


def commit(base: Base, proposals: Sequence[Proposal], *, in_sequence: bool = False) -> list[Outcome]:
    """The outcomes of the first one or more proposals. `in_sequence` stops at a refusal. The caller holds the lock."""
    database = base.database
    for round_number in range(_MAX_ROUNDS):
        # The first round bets that the tip is the newest state and that no key is a repeat. The database checks both.
        careful = round_number > 0 or not (database.shared or in_sequence)
        batch = _Batch(base, look_up_keys=careful)
        try:
            with database.turn(base.id) if round_number >= _FREE_ROUNDS else nullcontext():
                if round_number > 0 or base.memory.state != base.tip.state:
                    base.read_on(base.newest_stored())
                outcomes = batch.stage(proposals, in_sequence)
                if not careful and any(isinstance(each, Exception) for each in outcomes):
                    raise Conflict
                batch.store()
                return outcomes
        except Conflict:
            batch.take_back()
        except BaseException:
            batch.take_back()
            raise
    raise StorageError(f"the log of {base.name} keeps changing under this daemon; try again", transient=True)


class _Batch:
    def __init__(self, base: Base, *, look_up_keys: bool) -> None:
        self._base, self._look_up_keys = base, look_up_keys
        self._written: list[tuple[Entry, object]] = []
        self._effects: list[Effect] = []
        self._before: list[tuple[Effect, Schema]] = []
        self._keys: dict[str, Entry] = {}
        self._tip = base.tip

    def stage(self, proposals: Sequence[Proposal], in_sequence: bool) -> list[Outcome]:
        self._tip = self._base.tip
        outcomes: list[Outcome] = []
        closing = time.monotonic() + _GATHERING_SECONDS
        for proposal in proposals:
            try:
                if proposal.claim:
                    proposal.claim(_GATHERING_SECONDS if outcomes else None)
                judged = self._repeated(proposal) or self._judge(proposal)
            except Postponed:
                break
            except (Damaged, Blocked):
                raise
            except Exception as error:
                outcomes.append(error)
                if in_sequence:
                    break
            else:
                outcomes.append(judged if isinstance(judged, Entry) else self._apply(*judged))
            if time.monotonic() > closing:
                break
        return outcomes

    def _repeated(self, proposal: Proposal) -> Entry | None:
        fields = proposal.fields
        key = fields.get("key")
        if key is None:
            return None
        entry = self._keys.get(key) or (self._base.log.by_key(key) if self._look_up_keys else None)
        if entry and (entry.text, entry.params) != (fields["text"], entries.stored_params(fields.get("params"))):
            raise KbError(
                "bad_request", f"the key {clip(key, 60)!r} made state {entry.state}, with other text or params"
            )
        return entry

    def _judge(self, proposal: Proposal) -> tuple[Entry, Transition]:
        fields, tip = proposal.fields, self._tip
        proposal.context.interrupt()
        transition = judge(self._base, tip, proposal)
        digest = entries.digest_of(transition.fired)
        if proposal.digest not in (None, digest.hex()):
            raise Diverged({"effects": entries.effects(transition.fired)})
        # Times only grow, whatever the clock does, so that `at "time"` keeps its answer.
        moment = max(time.time_ns() // 1000, tip.time + 1) if proposal.time is None else proposal.time
        if moment < tip.time:
            raise KbError("bad_request", "its time is earlier than that of the state before it")
        key = fields.get("key")
        if key is None and self._base.database.shared and proposal.time is None:
            # A commit whose reply is lost is settled by its key.
            key = uuid4().hex
        params, report = entries.stored_params(fields.get("params")), entries.report_of(transition, proposal.edition)
        entry = Entry(tip.state + 1, moment, proposal.author, key, digest, b"", params, fields["text"], report)
        chained = entries.hash_of(tip.hash, entry)
        if proposal.hash is not None and proposal.hash != chained.hex():
            raise Diverged({"effects": entries.effects(transition.fired), "hash": chained.hex()})
        return Entry(*entry[:5], chained, *entry[6:]), transition

    def _apply(self, entry: Entry, transition: Transition) -> Entry:
        memory = self._base.memory
        before = (memory.effect, memory.schema)
        memory.apply(transition.effect, transition.schema)
        self._before.append(before)
        self._written.append((entry, transition.effect.to_plain()))
        self._effects.append(transition.effect)
        self._tip = Tip(entry.state, entry.time, entry.hash, transition.agenda)
        if entry.key is not None:
            self._keys[entry.key] = entry
        return entry

    def store(self) -> None:
        base = self._base
        base.confirm()
        if self._written:
            base.log.append(self._written, base.tip.hash)
            self._before.clear()
            headings = [Heading(each.state, each.time, each.author, each.hash) for each, _ in self._written]
            base.publish(self._tip, headings, self._effects)

    def take_back(self) -> None:
        while self._before:
            self._base.memory.revert(*self._before.pop())
