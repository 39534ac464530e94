"""Explanation trees within one model. docs/explanations.md describes the nodes."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, TypeAlias

from lups._engine.decide import body_value
from lups._engine.grounder import FALSE, TRUE, Atom, Instance, answer_rule, written_rule
from lups._engine.reasoner import TRUTH
from lups._query.evidence import Evidence
from lups._query.listing import origin
from lups._state.holes import contains, hole_rows, hole_table, pattern_of
from lups._state.layout import WILD, Entry, everything, fact_rule
from lups._state.table import Stamp, Version
from lups._syntax.flatten import flatten
from lups._syntax.parser import read_rule
from lups._syntax.printer import show_body, show_element, show_rule
from lups._syntax.terms import Binding, Op, Row, Undefined, Var, flip, is_ground, lookup_pattern, match_row, substitute
from lups._syntax.tree import KNOWN, UNDEFINED, Body, Comparison, Element, Literal, Rule, fill, variables_of
from lups._syntax.unify import covers
from lups._update.instances import Piece, overlaps

Node: TypeAlias = dict[str, Any]
Later: TypeAlias = Callable[[], Node]
_MAX_DEPTH = 60
_MAX_CHILDREN = 12
_MAX_GONE = 3
_NEGATED = {TRUE: FALSE, FALSE: TRUE, 0: 0, TRUE | FALSE: TRUE | FALSE}


class Prover:
    """`used` gathers the atoms that the tree rests on. With `slx`, nodes say which kind of SLX tree they are in."""

    def __init__(self, evidence: Evidence, budget: int, *, slx: bool) -> None:
        self._evidence, self._view, self._budget, self._slx = evidence, evidence.view, budget, slx
        self._path: list[object] = []
        self._shown: set[object] = set()
        self._negations = 0
        self.used: dict[Atom, None] = {}
        self.folded = False

    def conjunction(self, body: Body) -> Node:
        """A ground conjunction that is not false."""
        if len(body) == 1:
            return self._element(body[0])
        children = [self._element(each) for each in body]
        truths = {child["truth"] for child in children}
        truth = next(each for each in ("false", "unknown", "contradictory", "true") if each in truths)
        return {"literal": show_body(body), "truth": truth, "reason": "all", "children": children}

    def refutation(self, body: Body) -> Node:
        """A conjunction of which no instance holds."""
        if len(body) == 1 and not any(isinstance(arg, Op) for arg in body[0].args):
            return self._element(body[0], wanted=FALSE)
        rule = answer_rule(Rule((), body))
        failures = (a for a in self._evidence.attempts(rule, (None,) * len(rule.heads[0].args)) if a.failed)
        children = (partial(self._element, _as_written(rule, a.failed, a.binding), wanted=FALSE) for a in failures)
        return self._with_children({"literal": show_body(body), "truth": "false", "reason": "none"}, children)

    def _with_children(self, node: Node, children: Iterable[Later], most: int = _MAX_CHILDREN) -> Node:
        made: list[Node] = []
        for later in islice(children, most + 1):
            if len(made) == most or (self._budget <= 0 and most == _MAX_CHILDREN):
                self.folded = node["folded"] = True
                break
            made.append(later())
        return node | {"children": made} if made else node

    def _element(self, element: Element, wanted: int | None = None) -> Node:
        """`wanted` picks one side of a contradictory literal; it also tells a failed comparison from a true one."""
        self._budget -= 1
        node: Node = {"literal": show_element(element)}
        if isinstance(element, Comparison) or element.pred == KNOWN:
            reason = "comparison" if isinstance(element, Comparison) else "known"
            return node | {"truth": TRUTH[wanted or TRUE], "reason": reason}
        if element.pred == UNDEFINED:
            return node | {"truth": "unknown", "reason": "undefined"}
        if self._slx:
            node["tree"] = "TU" if self._negations % 2 else "T"
        positive = element._replace(naf=False)
        atoms = (
            [self._evidence.atom(*element[:2])]
            if all(map(is_ground, element.args))
            else self._evidence.matching(positive, {})
        )
        self.used.update(dict.fromkeys(atoms))
        atom = max(atoms, key=lambda each: (each.value & TRUE, not each.value), default=None)
        value = atom.value if atom else FALSE
        node["truth"] = TRUTH[_NEGATED[value] if element.naf else value]
        if wanted and value == TRUE | FALSE:
            value = _NEGATED[wanted] if element.naf else wanted
        key = (atom if value != FALSE else show_element(positive), value)
        if key in self._path:
            return node | {"reason": "loop"}
        if key in self._shown:
            return node | {"reason": "repeat"}
        if self._budget <= 0 or len(self._path) >= _MAX_DEPTH:
            self.folded = True
            return node | {"reason": "folded", "folded": True}
        self._path.append(key)
        self._negations += element.naf
        node |= self._reasons(positive, atom, value)
        self._negations -= element.naf
        self._path.pop()
        if "children" in node:
            self._shown.add(key)
        return node

    def _reasons(self, literal: Literal, atom: Atom | None, value: int) -> Node:
        if atom is None or value == FALSE:
            node = self._with_children({"reason": "blocked"}, self._obstacles(literal))
            return node if len(node) > 1 else {"reason": "no_rule"}
        if value == TRUE:
            return self._step(atom, self._evidence.proof(atom), TRUE)
        ground = Literal(atom.pred, atom.args)
        if value == TRUE | FALSE:
            sides = [partial(self._element, each, TRUE) for each in (ground, ground._replace(naf=True))]
            return self._with_children({"reason": "contradiction"}, sides, 2)
        live = [each for each in (*atom.pro, *atom.con) if body_value(each) != FALSE]
        return self._with_children({"reason": "undecided"}, (partial(self._use, atom, each, None) for each in live))

    def _step(self, atom: Atom, instance: Instance, wanted: int | None) -> Node:
        """One use of a rule, with a child for each part of its body."""
        _, _, _, (_, stamp, _, text, _), values = instance
        node = {"reason": "fact", "rule": written_rule(atom, instance), **origin(stamp)}
        if text is None:
            return node
        rule = read_rule(text)
        rule = fill(rule, dict(zip(variables_of(rule.elements), values, strict=True)))
        node |= {"reason": "rule" if rule.body else "fact", "instance": show_rule(rule)}
        return self._with_children(
            node, (partial(self._element, each, wanted) for each in rule.body), len(rule.body) + 100
        )

    def _use(self, atom: Atom, instance: Instance, wanted: int | None) -> Node:
        """A rule for or against an atom, under the head that it was written with."""
        self._budget -= 1
        head = fact_rule(instance[3][2], atom.args).heads[0]
        value = self._evidence.atom(*head[:2]).value
        node = {"literal": show_element(head), "truth": TRUTH[_NEGATED[value] if head.naf else value]}
        return node | self._step(atom, instance, wanted)

    def _obstacles(self, literal: Literal) -> Iterator[Later]:
        """For each rule that could have given an instance of a false literal, what stopped it."""
        view, pattern = self._view, lookup_pattern(literal.args, {})
        for row, stamp in view.stamped(literal.pred, pattern).items():
            if match_row(literal.args, row, {}):
                yield partial(self._overruled, fact_rule(literal.pred, row), None, stamp)
        yield from self._gone(literal, pattern)
        table = "<" + literal.pred
        for row, stamp in view.keyed(table, (*pattern, None, None, None)).items():
            yield from self._stopped(literal, Entry(table, row), stamp)

    def _stopped(self, literal: Literal, entry: Entry, stamp: Stamp) -> Iterator[Later]:
        view, rule = self._view, entry.rule
        own, near_miss, told = variables_of(rule.elements), None, False
        for binding, failed in self._evidence.attempts(rule, lookup_pattern(literal.args, {})):
            instance = _partly_filled(rule, binding)
            values = tuple([binding.get(var) for var in own])
            if not match_row(literal.args, lookup_pattern(instance.heads[0].args, {}), {}):
                near_miss = near_miss or (failed and _as_written(rule, failed, binding))
                continue
            told = True
            if failed:
                yield self._failed(_about(instance, entry.text, stamp, "failed"), _as_written(rule, failed, binding))
            elif holes := [r for r in hole_rows(view, entry.id, values) if contains(pattern_of(r), values)]:
                cut = view.stamped(hole_table(len(values)), holes[0])[holes[0]].layer
                # An instance that was cancelled before the rule fired was never in force.
                if cut > stamp.layer and not self._in_force(instance):
                    reason = "suspended" if self._undone(hole_table(len(values)), holes[0]) else "retracted"
                    yield partial(dict, _about(instance, entry.text, stamp, reason), until=cut)
            else:
                yield partial(self._overruled, instance, entry.text, stamp)
        # The head's arithmetic gave other values than the one asked about. One example of that is enough.
        if near_miss and not told:
            yield self._failed(_about(rule, None, stamp, "failed") | {"literal": show_element(literal)}, near_miss)

    def _failed(self, node: Node, part: Element) -> Later:
        return partial(self._with_children, node, [partial(self._element, part, FALSE)], 1)

    def _overruled(self, instance: Rule, text: str | None, stamp: Stamp) -> Node:
        """A rule whose body is not false, and whose head is."""
        self._budget -= 1
        atom = self._evidence.atom(*instance.heads[0][:2])
        self.used[atom] = None
        if atom.rival and atom.rival.value & TRUE:
            self._negations += 1
            child = self._element(Literal(flip(atom.pred), atom.args), TRUE)
            self._negations -= 1
            return _about(instance, text, stamp, "coherence") | {"children": [child]}
        rival = self._evidence.overrider(atom, 0 if self._evidence.abductive else stamp.layer)
        node = _about(instance, text, stamp, "given_up" if self._evidence.abductive or not rival else "overridden")
        return node | {"children": [self._use(atom, rival, TRUE)]} if rival else node

    def _gone(self, literal: Literal, pattern: Row) -> Iterator[Later]:
        """The facts and rules for a literal that were last to leave."""
        table = "<" + literal.pred
        gone: list[tuple[Version, Rule]] = [
            (v, fact_rule(literal.pred, v.row)) for v in self._view.ended(literal.pred, pattern)
        ]
        for version in self._view.ended(table, everything(table)):
            if all(value is None or key in (WILD, value) for key, value in zip(version.row, pattern, strict=False)):
                gone.append((version, Entry(table, version.row).rule))
        shown: list[Rule] = []
        settled: set[Rule] = set()
        for version, rule in sorted(gone, key=lambda pair: -(pair[0].last or 0)):
            binding: Binding = {}
            if rule in settled or not match_row(rule.heads[0].args, pattern, binding):
                continue
            row, stamp, last = version
            until = self._cut_at(version, rule, binding) or (last or 0) + 1
            if until <= stamp.layer:
                continue
            settled.add(rule)
            # Other instances of the rule may be in force still, or have left later.
            instance = _partly_filled(rule, binding)
            fits = match_row(literal.args, lookup_pattern(instance.heads[0].args, {}), {})
            if fits and not any(covers(each, instance) for each in shown) and not self._in_force(instance):
                suspended = self._undone(literal.pred if rule.is_fact else table, row)
                expired = stamp.event and until == stamp.layer + 1
                reason = "suspended" if suspended else "expired" if expired else "retracted"
                node = _about(instance, None if instance == rule else show_rule(rule), stamp, reason)
                yield partial(dict, node, until=until)
                shown.append(instance)
                if len(shown) == _MAX_GONE:
                    return

    def _cut_at(self, version: Version, rule: Rule, binding: Binding) -> int | None:
        """The state from which a rule that has ended was already without an instance."""
        values = tuple([binding.get(var, var) for var in variables_of(rule.elements)])
        if not values:
            return None
        holes = self._view.ended(hole_table(len(values)), (*(None,) * len(values), version.row[-1][1], None))
        lasting = (hole for hole in holes if hole.last == version.last and contains(pattern_of(hole.row), values))
        return min((hole.stamp.layer for hole in lasting), default=None)

    def _in_force(self, rule: Rule) -> bool:
        return any(covers(each.shared, rule) for each in overlaps(self._view, Piece(rule)))

    def _undone(self, table: str, row: Row) -> bool:
        """Whether an event of this very state changed the row, so that the next one changes it back."""
        return any(each[:2] == (table, row) for each in self._view.effect().undo)


def _about(instance: Rule, text: str | None, stamp: Stamp, reason: str) -> Node:
    node = {"literal": show_element(instance.heads[0]), "truth": "false", "reason": reason}
    shown = show_rule(instance)
    return node | {"rule": text or shown} | ({"instance": shown} if text else {}) | origin(stamp)


def _partly_filled(rule: Rule, binding: Binding) -> Rule:
    with suppress(Undefined):
        return fill(rule, binding)
    return rule


def _as_written(rule: Rule, failed: Element | None, binding: Binding) -> Element:
    """A failed part of a flattened body, with its values, and with `_` for arithmetic that has none yet."""
    assert failed is not None
    hidden = {var: Var("_#") for var in variables_of(flatten(rule).elements) if var.name[0] == "#"}
    if isinstance(failed, Comparison) and isinstance(operation := failed.args[1], Op):
        operation = Op(operation.op, tuple([substitute(arg, hidden | binding) for arg in operation.args]))
        return Comparison("=", (substitute(failed.args[0], hidden | binding), operation))
    free = {var: Var(f"_#{var.name}") for var in hidden}
    return failed._replace(args=tuple([substitute(arg, free | binding) for arg in failed.args]))
