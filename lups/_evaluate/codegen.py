"""A planned body, compiled to Python. This is the only code that evaluates a body outside clingo.

A *join* feeds a `Grounder`, which solves derived literals as goals. With U and D given,

    can(U,D) <- in(U,G), grant(G,D)    becomes

    def f0(g, row, goal, origin):
        v0 = row[0]
        v1 = row[1]
        for r0 in g.scan(c0, (None, v1,)):
            v2 = r0[0]
            g.call(c1, (v0, v2,), (True, True), f1, (goal, origin, (), (), v0, v1, v2,))
    def f1(g, atom, env):
        goal, origin, pos0, neg0, v0, v1, v2, = env
        ...
        if g.emit(goal, origin, (v0, v1,), pos1, neg0, (v0, v1, v2,)): return

A *delta rule* runs the same steps as a generator, and asks its `Lookups` for every literal. Changes are propagated by
delta rules. `why` runs the same kind of code against a model, and has it report each step.

No text that a user wrote enters the source: names and constants are the arguments c0, c1, ... So rules of one shape
share their code.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable, Iterator
from datetime import datetime
from decimal import Decimal
from typing import Any, TypeAlias, assert_never

from lups._caches import cached
from lups._evaluate.aggregates import Sites, prepared_aggregate
from lups._evaluate.ground import Atom, Goal, Origin
from lups._evaluate.lookups import Lookups
from lups._evaluate.plan import Bounds, Plan, Step
from lups._rules.items import Aggregation, Assumed, Compute, Equation, Known, Member, Negative, Positive, Solve, Test
from lups._runtime_lints import LintKind, LintSite
from lups._state.keys import facts_of
from lups._syntax.rule import Rule
from lups._syntax.terms import ANY, Anything, Local, Op, Range, Term, Terms, Var, contains, is_ground, variables
from lups._syntax.tree import Predicate
from lups._values.functions import Builtin
from lups._values.kinds import Mask, Pattern, bounded
from lups._values.operators import Operator, is_member, members
from lups._values.order import Span

Join: TypeAlias = Callable[[Any, Pattern, Goal | Atom, Origin], None]
# A delta rule yields how many steps have succeeded, and the outputs so far, with None for each that is not yet bound.
DeltaRule: TypeAlias = Callable[[Lookups, Pattern], Iterator[tuple[int, Pattern]]]
# Python allows 20 nested blocks in a function.
_MAX_LOOPS = 15
_HELPERS = {"bounded": bounded, "is_member": is_member, "members": members, "Span": Span}


def compile_join(plan: Plan, own: Terms, tabled: Container[Predicate], source: Rule) -> Join:
    """`plan.entry` is the head. `own` are the variables whose values identify an instance."""
    writer = _JoinWriter(tabled)
    writer.source = source
    writer.enter(plan)
    for step in plan.steps:
        writer.step(step)
    writer.emit(plan.entry, own)
    join: Join = writer.compiled()
    return join


def compile_delta_rule(plan: Plan, outputs: Terms, *, each_step: bool = False) -> DeltaRule:
    """The result yields once for each solution of the body, and with `each_step` also on reaching each step."""
    writer = _DeltaRuleWriter()
    writer.enter(plan)
    for done, step in enumerate(plan.steps):
        if each_step:
            writer.report(done, outputs)
        writer.step(step)
    writer.report(len(plan.steps), outputs)
    rule: DeltaRule = writer.compiled()
    return rule


@cached(2048)
def _factory(source: str) -> Any:
    scope: dict[str, Any] = dict(_HELPERS)
    exec(compile(source, "<join>", "exec"), scope)
    return scope["build"]


def _tuple(parts: Iterable[str]) -> str:
    return "(" + "".join(part + ", " for part in parts) + ")"


class _Writer(ABC):
    def __init__(self, parameters: str) -> None:
        self._lines = [f" def f0({parameters}):"]
        self._constants: list[object] = []
        self._names: dict[Var, str] = {}
        self._loops = self._serial = 0
        self.source: Rule | None = None

    def compiled(self) -> Any:
        names = ", ".join(f"c{n}" for n in range(len(self._constants)))
        return _factory("\n".join([f"def build({names}):", *self._lines, " return f0"]))(*self._constants)

    def enter(self, plan: Plan) -> None:
        for column, (term, given) in enumerate(zip(plan.entry, plan.mask, strict=True)):
            if given:
                self._match(term, f"row[{column}]")

    def step(self, step: Step) -> None:
        match item := step.item:
            case Positive():
                self._positive(item, step.given, step.bounds)
            case Negative():
                self._negative(item)
            case Assumed():
                self._assumed(item)
            case Known(term):
                if self._is_bound(term):
                    self._skip_if(f"not g.knows({self._value(term)})")
                else:
                    self._match(term, self._loop("g.known()"))
            case Test(relation, left, right) if relation.is_ordering:
                a, b = self._value(left), self._value(right)
                slow = f"g.ordered({self._constant(relation)}, {a}, {b}, {self._site(LintKind.ORDERING)})"
                self._skip_if(f"not ({a} {relation.sign} {b} if type({a}) is int is type({b}) else {slow})")
            case Test(relation, left, right):
                self._skip_if(f"not {self._constant(relation.holds)}({self._value(left)}, {self._value(right)})")
            case Equation(left, right):
                target, source = (left, right) if self._is_bound(right) else (right, left)
                self._match(target, self._built(source))
            case Compute():
                self._compute(item)
            case Solve(operation, inverse):
                # Solving a product gives whole numbers only, even where the caller has brought another.
                if not self._is_bound(inverse.result) or operation.function is Operator.MULTIPLY:
                    if not self._is_bound(operation.result):
                        self._compute(operation)
                    self._compute(inverse)
                self._compute(operation)
            case Member(member, low, high):
                ends = f"{self._value(low)}, {self._value(high)}"
                if self._is_bound(member):
                    self._skip_if(f"not is_member({self._value(member)}, {ends})")
                else:
                    self._match(member, self._loop(f"g.counted(members({ends}, g.limits.range))"))
            case Aggregation():
                self._aggregation(item)
            case _:
                assert_never(item)

    def _aggregation(self, item: Aggregation) -> str:
        """Return an expression for the undecided atoms on which the aggregate's value depends."""
        terms = [guard.term for guard in item.guards]
        unbound = [term for term in terms if not self._is_bound(term)]
        bounds = _tuple("None" if term in unbound else self._value(term) for term in terms)
        sites = Sites(*(self.source and LintSite(kind, self.source) for kind in (LintKind.ORDERING, LintKind.WEIGHT)))
        aggregate, inputs = self._constant(prepared_aggregate(item)), _tuple(map(self._value, item.inputs))
        outcome = self._loop(f"g.aggregate({aggregate}, {inputs}, {bounds}, {self._constant(sites)})")
        for term in unbound:
            self._match(term, f"{outcome}[0]")
        return f"{outcome}[1]"

    def _compute(self, item: Compute) -> None:
        result = self._fresh("t")
        operands = ", ".join(map(self._value, item.operands))
        self._line(f"{result} = {self._constant(item.function.apply)}({operands})")
        if isinstance(item.function, Builtin):
            given = _tuple("None" if is_ground(each) else self._value(each) for each in item.operands)
            note = f"g.misfits({self._site(LintKind.ARGUMENT)}, {self._constant(item.function)}, {given})"
        else:
            note = f"g.has_no_value({self._site(LintKind.ARITHMETIC)}, {operands})"
        self._skip_if(f"{result} is None and {note}")
        self._match(item.result, result)

    def _site(self, kind: LintKind) -> str:
        return self._constant(self.source and LintSite(kind, self.source))

    def _positive(self, item: Positive, given: Mask, bounds: Bounds | None) -> None:
        lookup = f"{self._table(item)}, {self._pattern(item, given)}"
        if all(given):
            self._skip_if(f"not g.has({lookup})")
            return
        column = given.index(True) if sum(given) == 1 else -1
        rows = f"g.scan_within({lookup}, {self._within(bounds)})" if bounds else f"g.scan({lookup}, {column})"
        self._match_rest(item, given, self._loop(rows))

    def _within(self, bounds: Bounds) -> str:
        low, high = ("None" if end is None else self._value(end) for end in (bounds.low, bounds.high))
        return f"{bounds.column}, Span({low}, {high})"

    def _negative(self, item: Negative) -> None:
        self._absent(item, "has_any" if contains(item.args, Anything) else "has")

    def _assumed(self, item: Assumed) -> None:
        self._skip_if(f"not g.may_have({self._table(item)}, {_tuple(map(self._value, item.args))})")

    def _absent(self, item: Negative, lookup: str) -> None:
        self._skip_if(f"g.{lookup}({self._table(item)}, {_tuple(map(self._value, item.args))})")

    def _table(self, item: Positive | Negative | Assumed) -> str:
        return self._constant(facts_of(item.pred))

    def _pattern(self, item: Positive, given: Mask) -> str:
        return _tuple(self._value(arg) if known else "None" for arg, known in zip(item.args, given, strict=True))

    def _match_rest(self, item: Positive, given: Mask, row: str) -> None:
        for column, known in enumerate(given):
            if not known:
                self._match(item.args[column], f"{row}[{column}]")

    def _match(self, term: Term, value: str) -> None:
        if isinstance(term, Var) and term not in self._names:
            self._names[term] = self._fresh("v")
            self._line(f"{self._names[term]} = {value}")
        elif isinstance(term, tuple) and not is_ground(term):
            self._line(f"{(whole := self._fresh('t'))} = {value}")
            self._skip_if(f"type({whole}) is not tuple or len({whole}) != {len(term)}")
            for position, part in enumerate(term):
                self._match(part, f"{whole}[{position}]")
        elif term != ANY:
            self._skip_if(f"{value} != {self._value(term)}")

    def _value(self, term: Term) -> str:
        match term:
            case Var():
                return self._names[term]
            case tuple():
                return _tuple(map(self._value, term)) if variables(term) else self._constant(term)
            case str() | int() | Anything() | Decimal() | datetime() | float():
                return self._constant(term)
            case Op() | Range() | Local():
                raise AssertionError("lowering leaves no operation or local variable inside a term")
            case _:
                assert_never(term)

    def _built(self, term: Term) -> str:
        nested = isinstance(term, tuple) and not is_ground(term)
        return f"bounded({self._value(term)}, g.limits.depth)" if nested else self._value(term)

    def _is_bound(self, term: Term) -> bool:
        return all(var in self._names for var in variables((term,)))

    def _loop(self, source: str) -> str:
        if self._loops == _MAX_LOOPS:
            self._split()
        self._line(f"for {(item := self._fresh('r'))} in {source}:")
        self._loops += 1
        return item

    @abstractmethod
    def _split(self) -> None:
        """Continue the body in a new function, because this one has too many nested loops."""

    def _begin_function(self, name: str, carried: Iterable[str]) -> None:
        self._lines.append(f" def {name}(g, atom, env):")
        self._loops = 0
        self._line(f"{_tuple(carried)} = env")

    def _line(self, text: str) -> None:
        self._lines.append(" " * (2 + self._loops) + text)

    def _skip_if(self, condition: str) -> None:
        self._line(f"if {condition}: {'continue' if self._loops else 'return'}")

    def _fresh(self, prefix: str) -> str:
        self._serial += 1
        return f"{prefix}{self._serial}"

    def _constant(self, value: object) -> str:
        self._constants.append(value)
        return f"c{len(self._constants) - 1}"


class _JoinWriter(_Writer):
    """`_pos` and `_neg` name the tuples of the body's atoms that are not certain."""

    def __init__(self, tabled: Container[Predicate]) -> None:
        super().__init__("g, row, goal, origin")
        self._tabled = tabled
        self._pos = self._neg = "()"
        self._wildcards: list[Negative] = []

    def _positive(self, item: Positive, given: Mask, bounds: Bounds | None) -> None:
        if item.pred not in self._tabled:
            return super()._positive(item, given, bounds)
        goal = f"{self._constant(item.pred)}, {self._pattern(item, given)}, {given}"
        self._continue_in(f"g.call_within({goal}, {self._within(bounds)}, {{}})" if bounds else f"g.call({goal}, {{}})")
        self._line(f"if not atom.certain: {self._pos} += (atom,)")
        self._match_rest(item, given, "atom.args")

    def _negative(self, item: Negative) -> None:
        if item.pred not in self._tabled:
            super()._negative(item)
        elif contains(item.args, Anything):
            self._wildcards.append(item)
        else:
            self._deny(f"g.atom{self._atom(item)}")

    def _assumed(self, item: Assumed) -> None:
        if item.pred in self._tabled:
            self._deny(f"g.unless{self._atom(item)}")
        else:
            super()._assumed(item)

    def _deny(self, atom: str) -> None:
        earlier, self._neg = self._neg, self._fresh("neg")
        self._line(f"{self._neg} = {earlier} + ({atom},)")

    def _aggregation(self, item: Aggregation) -> str:
        atoms = super()._aggregation(item)
        earlier, self._pos = self._pos, self._fresh("pos")
        self._line(f"{self._pos} = {earlier} + {atoms}")
        return atoms

    def _atom(self, item: Negative | Assumed) -> str:
        return _tuple([self._constant(item.pred), _tuple(map(self._value, item.args))])

    def _split(self) -> None:
        self._continue_in("g.later({})")

    def _continue_in(self, call: str) -> None:
        """End this function with `call`, a template over the next function and its environment."""
        function, names = self._fresh("f"), list(self._names.values())
        self._line(call.format(f"{function}, {_tuple(['goal', 'origin', self._pos, self._neg, *names])}"))
        self._pos, self._neg = self._fresh("pos"), self._fresh("neg")
        self._begin_function(function, ["goal", "origin", self._pos, self._neg, *names])

    def emit(self, head: Terms, own: Terms) -> None:
        parts = [_tuple(map(self._built, head)), self._pos, self._neg, _tuple(map(self._value, own))]
        parts += [_tuple(map(self._atom, self._wildcards))] if self._wildcards else []
        self._line(f"if g.emit(goal, origin, {', '.join(parts)}): return")


class _DeltaRuleWriter(_Writer):
    def __init__(self) -> None:
        super().__init__("g, row")

    def _negative(self, item: Negative) -> None:
        # In a model with unknown atoms, `not a` can pass where `a` does too, so the two ask different methods.
        self._absent(item, "has_any")

    def _split(self) -> None:
        function, names = self._fresh("f"), list(self._names.values())
        self._line(f"yield from {function}(g, None, {_tuple(names)})")
        self._begin_function(function, names)

    def report(self, done: int, outputs: Terms) -> None:
        self._line(f"yield {done}, {_tuple(self._value(each) if self._is_bound(each) else 'None' for each in outputs)}")
