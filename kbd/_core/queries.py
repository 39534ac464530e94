"""The operations that read one base."""

from collections.abc import Callable
from dataclasses import asdict
from functools import cache
from time import monotonic

from kbd._core import entries
from kbd._core.base import Base, Tip
from kbd._core.commit import rehearse
from kbd._core.cursors import Position, read_cursor, write_cursor
from kbd._core.proposal import Proposal, judge, time_for
from kbd._core.request import Request
from kbd._core.timekeeping import clock_status, keep_time, now_of
from kbd._core.times import CLOCK_SLACK, read_time, show_time
from kbd._core.wire import Message
from kbd_storage._database import time_left
from kbd_storage._errors import StorageError
from lups import _face as lups
from lups._face import (
    KbError,
    Limits,
    Occasion,
    Page,
    Query,
    RevisionOptions,
    Settings,
    StateRef,
    Update,
    View,
    ask,
    at_time,
    attempt,
    guarded_layer,
    parse_params,
    parse_query,
    parse_script,
    parse_update,
    query_warnings,
    scratch_state,
    update_warnings,
    uses_now,
)

_COMPARED_MODELS = 50
_VOUCHING_SECONDS = 1.0


def newest(base: Base, request: Request) -> Tip:
    if base.database.shared:
        if not request.fields.get("local"):
            base.catch_up(request)
        elif base.database.doubted:
            _vouch(base, request)
    keep_time(base, request)
    return base.tip


def _vouch(base: Base, request: Request) -> None:
    """Make sure that the database still has the states in memory. If it cannot say, nothing speaks against them."""
    until = monotonic() + min(_VOUCHING_SECONDS, request.seconds_left() / 2)
    patience = time_left.set(lambda: until - monotonic())
    try:
        base.newest_stored()
    except StorageError as error:
        if not error.transient:
            raise
    finally:
        time_left.reset(patience)


def resolve(base: Base, request: Request, at: StateRef | None) -> int:
    if isinstance(at, int) and 0 <= at <= base.tip.state:
        if base.database.shared and (base.database.doubted or not request.fields.get("local")):
            _vouch(base, request)
        keep_time(base, request)
        return at
    if at is None:
        return newest(base, request).state
    base.catch_up(request)
    keep_time(base, request)
    if isinstance(at, str):
        return base.log.state_at(read_time(at, "syntax"), base.tip.state)
    if not 0 <= at <= base.tip.state:
        raise KbError("no_such_state", f"there is no state {at}; {base.name} has the states 0 to {base.tip.state}")
    return at


def read_query(fields: Message, limits: Limits) -> Query:
    return parse_query(fields["text"], parse_params(fields["params"], limits) if "params" in fields else {}, limits)


def query(request: Request, base: Base) -> Message:
    fields, context = request.fields, request.context()
    asked = read_query(fields, context.limits)
    if "cursor" in fields:
        base.catch_up(request)
        state, offset, now = read_cursor(base, fields)
    else:
        state, offset, now = resolve(base, request, asked.at), 0, None
    if now is None and ("assume" in fields or ("#now" in fields["text"] and uses_now(asked))):
        now = _now(base, request, asked.at)
    asked = asked if now is None else at_time(asked, now)
    view: View = base.memory.at(state)
    warnings = [] if asked.at is None and asked.start is None else _too_early(base, asked)
    if "assume" in fields:
        if asked.spans_states:
            message = f"`assume` makes one state, and {asked.kind} reads several; use `dry_run` for its effects"
            raise KbError("bad_request", message)
        view, assumed = _assumed(base, request, view, now or 0)
        warnings += assumed
    start = resolve(base, request, asked.start) if asked.start else 0
    revising = None if fields.keys().isdisjoint(RevisionOptions._fields) else _revision_options(fields)
    page = Page(request.limit, offset, fields.get("typed", False))
    reply = ask(base.memory, view, asked, base.settings, page, context, start, revising)
    if "more" in reply and "answers" in reply:
        reply["cursor"] = write_cursor(base, fields, Position(state, offset + request.limit, now))
    if "explanation" in reply:
        _sign(reply["explanation"], _signatures(base, state))
    reply["state"] = view.state
    is_past, lists = state < base.tip.state, bool(reply.get("answers"))
    warnings += query_warnings(view, asked, fields["text"], context, is_past=is_past, lists=lists)
    reply["warnings"] = warnings + reply.get("warnings", [])
    return reply


def _now(base: Base, request: Request, at: StateRef | None) -> int:
    """What `#now` stands for. State 0 has the start of 1970."""
    if isinstance(at, str):
        return read_time(at, "syntax")
    if at is not None:
        return base.log.heading(at).time if at else 0
    return now_of(base) if request.now is None else request.now


def _too_early(base: Base, asked: Query) -> list[str]:
    tip, now = base.tip, now_of(base)
    slack = CLOCK_SLACK if base.settings.clock == "wall" else 0
    warnings = []
    for text in (each for each in (asked.start, asked.at) if isinstance(each, str)):
        time = read_time(text, "syntax")
        is_pending = tip.due is not None and now < tip.due <= time
        if is_pending or time > now + slack:
            warning = (
                f"the time {text} has not come, so this is about state {tip.state}, the newest, which may yet change"
            )
            warnings.append(warning + "; the deadlines up to then are pending, and have not been applied" * is_pending)
    return warnings


def _revision_options(fields: Message) -> RevisionOptions:
    return RevisionOptions(**{name: fields[name] for name in RevisionOptions._fields if name in fields})


def _assumed(base: Base, request: Request, view: View, now: int) -> tuple[View, list[str]]:
    fields, context, tip = request.fields, request.context(), base.tip
    try:
        update = parse_update(fields["assume"], parse_params(fields.get("params", {}), context.limits), context.limits)
    except KbError as error:
        raise KbError(error.code, f"in `assume`, {error}", error.details) from None
    update = update._replace(occasion=Occasion(now))
    after, transition = attempt(view, tip.agenda if tip.state == view.state else None, update, base.settings, context)
    warnings = [f"in `assume`, {each}" for each in update_warnings(update, fields["assume"], view, transition, context)]
    return after, warnings + ["the assumed state is inconsistent"] * (transition.violation is not None)


def _signatures(base: Base, stored: int) -> Callable[[int], Message]:
    @cache
    def signature(state: int) -> Message:
        if state > stored:
            return {"assumed": True}
        heading = base.log.heading(state)
        return {"author": heading.author, "time": show_time(heading.time)}

    return signature


def _sign(node: Message, signature: Callable[[int], Message]) -> None:
    """Add the author and the time of the state that each rule dates from."""
    if "since" in node:
        node.update(signature(node["since"]))
    for child in node.get("children", ()):
        _sign(child, signature)


def dry_run(request: Request, base: Base) -> Message:
    tip, proposal = newest(base, request), Proposal(request.fields, None, request.context(), request.budget)
    time = time_for(base, tip, request.fields)
    if tip.due is None or tip.due > time:
        transition = judge(base, tip, proposal, time)
    else:
        base.acquire(request)
        try:
            transition = rehearse(base, proposal)
        finally:
            base.lock.release()
    return {
        "state": transition.effect.state,
        "dry_run": True,
        "skipped": (),
        **entries.effects(transition.fired),
        "warnings": [*transition.warnings, *transition.notices],
    }


def status(request: Request, base: Base) -> Message:
    tip = newest(base, request)
    about = {
        "kb": base.name,
        "state": tip.state,
        "time": show_time(tip.time) if tip.state else None,
        "hash": tip.hash.hex(),
    }
    return about | asdict(base.settings) | {"consistent": base.memory.at(tip.state).consistent} | clock_status(base)


def _view(base: Base, request: Request) -> View:
    return base.memory.at(resolve(base, request, request.fields.get("at")))


def rules(request: Request, base: Base) -> Message:
    view, fields = _view(base, request), request.fields
    reply = lups.rules(view, fields.get("predicate"), fields.get("offset", 0), request.limit)
    _sign({"children": reply["rules"] + reply["standing"]}, _signatures(base, view.state))
    return {"state": view.state, **reply}


def predicates(request: Request, base: Base) -> Message:
    view = _view(base, request)
    return {"state": view.state, "predicates": lups.predicates(view)}


def layer(request: Request, base: Base) -> Message:
    state = resolve(base, request, request.fields.get("at"))
    now, before = (entries.fired_in(base.log.entry(t)) if t > 0 else () for t in (state, state - 1))
    return {"state": state, "rules": list(dict.fromkeys(guarded_layer(state, now, before, base.settings.dialect)))}


def export(request: Request, base: Base) -> Message:
    view = _view(base, request)
    return {
        "state": view.state,
        "program": lups.export(view, base.settings, request.fields.get("under"), request.context()),
    }


def compare(request: Request, base: Base) -> Message:
    fields, context = request.fields, request.context()
    limit = fields.get("limit", min(_COMPARED_MODELS, request.limit))
    if "text" not in fields:
        view = _view(base, request)
        return {"state": view.state, **lups.compare(view, base.settings, limit, context)}
    if "at" in fields:
        raise KbError("bad_request", "compare takes `text` or `at`, not both")
    script = parse_script(fields["text"], parse_params(fields.get("params", {}), context.limits), context.limits)
    updates = [each.tree._replace(occasion=Occasion(now_of(base))) for each in script if isinstance(each.tree, Update)]
    view, settings = scratch_state(updates, Settings(dialect=fields.get("dialect", "lups*")).dialect, context)
    reply = {"state": view.state, **lups.compare(view, settings, limit, context)}
    return reply | {"program": lups.export(view, settings, None, context)} if settings.semantics == "dsm" else reply
