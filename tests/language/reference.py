"""A slow evaluator of histories. It shares the parser with `lups`, and none of the reasoning."""

from contextlib import suppress
from copy import copy
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

from language import grounding
from language.grounding import conjunction, fill, ground_rules, instances, show, written_terms
from language.meaning import STABLE, Clause, OutOfReach, Program, U, least, opposite, positive, read_by
from language.trees import DISJUNCTION, UNLESS, Aggregate, Literal, body_of, update_of

BEST_FIRST = ("true", "contradictory", "unknown", "false")
HOLDING = BEST_FIRST[:2]


class Refused(Exception):
    @property
    def code(self):
        return self.args[0]


class Firing(NamedTuple):
    verb: str
    event: bool
    rule: grounding.Ground
    needs: frozenset
    command: object = None


def plain(rules):
    return [each for rule in rules for each in grounding.stood_for(rule)]


def possible_atoms(rules, assumed=()):
    """The atoms that could be derived if every `not` held."""
    concluding = [rule for rule in plain(rules) if not rule.constraint and conjunction(rule.body, ()) is not None]
    return least([(head, positive(rule.body)) for rule in concluding for head in positive(rule.heads)], [U, *assumed])


class State:
    """One state of a history.

    `copies` maps each ground rule in force to its layers, each with the terms that must be known for it to count.
    `fired` has the firings that made the state, and `spared` those that `retract other` left out.
    """

    def __init__(self, number, copies, known, fired=(), spared=()):
        self.number, self.copies, self.known, self.fired = number, copies, known, fired
        self.spared = spared
        self._programs, self._truths = {}, {}

    def layers(self, fresh=frozenset()):
        layers = {}
        for rule, copies in self.copies.items():
            known = self.known if rule.constraint is True else self.known | fresh
            if counted := [layer for layer, needs in copies if needs <= known]:
                layers[rule] = max(counted)
        return layers

    def program(self, fresh=frozenset(), assumed=frozenset()):
        """The ground program of this state, without the rules that need an impossible atom.

        `fresh` are the terms that only a question writes. Rules know them, and constraints do not.
        """
        if (fresh, assumed) not in self._programs:
            layers = self.layers(fresh)
            atoms = possible_atoms(layers, assumed)
            # Only w/1 is never read by a bare variable, so only its terms may lie outside the universe.
            if any(arg not in grounding.UNIVERSE for atom in atoms if atom.pred != "w/1" for arg in atom.args):
                raise OutOfReach("a derived term lies outside the universe")
            unaided = possible_atoms(self.layers()) if fresh else atoms
            clauses = [
                Clause(rule.heads, body, layer, rule.constraint, written)
                for written, layer in layers.items()
                for rule in grounding.stood_for(written)
                if positive(rule.body) <= (unaided if rule.constraint else atoms)
                and (body := conjunction(rule.body, atoms)) is not None
            ]
            read = {atom for clause in clauses for each in clause.body for atom in read_by(each)}
            clauses += [
                Clause(frozenset([atom]), frozenset([Literal(atom.pred.removeprefix(UNLESS), atom.args, True)]), 0)
                for atom in read
                if atom.pred.startswith(UNLESS)
            ]
            self._programs[fresh, assumed] = Program(clauses, self.number)
        return self._programs[fresh, assumed]

    @cached_property
    def _plain(self):
        return plain(self.copies)

    def check_readable(self, semantics):
        if semantics in STABLE and any(U in rule.body for rule in self._plain):
            raise Refused("unsupported")
        if semantics == "wfsx" and any(not rule.constraint and not positive(rule.heads) for rule in self._plain):
            raise Refused("unsupported")
        self.require_settled(semantics)

    def require_settled(self, semantics):
        """The language leaves open which requests reach an aggregate over an undecided atom, and so are refused."""
        if semantics not in STABLE and any(isinstance(each, Aggregate) for rule in self._plain for each in rule.body):
            [w] = self.program().models(semantics)
            if any((atom in w) == (opposite(atom) in w) for atom in self.program().atoms - {U}):
                raise OutOfReach("an aggregate may read an undecided atom")

    def fresh_terms(self, body):
        return frozenset((written_terms(body) | grounding.terms_inside(body)) - self.known)

    def program_for(self, body, semantics):
        if not self.program().models(semantics):
            raise Refused("inconsistent")
        program = self.program(self.fresh_terms(body))
        if not program.models(semantics):
            raise OutOfReach("the question's own terms leave no model")
        return program

    def truths(self, body, semantics):
        if (body, semantics) not in self._truths:
            program = self.program_for(body, semantics)
            found = truths(body, program, program.models(semantics), semantics)
            listed = [each for each in found if each[1] == "false" or self._is_listed(body, each[0], semantics)]
            self._truths[body, semantics] = listed
        return self._truths[body, semantics]

    def _is_listed(self, body, binding, semantics):
        """A subterm of the question is no answer, unless a literal gives it without the help of subterms."""
        written = frozenset(written_terms(body) - self.known)
        for var, term in binding.items():
            binders = [each for each in positive(body) if var in grounding.variables([each])]
            if term in self.fresh_terms(body) - written and binders and not var.anonymous:
                program = self.program(written)
                if not (models := program.models(semantics)):
                    raise OutOfReach("the question's own terms leave no model")
                if all(
                    program.truth([each], models, semantics) == "false" for each in grounding.filled(binders, binding)
                ):
                    return False
        return True

    def answer(self, kind, text, semantics):
        """The reply to `holds` or `possibly`, with the answers as a set."""
        self.check_readable(semantics)
        body = body_of(text)
        found = self.truths(body, semantics)
        succeeding = BEST_FIRST[: 3 if kind == "possibly" else 2]
        reply = {"holds": best(found) in succeeding, "truth": best(found)}
        if names := [var for var in grounding.variables(body) if not var.anonymous]:
            rows = [binding for binding, truth in found if truth in succeeding]
            reply["answers"] = {frozenset((var.name, show(row[var])) for var in names) for row in rows}
        return reply

    def models(self, semantics):
        """The reply to `models`, without `given_up`."""
        self.check_readable(semantics)
        program = self.program()
        models = program.models(semantics)
        if semantics in STABLE:
            return {"models": sorted(map(texts, models))}
        values = {atom: program.truth([atom], models, semantics) for atom in program.atoms - {U}}
        return {"model": {truth: texts(a for a in values if values[a] == truth) for truth in BEST_FIRST[:3]}}


def texts(model):
    return sorted(show(each) for each in positive(model) if not each.pred.startswith(UNLESS))


def truths(body, program, models, semantics):
    found = []
    for binding in grounding.bindings(body):
        with suppress(grounding.NoValue):
            if (literals := conjunction(grounding.filled(body, binding), program.atoms)) is not None:
                found.append((binding, program.truth(literals, models, semantics)))
    return found


def best(found):
    return min((truth for _, truth in found), key=BEST_FIRST.index, default="false")


class Reference:
    def __init__(self, semantics="dsm", dialect="lups*", on_inconsistency="refuse"):
        self.semantics, self.original, self.keeps = semantics, dialect == "lups", on_inconsistency == "keep"
        self.states = [State(0, {}, frozenset())]
        self._lasting = {}
        # Each standing command, with the ground rules for which it has been cancelled.
        self._standing = []
        # For each state, this has the lasting rules and the standing commands, which `undo` and `restore` bring back.
        self._durable = [({}, [])]
        # Every rule that a command has named so far, as written and as filled in, with the kind of command.
        self.written = {}

    def copy(self):
        """A reference that can be updated without changing this one."""
        twin = copy(self)
        vars(twin).update({name: copy(each) for name, each in vars(self).items()})
        return twin

    def update(self, text):
        self.apply(update_of(text))

    def apply(self, update, fired=(), lapsing=(), quiet=False):
        """Make the next state, and return all its firings.

        The clock adds the firings in `fired`, and takes out the rules in `lapsing` before anything fires. In a `quiet`
        update no standing command fires.
        """
        before, fired, commands = self.states[-1], list(fired), update.commands
        if not all(self._answers(body) for body in update.required):
            raise Refused("unmet")
        written = [*(c.rule.elements + c.when for c in commands), *update.required]
        known = set(before.known).union(*map(written_terms, written))
        standing = self._standing_after(commands, known)
        for command, cancelled in [(c, ()) for c in commands if not (c.always or c.cancel)] + standing * (not quiet):
            for rule in self._due(command):
                if live := [each for each in instances(rule) if each[0] not in cancelled]:
                    known |= written_terms(rule.elements)
                    fired += [Firing(command.verb, command.event, *each, command) for each in live]
        spared = self._spared(fired)
        fired = [each for each in fired if each not in spared]
        now = [each for each in fired if self._fires_now(each.command)]
        lasting, copies = self._rules_after(now, lapsing)
        if _has_aggregate_cycle(plain(copies)) or _has_head_cycle(copies):
            raise Refused("unsupported")
        if not known <= set(grounding.UNIVERSE):
            raise OutOfReach("a written term lies outside the universe")
        state = State(len(self.states), copies, frozenset(known), now, spared)
        state.require_settled(self.semantics)
        if not state.program().consistent(self.semantics) and not self.keeps:
            raise Refused("inconsistent")
        self.states.append(state)
        self._lasting, self._standing = lasting, standing
        self._durable.append((self._without_events(lasting, state), standing))
        return fired

    def _spared(self, fired):
        """The firings of `retract other` that do not take place, since the same update asserts their instances."""
        asserted = {each.rule for each in fired if each.verb == "assert" and self._fires_now(each.command)}
        return [e for e in fired if e.command.other and e.rule in asserted and self._fires_now(e.command)]

    def _without_events(self, lasting, state):
        ending = {each.rule for each in state.fired if self.original and each.verb == "assert" and each.event}
        return {rule: copies for rule, copies in lasting.items() if rule not in ending}

    def restore(self, number):
        self._go_back(*self._durable[number])

    def touched(self, number):
        """The ground rules that an update has put in, taken out or moved."""
        (old, _), (new, _) = self._durable[number - 1 : number + 1]
        return {rule for rule in {*old, *new} if old.get(rule) != new.get(rule)}

    def undo(self, number):
        """Reverse one update. This is right only for histories without standing commands."""
        changed, (old, _) = self.touched(number), self._durable[number - 1]
        if any(changed & self.touched(later) for later in range(number + 1, len(self.states))):
            raise Refused("clash")
        rest = {rule: copies for rule, copies in self._durable[-1][0].items() if rule not in changed}
        self._go_back(rest | {rule: old[rule] for rule in changed if rule in old}, self._standing)

    def _go_back(self, lasting, standing):
        if _has_aggregate_cycle(plain(lasting)) or _has_head_cycle(lasting):
            raise Refused("unsupported")
        state = State(len(self.states), lasting, self.states[-1].known)
        state.require_settled(self.semantics)
        if not state.program().consistent(self.semantics) and not self.keeps:
            raise Refused("inconsistent")
        self.states.append(state)
        self._lasting, self._standing = lasting, standing
        self._durable.append((lasting, standing))

    def _fires_now(self, command):
        return True

    def _answers(self, body):
        """The bindings for which a condition holds in the newest state. A state without a model has none."""
        try:
            return [binding for binding, truth in self.states[-1].truths(body, self.semantics) if truth in HOLDING]
        except Refused:
            return []

    def _due(self, command):
        """The command's rule, filled in once for each answer of its condition."""
        answers = self._answers(command.when) if command.when else [{}]
        due = {rule for binding in answers for rule in fill(command.rule, binding)}
        kind = "cancel" if command.cancel else "always" if command.always else "once"
        self.written |= {(rule, kind): None for rule in [*fill(command.rule, {}), *due]}
        return due

    def _standing_after(self, commands, known):
        cancelled, displaced = {"assert": set(), "retract": set()}, {"assert": set(), "retract": set()}
        for command in commands:
            if command.cancel:
                target = cancelled[command.verb]
            elif command.other:
                continue
            elif command.always:
                target = displaced["retract" if command.verb == "assert" else "assert"]
            elif self.original and command.verb == "retract" and not command.event:
                target = cancelled["assert"]
            else:
                continue
            for rule in self._due(command):
                known |= written_terms(rule.elements)
                target |= ground_rules(rule)
        old = [(c, gone if c.other else gone | displaced[c.verb]) for c, gone in self._standing]
        new = [(command, set()) for command in commands if command.always]
        return [(command, gone | cancelled[command.verb]) for command, gone in old + new]

    def _rules_after(self, fired, lapsing):
        """Return the rules that outlast the new state, and the rules in force in it, which reflect its events."""
        layer, lasting = len(self.states), {r: each for r, each in self._lasting.items() if r not in lapsing}
        asserted = [each for each in fired if each.verb == "assert" and (self.original or not each.event)]
        retracted = {each.rule for each in fired if each.verb == "retract"}
        suspended = {each.rule for each in fired if each.verb == "retract" and each.event}
        if clashing := [each.rule for each in asserted if each.rule in retracted]:
            if any(map(grounding.is_inside, clashing)) or not self._standing:
                raise Refused("clash")
            # A cancel may name these instances, and yet miss them here, since only the universe is enumerated.
            raise OutOfReach("only instances outside the universe clash")
        gone = {each.rule for each in fired if each.verb == "retract" and not each.event}
        if self.original:
            gone |= {each.rule for each in self.states[-1].fired if each.verb == "assert" and each.event}
            gone -= suspended
        for rule in gone:
            lasting.pop(rule, None)
        for each in asserted:
            lasting[each.rule] = (*lasting.get(each.rule, ()), (layer, each.needs))
        copies = {rule: layers for rule, layers in lasting.items() if rule not in suspended}
        for each in fired:
            if each.verb == "assert" and each.event:
                copies[each.rule] = (*copies.get(each.rule, ()), (layer, each.needs))
        return lasting, copies

    def paper_layer(self, t, with_spared=False):
        """P_t of Leite's Definition 3, as rules, each with the terms that it needs known."""

        def firings(state):
            return [*state.fired, *state.spared] if with_spared else state.fired

        def guarded(heads, *body, constraint=False):
            return grounding.Ground(frozenset(heads), frozenset(body), constraint)

        for verb, event, rule, needs, _ in firings(self.states[t]):
            guard = Literal("Ev/2", (name_of(rule), t)) if event else Literal("N/1", (name_of(rule),))
            if event or verb == "assert":
                yield guarded([guard]), frozenset()
            if verb == "assert":
                yield guarded(rule.heads, *rule.body, guard, constraint=rule.constraint), needs
            else:
                yield guarded([Literal("N/1", (name_of(rule),), True)], *[guard] * event), frozenset()
        for each in firings(self.states[t - 1]):
            if each.event:
                yield guarded([opposite(Literal("Ev/2", (name_of(each.rule), t - 1)))]), frozenset()

    def paper_models(self, t):
        """The dynamic stable models of P_1 ... P_t, without their N and Ev atoms."""
        state = self.states[t]
        rules = {(rule, n) for n in range(1, t + 1) for rule, needs in self.paper_layer(n) if needs <= state.known}
        atoms = possible_atoms([rule for rule, _ in rules])
        clauses = [
            Clause(rule.heads, body, layer, rule.constraint)
            for rule, layer in rules
            if positive(rule.body) <= atoms and (body := conjunction(rule.body, atoms)) is not None
        ]
        guarding = {each.args[0] for c in clauses if not all(map(_is_guard, c.heads)) or c.constraint
                    for each in c.body if _is_guard(each)}  # fmt: skip
        needed = [c for c in clauses if c.constraint or not _is_guard(c.head) or c.head.args[0] in guarding]
        return sorted(texts(each for each in m if not _is_guard(each)) for m in Program(needed, t).models("dsm"))


def _has_aggregate_cycle(rules):
    def node(literal):
        return literal.pred.removeprefix(UNLESS).lstrip("-")

    def read(elements):
        return {node(each) for each in grounding.unfolded(elements) if isinstance(each, Literal)}

    concluding = [(node(*rule.heads), rule.body) for rule in rules if not rule.constraint]
    aggregated = {
        (head, each) for head, body in concluding for each in read(e for e in body if isinstance(e, Aggregate))
    }
    edges = aggregated and {(below, frozenset([head])) for head, body in concluding for below in read(body)}
    return any(head in least(edges, [each]) for head, each in aggregated)


def _has_head_cycle(rules):
    """Whether two atoms of one disjunction support each other.

    If only their predicates do, the language leaves open whether an engine can tell the atoms apart.
    """
    disjunctions = [positive(rule.heads) for rule in rules if rule.constraint == DISJUNCTION]
    concluding = [rule for rule in plain(rules) if not rule.constraint] if disjunctions else []

    def on_one_cycle(key):
        edges = {(key(b), frozenset([key(h)])) for r in concluding for h in positive(r.heads) for b in positive(r.body)}

        def reaches(one, other):
            return key(other) in least(edges, [below for below, above in edges if key(one) in above])

        return any(reaches(a, b) and reaches(b, a) for heads in disjunctions for a, b in combinations(heads, 2))

    if (is_sure := on_one_cycle(lambda atom: atom)) != on_one_cycle(lambda atom: atom.pred):
        raise OutOfReach("a head cycle joins predicates, but no atoms")
    return is_sure


def name_of(rule):
    return repr((sorted(map(repr, rule.heads)), sorted(map(repr, rule.body)), rule.constraint))


def _is_guard(literal):
    return literal.pred in ("N/1", "Ev/2")
