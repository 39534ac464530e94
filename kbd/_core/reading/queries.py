"""`query` and `batch`: choosing the state that a question is about, and adding cursors, authors and warnings."""

from functools import partial
from typing import NamedTuple

from kbd._core.bases.base import Base
from kbd._core.protocol import wire
from kbd._core.protocol.request import Request
from kbd._core.protocol.times import CLOCK_SLACK, read_time
from kbd._core.protocol.wire import Message
from kbd._core.reading.cursors import Position, read_cursor, with_cursor
from kbd._core.reading.inspection import add_authors, authorship, resolve
from kbd._core.writing.timekeeping import now_of
from lups._api import (
    BatchChecker,
    Context,
    KbError,
    Limits,
    Occasion,
    Page,
    Query,
    QueryKind,
    RevisionOptions,
    StateRef,
    Update,
    View,
    ask,
    assumption_of,
    at_time,
    attempt,
    parse_params,
    parse_query,
    parse_update,
    query_warnings,
    update_warnings,
    uses_now,
)


class _Subject(NamedTuple):
    """The state that questions are asked of: a stored one, or an assumed one on top of it. `now` is for `#now`."""

    state: int
    view: View
    now: int | None
    warnings: list[str]


def read_query(fields: Message, limits: Limits) -> Query:
    return parse_query(fields["text"], parse_params(fields["params"], limits) if "params" in fields else {}, limits)


def query(request: Request, base: Base) -> Message:
    fields, context = request.fields, request.context()
    asked = read_query(fields, context.limits)
    if "cursor" in fields:
        base.catch_up(request)
        position = read_cursor(base, fields, context.limits)
    else:
        position = Position(resolve(base, request, asked.at))
    state, offset, now, after = position
    if now is None and ("assume" in fields or ("#now" in fields["text"] and uses_now(asked))):
        now = _now(base, request, asked.at)
    if "assume" in fields and asked.kind is QueryKind.DIFF:
        message = "`assume` makes one state, and diff reads two; use `dry_run` with `impact` for its effects"
        raise KbError("bad_request", message)
    if fields.get("all") and asked.kind is not QueryKind.WHY:
        raise KbError("bad_request", "`all` is for `why`")
    if fields.get("delta") and not asked.spans_states:
        raise KbError("bad_request", "`delta` is for `history` and `watch`; ask `diff A to B of ...` about two states")
    warnings = [] if asked.at is None and asked.start is None else _future_warnings(base, asked.start, asked.at)
    subject = _subject(base, request, state, now, warnings)
    page = Page(
        request.limit, offset, fields.get("typed", False), fields.get("delta", False), after, fields.get("all", False)
    )
    start = base.first if asked.start is None else resolve(base, request, asked.start)
    return _answer(base, fields, asked, subject, page, context, start)


def batch(request: Request, base: Base) -> Message:
    """A query that is refused gets its error in its place among the replies. Running out of time refuses them all."""
    fields, context, at = request.fields, request.context(), request.fields.get("at")
    state = resolve(base, request, at)
    now = _now(base, request, at) if "assume" in fields else None
    subject = _subject(base, request, state, now, _future_warnings(base, at))
    shared = {name: fields[name] for name in ("params", "assume", "typed") if name in fields}
    replies, plain, limit = [], subject._replace(warnings=[]), request.limit
    view, is_past = subject.view, state < base.tip.state
    checks = BatchChecker(view, base.settings, context)
    for own in fields["queries"]:
        each = shared | own if shared else own
        if "params" in shared and "params" in own:
            each["params"] = shared["params"] | own["params"]
        try:
            asked = read_query(each, context.limits)
            if asked.at is not None or asked.spans_states:
                raise KbError("bad_request", "a batch is about one state; give `at` to the batch, and ask this apart")
            if plain.now is None and "#now" in each["text"] and uses_now(asked):
                plain = plain._replace(now=_now(base, request, at))
            if (holds := checks.holds(asked)) is None:
                page = Page(each.get("limit", limit), 0, each.get("typed", False))
                reply = _answer(base, each, asked, plain, page, context, 0)
                reply["ok"] = True
            else:
                warnings = query_warnings(view, asked, each["text"], context, is_past=is_past)
                truth = "true" if holds else "false"
                reply = {"ok": True, "holds": holds, "truth": truth, "state": view.state, "warnings": warnings}
            replies.append(reply)
        except KbError as error:
            request.check()
            replies.append(wire.failure(error))
        if context.lints:
            context = request.context()
            checks = BatchChecker(view, base.settings, context)
        request.interrupt()
    return {"state": subject.view.state, "replies": replies, "warnings": subject.warnings}


def _subject(base: Base, request: Request, state: int, now: int | None, warnings: list[str]) -> _Subject:
    view: View = base.memory.at(state)
    if "assume" in request.fields:
        view, assumed = _assumed(base, request, view, now or 0)
        warnings += assumed
    return _Subject(state, view, now, warnings)


def _answer(
    base: Base, fields: Message, asked: Query, subject: _Subject, page: Page, context: Context, start: int
) -> Message:
    state, view, now, warnings = subject
    asked = asked if now is None else at_time(asked, now)
    revising = None
    if not fields.keys().isdisjoint(RevisionOptions._fields):
        revising = RevisionOptions(**{name: fields[name] for name in RevisionOptions._fields if name in fields})
    if asked.kind is QueryKind.HISTORY:
        reply = _history(base, fields, asked, subject, page, context, start)
    else:
        reply = ask(base.memory, view, asked, base.settings, page, context, start, revising)
    if "more" in reply and ("answers" in reply or (asked.body and "gained" in reply)):
        with_cursor(reply, base, fields, Position(state, page.offset + page.limit, now))
    if "explanation" in reply:
        add_authors(reply["explanation"], authorship(base, state))
    reply.setdefault("state", view.state)
    is_past, lists = state < base.tip.state, bool(reply.get("answers"))
    found = query_warnings(view, asked, fields["text"], context, is_past=is_past, lists=lists)
    reply["warnings"] = [*warnings, *found, *reply.get("warnings", ())]
    return reply


def _history(
    base: Base, fields: Message, asked: Query, subject: _Subject, page: Page, context: Context, start: int
) -> Message:
    """With `assume`, each row is about what that update would have made of the state that the row names."""
    suppose = None
    if "assume" in fields:
        suppose = assumption_of(_assumption(fields, context), partial(_time_of, base), base.settings, context)
    reply = ask(base.memory, base.memory.at(subject.state), asked, base.settings, page, context, start, None, suppose)
    author_of = authorship(base, subject.state)
    for change in reply["changes"]:
        change.update(author_of(change["state"]))
    return reply | {"state": subject.state}


def _time_of(base: Base, state: int) -> int:
    return base.log.heading(state).time if state else 0


def _now(base: Base, request: Request, at: StateRef | None) -> int:
    """The value of `#now` in a question about `at`. The time of state 0 is the start of 1970."""
    if isinstance(at, str):
        return read_time(at, "syntax")
    if at is not None:
        return _time_of(base, at)
    return now_of(base) if request.now is None else request.now


def _future_warnings(base: Base, *states: StateRef | None) -> list[str]:
    """Warn of each time that has not come yet, since the answer for it may still change."""
    tip, now = base.tip, now_of(base)
    slack = CLOCK_SLACK if base.settings.clock == "wall" else 0
    warnings = []
    for text in (each for each in states if isinstance(each, str)):
        time = read_time(text, "syntax")
        is_pending = tip.due is not None and now < tip.due <= time
        if is_pending or time > now + slack:
            warning = (
                f"the time {text} has not come, so this is about state {tip.state}, the newest, which may yet change"
            )
            if is_pending:
                warning += "; the deadlines up to then are pending, and have not been applied"
            warnings.append(warning)
    return warnings


def _assumption(fields: Message, context: Context) -> Update:
    try:
        return parse_update(fields["assume"], parse_params(fields.get("params", {}), context.limits), context.limits)
    except KbError as error:
        raise KbError(error.code, f"in `assume`, {error}", error.details) from None


def _assumed(base: Base, request: Request, view: View, now: int) -> tuple[View, list[str]]:
    fields, context, tip = request.fields, request.context(), base.tip
    update = _assumption(fields, context)._replace(occasion=Occasion(now))
    after, transition = attempt(view, tip.agenda if tip.state == view.state else None, update, base.settings, context)
    warnings = [f"in `assume`, {each}" for each in update_warnings(update, fields["assume"], view, transition, context)]
    if transition.violation is not None:
        warnings.append("the assumed state is inconsistent")
    return after, warnings
