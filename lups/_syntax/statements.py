"""The syntax tree of commands, updates and queries, and the source text in which their warnings are placed."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple, TypeAlias

from lups._caches import cached
from lups._errors import place_of
from lups._syntax.rule import Rule
from lups._syntax.terms import NOW, Term, Terms, Var, substitute, variables
from lups._syntax.traversal import variables_of
from lups._syntax.tree import Body, Predicate
from lups._values.kinds import Row

MAX_WARNINGS = 10
_IN_WORD = re.compile(r"[\w']").match


@dataclass(eq=False)
class Source:
    """The text that an update or a query was read from. Two trees are equal whatever their sources.

    `starts` has the offset of each of an update's commands, and `required` that of each of its requirements. `lints`
    are the warnings that follow from the text alone.
    """

    text: str = ""
    starts: list[int] = field(default_factory=list)
    required: list[int] = field(default_factory=list)
    lints: list[str] = field(default_factory=list)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Source)

    def __hash__(self) -> int:
        return 0

    def placed(self, message: str, word: str = "", start: int = 0) -> str:
        """Prefix a message with the line and column of the first `word` from `start` on, or else of `start`."""
        if not self.text:
            return message
        line, column = place_of(self.text, self._find(word, start) if word else start)
        return f"line {line}, column {column}: {message}"

    def _find(self, word: str, start: int) -> int:
        text, at = self.text, start
        while (at := text.find(word, at)) >= 0:
            if not ((at and _IN_WORD(text, at - 1)) or _IN_WORD(text, at + len(word))):
                return at
            at += 1
        return start


NO_SOURCE = Source()


def spliced(text: str, changes: Iterable[tuple[tuple[int, int], str]], start: int, end: int) -> str:
    """Return the text from `start` to `end`, with each span of `changes` that starts in it replaced."""
    parts, done = list[str](), start
    for (first, last), new in sorted(changes):
        if start <= first < end:
            parts += text[done:first], new
            done = last
    return "".join(parts) + text[done:end]


class Verb(StrEnum):
    ASSERT = "assert"
    RETRACT = "retract"

    @property
    def opposite(self) -> "Verb":
        return Verb.RETRACT if self is Verb.ASSERT else Verb.ASSERT


class Timing(NamedTuple):
    """The terms after `from`, `until` and `for`."""

    start: Term | None = None
    until: Term | None = None
    seconds: Term | None = None

    @property
    def terms(self) -> Terms:
        return tuple([term for term in self if term is not None])

    def filled(self, binding: Mapping[Var, Term]) -> "Timing":
        """Raises `Undefined` for arithmetic without a value."""
        return Timing(*(None if term is None else substitute(term, binding) for term in self))


class Command(NamedTuple):
    """One assertion, retraction or cancellation.

    With `cancel`, the verb is that of the standing commands to remove. A retraction with `other` spares the instances
    that its own update asserts.
    """

    verb: Verb
    rule: Rule
    when: Body = ()
    always: bool = False
    event: bool = False
    cancel: bool = False
    other: bool = False
    timing: Timing | None = None

    @property
    def answered(self) -> tuple[Var, ...]:
        """The variables to which the command's `when` gives values."""
        return _answered(self.when) if self.when else ()

    @property
    def fired_variables(self) -> tuple[Var, ...]:
        """The variables whose values affect what the command fires, which are those of its rule and timing."""
        own = self.rule.variables
        return variables((*own, *self.timing.terms)) if self.timing else own


class Occasion(NamedTuple):
    """The circumstances of an update.

    `time` is in microseconds since 1970. In a `quiet` update, no standing command fires.
    """

    time: int = 0
    by_clock: bool = False
    quiet: bool = False


class ReversalKind(StrEnum):
    UNDO = "undo"
    RESTORE = "restore"


class Reversal(NamedTuple):
    way: ReversalKind
    state: int

    @property
    def oldest(self) -> int:
        """The oldest state that the reversal reads."""
        return self.state - (self.way is ReversalKind.UNDO)


class Update(NamedTuple):
    """The commands of one transaction. An update with a `reversal` has nothing else.

    Plain assertions of ground atoms are held in `facts`, by predicate, since they come in millions.
    """

    facts: dict[Predicate, list[Row]]
    commands: tuple[Command, ...] = ()
    required: tuple[Body, ...] = ()
    defined: tuple[Predicate, ...] = ()
    source: Source = NO_SOURCE
    occasion: Occasion = Occasion()
    reversal: Reversal | None = None


# A state's number, or an ISO 8601 time.
StateRef: TypeAlias = int | str


class QueryKind(StrEnum):
    HOLDS = "holds"
    POSSIBLY = "possibly"
    MODELS = "models"
    OPTIMAL = "optimal"
    REVISE = "revise"
    WHY = "why"
    HISTORY = "history"
    DIFF = "diff"


class Ordering(NamedTuple):
    var: Var
    descending: bool = False


class Query(NamedTuple):
    """`history` and `diff` run from `start` to `at`. `order` and `limit` are for `holds` and `possibly`."""

    kind: QueryKind
    body: Body = ()
    at: StateRef | None = None
    under: str | None = None
    start: StateRef | None = None
    source: Source = NO_SOURCE
    order: tuple[Ordering, ...] = ()
    limit: int | None = None

    @property
    def spans_states(self) -> bool:
        return self.kind in ("history", "diff")


@cached(8192)
def _answered(when: Body) -> tuple[Var, ...]:
    return tuple([var for var in variables_of(when) if var is not NOW])
