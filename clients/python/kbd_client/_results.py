"""Replies as typed values. Each keeps the wire's own map in `raw`."""

from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from itertools import chain
from typing import Any, ClassVar, Literal, Protocol, TypeAlias

from kbd_client._errors import from_wire
from kbd_client._terms import Value, from_typed, parse_term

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


def _common(reply: Reply, *names: str) -> Reply:
    common = {"state": reply["state"], "warnings": reply.get("warnings", []), "more": reply.get("more", False)}
    return common | {"raw": reply} | {name: reply.get(name) for name in names}


def _bindings(reply: Reply, field: str = "answers") -> list[Bindings]:
    read = from_typed if "typed" in reply else parse_term
    return [{name: read(term) for name, term in answer.items()} for answer in reply.get(field, ())]


def _delta(reply: Reply) -> Reply:
    return {name: _bindings(reply, name) for name in ("gained", "lost")} if "gained" in reply else {}


def status(reply: Reply) -> Status:
    return Status(
        **_common(reply, "kb", "semantics", "dialect", "on_inconsistency"),
        on_warning=reply.get("on_warning", "accept"),
        clock=reply.get("clock", "wall"),
        next_deadline=datetime.fromisoformat(due) if (due := reply.get("next_deadline")) else None,
        overdue=reply.get("overdue", []),
        first=reply.get("first", 0),
        size_bytes=reply.get("size_bytes"),
        forked_from=reply.get("forked_from"),
        erasures=reply.get("erasures", []),
    )


def receipt(reply: Reply) -> Receipt:
    time = datetime.fromisoformat(reply["time"]) if "time" in reply else None
    return Receipt(
        **_common(reply, "asserted", "retracted", "cancelled", "standing", "counts", "gained", "lost"),
        time=time,
        skipped=reply.get("skipped", []),
        deadlines=reply.get("deadlines", []),
    )


def answer(reply: Reply) -> Answer:
    return Answer(**_common(reply, "holds", "truth"), answers=_bindings(reply), **_delta(reply))


def models(reply: Reply) -> Models:
    return Models(**_common(reply, "model", "given_up"), models=reply.get("models", []))


def optimum(reply: Reply) -> Optimum:
    cost: list[Any] = list(map(from_typed, reply["cost"]))
    return Optimum(**_common(reply, "models", "model", "given_up", "priorities", "proven", "updates"), cost=cost)


def revisions(reply: Reply) -> Revisions:
    return Revisions(**_common(reply, "revisions", "updates"))


def explanation(reply: Reply) -> Explanation:
    return Explanation(**_common(reply, "truth"), tree=reply["explanation"])


def _change(row: Reply) -> Change:
    signed: Reply = {"time": (time := row.get("time")) and datetime.fromisoformat(time), "author": row.get("author")}
    return Change(
        state=row["state"], truth=row["truth"], answers=_bindings(row), more="more" in row, **signed, **_delta(row)
    )


def history(reply: Reply) -> History:
    return History(**_common(reply), changes=list(map(_change, reply["changes"])))


def diff(reply: Reply) -> Diff:
    if "moved" in reply:
        return Diff(**_common(reply, "asserted", "retracted", "moved", "gained", "lost"))
    return Diff(**_common(reply), asserted=[], retracted=[], moved=[], **_delta(reply))


def rules(reply: Reply) -> Rules:
    return Rules(**_common(reply, "rules", "standing", "counts"))


def graph(reply: Reply) -> Graph:
    return Graph(**_common(reply, "predicates", "edges"))


def erasure(reply: Reply) -> Erasure:
    return Erasure(**_common(reply, "states", "touched", "places"), stand_in=parse_term(reply["stand_in"]))


def pruning(reply: Reply) -> Pruning:
    return Pruning(**_common(reply, "first", "pruned"))


def log_entries(reply: Reply) -> list[LogEntry]:
    names = ("state", "author", "text", "params", "effects")
    return [
        LogEntry(
            **{name: each[name] for name in names},
            time=datetime.fromisoformat(each["time"]),
            clock="clock" in each,
            matches=each.get("matches", {}),
            raw=each,
        )
        for each in reply["entries"]
    ]


def any_query(reply: Reply) -> Result:
    """The result of whichever kind of query was asked."""
    readers = {"holds": answer, "explanation": explanation, "revisions": revisions, "changes": history, "gained": diff}
    readers |= {"proven": optimum}
    result: Result = next((read for mark, read in readers.items() if mark in reply), models)(reply)
    return result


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
