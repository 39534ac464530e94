"""A maintained query: the answers that a query gains and loses between two states, at a cost that follows the change.

There are two steps. `affected.py` propagates the change up to the query, and gives patterns that cover every instance
whose value may differ. `MaintainedQuery.delta` then asks both states about those patterns alone.

    free(J) <- job(J), not taken(J).    the query is free(J), and an update asserts taken(7)
    patterns: (7,)                      before: {7}, after: {}, so the answer 7 is lost

Nothing is deleted and derived again, so negation, overriding and past states need no case of their own. Any number of
queries can share one affected set, which lists only those that the change has reached.

Materialised listings and aggregates (`materialised.py`) use both steps, as do `diff`, `history` and `watch` (through
`_solve/maintenance.py`). The agenda holds its conditions' old answers, so it asks only the new state.
"""

from collections.abc import Iterable, Mapping, Sequence, Set
from typing import NamedTuple, Protocol

from lups._caches import cached
from lups._context import Meter
from lups._evaluate.evaluator import Answers, Evaluator
from lups._evaluate.ground import TRUE
from lups._evaluate.listing import has_instance
from lups._evaluate.patterns import narrowed
from lups._rules.edition import Edition
from lups._rules.lowering import Lowered
from lups._syntax.printer import show_body
from lups._syntax.terms import Terms, variables
from lups._values.kinds import Pattern, Row


class Delta(NamedTuple):
    """The answers that only the new state has, and those that only the old one has.

    A query with no columns has one empty answer while it succeeds. Its truth can change only if `may_differ` is set,
    and `is_true` is set where its new truth is known to be `true`.
    """

    gained: Set[Row] = frozenset()
    lost: Set[Row] = frozenset()
    may_differ: bool = False
    is_true: bool = False


class AnswerSource(Protocol):
    """One of the two states that a delta compares, with a way to evaluate queries in it."""

    def instances(self, query: "MaintainedQuery", patterns: Sequence[Pattern]) -> Answers:
        """Return the instances that fit one of the patterns and are not false."""

    def lacking(self, query: "MaintainedQuery", patterns: Mapping[Row, Pattern]) -> Set[Row]:
        """Return the answers that this state does not have. Each comes with the pattern of its instances."""


class MaintainedQuery(NamedTuple):
    """An *instance* has the arguments of the question's head, and an *answer* is its projection onto `columns`.

    With `possibly`, an unknown instance gives an answer too. The methods take an optional pattern `fixed`, outside
    which instances do not count, so that all the groups of an aggregate share one query and its delta rules.
    """

    question: Lowered
    columns: tuple[int, ...]
    possibly: bool = False

    @property
    def text(self) -> str:
        return show_body(self.question.source.body)

    def lowered(self, edition: Edition) -> Lowered:
        return self.question

    def answers_in(self, instances: Answers) -> set[Row]:
        columns, possibly = self.columns, self.possibly
        return {tuple([row[column] for column in columns]) for row, value in instances.items() if value or possibly}

    def delta(
        self, affected: Iterable[Pattern], old: AnswerSource, new: AnswerSource, fixed: Pattern | None = None
    ) -> Delta:
        """`affected` are the query's patterns in an affected set."""
        found = self.candidates(affected, old, new, fixed)
        gained, lost = self.confirmed(found.gained, old, fixed), self.confirmed(found.lost, new, fixed)
        return found._replace(gained=gained, lost=lost)

    def candidates(
        self, affected: Iterable[Pattern], old: AnswerSource, new: AnswerSource, fixed: Pattern | None
    ) -> Delta:
        """Return a superset of the delta: the other state may have an answer by an instance outside the patterns."""
        patterns = list(affected) if fixed is None else narrowed(affected, fixed)
        if not patterns:
            return Delta()
        was, now = old.instances(self, patterns), new.instances(self, patterns)
        if was == now:
            return Delta()
        had, has = self.answers_in(was), self.answers_in(now)
        return Delta(has - had, had - has, True, TRUE in now.values())

    def confirmed(self, candidates: Set[Row], other: AnswerSource, fixed: Pattern | None) -> Set[Row]:
        """Return the candidates that the other state really lacks."""
        return self.missing_from(other, candidates, fixed) if candidates and not self._is_keyed(fixed) else candidates

    def missing_from(self, source: AnswerSource, answers: Iterable[Row], fixed: Pattern | None) -> Set[Row]:
        within = (None,) * len(self.question.conclusion.args) if fixed is None else fixed

        def pattern_of(answer: Row) -> Pattern:
            values = dict(zip(self.columns, answer, strict=True))
            return tuple([values.get(column, value) for column, value in enumerate(within)])

        return source.lacking(self, {answer: pattern_of(answer) for answer in answers})

    def _is_keyed(self, fixed: Pattern | None) -> bool:
        """Whether an answer determines its instance, so that no second instance can give it."""
        head = self.question.conclusion.args
        given = [*self.columns, *[column for column, value in enumerate(fixed or ()) if value is not None]]
        return _determine(tuple([head[column] for column in given]), head)


@cached(1024)
def _determine(given: Terms, terms: Terms) -> bool:
    return set(variables(given)).issuperset(variables(terms))


class DirectSource(NamedTuple):
    """A state that is evaluated without search. An instance that is neither true nor false raises `Undecided`."""

    evaluator: Evaluator
    meter: Meter

    def instances(self, query: MaintainedQuery, patterns: Sequence[Pattern]) -> Answers:
        return self.evaluator.true_instances(query.question, patterns, self.meter)

    def lacking(self, query: MaintainedQuery, patterns: Mapping[Row, Pattern]) -> Set[Row]:
        evaluator, meter = self
        return {row for row, each in patterns.items() if not has_instance(evaluator, query.question, each, meter)}
