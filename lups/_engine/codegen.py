"""A planned body, compiled to Python functions that feed a `Grounder`.

    can(U,D) <- in(U,G), grant(G,D)    with U and D given, becomes

    def f0(g, row, source):
        v0 = row[0]
        v1 = row[1]
        for r0 in g.scan(c0, (None, v1,)):
            v2 = r0[0]
            g.call(c1, (v0, v2,), f1, (source, (), (), v0, v1, v2,))
    def f1(g, atom, env):
        source, pos0, neg0, v0, v1, v2, = env
        ...
        if g.emit(source, (v0, v1,), pos1, neg0, (v0, v1, v2,)): return

No text of a user's enters the source: names and constants are the arguments c0, c1, ... So rules of one shape
share their code.
"""

from collections.abc import Callable, Container, Iterable
from functools import lru_cache
from typing import Any, TypeAlias

from lups._engine.plan import Step
from lups._syntax import terms
from lups._syntax.terms import ANY, Op, Row, Term, Var, is_ground, subterms, variables
from lups._syntax.tree import KNOWN, Comparison, Literal

Join: TypeAlias = Callable[[Any, Row, Any], None]
# Python allows 20 nested blocks in a function.
_MAX_LOOPS = 15
_HELPERS = {name: getattr(terms, name) for name in ("bounded", "calculate", "compare", "members", "negate")}


def compile_join(
    head: Literal, mask: tuple[bool, ...], steps: Iterable[Step], own: tuple[Var, ...], derived: Container[str]
) -> Join:
    """`own` are the variables whose values identify an instance."""
    writer = _Writer()
    for column, given in enumerate(mask):
        if given:
            writer.match(head.args[column], f"row[{column}]")
    for element, given_args in steps:
        if isinstance(element, Comparison):
            writer.comparison(element)
        elif element.naf:
            writer.negative(element, element.pred in derived)
        else:
            writer.positive(element, given_args, element.pred in derived)
    writer.finish(head, own)
    names = ", ".join(f"c{n}" for n in range(len(writer.constants)))
    join: Join = _factory("\n".join([f"def build({names}):", *writer.lines, " return f0"]))(*writer.constants)
    return join


@lru_cache(maxsize=2048)
def _factory(source: str) -> Any:
    scope: dict[str, Any] = dict(_HELPERS)
    exec(compile(source, "<join>", "exec"), scope)
    return scope["build"]


def _tuple(parts: Iterable[str]) -> str:
    return "(" + "".join(part + ", " for part in parts) + ")"


class _Writer:
    def __init__(self) -> None:
        self.lines = [" def f0(g, row, source):"]
        self.constants: list[object] = []
        self._names: dict[Var, str] = {}
        self._loops = self._serial = 0
        self._pos = self._neg = "()"
        self._wildcards: list[Literal] = []

    def _line(self, text: str) -> None:
        self.lines.append(" " * (2 + self._loops) + text)

    def _skip_if(self, condition: str) -> None:
        self._line(f"if {condition}: {'continue' if self._loops else 'return'}")

    def _fresh(self, prefix: str) -> str:
        self._serial += 1
        return f"{prefix}{self._serial}"

    def _constant(self, value: object) -> str:
        self.constants.append(value)
        return f"c{len(self.constants) - 1}"

    def _value(self, term: Term) -> str:
        if isinstance(term, Var):
            return self._names[term]
        return _tuple(map(self._value, term)) if isinstance(term, tuple) and variables(term) else self._constant(term)

    def _built(self, term: Term) -> str:
        nested = isinstance(term, tuple) and not is_ground(term)
        return f"bounded({self._value(term)}, g.limits.depth)" if nested else self._value(term)

    def match(self, term: Term, value: str) -> None:
        if isinstance(term, Var) and term not in self._names:
            self._names[term] = self._fresh("v")
            self._line(f"{self._names[term]} = {value}")
        elif isinstance(term, tuple) and not is_ground(term):
            self._line(f"{(whole := self._fresh('t'))} = {value}")
            self._skip_if(f"type({whole}) is not tuple or len({whole}) != {len(term)}")
            for position, part in enumerate(term):
                self.match(part, f"{whole}[{position}]")
        else:
            self._skip_if(f"{value} != {self._value(term)}")

    def _continue_in(self, call: str) -> None:
        """End this function with `call`, a template over the next function and its environment."""
        function, names = self._fresh("f"), list(self._names.values())
        self._line(call.format(f"{function}, {_tuple(['source', self._pos, self._neg, *names])}"))
        self.lines.append(f" def {function}(g, atom, env):")
        self._loops, self._pos, self._neg = 0, self._fresh("pos"), self._fresh("neg")
        self._line(f"{_tuple(['source', self._pos, self._neg, *names])} = env")

    def _loop(self, source: str) -> str:
        if self._loops == _MAX_LOOPS:
            self._continue_in("g.later({})")
        self._line(f"for {(item := self._fresh('r'))} in {source}:")
        self._loops += 1
        return item

    def positive(self, literal: Literal, given: tuple[bool, ...], derived: bool) -> None:
        pattern = _tuple(self._value(arg) if known else "None" for arg, known in zip(literal.args, given, strict=True))
        if literal.pred == KNOWN:
            if given[0]:
                self._skip_if(f"not g.knows({self._value(literal.args[0])})")
            else:
                self.match(literal.args[0], self._loop("g.known()"))
            return
        pred = self._constant(literal.pred)
        if derived:
            self._continue_in(f"g.call({pred}, {pattern}, {{}})")
            self._line(f"if not atom.certain: {self._pos} += (atom,)")
            row = "atom.args"
        elif all(given):
            self._skip_if(f"not g.has({pred}, {pattern})")
            return
        else:
            row = self._loop(f"g.scan({pred}, {pattern}, {given.index(True) if sum(given) == 1 else -1})")
        for column, known in enumerate(given):
            if not known:
                self.match(literal.args[column], f"{row}[{column}]")

    def negative(self, literal: Literal, derived: bool) -> None:
        wild = any(part == ANY for arg in literal.args for part in subterms(arg))
        if derived and wild:
            self._wildcards.append(literal)
            return
        atom = f"{self._constant(literal.pred)}, {_tuple(map(self._value, literal.args))}"
        if derived:
            self._line(f"{(neg := self._fresh('neg'))} = {self._neg} + (g.atom({atom}),)")
            self._neg = neg
        else:
            self._skip_if(f"g.{'any_fact' if wild else 'has'}({atom})")

    def comparison(self, comparison: Comparison) -> None:
        target, source = comparison.args
        if comparison.op != "=":
            self._skip_if(f"not compare({self._constant(comparison.op)}, {self._value(target)}, {self._value(source)})")
        elif not isinstance(source, Op):
            self.match(target, self._built(source))
        elif source.op == "..":
            low, high = map(self._value, source.args)
            if all(var in self._names for var in variables(target)):
                member = self._value(target)
                self._skip_if(
                    f"not (type({low}) is type({member}) is type({high}) is int and {low} <= {member} <= {high})"
                )
            else:
                self.match(target, self._loop(f"g.counted(members({low}, {high}, g.limits.range))"))
        else:
            args = ", ".join(map(self._value, source.args))
            result = self._fresh("t")
            call = f"negate({args})" if len(source.args) == 1 else f"calculate({self._constant(source.op)}, {args})"
            self._line(f"{result} = {call}")
            self._skip_if(f"{result} is None")
            self.match(target, result)

    def finish(self, head: Literal, own: tuple[Var, ...]) -> None:
        parts = [_tuple(map(self._built, head.args)), self._pos, self._neg, _tuple(map(self._value, own))]
        if self._wildcards:
            atoms = ((self._constant(each.pred), _tuple(map(self._value, each.args))) for each in self._wildcards)
            parts.append(_tuple(map(_tuple, atoms)))
        self._line(f"if g.emit(source, {', '.join(parts)}): return")
