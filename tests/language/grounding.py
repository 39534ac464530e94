"""Ground instances, by trying every term of a small universe for every variable."""

import operator
from contextlib import suppress
from functools import cache, lru_cache
from itertools import permutations, product
from typing import NamedTuple

from language import values
from language.meaning import AGGREGATE, OutOfReach
from language.trees import ANY, CHOICE, DISJUNCTION, UNLESS, Aggregate, Comparison, Literal, Local, Op, Rule, Var
from language.values import NoValue

# Generated histories give no variable a value outside these. A test may patch in more.
UNIVERSE = (1, 2, 3, "a", "b", "c", ("f", "a"), ("f", "b"))
_TESTS = {"=": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_OPPOSITES = {"=": "!=", "!=": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}


class Ground(NamedTuple):
    heads: frozenset
    body: frozenset
    constraint: bool


class GroundAggregate(NamedTuple):
    """A ground aggregate. Each of `elements` is a tuple, with the literals that put it in."""

    function: str
    naf: bool
    guards: tuple
    elements: frozenset

    def value(self, holds):
        return values.aggregate(self.function, {row for row, literals in self.elements if all(map(holds, literals))})

    def is_met(self, holds):
        found = self.value(holds)
        if found not in UNIVERSE and not self.naf and any(sign == "=" for sign, _ in self.guards):
            raise OutOfReach("an aggregate may assign a value outside the universe")
        return all(passes(Comparison(sign, (found, term))) for sign, term in self.guards) != self.naf


def parts(term):
    yield term
    for arg in term.args if isinstance(term, Op) else term[1:] if isinstance(term, tuple) else ():
        yield from parts(arg)


def variables(elements):
    return list(dict.fromkeys(p for each in elements for arg in each.args for p in parts(arg) if isinstance(p, Var)))


def is_ground(term):
    return all(map(is_ground, term)) if isinstance(term, tuple) else isinstance(term, values.SCALARS)


def value(term, binding):
    if isinstance(term, tuple):
        return tuple(value(arg, binding) for arg in term)
    if not isinstance(term, Op):
        return binding.get(term, term)
    args = tuple(value(arg, binding) for arg in term.args)
    if term.op == ".." or not all(map(is_ground, args)):
        return Op(term.op, args)
    return values.apply(term.op, args)


def _with_args(element, args):
    # `_replace` is slow, and nearly all elements are literals.
    return Literal(element.pred, args, element.naf) if type(element) is Literal else element._replace(args=args)


def filled(elements, binding):
    return tuple([_with_args(each, tuple([value(arg, binding) for arg in each.args])) for each in elements])


def members(term):
    if not (isinstance(term, Op) and term.op == ".."):
        return [term]
    return range(term.args[0], term.args[1] + 1) if all(isinstance(end, int) for end in term.args) else []


def fill(rule, binding):
    """The rules that a binding makes of a rule: none without a value, and one for each member of a head's range."""
    try:
        heads, body = filled(rule.heads, binding), filled(rule.body, binding)
    except NoValue:
        return []
    if rule.constraint:
        return [Rule(heads, body, rule.constraint)]
    return [Rule((heads[0]._replace(args=args),), body) for args in product(*map(members, heads[0].args))]


def bindings(elements):
    names = variables(elements)
    return [dict(zip(names, terms, strict=True)) for terms in product(UNIVERSE, repeat=len(names))]


def solved_by(term):
    """The variables that get their values when the term is given one."""
    if isinstance(term, tuple):
        return [var for arg in term for var in solved_by(arg)]
    if not isinstance(term, Op):
        return [term] * isinstance(term, Var)
    numbers = [arg for arg in term.args if values.is_number(arg)]
    is_linear = len(numbers) == 1 and (
        term.op in ("+", "-") or (term.op == "*" and type(numbers[0]) is int and numbers != [0])
    )
    return [var for arg in term.args if not isinstance(arg, tuple) for var in solved_by(arg)] * is_linear


def open_variables(rule):
    """The head's unbound variables, from left to right. One that an equation computes from others waits for those."""
    sides = [each.args for each in rule.body if isinstance(each, Comparison) and each.op == "="]
    sides += [pair[::-1] for pair in sides]
    bound = {var for each in rule.body if isinstance(each, Literal) and not each.naf for var in solved_by(each.args)}
    bound.update(var for each in rule.body if isinstance(each, Aggregate) for var in _assigned(each))
    computed = {var for target, source in sides if isinstance(source, Op | tuple) for var in _matched(target)}
    opened = []
    for var in sorted(variables(rule.heads if rule.constraint in (True, False) else ()), key=computed.__contains__):
        for target, source in sides * len(sides):
            if all(part in bound for part in parts(source) if isinstance(part, Var)):
                bound.update(solved_by(target))
        if var not in bound:
            opened.append(var)
            bound.add(var)
    return opened


def _assigned(aggregate):
    return [var for sign, term in aggregate.opened()[0] if sign == "=" and not aggregate.naf for var in solved_by(term)]


def unfolded(elements):
    """Replace each aggregate by the literals and comparisons of its conditions."""
    inner = (each.opened()[1] if isinstance(each, Aggregate) else [((), [each])] for each in elements)
    return [part for each in inner for _, condition in each for part in condition]


def _locals(elements):
    return list(dict.fromkeys(p for each in elements for arg in each.args for p in parts(arg) if isinstance(p, Local)))


def _canonical(aggregate, chooses=False):
    """An aggregate's canonical form: the least of all the ways to name its local variables and order its parts."""
    guards, elements = aggregate.opened()
    led = int(chooses or aggregate.function in (":", "{}"))

    def spellings(terms, condition):
        whole = [Comparison("tuple", terms), *condition]
        for names in permutations(_locals(whole)):
            renamed = filled(whole, {local: Local(str(n)) for n, local in enumerate(names)})
            yield (*renamed[: 1 + led], *sorted(renamed[1 + led :], key=repr))

    elements = sorted((min(spellings(*each), key=repr) for each in elements), key=repr)
    guards.sort(key=repr)
    shapes = tuple((len(own.args), tuple(c._replace(args=(0,) * len(c.args)) for c in rest)) for own, *rest in elements)
    args = (*(term for _, term in guards), *(arg for each in elements for part in each for arg in part.args))
    return aggregate._replace(guards=tuple(sign for sign, _ in guards), elements=shapes, args=args)


def _matched(term):
    return [var for arg in term for var in _matched(arg)] if isinstance(term, tuple) else [term] * isinstance(term, Var)


def ground(rule):
    return Ground(
        frozenset(_canonical(e, chooses=True) if isinstance(e, Aggregate) else e for e in rule.heads),
        frozenset(_canonical(e) if isinstance(e, Aggregate) else e for e in rule.body),
        rule.constraint,
    )


def hidden(literal):
    """The literal that stands for `not not` an atom, by way of a hidden predicate."""
    return Literal(UNLESS + literal.pred, literal.args, True)


def stood_for(rule):
    """The plain rules and the constraint that a ground rule stands for in its layer."""
    return _stood_for(rule, UNIVERSE) if rule.constraint in (CHOICE, DISJUNCTION) else [rule]


@lru_cache(10_000)
def _stood_for(rule, _universe):
    if rule.constraint == DISJUNCTION:
        denials = {each: hidden(each) if each.naf else each._replace(naf=True) for each in rule.heads}
        return [Ground(frozenset([h]), rule.body | {denials[e] for e in rule.heads - {h}}, False) for h in rule.heads]
    [choice] = rule.heads
    guards, elements = choice.opened()
    found = [Ground(frozenset(), rule.body | {choice._replace(naf=True)}, True)] * bool(guards)
    for _, condition in elements:
        names = _locals(condition)
        for chosen in product(UNIVERSE, repeat=len(names)):
            atom, *rest = filled(condition, dict(zip(names, chosen, strict=True)))
            found += [Ground(frozenset([atom]), rule.body | {*rest, hidden(atom)}, False)] * (not atom.naf)
    return found


def is_inside(rule):
    """Whether a ground rule has only terms of the universe, and so is an instance of every rule that could have it."""
    terms = [term for each in rule.heads | rule.body for term in each.args if is_ground(term)]
    # X*X meets Y*Y only where X is Y, by the limit on open arithmetic, so negative roots are left out.
    return all(term in UNIVERSE and term not in (-1, -2) for term in terms)


def computes(rule):
    """Whether a rule has arithmetic over variables."""
    return any(isinstance(p, Op) and p.op != ".." for each in rule.elements for arg in each.args for p in parts(arg))


def instances(rule):
    """Each ground instance, with the terms that must be known for the rule to stand for it."""
    return _instances(rule, UNIVERSE)


@cache
def _instances(rule, _universe):
    opened = open_variables(rule)
    return frozenset(
        (ground(each), frozenset(binding[v] for v in opened))
        for binding in bindings(rule.heads + rule.body)
        for each in fill(rule, binding)
    )


def ground_rules(rule):
    return {ground for ground, _ in instances(rule)}


def written_terms(elements):
    terms = set()
    for arg in (arg for each in unfolded(elements) if isinstance(each, Literal) for arg in each.args):
        with suppress(NoValue):
            terms.update(filter(is_ground, members(value(arg, {}))))
    return terms


def terms_inside(elements):
    """The ground terms within the literals' arguments."""
    found = set()
    for each in unfolded(elements):
        waiting = list(each.args) if isinstance(each, Literal) else []
        for term in waiting:
            waiting += term[1:] if isinstance(term, tuple) else ()
            found.update([term] * is_ground(term))
    return found


def passes(comparison):
    left, right = comparison.args[:: -1 if isinstance(comparison.args[0], Op) else 1]
    if isinstance(right, Op):
        return left in members(right)
    return getattr(operator, _TESTS[comparison.op])(values.rank(left), values.rank(right))


def fits(pattern, term):
    if isinstance(pattern, tuple) and isinstance(term, tuple):
        return len(pattern) == len(term) and all(map(fits, pattern, term))
    return pattern in (ANY, term)


def conjunction(body, atoms):
    """A ground body as literals, with `not p(_)` spelt out over `atoms`, or None if one of its comparisons fails."""
    found = set()
    for each in body:
        if isinstance(each, Comparison):
            if not passes(each):
                return None
        elif isinstance(each, Aggregate):
            found.add(Literal(AGGREGATE, (_ground_aggregate(each, frozenset(atoms)),), naf=True))
        elif all(map(is_ground, each.args)):
            found.add(each)
        else:
            found |= {a._replace(naf=True) for a in atoms if a.pred == each.pred and fits(each.args, a.args)}
    return frozenset(found)


def _ground_aggregate(aggregate, atoms):
    guards, elements = aggregate.opened()
    function, guards = ("#count", [("<", 1)]) if aggregate.function == ":" else (aggregate.function, guards)
    rows = frozenset().union(
        *(_rows(aggregate.function, terms, tuple(cond), atoms, UNIVERSE) for terms, cond in elements)
    )
    return GroundAggregate(function, aggregate.naf, tuple(guards), rows)


@lru_cache(10_000)
def _rows(function, terms, condition, atoms, universe):
    """The tuples of one element, each with its ground condition. A conditional literal gives its failing instances."""
    claim, condition = (condition[0], condition[1:]) if function == ":" else (None, condition)
    whole, rows = (Comparison("tuple", terms), *condition), set()
    names = _locals(whole)
    for chosen in product(universe, repeat=len(names)):
        with suppress(NoValue):
            own, *parts_ = filled(whole, binding := dict(zip(names, chosen, strict=True)))
            parts_ += _denial(claim, binding) if claim else ()
            literals = conjunction(parts_, atoms)
            if literals is not None and all(each.naf or each in atoms for each in literals):
                rows.add(((parts_[0],) if function == "{}" else own.args, literals))
    return frozenset(rows)


def _denial(claim, binding):
    """The negation of a conditional literal's claim. It is empty if the claim has no value, which fails anyway."""
    with suppress(NoValue):
        [claim] = filled((claim,), binding)
        return [
            claim._replace(naf=not claim.naf) if isinstance(claim, Literal) else claim._replace(op=_OPPOSITES[claim.op])
        ]
    return []


def show(term):
    if isinstance(term, Literal):
        name = term.pred.rpartition("/")[0]
        return "not " * term.naf + (show((name, *term.args)) if term.args else name)
    return values.show(term)
