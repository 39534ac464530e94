"""The operations that describe one state of a base, such as `status`, `rules` and `export`."""

from collections.abc import Callable
from dataclasses import asdict
from functools import cache

from kbd._core.bases.base import Base
from kbd._core.log import entries
from kbd._core.log.lineage import lineage
from kbd._core.log.search import effects_of, sought_by
from kbd._core.protocol.operation import VERSION
from kbd._core.protocol.request import Request
from kbd._core.protocol.times import read_time, show_time
from kbd._core.protocol.wire import Message
from kbd._core.writing.timekeeping import apply_deadlines, check_tip, clock_status, newest, now_of
from kbd._version import __version__
from lups import _api as lups
from lups._api import KbError, Occasion, Settings, StateRef, Update, View, all_fired, parse_params, parse_script

VERSIONS = {"version": __version__, "protocol": VERSION}
_COMPARED_MODELS = 50


def resolve(base: Base, request: Request, at: StateRef | None) -> int:
    """The number of the state that `at` names. The base catches up and applies its deadlines first, as needed."""
    if isinstance(at, int) and base.first <= at <= base.tip.state:
        if base.database.shared and (base.database.doubted or not request.fields.get("local")):
            check_tip(base, request)
        apply_deadlines(base, request)
        return at
    if at is None:
        return newest(base, request).state
    base.catch_up(request)
    apply_deadlines(base, request)
    state = base.log.state_at(read_time(at, "syntax"), base.tip.state) if isinstance(at, str) else at
    if not base.first <= state <= base.tip.state:
        which = f"state {at}" if isinstance(at, int) else f"state at {at}"
        pruned = "; the older ones have been pruned" if 0 <= state < base.first else ""
        message = f"there is no {which}; {base.name} has the states {base.first} to {base.tip.state}{pruned}"
        raise KbError("no_such_state", message, {"first": base.first} if base.first else {})
    return state


def authorship(base: Base, stored: int) -> Callable[[int], Message]:
    """A cached function from a state to its author and time. States past `stored` are assumed ones."""

    @cache
    def author_of(state: int) -> Message:
        if state > stored:
            return {"assumed": True}
        if state < max(1, base.first) and not base.log.headings(state - 1, state):
            return {"author": None, "time": None}
        heading = base.log.heading(state)
        return {"author": heading.author, "time": show_time(heading.time)}

    return author_of


def add_authors(node: Message, author_of: Callable[[int], Message]) -> None:
    """Add the author and the time of the state that each rule dates from, and of the one that ended it."""
    if "until" in node:
        node.update({f"until_{name}": value for name, value in author_of(node["until"]).items()})
    if "since" in node:
        node.update(author_of(node["since"]))
    for child in node.get("children", ()):
        add_authors(child, author_of)


def status(request: Request, base: Base) -> Message:
    tip = newest(base, request)
    about = {
        "kb": base.name,
        "state": tip.state,
        "time": show_time(tip.time) if tip.state else None,
        "hash": tip.hash.hex(),
    }
    about |= lineage(base.record) | {"size_bytes": base.size()}
    about |= asdict(base.settings) | {"consistent": base.memory.at(tip.state).consistent}
    return about | clock_status(base) | VERSIONS


def _view(base: Base, request: Request) -> View:
    return base.memory.at(resolve(base, request, request.fields.get("at")))


def rules(request: Request, base: Base) -> Message:
    view, fields = _view(base, request), request.fields
    page = fields.get("offset", 0), request.limit
    return _with_authors(
        lups.rules(view, fields.get("predicate"), *page, deadlines=fields.get("deadlines", False)), base, view
    )


def about(request: Request, base: Base) -> Message:
    view, term = _view(base, request), request.term("term")
    return _with_authors(lups.about(view, term, request.fields.get("offset", 0), request.limit), base, view)


def _with_authors(listing: Message, base: Base, view: View) -> Message:
    add_authors({"children": listing["rules"] + listing["standing"]}, authorship(base, view.state))
    return {"state": view.state, **listing}


def graph(request: Request, base: Base) -> Message:
    view = _view(base, request)
    return {"state": view.state, **lups.graph(view, request.fields.get("predicate"), request.limit, request.interrupt)}


def effects(request: Request, base: Base) -> Message:
    state, offset = resolve(base, request, request.fields.get("at")), request.fields.get("offset", 0)
    if not state:
        raise KbError("no_such_state", "no update made state 0")
    entry = base.log.entry(state)
    entry = entry._replace(report=(all_fired(entries.fired_in(entry), base.memory.at(state), as_listed=True),))
    lists, counts = effects_of(entry, sought_by(request), offset, request.limit)
    reply: Message = {"state": state, "time": show_time(entry.time), "author": entry.author}
    reply |= entries.effects(()) | lists
    reply["counts"] |= counts
    return reply | {"more": True} if max(counts.values(), default=0) > offset + request.limit else reply


def predicates(request: Request, base: Base) -> Message:
    view = _view(base, request)
    return {"state": view.state, "predicates": lups.predicates(view)}


def layer(request: Request, base: Base) -> Message:
    state = resolve(base, request, request.fields.get("at"))
    now, before = (
        all_fired(entries.fired_in(base.log.entry(t)), base.memory.at(t)) if t >= max(1, base.first) else ()
        for t in (state, state - 1)
    )
    return {"state": state, "rules": list(dict.fromkeys(lups.guarded_layer(state, now, before, base.settings.dialect)))}


def export(request: Request, base: Base) -> Message:
    view = _view(base, request)
    program = lups.export(view, base.settings, request.fields.get("under"), request.context())
    return {"state": view.state, "program": program}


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
    view, settings = lups.scratch_state(updates, Settings(dialect=fields.get("dialect", "lups*")).dialect, context)
    reply = {"state": view.state, **lups.compare(view, settings, limit, context)}
    return reply | {"program": lups.export(view, settings, None, context)} if settings.semantics == "dsm" else reply
