"""What a compiled body calls to read a state. Every row that it reads is counted against a meter."""

from collections.abc import Callable, Sequence, Set
from datetime import datetime

from lups._context import Limits, Meter, OverBudget
from lups._evaluate.aggregates import AggregateInstance, Sites
from lups._evaluate.ground import Atom
from lups._evaluate.sources import column_of
from lups._runtime_lints import LintKind, LintSite
from lups._state.keys import Facts
from lups._state.table import with_value
from lups._state.view import View
from lups._syntax.terms import Terms, lookup_pattern, may_match
from lups._thresholds import thresholds
from lups._values.functions import Builtin
from lups._values.kinds import Pattern, Row, Value, spells_number_or_date
from lups._values.order import Relation, Span, is_doubtful_order

NO_TERMS: Set[Value] = frozenset()
_SEEK_STEPS = 10


class Lookups:
    """`fresh` are the terms that only the question makes known. `widest_scan` is not updated for short scans."""

    widest_scan = 0

    def __init__(self, view: View, meter: Meter, limits: Limits, fresh: Set[Value] = NO_TERMS) -> None:
        self.view, self.meter, self.limits, self.fresh = view, meter, limits, fresh
        self.has: Callable[[Facts, Row], bool] = view.has
        self._known: list[Value] | None = None

    def scan(self, table: Facts, pattern: Pattern, column: int = -1) -> Sequence[Row]:
        """Return the rows that fit. If the pattern has just one value, `column` may say where it is."""
        meter = self.meter
        if meter.is_trial:
            rows = self.scan_within_budget(table, pattern)
        else:
            rows = self.view.select(table, pattern) if column < 0 else self.view.having(table, pattern, column)
        meter.left -= 1 + len(rows)
        if meter.left < 0:
            self.widest_scan = max(self.widest_scan, len(rows))
            meter.overdrawn()
        return rows

    def scan_within_budget(self, table: Facts, pattern: Pattern) -> Sequence[Row]:
        """Return the rows that fit, or raise `OverBudget` without reading them if they are too many."""
        rows = self.view.few(table, pattern, self.meter.room)
        if rows is None:
            raise OverBudget
        return rows

    def scan_within(self, table: Facts, pattern: Pattern, column: int, span: Span) -> Sequence[Row]:
        """Like `scan`, for a caller that needs only the rows whose value in `column` is within `span`."""
        view = self.view
        if (rows := view.few(table, pattern, thresholds.scanned_rows)) is not None:
            self.meter.spend(1 + len(rows))
            return rows
        sources = column_of(view, table, pattern, column, Span())
        most = max(sources.rows // thresholds.lookups_per_scan, thresholds.scanned_rows)
        if (values := sources.within(view, span, min(most, self.meter.room) + 1)) is None:
            return self.scan(table, pattern)
        self.meter.spend(_SEEK_STEPS)
        return [row for value in values for row in self.scan(table, with_value(pattern, column, value))]

    def may_have(self, table: Facts, args: Terms) -> bool:
        """Whether some row fits arguments that may hold `ANY`."""
        return any(may_match(args, row, {}) for row in self.scan(table, lookup_pattern(args, {})))

    def has_any(self, table: Facts, args: Terms) -> bool:
        """Whether some row makes a `not` literal false. In a model, an atom that is merely possible does not."""
        return self.may_have(table, args)

    def counted(self, values: Sequence[Value]) -> Sequence[Value]:
        self.meter.spend(len(values))
        return values

    def ordered(self, relation: Relation, left: Value, right: Value, site: LintSite | None) -> bool:
        """Compare two values that are not both integers, and note a warning if their kinds differ suspiciously."""
        if site and is_doubtful_order(left, right):
            self._note(site, left, right)
        return relation.holds(left, right)

    def has_no_value(self, site: LintSite | None, *operands: Value) -> bool:
        """Note the operands that probably left some arithmetic without a value. It always returns True."""
        if site:
            for operand in filter(spells_number_or_date, operands):
                self._note(site, operand)
            for operand in (each for each in operands if isinstance(each, datetime)):
                self._note(site, operand)
        return True

    def misfits(self, site: LintSite | None, function: Builtin, operands: Pattern) -> bool:
        """Like `has_no_value`, for a function. Constant operands are None, since the parser has warned of those."""
        if site and site not in (self.meter.lints or ()) and (misfit := function.misfit(operands)):
            self._note(site, function.name, *misfit)
        return True

    def aggregate(
        self, aggregate: AggregateInstance, inputs: Row, bounds: Pattern, sites: Sites
    ) -> Sequence[tuple[Value, tuple[Atom, ...]]]:
        """Return each value that the aggregate can have within its bounds, with the undecided atoms that it needs."""
        raise NotImplementedError

    def _note(self, site: LintSite, *values: Value) -> None:
        if self.meter.lints is not None:
            self.meter.lints.setdefault(site, values)

    def knows(self, term: Value) -> bool:
        return term in self.fresh or self.view.knows(term)

    def known(self) -> Sequence[Value]:
        if self._known is None:
            self._note(LintSite(LintKind.ANY_TERM))
            self._known = [*self.view.known(), *self.fresh]
        return self.counted(self._known)
