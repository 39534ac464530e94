"""The ground rules that a goal can depend on, found top-down with tabling and without recursion.

An atom is *possible* when some rule for it has a possible positive body. Atoms that are not possible are false
under every semantics, and so are left out, with the rules that need them. An atom is *certain* when nothing
opposes it and a rule derives it from facts and certain atoms; those are left out of the bodies that are kept.
"""

from collections.abc import Callable, Container, Iterable, Sequence, Set
from functools import lru_cache
from typing import Any, TypeAlias

from lups._engine.codegen import Join, compile_join
from lups._engine.plan import Planner
from lups._limits import Limits, Meter
from lups._state.holes import is_cut
from lups._state.layout import fact_rule
from lups._state.table import Stamp
from lups._state.view import View
from lups._syntax.flatten import flatten
from lups._syntax.parser import read_rule
from lups._syntax.printer import show_rule
from lups._syntax.terms import Binding, Row, Term, flip, lookup_pattern, match_row
from lups._syntax.tree import UNDEFINED, Literal, Rule, variables_of

# The bits of an atom's value. Only a well-founded model can set both, and an undecided atom has neither.
TRUE, FALSE = 1, 2
ANSWER = "#answer"
_MAX_PLANS = 20_000


class Atom:
    """`pro` holds the instances that conclude it and `con` those that conclude `not` it, implicit ones included."""

    __slots__ = ("args", "certain", "con", "number", "pred", "pro", "rival", "value")

    def __init__(self, pred: str, args: Row) -> None:
        self.pred = pred
        self.args = args
        self.certain = False
        self.pro: list[Instance] = []
        self.con: Sequence[Instance] = ()
        self.rival: Atom | None = None
        self.value = 0
        self.number = -1


class Goal:
    __slots__ = ("answers", "atoms", "consumers", "opposed", "pattern", "pred")

    def __init__(self, pred: str, pattern: Row, atoms: dict[Row, Atom], opposed: bool) -> None:
        self.pred = pred
        self.pattern = pattern
        self.atoms = atoms
        self.opposed = opposed
        self.answers: dict[Row, Atom] = {}
        self.consumers: list[tuple[Callable[..., None], Any]] = []


# Where an instance comes from: the goal it answers or the atom it opposes, its stamp, its table, its rule's
# text (None for a fact), and its rule's id where that rule may have holes.
Source: TypeAlias = tuple[Goal | Atom, Stamp, str, str | None, str | None]
# Its layer, its positive and negative body, its source, and the values of its rule's variables.
Instance: TypeAlias = tuple[int, Sequence[Atom], Sequence[Atom], Source, Row]
NO_STAMP = Stamp(0, 0)


class Grounder:
    """With `layered`, opposed atoms get their `con`. With `rivals`, they get their strong complement."""

    def __init__(
        self, view: View, meter: Meter, limits: Limits, fresh: Set[Term], *, layered: bool, rivals: bool
    ) -> None:
        self.view, self.meter, self.limits = view, meter, limits
        self.schema, self.has = view.schema, view.has
        self.derived: Set[str] = view.schema.derived
        # Predicates that are solved as goals, and those whose atoms are never taken as certain.
        self.tabled: Container[str] = view.schema.derived
        self.doubtful: Container[str] = view.schema.opposed
        self.plans = view.schema.plans
        self.costly: Set[str] = frozenset()
        self.atoms: dict[str, dict[Row, Atom]] = {}
        # The atoms that may need deciding. Some become certain after they are listed.
        self.open: list[Atom] = []
        self._fresh = fresh
        self._layered, self._rivals = layered, rivals
        self._goals: dict[tuple[str, Row], Goal] = {}
        self._whole: set[str] = set()
        self._work: list[tuple[Callable[..., None], Any, Any]] = []
        self._known: list[Term] | None = None

    def run(self) -> None:
        work, meter = self._work, self.meter
        while work:
            function, first, second = work.pop()
            function(self, first, second)
            meter.left -= 1
            if meter.left < 0:
                meter.overdrawn()

    def goal(self, pred: str, pattern: Row) -> Goal:
        goal = self._goals.get((pred, pattern))
        if goal is None:
            atoms = self.atoms.get(pred) or self.atoms.setdefault(pred, {})
            goal = self._goals[pred, pattern] = Goal(pred, pattern, atoms, pred in self.doubtful)
            if pattern.count(None) == len(pattern):
                self._whole.add(pred)
            self._work.append((type(self).expand, goal, None))
        return goal

    def atom(self, pred: str, args: Row) -> Atom:
        """The atom, possible or not. Its rules are complete after the next `run`."""
        atoms = self.atoms[pred] if pred in self._whole else self.goal(pred, args).atoms
        atom = atoms.get(args)
        if atom is None:
            atom = atoms[args] = Atom(pred, args)
            self.open.append(atom)
        return atom

    def solve(self, rule: Rule, pattern: Row) -> Goal:
        """A goal whose answers are the instances of a rule that is no part of the state."""
        goal = Goal(ANSWER, pattern, {}, False)
        mask = tuple([value is not None for value in pattern])
        self.join(rule, rule, mask)(self, pattern, (goal, NO_STAMP, ANSWER, None, None))
        return goal

    def expand(self, goal: Goal, _: None) -> None:
        pred, pattern = goal.pred, goal.pattern
        if pred == UNDEFINED:
            self.emit((goal, NO_STAMP, pred, None, None), (), (), (self.atom(pred, ()),), ())
        else:
            self._apply(pred, pattern, goal, goal.opposed)

    def _oppose(self, atom: Atom, _: None) -> None:
        if self._layered:
            atom.con = []
            if atom.pred in self.schema.denied:
                self._apply("!" + atom.pred, atom.args, atom, True)
            if flip(atom.pred) in self.schema.seen:
                self._apply(flip(atom.pred), atom.args, atom, True)
        if self._rivals and flip(atom.pred) in self.schema.seen:
            atom.rival = self.atom(flip(atom.pred), atom.args)

    def _apply(self, table: str, pattern: Row, target: Goal | Atom, stamped: bool) -> None:
        """Start every fact and rule of one kind of head on a pattern."""
        view = self.view
        if stamped:
            for row, stamp in view.stamped(table, pattern).items():
                self.emit((target, stamp, table, None, None), row, (), (), ())
        else:
            for row in view.select(table, pattern):
                self.emit((target, NO_STAMP, table, None, None), row, (), (), ())
        mask = tuple([value is not None for value in pattern])
        memo = view.memo("<" + table)
        starts: Any = None if memo is None else memo.get((mask, type(self)))
        if starts is None or starts[0] is not self.plans or starts[1] != view.epoch:
            # A compiled join tests its own head, so a short table's joins can serve every goal.
            keys = pattern if memo is None else (None,) * len(pattern)
            entries = view.keyed("<" + table, (*keys, None, None, None)).items()
            starts = (
                self.plans,
                view.epoch,
                [(self.join(row[-1][0], None, mask), stamp, *row[-1]) for row, stamp in entries],
            )
            if memo is not None:
                memo[mask, type(self)] = starts
        holed = self.schema.holed and table.lstrip("!") in self.schema.holed
        self.meter.left -= len(starts[2])
        for join, stamp, text, identity in starts[2]:
            join(self, pattern, (target, stamp, table, text, identity if holed else None))

    def join(self, key: object, rule: Rule | None, mask: tuple[bool, ...]) -> Join:
        plan = self.plans.get((key, mask))
        if plan is None or plan[0] != self.view.epoch:
            rule = rule or read_rule(str(key))
            flat = flatten(rule)
            steps = Planner(self.view, flat.heads[0], mask, self.derived, self.costly).steps(flat.body)
            own = variables_of(rule.elements)
            if len(self.plans) > _MAX_PLANS:
                self.plans.clear()
            plan = self.plans[key, mask] = (self.view.epoch, compile_join(flat.heads[0], mask, steps, own, self.tabled))
            self.meter.spend(len(rule.body))
        join: Join = plan[1]
        return join

    # What follows is called by compiled joins.

    def scan(self, pred: str, pattern: Row, column: int = -1) -> Sequence[Row]:
        """`column` says where the pattern's value is, if it has just one."""
        rows = self.view.select(pred, pattern) if column < 0 else self.view.having(pred, pattern, column)
        meter = self.meter
        meter.left -= 1 + len(rows)
        if meter.left < 0:
            meter.overdrawn()
        return rows

    def any_fact(self, pred: str, args: Row) -> bool:
        return any(match_row(args, row, {}) for row in self.scan(pred, lookup_pattern(args, {})))

    def counted(self, items: Sequence[Term]) -> Sequence[Term]:
        self.meter.spend(len(items))
        return items

    def knows(self, term: Term) -> bool:
        return term in self._fresh or self.view.knows(term)

    def known(self) -> Sequence[Term]:
        if self._known is None:
            self._known = [*self.view.known(), *self._fresh]
        return self.counted(self._known)

    def later(self, resume: Callable[..., None], env: Any) -> None:
        self._work.append((resume, None, env))

    def call(self, pred: str, pattern: Row, resume: Callable[..., None], env: Any) -> None:
        goal = self.goal(pred, pattern)
        goal.consumers.append((resume, env))
        self.meter.left -= 1 + len(goal.answers)
        if goal.answers:
            self._work += [(resume, atom, env) for atom in goal.answers.values()]

    def emit(
        self,
        source: Source,
        args: Row,
        pos: Sequence[Atom],
        neg: Sequence[Atom],
        values: Row,
        wildcards: Iterable[tuple[str, Row]] = (),
    ) -> bool:
        """Returns whether the goal is ground and now certain, so that no other proof is needed."""
        goal = source[0]
        self.meter.left -= 1
        if source[4] is not None and is_cut(self.view, source[4], values):
            return False
        if wildcards:
            neg = list(neg)
            for pred, written in wildcards:
                self.call(pred, lookup_pattern(written, {}), _add_if_matching, (neg, written))
        if isinstance(goal, Atom):
            assert isinstance(goal.con, list)
            goal.con.append((source[1][1], pos, neg, source, values))
            return False
        atom = goal.atoms.get(args)
        sure = not (pos or neg or wildcards or goal.opposed)
        if atom is None:
            atom = goal.atoms[args] = Atom(goal.pred, args)
            if not sure:
                self.open.append(atom)
        if sure:
            atom.certain, atom.value = True, TRUE
        elif not atom.certain:
            if not atom.pro and goal.pred in self.schema.opposed:
                self._work.append((Grounder._oppose, atom, None))
            atom.pro.append((source[1][1], pos, neg, source, values))
        if args not in goal.answers:
            goal.answers[args] = atom
            for resume, env in goal.consumers:
                self._work.append((resume, atom, env))
        return sure and args == goal.pattern


class _Everything:
    def __contains__(self, _: object) -> bool:
        return True


class Tracer(Grounder):
    """A grounder that keeps every instance whole, facts included, so that proofs can be read off."""

    def __init__(self, view: View, meter: Meter, limits: Limits, fresh: Set[Term], *, layered: bool) -> None:
        super().__init__(view, meter, limits, fresh, layered=layered, rivals=not layered)
        self.tabled = self.doubtful = _Everything()
        self.plans = view.schema.plans.setdefault(Tracer, {})


def _add_if_matching(_: Grounder, atom: Atom, env: tuple[list[Atom], Row]) -> None:
    if match_row(env[1], atom.args, {}):
        env[0].append(atom)


def written_rule(atom: Atom, instance: Instance) -> str:
    """The text of the rule or fact behind an instance for or against `atom`."""
    _, _, table, text, _ = instance[3]
    return text or show_rule(fact_rule(table, atom.args))


@lru_cache(maxsize=4096)
def answer_rule(rule: Rule) -> Rule:
    """A constraint or a conjunction as a rule whose head lists its variables."""
    return Rule((Literal(ANSWER, variables_of(rule.elements)),), rule.body)


def answer_pattern(rule: Rule, given: Binding) -> Row:
    return tuple([given.get(var) for var in rule.heads[0].args])
