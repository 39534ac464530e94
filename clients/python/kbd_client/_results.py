"""Replies as typed values. Each keeps the wire's own map in `raw`."""

from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import MISSING, dataclass, field, fields
from datetime import datetime
from decimal import Decimal
from functools import cache, partial
from itertools import chain
from typing import Any, ClassVar, Literal, Protocol, TypeAlias, TypeVar

from kbd_client._errors import from_wire
from kbd_client._terms import Value, from_typed, parse_term

R = TypeVar("R")
Reply: TypeAlias = dict[str, Any]
Truth: TypeAlias = Literal["true", "false", "unknown", "contradictory", "inconsistent"]
Bindings: TypeAlias = dict[str, Value]


@dataclass(frozen=True, kw_only=True)
class Result:
    """`state` is the state that the reply speaks of, and `more` says that a list was cut at the limit."""

    state: int
    warnings: list[str] = field(default_factory=list)
    more: bool = False
    raw: Reply = field(default_factory=dict, repr=False, compare=False)


@dataclass(frozen=True, kw_only=True)
class Status(Result):
    """`overdue` has up to 100 of the commands that the clock has failed to carry out, each with its `time`.

    `first` is the oldest state, and `size_bytes` what the history takes. Only `status` gives the size.
    """

    kb: str
    semantics: str
    dialect: str
    on_inconsistency: str
    on_warning: str = "accept"
    clock: str = "wall"
    next_deadline: datetime | None = None
    overdue: list[Reply] = field(default_factory=list)
    first: int = 0
    size_bytes: int | None = field(default=None, compare=False)
    forked_from: Reply | None = None
    erasures: list[Reply] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Receipt(Result):
    """What an update did. The lists hold up to 100 rules each, and `counts` the whole numbers.

    `skipped` has its own commands whose `when` did not hold, and `deadlines` the asserted rules that have one.
    `gained` and `lost` are None unless the update's `impact` was asked for, and could be worked out.
    """

    time: datetime | None
    asserted: list[str]
    retracted: list[str]
    cancelled: list[str]
    standing: list[str]
    counts: dict[str, int]
    skipped: list[str] = field(default_factory=list)
    deadlines: list[str] = field(default_factory=list)
    gained: list[str] | None = None
    lost: list[str] | None = None


class Pages(Protocol):
    """The answers after the first page, fetched as they are iterated."""

    def __iter__(self) -> Iterator[Bindings]: ...

    def __aiter__(self) -> AsyncIterator[Bindings]: ...


@dataclass(frozen=True, kw_only=True)
class Answer(Result):
    """True when the query succeeds. `answers` is the first page, and iterating goes through all, in this one state.

    A `watch` with `delta` fills `gained` and `lost` instead.
    """

    holds: bool
    truth: Truth
    answers: list[Bindings]
    gained: list[Bindings] | None = None
    lost: list[Bindings] | None = None
    _rest: ClassVar[Pages | None] = None

    def __bool__(self) -> bool:
        return self.holds

    def __iter__(self) -> Iterator[Bindings]:
        return chain(list.__iter__(self.answers), self._rest) if self._rest else iter(self.answers)

    async def __aiter__(self) -> AsyncIterator[Bindings]:
        for each in list.__iter__(self.answers):
            yield each
        if self._rest:
            async for each in self._rest:
                yield each

    def __getstate__(self) -> Reply:
        """A copy or a pickle has no connection, so it keeps only the first page."""
        return {name: value for name, value in vars(self).items() if name != "_rest"}


@dataclass(frozen=True, kw_only=True)
class Models(Result):
    """Atoms are text. A well-founded semantics fills `model`, with the lists true, unknown and contradictory."""

    models: list[list[str]]
    model: dict[str, list[str]] | None
    given_up: list[list[Reply]] | None


@dataclass(frozen=True, kw_only=True)
class Optimum(Models):
    """`cost` has a sum for each of `priorities`, from the highest down. Unless `proven`, time ran out first.

    `updates[n]` is the text that enacts `models[n]`. Where those are long, only the first few are given.
    """

    cost: list[int | Decimal]
    priorities: list[int]
    proven: bool
    updates: list[str]


@dataclass(frozen=True, kw_only=True)
class Revisions(Result):
    """`updates[n]` is the text that enacts `revisions[n]`."""

    revisions: list[dict[str, str]]
    updates: list[str]


@dataclass(frozen=True, kw_only=True)
class Explanation(Result):
    truth: Truth
    tree: Reply


@dataclass(frozen=True, kw_only=True)
class Change:
    """With `delta` it has `gained` and `lost` in place of `answers`. `more` says that a list was cut."""

    state: int
    truth: Truth
    answers: list[Bindings]
    gained: list[Bindings] | None = None
    lost: list[Bindings] | None = None
    more: bool = False
    time: datetime | None = field(default=None, compare=False)
    author: str | None = field(default=None, compare=False)


@dataclass(frozen=True, kw_only=True)
class History(Result):
    changes: list[Change]


@dataclass(frozen=True, kw_only=True)
class Diff(Result):
    """`gained` and `lost` are atoms, as text. For a conjunction they are its answers, and no rules are listed."""

    asserted: list[str]
    retracted: list[str]
    moved: list[str]
    gained: list[Any]
    lost: list[Any]


@dataclass(frozen=True, kw_only=True)
class Rules(Result):
    rules: list[Reply]
    standing: list[Reply]
    counts: dict[str, int]


@dataclass(frozen=True, kw_only=True)
class Graph(Result):
    predicates: list[Reply]
    edges: list[Reply]


@dataclass(frozen=True, kw_only=True)
class Erasure(Result):
    """`states` were touched, and `touched` has up to 100 of them. `places` counts them by what changed in them."""

    stand_in: Value
    states: int
    touched: list[int]
    places: dict[str, int]


@dataclass(frozen=True, kw_only=True)
class Pruning(Result):
    """`first` is the oldest state that is left, and `pruned` how many went."""

    first: int
    pruned: int


@dataclass(frozen=True, kw_only=True)
class LogEntry:
    """`clock` says that the update is the clock's, whatever its `author`. `matches` has what a search found in it."""

    state: int
    time: datetime
    author: str | None
    text: str
    params: Reply
    effects: Reply
    clock: bool = False
    matches: Reply = field(default_factory=dict, compare=False)
    raw: Reply = field(default_factory=dict, repr=False, compare=False)


@cache
def _field_names(kind: Any) -> tuple[list[str], list[str]]:
    """The names of a dataclass's fields that have no default, and of those that have one."""
    required = [each.name for each in fields(kind) if each.default is MISSING and each.default_factory is MISSING]
    return required, [each.name for each in fields(kind) if each.name not in required]


def _read(kind: Callable[..., R], reply: Reply, **values: Any) -> R:
    """Build a result. A field that is not among the `values` is the reply's field of the same name, as it came."""
    required, optional = _field_names(kind)
    for name in required:
        if name not in values:
            values[name] = reply.get(name)
    for name in optional:
        if name in reply and name not in values:
            values[name] = reply[name]
    if "raw" in optional:
        values["raw"] = reply
    return kind(**values)


def _time(text: str | None) -> datetime | None:
    return datetime.fromisoformat(text) if text else None


def _bindings(reply: Reply, field: str = "answers") -> list[Bindings]:
    read = from_typed if "typed" in reply else parse_term
    return [{name: read(term) for name, term in answer.items()} for answer in reply.get(field, ())]


def _delta(reply: Reply) -> Reply:
    return {name: _bindings(reply, name) for name in ("gained", "lost")} if "gained" in reply else {}


def status(reply: Reply) -> Status:
    return _read(Status, reply, next_deadline=_time(reply.get("next_deadline")))


def receipt(reply: Reply) -> Receipt:
    return _read(Receipt, reply, time=_time(reply.get("time")))


def answer(reply: Reply) -> Answer:
    return _read(Answer, reply, answers=_bindings(reply), **_delta(reply))


def models(reply: Reply) -> Models:
    return _read(Models, reply, models=reply.get("models", []))


def optimum(reply: Reply) -> Optimum:
    return _read(Optimum, reply, cost=list(map(from_typed, reply["cost"])))


def explanation(reply: Reply) -> Explanation:
    return _read(Explanation, reply, tree=reply["explanation"])


def history(reply: Reply) -> History:
    changes = [
        _read(Change, row, answers=_bindings(row), time=_time(row.get("time")), **_delta(row))
        for row in reply["changes"]
    ]
    return _read(History, reply, changes=changes)


def diff(reply: Reply) -> Diff:
    if "moved" in reply:
        return _read(Diff, reply)
    return _read(Diff, reply, asserted=[], retracted=[], moved=[], **_delta(reply))


def erasure(reply: Reply) -> Erasure:
    return _read(Erasure, reply, stand_in=parse_term(reply["stand_in"]))


def log_entries(reply: Reply) -> list[LogEntry]:
    return [_read(LogEntry, each, time=_time(each["time"]), clock="clock" in each) for each in reply["entries"]]


revisions = partial(_read, Revisions)
rules = partial(_read, Rules)
graph = partial(_read, Graph)
pruning = partial(_read, Pruning)
# The first of these fields that a reply has tells which kind of query it answers.
_QUERY_READERS: dict[str, Callable[[Reply], Result]] = {
    "holds": answer,
    "explanation": explanation,
    "revisions": revisions,
    "changes": history,
    "gained": diff,
    "proven": optimum,
}


def any_query(reply: Reply) -> Result:
    """The result of whichever kind of query was asked."""
    return next((read for mark, read in _QUERY_READERS.items() if mark in reply), models)(reply)


def batch(reply: Reply) -> list[Result]:
    """Raises a query's error, which in the list would count as true. The batch's warnings go with the first result."""
    replies = reply["replies"]
    for index, each in enumerate(replies):
        if not each["ok"]:
            error = each["error"]
            raise from_wire(error | {"message": f"in `queries`, at index {index}: {error['message']}", "index": index})
    if replies:
        replies[0]["warnings"] = reply["warnings"] + replies[0]["warnings"]
    return list(map(any_query, replies))
