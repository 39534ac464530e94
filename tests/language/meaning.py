"""The nine semantics and revision on ground programs, each written as its definition reads.

An interpretation is a set of literals, in which `not L` is an element of its own.
"""

from functools import cached_property
from itertools import product
from typing import NamedTuple

from language.trees import UNDEFINED, Literal

CAUSAL = ("dsm", "refined", "update", "minimal", "strict")
STABLE = (*CAUSAL, "abductive", "abductive_all")
SEMANTICS = (*STABLE, "wfdy", "wfsx")
U = Literal(UNDEFINED, ())
# An aggregate is judged like a `not` literal, and is written as one. A model contains it just if it satisfies it.
AGGREGATE = "#aggregate/1"
_MOST_CANDIDATES = 600


class OutOfReach(Exception):
    """The case cannot be judged: it is too large for brute force, has no fixed answer, or has nothing to check."""


class Clause(NamedTuple):
    """`written` is the ground rule as it was stored, comparisons and wildcards included."""

    heads: frozenset
    body: frozenset
    layer: int
    constraint: bool = False
    written: object = None

    @property
    def head(self):
        return next(iter(self.heads))

    def violated_by(self, model):
        return self.body <= model and model.isdisjoint(self.heads)


def opposite(literal):
    return Literal(literal.pred, literal.args, not literal.naf)


def atom_of(literal):
    return Literal(literal.pred, literal.args)


def complement(atom):
    return Literal(atom.pred[1:] if atom.pred[0] == "-" else "-" + atom.pred, atom.args)


def least(rules, given=()):
    found, waiting = set(given), list(rules)
    while ready := [head for head, body in waiting if body <= found]:
        found.update(ready)
        waiting = [rule for rule in waiting if rule[0] not in found]
    return frozenset(found)


def read_by(literal):
    """The atoms that decide the truth of a literal or an aggregate."""
    if literal.pred == AGGREGATE:
        return {atom_of(each) for _, literals in literal.args[0].elements for each in literals}
    return {atom_of(literal)}


def met(aggregates, model):
    def holds(literal):
        return (atom_of(literal) in model) != literal.naf

    return frozenset(each for each in aggregates if each.args[0].is_met(holds))


def positive(body):
    return frozenset(each for each in body if isinstance(each, Literal) and not each.naf)


class Program:
    def __init__(self, clauses, state):
        self.clauses, self.state = clauses, state
        self.rules = [each for each in clauses if not each.constraint]
        self.constraints = [each for each in clauses if each.constraint]
        self.written = [(each.head, each.body, each.layer) for each in self.rules]
        if any(U in each.body for each in clauses):
            self.written.append((U, frozenset([opposite(U)]), 0))
        implied = [(opposite(complement(head)), body, layer) for head, body, layer in self.written if not head.naf]
        self.expanded = self.written + implied
        self.atoms = {atom for clause in clauses for each in clause.heads | clause.body for atom in read_by(each)}
        self.aggregates = {each for clause in clauses for each in clause.body if each.pred == AGGREGATE}
        self.atoms |= {complement(atom) for atom in self.atoms}
        self.by_head = {}
        for head, body, layer in self.expanded:
            self.by_head.setdefault(head, []).append((body, layer))
        self._models = {}

    def unrejected(self, model, same_layer=False):
        return [
            (head, body)
            for head, body, layer in self.expanded
            if not any(
                other <= model and (later > layer or (same_layer and later == layer))
                for other, later in self.by_head.get(opposite(head), ())
            )
        ]

    def supported(self, head, model):
        return any(body <= model for body, _ in self.by_head.get(head, ()))

    def g(self, model, same_layer=False):
        given = model & self.aggregates
        defaults = [opposite(atom) for atom in self.atoms if not self.supported(atom, model)]
        return least(self.unrejected(model, same_layer), [*defaults, *given])

    def violated(self, model):
        return frozenset(each for each in self.clauses if each.violated_by(model))

    def atoms_read_for(self, atom):
        """The atoms in the bodies of the rules for and against an atom."""
        rules = self.by_head.get(atom, []) + self.by_head.get(opposite(atom), [])
        return {read for body, _ in rules for each in body for read in read_by(each)}

    def candidates(self, causal):
        """Every two-valued interpretation, less those that no definition could accept.

        A true atom needs a rule whose body holds. Under `causal`, no newer rule whose body holds may say otherwise, and
        the same goes for whatever keeps a supported atom false.
        """

        def newest(head, model):
            return max((layer for body, layer in self.by_head.get(head, ()) if body <= model), default=-1)

        def acceptable(atom, model):
            pro, con = newest(atom, model), newest(opposite(atom), model)
            if atom in model:
                return pro >= 0 and complement(atom) not in model and (not causal or pro >= con)
            return not causal or con >= pro

        waiting = {atom: self.atoms_read_for(atom) for atom in sorted(self.atoms, key=repr) if atom in self.by_head}
        assigned = self.atoms - waiting.keys()
        unjudged = {each: read_by(each) for each in self.aggregates}

        def judged(models):
            ready = [each for each, needs in unjudged.items() if needs <= assigned]
            for each in ready:
                del unjudged[each]
            return [model | met(ready, model) for model in models] if ready else models

        models, unchecked = judged([frozenset(map(opposite, assigned))]), {}
        while waiting:
            atom = min(waiting, key=lambda each: len(waiting[each] - assigned))
            unchecked[atom] = waiting.pop(atom) | {complement(atom)}
            assigned.add(atom)
            due = [each for each, needs in unchecked.items() if needs <= assigned]
            unchecked = {each: needs for each, needs in unchecked.items() if each not in due}
            models = judged([model | {value} for model in models for value in (atom, opposite(atom))])
            models = [model for model in models if all(acceptable(each, model) for each in due)]
            if len(models) > _MOST_CANDIDATES:
                raise OutOfReach("there are too many candidate models")
        return models

    @cached_property
    def _causal_candidates(self):
        return [m for m in self.candidates(True) if not any(each.violated_by(m) for each in self.constraints)]

    def models(self, semantics):
        """The list of models. A well-founded semantics has just one, W."""
        if semantics not in self._models:
            self._models[semantics] = getattr(self, "_" + semantics)()
        return self._models[semantics]

    def consistent(self, semantics):
        models = self.models(semantics)
        if semantics in STABLE:
            return bool(models)
        [w] = models
        return not any(opposite(each) in w for each in w) and not any(c.violated_by(w) for c in self.constraints)

    def _dsm(self):
        return [m for m in self._causal_candidates if m == self.g(m)]

    def _refined(self):
        return [m for m in self._causal_candidates if m == self.g(m, same_layer=True)]

    def _update(self):
        return [m for m in self._causal_candidates if m == least(self.unrejected(m), m - positive(m))]

    def _unbeaten(self, beats):
        violations = {model: self.violated(model) for model in self.models("update")}
        return [m for m, own in violations.items() if not any(beats(other, own) for other in violations.values())]

    def _minimal(self):
        return self._unbeaten(lambda other, own: other < own)

    def _strict(self):
        def beats(other, own):
            newest = max((each.layer for each in other ^ own), default=None)
            return {c for c in other if c.layer == newest} < {c for c in own if c.layer == newest}

        return self._unbeaten(beats)

    @cached_property
    def _costs(self):
        """Map each interpretation that is an answer set of the rules it does not violate to its cost.

        The cost is the number of violated rules in each layer, newest first.
        """
        costs = {}
        for model in self.candidates(False):
            violated = self.violated(model)
            kept = [(each.head, each.body) for each in self.rules if each not in violated]
            # The rules of layer 0 are those of hidden atoms, and are never given up.
            if all(each.layer for each in violated) and model == least(kept, model - positive(model)):
                costs[model] = [sum(c.layer == layer for c in violated) for layer in range(self.state, -1, -1)]
        return costs

    def _abductive_all(self):
        fewest = min(self._costs.values())
        return [model for model, cost in self._costs.items() if cost == fewest]

    def _abductive(self):
        return [model for model in self.models("abductive_all") if self._costs[model][0] == 0]

    def _wfdy(self):
        return [self._stratum_by_stratum(lambda program: program._wfdy_alone())]

    def _wfsx(self):
        return [self._stratum_by_stratum(lambda program: program._wfsx_alone())]

    def _stratum_by_stratum(self, solve):
        """Each round settles the aggregates of one more stratum. A failed aggregate is replaced by `not` a fact."""
        if not self.aggregates:
            return solve(self)
        true, holding, w = Literal("#true/0", ()), None, None
        while holding != (holding := frozenset() if w is None else met(self.aggregates, w)):
            clauses = [
                each._replace(
                    body=each.body - self.aggregates | {true._replace(naf=not each.body & self.aggregates <= holding)}
                )
                for each in self.clauses
            ]
            w = solve(Program([*clauses, Clause(frozenset([true]), frozenset(), 0)], self.state))
            w |= {opposite(atom) for atom in self.atoms if atom not in self.by_head}
        self._require_decided(self.aggregates, w)
        return frozenset(each for each in w if atom_of(each) in self.atoms) | holding

    def _require_decided(self, aggregates, w):
        """The language leaves open which requests reach an undecided aggregate, and so are refused."""
        if any((atom in w) == (opposite(atom) in w) for each in aggregates for atom in read_by(each) & self.atoms):
            raise OutOfReach("an aggregate reads an undecided atom")

    def _wfdy_alone(self):
        return _fixpoint(lambda model: self.g(self.g(model, same_layer=True)))

    def _wfsx_alone(self):
        def gamma(atoms, seminormal=False):
            rules = [(h, b) for h, b, _ in self.written if not (seminormal and complement(h) in atoms)]
            return positive(least(rules, map(opposite, self.atoms - atoms)))

        true = _fixpoint(lambda atoms: gamma(gamma(atoms, seminormal=True)))
        return true | frozenset(map(opposite, self.atoms - gamma(true, seminormal=True)))

    def truth(self, conjunction, models, semantics):
        """An atom that the program never mentions is false."""
        if any(not each.naf and each != U and each not in self.atoms for each in conjunction):
            return "false"
        wanted = {each for each in conjunction if atom_of(each) in self.atoms or each == U}
        asked = {each for each in conjunction if each.pred == AGGREGATE}
        if semantics in STABLE:
            having = sum(wanted <= model and met(asked, model) == asked for model in models)
            return "true" if having == len(models) else "unknown" if having else "false"
        [w] = models
        self._require_decided(asked, w)
        fails = met(asked, w) != asked
        has_all, opposed = wanted <= w and not fails, fails or any(opposite(each) in w for each in wanted)
        return [["unknown", "false"], ["true", "contradictory"]][has_all][opposed]


def _fixpoint(operator):
    current = frozenset()
    while (following := operator(current)) != current:
        current = following
    return current


def revisions(program, atoms, two_valued=False):
    """The minimal revisions of `atoms` and their complements, each as a map from literal to its new value."""
    if program.consistent("wfsx"):
        return [{}]
    pairs = {frozenset([atom, complement(atom)]) for atom in atoms}
    literals = [each for pair in pairs for each in pair]
    if len(pairs) > 3:
        raise OutOfReach("there are too many revisable atoms")
    bodies = {"true": frozenset(), "unknown": frozenset([U])}
    fixed = [each for each in program.clauses if each.constraint or each.head not in literals]
    own = {(each.head, each.body) for each in program.rules}
    old = {each: next((v for v, body in bodies.items() if (each, body) in own), "false") for each in literals}
    joint = [pair for pair in product([*bodies, "false"], repeat=2) if "true" not in pair or "false" in pair]
    found = {}
    for choice in product(joint, repeat=len(pairs)):
        new = dict(zip(literals, (value for pair in choice for value in pair), strict=True))
        changed = {each: value for each, value in new.items() if value != old[each]}
        rules = [Clause(frozenset([each]), bodies[value], 0) for each, value in new.items() if value != "false"]
        if not (two_valued and "unknown" in changed.values()) and Program(fixed + rules, 0).consistent("wfsx"):
            change = {(each, v) for each in changed for v in ("true", "false") if v in (old[each], new[each])}
            found[frozenset(change)] = changed
    return [changed for change, changed in found.items() if not any(other < change for other in found)]
