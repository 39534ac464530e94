"""The first answers of a question in some order, without computing the rest.

The candidates for the first column are read from an ordered index, and the question is asked for a few of them at a
time. Where one value has many answers, the same is done for the next column. That is slow if most candidates fail, so
it is run in turns with computing all the answers, under a growing budget, and the first of the two to finish is used.
If both are costly, `materialised.py` stores the first answers and maintains them.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from lups._context import Meter, Undecided
from lups._evaluate.evaluator import Evaluator
from lups._evaluate.sources import SourceFinder, Sources
from lups._rules.lowering import Lowered
from lups._state.table import with_value
from lups._syntax.terms import Binding, Var, may_match, variables
from lups._thresholds import thresholds
from lups._values.kinds import Pattern, Row, Value
from lups._values.order import SortKey, Span, doubtful_ends, order, ordered_rows


class _Reversed(NamedTuple):
    key: Any

    def __lt__(self, other: Any) -> bool:
        return bool(other.key < self.key)


class Listing(NamedTuple):
    """An ordered query. A row has the columns of the question's head that `keys` names, in that order.

    Only the instances that fit `pattern` count. The first `compared` keys are those by which a user asked to order. If
    their values are of mixed kinds, `Undecided` is raised, so that the whole answer is computed and a warning is given.
    """

    question: Lowered
    pattern: Pattern
    keys: tuple[SortKey, ...]
    compared: int = 0

    def rows_of(self, instances: Iterable[Row]) -> set[Row]:
        columns = [key.column for key in self.keys]
        if columns == list(range(len(self.pattern))):
            return set(instances)
        return {tuple([instance[column] for column in columns]) for instance in instances}

    def ordered(self, rows: set[Row]) -> list[Row]:
        keys = [SortKey(column, key.descending) for column, key in enumerate(self.keys)]
        while keys and not keys[-1].descending:
            keys.pop()
        return ordered_rows(rows, keys)

    def rank(self, row: Row) -> tuple[Any, ...]:
        return tuple([_Reversed(order(v)) if k.descending else order(v) for k, v in zip(self.keys, row, strict=True)])

    def position_after(self, row: Row | None, rows: Sequence[Row]) -> int:
        return 0 if row is None else bisect_right(rows, self.rank(row), key=self.rank)

    def check_kinds(self, rows: Sequence[Row]) -> None:
        if rows and any(doubtful_ends([row[column] for row in rows]) for column in range(self.compared)):
            raise Undecided


def has_instance(evaluator: Evaluator, question: Lowered, pattern: Pattern, meter: Meter) -> bool:
    """Whether a true instance fits the pattern. It stops at the first, and may raise `Undecided`."""
    return any(OrderedScan(evaluator, Listing(question, pattern, ()), 1, meter).batches(pattern, (), None))


class OrderedScan:
    """Produces a listing's rows in order. `count` is how many are wanted. `whole` is set if it had to compute all."""

    def __init__(self, evaluator: Evaluator, listing: Listing, count: int, meter: Meter) -> None:
        self._evaluator, self._listing, self._count, self._meter = evaluator, listing, count, meter
        self.whole: list[Row] | None = None

    def _rows(self, patterns: Sequence[Pattern], meter: Meter) -> list[Row]:
        listing = self._listing
        return listing.ordered(listing.rows_of(self._evaluator.true_instances(listing.question, patterns, meter)))

    def batches(self, pattern: Pattern, keys: Sequence[SortKey], after: Row | None) -> Iterator[list[Row]]:
        """Yield the rows after `after` that fit a pattern in which `keys` are unbound. An empty batch reports work."""
        listing, meter = self._listing, self._meter
        if after is not None and not keys:
            return
        steps, by_values = thresholds.listing_steps + thresholds.listing_steps_per_row * self._count, None
        while (rows := meter.within(steps, partial(self._rows, [pattern]))) is None:
            if by_values is None and (by_values := self._by_values(pattern, keys, after)) is None:
                rows = self._rows([pattern], meter)
                break
            until = meter.spent + steps
            for batch in by_values:
                after, until = batch[-1] if batch else after, until + thresholds.listing_steps_per_value * len(batch)
                yield batch
                if batch and not keys:
                    return
                if meter.spent > until:
                    break
            else:
                return
            steps *= 8
        if pattern is listing.pattern:
            listing.check_kinds(rows)
            self.whole = rows
        yield rows[listing.position_after(after, rows) :]

    def _sources(self, pattern: Pattern, column: int) -> Sources | None:
        question, binding = self._listing.question, Binding()
        head = question.conclusion.args
        if not may_match(head, pattern, binding):
            return Sources()
        return SourceFinder(self._evaluator.view).of_term(head[column], question.body, binding, Span())

    def _by_values(self, pattern: Pattern, keys: Sequence[SortKey], after: Row | None) -> Iterator[list[Row]] | None:
        """Produce the rows by trying the first key's candidates in order. None means that no index gives those."""
        listing = self._listing
        for key in listing.keys[: listing.compared] if pattern is listing.pattern else ():
            sources = self._sources(pattern, key.column)
            if sources is None or sources.may_mix_kinds(self._evaluator.view):
                return None
        # If every key is bound, the only question is whether there is an instance, and any column will do for that.
        head = listing.question.conclusion.args
        given = variables(tuple([term for term, value in zip(head, pattern, strict=True) if value is not None]))
        unlisted = [SortKey(n, False) for n, term in enumerate(head) if isinstance(term, Var) and term not in given]
        for key in keys[:1] or unlisted:
            if (sources := self._sources(pattern, key.column)) is not None:
                if any(each.span != Span() for each in sources.stored) and sources.may_mix_kinds(self._evaluator.view):
                    return None
                start = after[len(listing.keys) - len(keys)] if after and keys else None
                chunks = self._candidates(sources, key, start, self._count + 1 if keys else 1)
                return self._tried(chunks, pattern, key, keys[1:], after)
        return None

    def _candidates(self, sources: Sources, key: SortKey, start: Value | None, wanted: int) -> Iterator[list[Value]]:
        size, seen = min(max(thresholds.first_chunk, wanted), thresholds.largest_chunk), 0
        while True:
            span = Span(None, start) if key.descending else Span(start, None)
            values = sources.values(self._evaluator.view, span, size, descending=key.descending)
            self._meter.spend(1 + len(values) // 8)
            yield values[1:] if seen and values[:1] == [start] else values
            if len(values) < size:
                return
            size, seen, start = min(2 * size, thresholds.largest_chunk), seen + 1, values[-1]

    def _tried(
        self, chunks: Iterator[list[Value]], pattern: Pattern, key: SortKey, rest: Sequence[SortKey], after: Row | None
    ) -> Iterator[list[Row]]:
        listing = self._listing
        for values in chunks:
            patterns = [with_value(pattern, key.column, value) for value in values]
            steps = thresholds.listing_steps + thresholds.listing_steps_per_value * len(values)
            rows = self._meter.within(steps, partial(self._rows, patterns))
            if rows is not None:
                yield rows[listing.position_after(after, rows) :]
                continue
            for each in patterns:
                fixed = listing.keys[: len(listing.keys) - len(rest)]
                is_same = after is not None and all(each[k.column] == v for k, v in zip(fixed, after, strict=False))
                yield from self.batches(each, rest, after if is_same else None)
