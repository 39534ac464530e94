"""Holes: the instances that have been cut out of a general rule."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from lups._rules.unify import Foreign, covers, printable
from lups._syntax.terms import Op, Range, Substitution, Term, Terms, Undefined, Var, contains, substitute_all, variables
from lups._syntax.tree import Rule, instance_of


class Hole(NamedTuple):
    """`pattern` has a term for each of the rule's variables."""

    pattern: Terms

    def contains(self, values: Terms) -> bool:
        """Arithmetic over variables that the hole leaves free stands for any value."""
        binding: Substitution = {}
        if not _subsumes(self.pattern, values, binding):
            return False
        if not contains(self.pattern, Op):
            return True
        try:
            return _subsumes(substitute_all(self.pattern, binding), values, {})
        except Undefined:
            return False


def _subsumes(general: Term, specific: Term, binding: Substitution) -> bool:
    if isinstance(general, Var):
        return binding.setdefault(general, specific) == specific
    if isinstance(general, tuple):
        return (
            isinstance(specific, tuple)
            and len(general) == len(specific)
            and all(_subsumes(*pair, binding) for pair in zip(general, specific, strict=True))
        )
    return isinstance(general, Op | Range) or general == specific


class Piece(NamedTuple):
    """The instances of `rule`, less those of the rules in `without`."""

    rule: Rule
    without: Sequence[Rule] = ()

    def leaves_out(self, instance: Rule) -> bool:
        return instance in self.without or any(covers(each, instance) for each in self.without)


def as_rules(rule: Rule, holes: Iterable[Hole]) -> list[Rule]:
    """Holes of a rule, as instances of it."""
    instances = []
    for hole in holes:
        # Where it can, a hole's variable takes the name of the rule's variable in its place.
        names: Substitution = {}
        for var, term in zip(rule.variables, hole.pattern, strict=True):
            if isinstance(term, Var):
                names.setdefault(term, var)
        names |= {var: Foreign(var.name) for var in variables(hole.pattern) if var not in names}
        with suppress(Undefined):
            instances.append(printable(instance_of(rule, substitute_all(hole.pattern, names))))
    return list(dict.fromkeys(instances))
