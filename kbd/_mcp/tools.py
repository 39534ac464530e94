"""The tools, and their replies, cut to suit a model's context. A model reads the tools' docstrings and fields."""

from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Annotated, Any

from pydantic import Field, StrictBool, StrictFloat, StrictInt, StrictStr

from kbd._mcp.guide import GUIDE
from kbd._terminal import render
from kbd._terminal.target import state_of
from kbd_client import Client, KbdError, Receipt

MAX_CHARACTERS = 16_000
_MAX_WARNINGS = 10
_SEE_GUIDE = "The `guide` tool describes the language."
_ADVICE = {
    "syntax": _SEE_GUIDE,
    "unsafe": _SEE_GUIDE,
    "unsupported": _SEE_GUIDE,
    "clash": "Nothing was changed.",
    "unmet": "Nothing was changed. Another agent may have come first; query again, and decide anew.",
    "suspect": "Nothing was changed. Each warning says how to mend the text, or how to write that it is meant.",
    "stale": "Nothing was changed. Query again, and decide anew.",
    "no_such_kb": "Its owner can make it with `kbd create`.",
}
_EXCERPT, _CONCLUSIONS = 1000, 50
_STATE = 'A state\'s number, or an ISO 8601 time such as "2030-01-31T12:00Z".'
_TERM = 'A term as in an update: ann, or "Ann Lee" with its quotes.'
Term = Annotated[str, Field(description=_TERM)]
State = Annotated[int | str, Field(description=_STATE)]
At = Annotated[int | str | None, Field(description=f"{_STATE} By default the newest state.")]
Limit = Annotated[int, Field(ge=1, description="The most items to list.")]
DryRun = Annotated[bool, Field(description="Say which conclusions would change, and store nothing.")]
Key = Annotated[str | None, Field(description="An update with a key seen before is not applied again.")]
Offset = Annotated[int, Field(ge=0, description="How many to skip.")]
Literals = Annotated[str, Field(description="Literals with commas between, such as `can_open(ann, lab)`.")]
Assume = Annotated[
    str | None, Field(description="An update to suppose, such as `retract member(ann, staff).` Nothing is stored.")
]
Params = Annotated[
    dict[str, StrictBool | StrictInt | StrictFloat | StrictStr | dict[str, str]] | None,
    Field(description='Values for the $names in the text. A string becomes a "string", and {"term": "ann"} any term.'),
]


def _answer(reply: dict[str, Any], advice: str, lines: Iterable[str] | None = None) -> str:
    """Render a reply, cut to size. `advice` says how to see the rest. Warnings come after the cut, to survive it."""
    text = render.plain(reply) if lines is None else "\n".join(lines)
    notes = [f"warning: {warning}" for warning in reply.get("warnings", ())[:_MAX_WARNINGS]]
    if len(text) > MAX_CHARACTERS:
        notes.append(f"note: the answer was cut from {len(text):,} characters; {advice}")
    elif "cursor" in reply:
        notes.append(
            f'note: the answer was cut at the limit; for the rest, ask the same with cursor="{reply["cursor"]}"'
        )
    elif reply.get("more"):
        notes.append(f"note: the answer was cut at the limit, and there is more; {advice}")
    return "\n".join([_cut(text), *notes])


def refusal(error: KbdError) -> str:
    lines = [_cut(f"error ({error.code}): {error.message}")]
    if error.key and (error.code == "deadline" or error.details.get("retry")):
        lines.append(f'To try again without applying it twice, send the same text with key="{error.key}".')
    if advice := _ADVICE.get(error.code):
        lines.append(advice)
    return "\n".join(lines)


def _cut(text: str) -> str:
    """Cut long text at the end of a line if one is near, since half a row could be mistaken for a whole one."""
    if len(text) <= MAX_CHARACTERS:
        return text
    end = text.rfind("\n", MAX_CHARACTERS // 2, MAX_CHARACTERS)
    return text[:end] + "\n..." if end > 0 else text[:MAX_CHARACTERS] + " ..."


class Tools:
    def __init__(self, client: Client, on_warning: str | None) -> None:
        self._client, self._on_warning = client, on_warning

    def guide(self) -> str:
        """A short guide to LUPS*, the language of `update` and `query`. Read it before writing rules."""
        return GUIDE

    def update(
        self,
        text: Annotated[str, Field(description="One or more commands, each ending in a full stop.")],
        params: Params = None,
        dry_run: DryRun = False,
        if_state: Annotated[int | None, Field(description="Apply only if this is still the newest state.")] = None,
        key: Key = None,
    ) -> str:
        """Change the knowledge base. All commands in `text` apply at once and make one new state, or none does.

        assert member(ann, staff).                            a fact; names are lower case, other text is "quoted"
        assert can_open(P, lab) <- member(P, staff).          a rule; Variables start with a capital
        assert not can_open(P, lab) <- suspended(P).          an exception: a newer rule overrides an older one
        retract member(ann, _).                               removes the facts that match
        retract other age(ann, _). age(ann, 42).              sets a value, whatever it was
        require not owner(job1, _). owner(job1, ann).         all or nothing: refused unless that holds now
        assert lease(job1, ann) for 15min.                    retracted by the clock; also `until` a time
        assert event alarm(lab).                              true in the new state only
        assert vetted(P) when member(P, staff).               `when` is judged once, in the state before
        always assert event call(R) when alarm(R).            a standing command, tried at every update

        The reply marks what was asserted (+), retracted (-), left standing (@) and cancelled (x), and lists the
        commands that were skipped because their `when` did not hold.
        The `guide` tool has the rest of the language.
        """
        return self._write(self._client.update, text, params, dry_run=dry_run, if_state=if_state, key=key)

    def _write(self, call: Callable[..., Receipt], *arguments: Any, dry_run: bool, **options: Any) -> str:
        """Send an update. A dry run also lists the conclusions that would change."""
        limit = _CONCLUSIONS if dry_run else None
        receipt = call(*arguments, dry_run=dry_run, impact=dry_run, limit=limit, on_warning=self._on_warning, **options)
        return _answer(receipt.raw, "the whole update counts, and `rules` lists what is in force")

    def insert(
        self,
        predicate: Annotated[str, Field(description="Such as `price`.")],
        rows: Annotated[
            list[list[StrictBool | StrictInt | StrictFloat | StrictStr]],
            Field(description='The arguments of each fact, such as [["tea", 4.5]]. A string becomes a "string".'),
        ],
        sync: Annotated[bool, Field(description="Also retract the predicate's facts that are not listed.")] = False,
        dry_run: DryRun = False,
        key: Key = None,
    ) -> str:
        """Store a table as facts, in one update. Its text is never read as code, so use this for outside data."""
        call = self._client.sync if sync else self._client.insert
        return self._write(call, predicate, rows, dry_run=dry_run, key=key)

    def undo(
        self,
        state: Annotated[int, Field(ge=1, description="The state that the update made, as `log` shows it.")],
        dry_run: DryRun = False,
        key: Key = None,
    ) -> str:
        """Reverse what one update did, by a new update. Prefer this to asserting a retracted rule again, which would
        put it above its exceptions. It is refused if a later update has touched the same rule.
        """
        receipt = self._client.undo(
            state, dry_run=dry_run, key=key, on_warning=self._on_warning, impact=True, limit=_CONCLUSIONS
        )
        return _answer(receipt.raw, "the whole update counts, and `diff` shows more")

    def erase(
        self,
        term: Term,
        params: Params = None,
        dry_run: Annotated[bool, Field(description="Say what would be touched, and change nothing.")] = False,
    ) -> str:
        """Replace a name or a string by a stand-in in all of history. This cannot be undone, so do a dry run first.
        Use it only when someone has asked to be forgotten; `retract` is for what is no longer true.
        """
        return _answer(self._client.erase(term, params, dry_run=dry_run).raw, "all of it counts")

    def query(
        self,
        text: Annotated[str, Field(description="One query, such as `holds member(P, staff)?`")],
        params: Params = None,
        assume: Assume = None,
        limit: Limit = 100,
        cursor: Annotated[str | None, Field(description="From an answer that was cut, for its next page.")] = None,
        enact: Annotated[bool, Field(description="For `optimal`: give the update that enacts each model.")] = False,
    ) -> str:
        """Ask the knowledge base one question. It changes nothing.

        holds member(ann, staff)?                             true, false or unknown; what cannot be derived is false
        holds member(P, G), not suspended(P)?                 a row for each answer; Variables start with a capital
        holds N = #count{ P : member(P, staff) }?             also #sum, #min and #max
        holds age(P, A) order by A desc limit 3?              the first three in that order
        holds member(ann, staff) at 3?                        in an earlier state
        possibly on_call(P)?                                  in at least one model, where rules leave a choice
        models?                                               everything that is true
        optimal?                                              the cheapest models, by #minimize and weak constraints
        """
        reply = self._client.request("query", text=text, params=params, assume=assume, limit=limit, cursor=cursor)
        lines = (each.plain for each in render.lines(reply, enact=enact))
        return _answer(reply, "ask a narrower question, or raise `limit`", lines)

    def explain(
        self,
        text: Literals,
        params: Params = None,
        at: At = None,
        assume: Assume = None,
        all: Annotated[bool, Field(description="Show every failed condition of a rule, not just the first.")] = False,
        limit: Limit = 100,
    ) -> str:
        """Why something is true or false: the rules that prove it or were stopped, with who added each and when."""
        reply = self._client.why(_body(text), params, at=_state(at), assume=assume, limit=limit, all=all).raw
        return _answer(reply, "explain one of the literals in the tree")

    def history(
        self,
        text: Literals,
        params: Params = None,
        start: Annotated[int | str | None, Field(description=f"{_STATE} By default the oldest state.")] = None,
        end: At = None,
        delta: Annotated[bool, Field(description="List only the answers gained and lost in each state.")] = False,
        assume: Annotated[str | None, Field(description="An update to try on top of each state.")] = None,
        limit: Limit = 100,
    ) -> str:
        """When something was true: each state at which the answer to `holds text` changed."""
        reply = self._client.history(
            _body(text), params, start=_state(start), end=_state(end), limit=limit, delta=delta, assume=assume
        ).raw
        return _answer(reply, f"go on with start={reply['next']}" if "next" in reply else "ask about fewer states")

    def diff(
        self,
        start: State,
        end: At = None,
        of: Annotated[str | None, Field(description="Compare only the answers to this, as `can_open(P, lab)`.")] = None,
        params: Params = None,
        limit: Limit = 100,
    ) -> str:
        """What differs between two states: rules added (+), removed (-) or asserted again (~), and atoms that became
        true (+) or stopped being true (-).
        """
        last = self._client.status().state if end is None else _state(end)
        reply = self._client.diff(_state(start), last, of=of and _body(of), params=params, limit=limit).raw
        return _answer({name: each for name, each in reply.items() if name != "cursor"}, "compare closer states")

    def log(
        self,
        after: Annotated[int | None, Field(ge=0, description="List from the state after this one.")] = None,
        before: Annotated[int | None, Field(ge=0, description="List up to the state before this one.")] = None,
        author: Annotated[str | None, Field(description="Only the updates of this author.")] = None,
        mentions: Annotated[str | None, Field(description=f"Only those that touched this. {_TERM}")] = None,
        predicate: Annotated[str | None, Field(description="Only those that touched this, such as `member`.")] = None,
        since: Annotated[str | None, Field(description="Only from this ISO 8601 time on.")] = None,
        until: Annotated[str | None, Field(description="Only up to this ISO 8601 time.")] = None,
        params: Params = None,
        limit: Limit = 10,
    ) -> str:
        """Search the updates as they were sent, with author, time and effects. By default it lists the latest ones."""
        filters = {"author": author, "mentions": mentions, "predicate": predicate, "since": since, "until": until}
        span = {"after": after, "before": before, "newest_first": after is None}
        reply = self._client.request("log", limit=limit, excerpt=_EXCERPT, params=params, **span, **filters)
        lines = [f"the newest state is {reply['state']}"]
        for entry in sorted(reply["entries"], key=itemgetter("state")):
            shown = entry | {"text": entry["text"] + " ... (cut)", "cut": False} if entry.get("cut") else entry
            lines += [line.plain for line in render.entry(shown)]
        on = "`before` set to the first" if after is None else "`after` set to the last"
        return _answer(reply, f"go on with {on} state shown", lines)

    def effects(self, state: State, offset: Offset = 0, limit: Limit = 200) -> str:
        """All that one update asserted (+), retracted (-), left standing (@) and cancelled (x)."""
        reply = self._client.effects(_state(state), offset=offset, limit=limit).raw
        return _answer(reply, "go on with `offset`", [line.plain for line in render.all_effects(reply)])

    def about(self, term: Term, params: Params = None, at: At = None, offset: Offset = 0, limit: Limit = 50) -> str:
        """Everything stored about someone or something: the facts, rules and standing commands that mention a term."""
        reply = self._client.about(term, params, at=_state(at), offset=offset, limit=limit).raw
        return _answer(reply, "go on with `offset`")

    def predicates(self, at: At = None) -> str:
        """The vocabulary in use: each predicate as name/arity, with its numbers of facts and rules. Look here first."""
        reply = self._client.request("predicates", at=_state(at))
        lines = None if reply["predicates"] else [f"there are no predicates at state {reply['state']}"]
        return _answer(reply, "`rules` shows one predicate at a time", lines)

    def rules(
        self,
        predicate: Annotated[str | None, Field(description="Such as `member` or `member/2`. By default all.")] = None,
        at: At = None,
        offset: Offset = 0,
        limit: Limit = 50,
    ) -> str:
        """The facts and rules in force and the standing commands, newest first, written as `retract` takes them."""
        reply = self._client.rules(predicate, at=_state(at), offset=offset, limit=limit).raw
        return _answer(reply, "name a `predicate`, or go on with `offset`")


def _state(at: int | str | None) -> int | str | None:
    return state_of(at) if isinstance(at, str) else at


def _body(text: str) -> str:
    """Strip a query down to its literals, since models often write the whole query, or end it like a command."""
    first, _, rest = (text := text.strip().rstrip("?.")).partition(" ")
    return rest if first in ("why", "holds", "history") and rest.lstrip()[:1] not in ("", ",") else text
