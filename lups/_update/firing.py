"""Firing a due command once for each answer of its condition, or leaving it to wait for its time.

The rules that fire, with their variables filled in and their arithmetic computed, are collected in batches.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from math import inf
from typing import Any, NamedTuple, TypeAlias

from lups._budget import distinct, in_steps, require, spend
from lups._caches import cached
from lups._context import Context, Limits
from lups._errors import KbError, clip, over_limit
from lups._evaluate.lookups import Lookups
from lups._rules.holes import Piece
from lups._rules.lowering import owner_of
from lups._runtime_lints import LintKind, LintSite
from lups._state.dependencies import Cancelled
from lups._state.draft import Draft
from lups._state.in_force import hole_rows
from lups._state.keys import Facts
from lups._state.stored import StandingCommand
from lups._syntax.printer import show_atoms, show_command, show_rule
from lups._syntax.rule import Fact, Rule, fill
from lups._syntax.statements import Command, Verb
from lups._syntax.terms import NOW, Binding, Term, Undefined, is_ground, substitute_all, variables
from lups._syntax.traversal import terms_of, written_terms
from lups._syntax.tree import Element
from lups._update.clock import Misfire, UpdateTime, deadline_of, wait_of
from lups._update.instances import instances_in
from lups._update.rows import put_standing
from lups._update.spreading import rule_bytes, spread, spread_arguments, spread_bytes
from lups._values.functions import Builtin
from lups._values.kinds import Row, bounded

_SURELY_SMALL = 1 << 20


class Kind(NamedTuple):
    """What the rules of one batch have in common. `by` is the text of the standing command that fired, if one did.

    `deadline` belongs to the asserted rules. A retraction that `lapses` is the clock's, for a deadline that has come.
    """

    verb: Verb
    event: bool
    by: str | None = None
    other: bool = False
    deadline: int | None = None
    lapses: bool = False

    @property
    def lasts_until(self) -> float:
        return inf if self.deadline is None else self.deadline


# This is the kind of an update's own plain `assert`.
ASSERTED = Kind(Verb.ASSERT, False)


class Batch:
    """The rules fired by commands of one kind. Ground facts are kept as rows, by table."""

    def __init__(self) -> None:
        self.facts: dict[Facts, list[Row]] = {}
        self.rules: list[Piece] = []

    def __len__(self) -> int:
        return sum(map(len, self.facts.values())) + len(self.rules)

    def add_facts(self, table: Facts, rows: Iterable[Row]) -> None:
        self.facts.setdefault(table, []).extend(rows)

    def add(self, rule: Rule, limits: Limits) -> int:
        """Add a filled rule, and return how many rules that made."""
        if not rule.body and (head := rule.conclusion) and not rule.variables:
            # Without variables, every alternative is ground.
            rows: list[Any] = spread_arguments(head.args, limits)
            if rows:
                self.add_facts(Facts(head.pred, head.naf), rows)
            return len(rows)
        return self.add_pieces(list(map(Piece, spread(rule, limits))))

    def add_pieces(self, pieces: Sequence[Piece]) -> int:
        for each in pieces:
            if fact := each.rule.fact:
                self.add_facts(Facts(fact.pred, fact.naf), [fact.row])
            else:
                self.rules.append(each)
        return len(pieces)

    def pieces(self, but: Container[Facts] = ()) -> Iterator[Piece]:
        yield from self.rules
        for table, rows in self.facts.items():
            if table not in but:
                yield from (Piece(Rule(table.literal(row))) for row in rows)

    def texts(self) -> list[str]:
        texts = [_show_piece(piece) for piece in self.rules]
        for table, rows in self.facts.items():
            texts += show_facts(table, rows)
        return distinct(texts)


Batches: TypeAlias = dict[Kind, Batch]


def show_facts(table: Facts, rows: Sequence[Row]) -> list[str]:
    atoms = [atom for step in in_steps(rows) for atom in show_atoms(table.pred, step)]
    return ["not " + atom for atom in atoms] if table.naf else atoms


def _show_piece(piece: Piece) -> str:
    without = "; ".join(map(show_rule, piece.without))
    return show_rule(piece.rule) + (f" % except {without}" if without else "")


def _filled(rule: Rule, binding: Binding, limits: Limits) -> Rule | None:
    """Fill in a rule's variables. Return None if that instance does not exist."""
    try:
        rule = fill(rule, binding)
    except Undefined:
        return None
    for term in terms_of(rule.elements):
        if isinstance(term, tuple):
            bounded(term, limits.depth)
    return rule


class Firing:
    """This collects what one update fires. `misfires` has a warning for each command that its time kept from firing."""

    def __init__(self, draft: Draft, context: Context, present: UpdateTime) -> None:
        self._draft, self._context, self._limits, self._present = draft, context, context.limits, present
        self._instances, self._total = instances_in(draft), 0
        self.batches: Batches = {}
        self.joined: list[str] = []
        self.misfires: dict[StandingCommand | Command, str] = {}

    def batch(self, kind: Kind) -> Batch:
        if kind not in self.batches:
            self.batches[kind] = Batch()
        return self.batches[kind]

    def count(self, fired: int) -> None:
        self._total += fired
        if self._total > self._limits.fired:
            raise KbError("limit", over_limit("the update fires too many rules", self._limits.fired, "--max-fired"))
        self._context.interrupt()

    def make_known(self, elements: Iterable[Element]) -> None:
        self._draft.terms.update(dict.fromkeys(written_terms(elements)))

    def join(self, command: Command, start: int | None = None) -> list[StandingCommand]:
        """Let a command stand, or wait until `start`."""
        spend(spread_bytes(command.rule, self._limits, standing=True))
        joined = []
        for rule in spread(command.rule, self._limits, open_ranges=False):
            joined.append(standing := put_standing(self._draft, command._replace(rule=rule), start))
            self.make_known(rule.elements)
            self.joined.append(standing.text)
            self.count(1)
        return joined

    def bindings(self, command: Command, rows: Sequence[Row]) -> Iterator[Binding]:
        """Return the distinct bindings of the variables that affect what a command fires."""
        used = command.fired_variables
        columns = [(column, var) for column, var in enumerate(command.answered) if var in used]
        distinct = dict.fromkeys(tuple([row[column] for column, _ in columns]) for row in rows)
        if len(distinct) > 1:
            require(len(distinct) * spread_bytes(command.rule, self._limits))
        return ({var: value for (_, var), value in zip(columns, values, strict=True)} for values in distinct)

    def instance(self, rule: Rule, binding: Binding) -> Rule | None:
        found = _filled(rule, binding, self._limits) if binding else rule
        if found is not None:
            spend(spread_bytes(found, self._limits))
        return found

    def _note_no_value(self, rule: Rule, binding: Binding) -> None:
        lookups = Lookups(self._draft.base, self._context.meter(), self._limits)
        try:
            substitute_all(terms_of(rule.elements), binding)
        except Undefined as failure:
            if isinstance(failure.function, Builtin):
                lookups.misfits(LintSite(LintKind.ARGUMENT, rule), failure.function, failure.operands)
            else:
                lookups.has_no_value(LintSite(LintKind.ARITHMETIC, rule), *failure.operands)

    def at_present(self, rule: Rule, binding: Binding) -> Binding:
        """Return the values for the rule's own variables, with `#now` if it has that."""
        own = {var: value for var, value in binding.items() if var in rule.variables}
        return own | self._present.binding() if NOW in rule.variables else own

    def assert_as_written(self, rule: Rule) -> None:
        """A shortcut of `fire` for a rule that is not a fact, and has nothing to fill in or spread."""
        spend(rule_bytes(rule))
        self.batch(ASSERTED).rules.append(Piece(rule))
        self.count(1)

    def fire(self, command: Command, rows: Sequence[Row], stored: StandingCommand | None) -> None:
        """Fire a command for each answer. `stored` is the command as the state has it, if it stands or has waited."""
        kind = Kind(command.verb, command.event, stored.text if stored and command.always else None, command.other)
        holed = stored if stored and self._draft.has_learnt(Cancelled(owner_of(command.rule))) else None
        if not holed and rows and _is_one_batch(command) and (pattern := _fact_pattern(command)):
            if timed := self._timed(command, kind, {}, stored):
                self._fire_facts(timed, rows, *pattern)
            return
        for answer in self.bindings(command, rows):
            if not (timed := self._timed(command, kind, answer, stored)):
                continue
            rule = self.instance(command.rule, binding := self.at_present(command.rule, answer))
            if rule is None:
                if not stored:
                    self._note_no_value(command.rule, binding)
            elif holed:
                left = (self._instances.uncancelled(holed, binding, rule, each) for each in spread(rule, self._limits))
                self.count(self.batch(timed).add_pieces(list(filter(None, left))))
            else:
                self.count(self.batch(timed).add(rule, self._limits))

    def sole_rules(self, standing: StandingCommand, rows: Sequence[Row]) -> Iterator[Fact | Rule | None]:
        """Yield the one rule that each answer would fire, or None where that is nothing or would have holes."""
        command = standing.command
        is_holed = self._draft.has_learnt(Cancelled(owner_of(command.rule))) and bool(hole_rows(self._draft, standing))
        if not is_holed and (pattern := _fact_pattern(command)):
            table, constants, columns, _ = pattern
            yield from (Fact(table.pred, tuple(map((row + constants).__getitem__, columns)), table.naf) for row in rows)
            return
        for row in rows:
            self._context.interrupt()
            binding = self.at_present(command.rule, dict(zip(command.answered, row, strict=False)))
            rule = _filled(command.rule, binding, self._limits) if binding else command.rule
            if rule and is_holed and self._instances.uncancelled(standing, binding, rule, rule) != Piece(rule, []):
                rule = None
            yield rule and (rule.fact or rule)

    def _timed(self, command: Command, kind: Kind, answer: Binding, stored: StandingCommand | None) -> Kind | None:
        """Return the kind with its deadline, or None where the command does not fire now."""
        if command.timing is None:
            return kind
        try:
            if not (wait := wait_of(command.timing, answer, self._present)):
                return kind._replace(deadline=deadline_of(command.timing, answer, self._present))
            if (rule := self.instance(command.rule, answer)) is not None:
                self.join(command._replace(rule=rule, when=(), timing=wait.timing), wait.start)
        except Misfire as misfire:
            if (stored or command) not in self.misfires:
                self.misfires[stored or command] = f"`{clip(show_command(command))}` does not fire: {misfire}"
        return None

    def _fire_facts(
        self, kind: Kind, rows: Sequence[Row], table: Facts, constants: Row, columns: list[int], size: int
    ) -> None:
        if len(rows) * size > _SURELY_SMALL:
            used = sorted({column for column in columns if column >= 0})
            rows = list({tuple([row[column] for column in used]): row for row in rows}.values())
        spend(len(rows) * size)
        facts = list(dict.fromkeys(tuple(map((row + constants).__getitem__, columns)) for row in rows))
        self.batch(kind).add_facts(table, facts)
        self.count(len(facts))


def _is_one_batch(command: Command) -> bool:
    """Whether all the rules that a command fires have the same deadline."""
    timing = command.timing
    return timing is None or (timing.start is None and set(variables(timing.terms)) <= {NOW})


@cached(4096)
def _fact_pattern(command: Command) -> tuple[Facts, Row, list[int], int] | None:
    """Describe a command that fires facts made only of constants and its condition's answers.

    Return their table, the constants, where each argument is found in an answer followed by the constants, and the
    bytes of each fact.
    """
    head, answered = command.rule.conclusion, command.answered
    if command.rule.body or head is None:
        return None
    constants = tuple([arg for arg in head.args if is_ground(arg)])
    # Constants are counted from the end, since an empty row can stand for an answer that the rule does not use.
    places: dict[Term, int] = {value: n - len(constants) for n, value in enumerate(constants)}
    places.update((var, n) for n, var in enumerate(answered))
    if not all(arg in places for arg in head.args):
        return None
    return Facts(head.pred, head.naf), constants, [places[arg] for arg in head.args], rule_bytes(command.rule)
