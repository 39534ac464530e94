"""Every call of the two clients, written once.

A call builds a request and names the function that reads its reply, and a client carries it out. An argument is named
after its field in the protocol, so most calls pass on `locals()`, and a new field needs only a new argument. Arguments
that several calls share are declared once, in a TypedDict.

A term is written as in an update, such as `ann` or `$who`, and `params` gives it any value.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from functools import wraps
from operator import itemgetter
from typing import Any, Generic, NamedTuple, ParamSpec, TypeAlias, TypedDict, TypeVar, Unpack, get_args

from kbd_client import _results as results
from kbd_client._errors import BadRequestError
from kbd_client._results import Reply
from kbd_client._rows import check_predicate, facts_text, rows_as_terms
from kbd_client._terms import Params, encode_params

T = TypeVar("T")
P = ParamSpec("P")
F = TypeVar("F", bound=Callable[..., Any])
At: TypeAlias = int | str | datetime | None
Time: TypeAlias = datetime | str | None
_CONSTANT = re.compile(r"_*[a-z]\w*", re.ASCII)


class Call(NamedTuple, Generic[T]):
    fields: Reply
    read: Callable[[Reply], T]


class _WriteOptions(TypedDict, total=False):
    author: str | None
    key: str | None
    if_state: int | None
    dry_run: bool
    on_warning: str | None
    time: Time
    timeout: float | None


class _UpdateOptions(_WriteOptions, total=False):
    impact: bool
    limit: int | None


class _ReversalOptions(_WriteOptions, total=False):
    impact: bool | None
    limit: int | None


class _StateOptions(TypedDict, total=False):
    at: At
    under: str | None
    assume: str | None
    limit: int | None
    timeout: float | None


class _QuestionOptions(_StateOptions, total=False):
    local: bool
    typed: bool


class _WhyOptions(_QuestionOptions, total=False):
    all: bool


def _with_options(function: Callable[P, T]) -> Callable[P, T]:
    """Treat `**options: Unpack[Options]` as keyword arguments: show each in the signature, and refuse any other."""
    signature = inspect.signature(function)
    *parameters, options = signature.parameters.values()
    types = get_args(options.annotation)[0].__annotations__
    for name in sorted(types, key=lambda name: name == "timeout"):
        default = False if types[name] is bool else None
        parameters.append(inspect.Parameter(name, options.KEYWORD_ONLY, default=default, annotation=types[name]))
    known = {each.name for each in parameters}

    @wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for name in kwargs:
            if name not in known:
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
        return function(*args, **kwargs)

    vars(checked)["__signature__"] = signature.replace(parameters=parameters)
    return checked


def describe(method: F, source: Callable[..., Any]) -> F:
    """Give a client's method the name, docstring and parameters of its call, for `help` to show."""
    own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    method.__name__, method.__qualname__, method.__doc__ = source.__name__, source.__name__, source.__doc__
    vars(method)["__signature__"] = inspect.Signature([own, *inspect.signature(source).parameters.values()])
    return method


def _call(read: Callable[[Reply], T], op: str, params: Params | None = None, **arguments: Any) -> Call[T]:
    """Build a request. An argument that is None or False is left out, so that the daemon's default applies."""
    fields = {name: _state_of(value) for name, value in arguments.items() if value is not None and value is not False}
    if params:
        fields["params"] = encode_params(params)
    return Call({"op": op, **fields}, read)


def _state_of(at: Any) -> Any:
    """Write a datetime in ISO 8601. One without a zone is local time, as it is everywhere in Python."""
    return at.astimezone().isoformat() if isinstance(at, datetime) else at


def question(
    read: Callable[[Reply], T],
    text: str,
    params: Params | None = None,
    *,
    at: At = None,
    start: At = None,
    end: At = None,
    under: str | None = None,
    **fields: Any,
) -> Call[T]:
    """Build a query from `text` and its clauses. Those get a line of their own, in case `text` ends in a comment."""
    if under is not None and not under.isidentifier():
        raise ValueError(f"{under!r} is not the name of a semantics")
    encoded, clauses = encode_params(params), []
    for word, state in (("at", at), ("from", start), ("to", end)):
        if state is not None:
            encoded[f"_{word}_"] = _state_of(state)
            clauses.append(f"{word} $_{word}_")
    if under is not None:
        clauses.append(f"under {under}")
    if clauses:
        text = f"{text.rstrip().removesuffix('?')}\n{' '.join(clauses)}"
    return _call(read, "query", encoded, text=text, **fields)


def request(op: str, **fields: Any) -> Call[Reply]:
    """Any operation of the protocol, with its reply as it came."""
    return Call({"op": op, **fields}, lambda reply: reply)


def status(*, timeout: float | None = None) -> Call[results.Status]:
    """The base's newest state and its settings."""
    return _call(results.status, "status", **locals())


def bases(*, timeout: float | None = None) -> Call[list[results.Status]]:
    """Every base that the caller may read."""
    return _call(lambda reply: list(map(results.status, reply["bases"])), "bases", **locals())


def create(
    kb: str | None = None,
    *,
    semantics: str | None = None,
    dialect: str | None = None,
    on_inconsistency: str | None = None,
    on_warning: str | None = None,
    clock: str | None = None,
    timeout: float | None = None,
) -> Call[results.Status]:
    """Create a base, by default the client's own. Its settings are fixed for life."""
    return _call(results.status, "create", **locals())


@_with_options
def update(text: str, params: Params | None = None, **options: Unpack[_UpdateOptions]) -> Call[results.Receipt]:
    """Send one update. It gets a key if it has none, so that retries never apply it twice.

    With `impact`, the receipt has up to `limit` of the atoms that are `gained` and `lost`.
    """
    return _call(results.receipt, "update", params, text=text, **options)


def load(program: str, constants: Params | None = None, **options: Any) -> Call[results.Receipt]:
    """Assert a logic program as one update, read as clingo reads it. It takes the options of `update`.

    `constants` take the place of the program's own `#const` values.
    """
    for name in constants or ():
        if not _CONSTANT.fullmatch(name):
            raise BadRequestError(f"{name!r} is not the name of a constant, such as size")
    overrides = " ".join(f"#const {name}=${name}. [override]" for name in constants or ())
    fields, read = update(f"{program}\n{overrides}" if overrides else program, constants, **options)
    return Call(fields | {"load": True}, read)


@_with_options
def insert(
    predicate: str, rows: Any, *, columns: Sequence[str] | None = None, **options: Unpack[_UpdateOptions]
) -> Call[results.Receipt]:
    """Assert a fact for each row, in one update. Rows are tuples, dicts or a DataFrame."""
    check_predicate(predicate)
    return update(facts_text(predicate, rows_as_terms(rows, columns)), **options)


@_with_options
def sync(
    predicate: str, rows: Any, *, columns: Sequence[str] | None = None, **options: Unpack[_UpdateOptions]
) -> Call[results.Receipt]:
    """Make a predicate's facts equal to the rows, in one update that changes only what differs."""
    check_predicate(predicate)
    terms = rows_as_terms(rows, columns)
    arity = len(terms[0]) if terms else len(columns or ())
    signature = f"{predicate}/{arity}" if arity else predicate
    return _call(results.receipt, "update", text=facts_text(predicate, terms), sync=signature, **options)


def query(
    text: str,
    params: Params | None = None,
    *,
    limit: int | None = None,
    assume: str | None = None,
    engine: str | None = None,
    local: bool = False,
    typed: bool = False,
    timeout: float | None = None,
) -> Call[results.Result]:
    """Ask any query, written in full. The result's class follows from its kind."""
    return _call(results.any_query, "query", **locals())


def batch(
    queries: Iterable[str | tuple[str, Params]],
    params: Params | None = None,
    *,
    at: At = None,
    assume: str | None = None,
    limit: int | None = None,
    local: bool = False,
    typed: bool = False,
    timeout: float | None = None,
) -> Call[list[results.Result]]:
    """Ask many queries about one state, in one request. Each is written in full, alone or with its own parameters.

    The results come in the same order. If a query is refused, its error is raised.
    """
    fields = dict(locals())
    if isinstance(queries, str):
        raise BadRequestError("`queries` is a list of queries, and not one text")
    fields["queries"] = [
        {"text": q} if isinstance(q, str) else {"text": q[0], "params": encode_params(q[1])} for q in queries
    ]
    return _call(results.batch, "batch", **fields)


@_with_options
def holds(body: str, params: Params | None = None, **options: Unpack[_QuestionOptions]) -> Call[results.Answer]:
    """Whether a conjunction holds in every model, and for which values."""
    return question(results.answer, f"holds {body}", params, **options)


@_with_options
def possibly(body: str, params: Params | None = None, **options: Unpack[_QuestionOptions]) -> Call[results.Answer]:
    """Whether a conjunction holds in some model, and for which values."""
    return question(results.answer, f"possibly {body}", params, **options)


@_with_options
def why(body: str, params: Params | None = None, **options: Unpack[_WhyOptions]) -> Call[results.Explanation]:
    """Why a conjunction is true, false, unknown or contradictory. With `all`, a rule shows every failed condition."""
    return question(results.explanation, f"why {body}", params, **options)


@_with_options
def models(**options: Unpack[_StateOptions]) -> Call[results.Models]:
    """A state's models."""
    return question(results.models, "models", **options)


@_with_options
def optimal(**options: Unpack[_StateOptions]) -> Call[results.Optimum]:
    """A state's best models by its weak constraints, or the best so far when the `timeout` is near."""
    return question(results.optimum, "optimal", **options)


def revise(
    atoms: str,
    params: Params | None = None,
    *,
    at: At = None,
    assume: str | None = None,
    two_valued: bool = False,
    fewest: bool = False,
    max_changes: int | None = None,
    limit: int | None = None,
    timeout: float | None = None,
) -> Call[results.Revisions]:
    """The minimal changes to `atoms` that make a state consistent, those with the fewest changes first."""
    fields = dict(locals())
    return question(results.revisions, f"revise {fields.pop('atoms')}", **fields)


def history(
    body: str,
    params: Params | None = None,
    *,
    start: At = None,
    end: At = None,
    under: str | None = None,
    limit: int | None = None,
    typed: bool = False,
    delta: bool = False,
    assume: str | None = None,
    timeout: float | None = None,
) -> Call[results.History]:
    """The states at which a conjunction's answer changed. With `delta`, each has the answers `gained` and `lost`.

    With `assume`, each state is read as that update would have left it.
    """
    fields = dict(locals())
    return question(results.history, f"history {fields.pop('body')}", **fields)


def diff(
    start: At,
    end: At,
    *,
    of: str | None = None,
    params: Params | None = None,
    under: str | None = None,
    limit: int | None = None,
    typed: bool = False,
    timeout: float | None = None,
) -> Call[results.Diff]:
    """The rules and atoms that differ between two states, or the answers to the conjunction `of`."""
    text = "diff $_from_ to $_to_" + ("" if of is None else f" of {of}")
    given = {**encode_params(params), "_from_": _state_of(start), "_to_": _state_of(end)}
    return question(results.diff, text, given, under=under, limit=limit, typed=typed, timeout=timeout)


def rules(
    predicate: str | None = None,
    *,
    at: At = None,
    offset: int = 0,
    limit: int | None = None,
    deadlines: bool = False,
    timeout: float | None = None,
) -> Call[results.Rules]:
    """The rules in force and the standing commands, newest first. With `deadlines`, what has one, soonest first."""
    return _call(results.rules, "rules", **locals())


def predicates(*, at: At = None, timeout: float | None = None) -> Call[list[Reply]]:
    """Each predicate that the base has seen, with its numbers of facts and rules."""
    return _call(itemgetter("predicates"), "predicates", **locals())


def log(
    after: int = 0,
    *,
    limit: int | None = None,
    wait: float | None = None,
    author: str | None = None,
    mentions: str | None = None,
    params: Params | None = None,
    predicate: str | None = None,
    since: Time = None,
    until: Time = None,
    before: int | None = None,
    newest_first: bool = False,
    timeout: float | None = None,
) -> Call[list[results.LogEntry]]:
    """One page of the updates after a state that pass every filter. With `wait`, waits that many seconds for the first.

    For the next page, give the last entry's state as `after`, or with `newest_first` as `before`.
    """
    return _call(results.log_entries, "log", **locals())


def effects(
    at: At = None,
    *,
    mentions: str | None = None,
    params: Params | None = None,
    predicate: str | None = None,
    offset: int = 0,
    limit: int | None = None,
    timeout: float | None = None,
) -> Call[results.Receipt]:
    """All that the update of a state did, a page of each list at a time."""
    return _call(results.receipt, "effects", **locals())


def about(
    term: str,
    params: Params | None = None,
    *,
    at: At = None,
    offset: int = 0,
    limit: int | None = None,
    timeout: float | None = None,
) -> Call[results.Rules]:
    """The facts, rules and standing commands that mention a term, newest first."""
    return _call(results.rules, "about", **locals())


def graph(
    predicate: str | None = None, *, at: At = None, limit: int | None = None, timeout: float | None = None
) -> Call[results.Graph]:
    """Which predicates depend on and override which: all, or those above and below one."""
    return _call(results.graph, "graph", **locals())


@_with_options
def undo(state: int, **options: Unpack[_ReversalOptions]) -> Call[results.Receipt]:
    """Reverse what one update did, by a new update. A `dry_run` has its `impact`."""
    return _reversal("undo", state, options)


@_with_options
def restore(state: int, **options: Unpack[_ReversalOptions]) -> Call[results.Receipt]:
    """Put the rules, standing commands and deadlines of a state back, by a new update. A `dry_run` has its `impact`."""
    return _reversal("restore", state, options)


def _reversal(word: str, state: int, options: _ReversalOptions) -> Call[results.Receipt]:
    if type(state) is not int:
        raise BadRequestError(f"`{word}` takes the number of a state")
    if options.get("impact") is None:
        options["impact"] = options.get("dry_run")
    return _call(results.receipt, "update", text=f"{word} {state}.", **options)


def fork(
    to: str, *, at: At = None, clock: str | None = None, on_warning: str | None = None, timeout: float | None = None
) -> Call[results.Status]:
    """Make a new base that has this one's history up to a state, by default the newest."""
    return _call(results.status, "fork", **locals())


def rename(to: str, *, timeout: float | None = None) -> Call[results.Status]:
    """Give the base another name. The client keeps the old one; `using` gives one for the new."""
    return _call(results.status, "rename", **locals())


def drop(*, timeout: float | None = None) -> Call[None]:
    """Delete the base and all its history, for good."""
    return _call(lambda _: None, "drop", **locals())


def erase(
    term: str,
    params: Params | None = None,
    *,
    stand_in: str | None = None,
    author: str | None = None,
    dry_run: bool = False,
    timeout: float | None = None,
) -> Call[results.Erasure]:
    """Replace a name or a string by a stand-in in all of the base's history, for good."""
    return _call(results.erasure, "erase", **locals())


def prune(
    before: int | str | datetime, *, dry_run: bool = False, timeout: float | None = None
) -> Call[results.Pruning]:
    """Delete the states before one, or before the one that was in force at a time, for good."""
    return _call(results.pruning, "prune", **locals())
