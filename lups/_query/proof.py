"""Explanation trees within one model. docs/explanations.md describes the nodes."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, TypeAlias, assert_never

from lups._decide.causal import overrides
from lups._evaluate.ground import FALSE, TRUE, TRUTH, Atom, Instance, negated
from lups._query.catalog import origin
from lups._query.evidence import (
    Departure,
    Evidence,
    attempts,
    cases_of,
    cut_out,
    cutting_hole,
    departures,
    further_failures,
    may_conclude,
    members_of,
    partly_filled,
)
from lups._query.holds import with_arithmetic_done
from lups._rules.items import Item, as_element, map_item
from lups._rules.lowering import Lowered, lower_question
from lups._rules.passes import choice_assumption, without_choice
from lups._state.in_force import stored_rules
from lups._state.keys import facts_of
from lups._state.stored import StoredRule
from lups._state.versions import Stamp
from lups._syntax.printer import show_body, show_element, show_question, show_rule, show_selection
from lups._syntax.rule import Rule, instance_of
from lups._syntax.terms import Binding, Op, Range, as_row, lookup_pattern, may_match, substitute_leniently
from lups._syntax.traversal import terms_of
from lups._syntax.tree import (
    KNOWN,
    UNDEFINED,
    Aggregate,
    Body,
    Call,
    Choice,
    Comparison,
    Conditional,
    DoubleNegation,
    Element,
    Literal,
    Selection,
    Truth,
)
from lups._values.kinds import show_value

TreeNode: TypeAlias = dict[str, Any]
Later: TypeAlias = Callable[[], TreeNode]
_MAX_DEPTH = 60
_MAX_CHILDREN, _MAX_PARTS = 12, 5_000


class Prover:
    """`used` collects the atoms that the tree rests on. With `slx`, nodes say which kind of SLX tree they are in.

    With `every`, a rule that does not apply shows all its failed conditions, and not just the first.
    """

    def __init__(self, evidence: Evidence, budget: int, *, slx: bool, every: bool = False) -> None:
        self._evidence, self._view, self._budget, self._slx, self._every = evidence, evidence.view, budget, slx, every
        self._path: list[object] = []
        self._shown: set[object] = set()
        self._negations = 0
        self.used: dict[Atom, None] = {}
        self.folded = False

    def conjunction(self, body: Body) -> TreeNode:
        """Explain a ground conjunction that is not false."""
        if len(body) == 1:
            return self._element(body[0])
        children = [self._element(each) for each in body]
        truths = {child["truth"] for child in children}
        truth = next(each for each in ("false", "unknown", "contradictory", "true") if each in truths)
        return {"literal": show_body(body), "truth": truth, "reason": "all", "children": children}

    def refutation(self, body: Body) -> TreeNode:
        """Explain why no instance of a conjunction holds."""
        if len(body) == 1 and not any(isinstance(term, Op | Range) for term in terms_of(body)):
            return self._element(body[0], wanted=FALSE)
        question = lower_question(body)
        tried = attempts(self._evidence, question, (None,) * len(question.variables))
        parts = (part for binding, item in tried if item for part in self._failures(question, binding, item))
        children = (partial(self._element, each, FALSE) for each in (_once(parts) if self._every else parts))
        return self._with_children({"literal": show_question(body), "truth": "false", "reason": "none"}, children)

    def _with_children(self, node: TreeNode, children: Iterable[Later], most: int = _MAX_CHILDREN) -> TreeNode:
        made: list[TreeNode] = []
        for later in islice(children, most + 1):
            if len(made) == most or (self._budget <= 0 and most == _MAX_CHILDREN):
                self.folded = node["folded"] = True
                break
            made.append(later())
        return node | {"children": made} if made else node

    def _element(self, element: Element, wanted: int | None = None) -> TreeNode:
        """`wanted` picks one side of a contradictory literal; it also tells a failed comparison from a true one."""
        self._budget -= 1
        node: TreeNode = {"literal": show_element(element)}
        match element:
            case Comparison() | Truth():
                return node | {"truth": TRUTH[wanted or TRUE], "reason": "comparison"}
            case Call():
                return node | {"truth": TRUTH[wanted or TRUE], "reason": "test"}
            case DoubleNegation():
                child = self._element(Literal(element.pred, element.args))
                return node | {"truth": child["truth"], "reason": "all", "children": [child]}
            case Aggregate() | Conditional():
                return self._aggregate(node | {"truth": TRUTH[wanted or TRUE]}, element, wanted)
            case Literal() if element.pred is KNOWN:
                return node | {"truth": TRUTH[wanted or TRUE], "reason": "known"}
            case Literal() if element.pred is UNDEFINED:
                return node | {"truth": "unknown", "reason": "undefined"}
            case Literal() if with_arithmetic_done((element,)) is None:
                return node | {"truth": "false", "reason": "no_value"}
            case Literal():
                return self._literal(node, element, wanted)
            case _:
                assert_never(element)

    def _aggregate(self, node: TreeNode, element: Aggregate | Conditional, wanted: int | None) -> TreeNode:
        value, members, read = members_of(self._evidence, element)
        self.used.update(dict.fromkeys(read))
        if isinstance(element, Aggregate):
            node |= {"reason": "aggregate", "value": show_value(value)}
        else:
            node["reason"] = "exceptions" if members else "every"
            members = members or cases_of(self._evidence, element)
        claim = FALSE if node["reason"] == "exceptions" else TRUE
        children = (partial(self._member, element, each.instance, claim) for each in members)
        return self._with_children(node | {"elements": len(members)}, children)

    def _member(self, element: Aggregate | Conditional, instance: Selection, claim: int) -> TreeNode:
        """Explain one instance of an element. `claim` is the value of the first part of its condition."""
        self._budget -= 1
        node = {"literal": show_selection(element, instance), "truth": TRUTH[claim], "reason": "element"}
        parts = (partial(self._element, each, TRUE if n else claim) for n, each in enumerate(instance.condition))
        return self._with_children(node, parts, len(instance.condition) + 100)

    def _literal(self, node: TreeNode, element: Literal, wanted: int | None) -> TreeNode:
        if self._slx:
            node["tree"] = "TU" if self._negations % 2 else "T"
        positive = element._replace(naf=False)
        row = as_row(element.args)
        atoms = self._evidence.matching(positive) if row is None else [self._evidence.atom(element.pred, row)]
        self.used.update(dict.fromkeys(atoms))
        atom = max(atoms, key=lambda each: (each.value & TRUE, not each.value), default=None)
        value = atom.value if atom else FALSE
        node["truth"] = TRUTH[negated(value) if element.naf else value]
        if wanted and value == TRUE | FALSE:
            value = negated(wanted) if element.naf else wanted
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

    def _reasons(self, literal: Literal, atom: Atom | None, value: int) -> TreeNode:
        if atom is None or value == FALSE:
            node = self._with_children({"reason": "blocked"}, self._obstacles(literal))
            return node if len(node) > 1 else {"reason": "no_rule"}
        if value == TRUE:
            return self._step(atom, self._evidence.proof(atom), TRUE)
        ground = Literal(atom.pred, atom.args)
        if value == TRUE | FALSE:
            sides = [partial(self._element, each, TRUE) for each in (ground, ground._replace(naf=True))]
            return self._with_children({"reason": "contradiction"}, sides, 2)
        live = [each for each in (*atom.pro, *atom.con) if each.body_value != FALSE]
        return self._with_children({"reason": "undecided"}, (partial(self._use, atom, each, None) for each in live))

    def _step(self, atom: Atom, instance: Instance, wanted: int | None) -> TreeNode:
        """Explain one application of a rule, with a child for each part of its body."""
        stamp, _, stored = instance.origin
        node = {"reason": "fact", "rule": instance.rule_text(atom), **origin(stamp)}
        if stored is None:
            return node
        rule = instance_of(stored.rule, instance.values)
        choice = choice_assumption(stored.rule) and choice_assumption(rule)
        body = (without_choice(rule) if choice else rule).body
        node |= {"reason": "chosen" if choice else "rule" if body else "fact", "instance": _show_instance(rule)}
        return self._with_children(node, (partial(self._element, each, wanted) for each in body), len(body) + 100)

    def _use(self, atom: Atom, instance: Instance, wanted: int | None) -> TreeNode:
        """Explain a rule for or against an atom, under the head that it was written with."""
        self._budget -= 1
        head = instance.origin.head.literal(atom.args)
        value = self._evidence.atom(head.pred, atom.args).value
        node = {"literal": show_element(head), "truth": TRUTH[negated(value) if head.naf else value]}
        return node | self._step(atom, instance, wanted)

    def _obstacles(self, literal: Literal) -> Iterator[Later]:
        """For each rule that could have given an instance of a false literal, explain what stopped it."""
        view, facts, pattern = self._view, facts_of(literal.pred), lookup_pattern(literal.args, {})
        for row, stamp in view.stamped(facts, pattern).items():
            if may_match(literal.args, row, {}):
                yield partial(self._overridden, Rule(facts.literal(row)), None, stamp)
        yield from (partial(_departure, each) for each in departures(view, literal, self._evidence.tracer))
        for stored, stamp in stored_rules(view, facts.rules, pattern).items():
            yield from self._stopped(literal, stored, stamp)

    def _stopped(self, literal: Literal, stored: StoredRule, stamp: Stamp) -> Iterator[Later]:
        view, rule = self._view, stored.rule
        near_miss, told = None, False
        lowered = view.lowered(stored)
        for binding, failed in attempts(self._evidence, lowered, lookup_pattern(literal.args, {})):
            instance = partly_filled(rule, binding)
            if not may_conclude(instance, literal):
                near_miss = near_miss or (failed and _with_values(failed, binding))
                continue
            told = True
            is_allowed = failed is not None and failed == lowered.choice
            if failed and not is_allowed:
                node = _about(instance, stored.text, stamp, "failed")
                yield self._failed(node, self._failures(lowered, binding, failed))
            elif not (hole := cutting_hole(view, stored, binding, self._evidence.tracer)):
                yield partial(self._overridden, instance, stored.text, stamp, is_choice=is_allowed)
            elif departure := cut_out(view, stored, stamp, binding, hole, self._evidence.tracer):
                yield partial(_departure, departure)
        # The head's arithmetic gave other values than the one asked about. One example of that is enough.
        if near_miss and not told:
            yield self._failed(_about(rule, None, stamp, "failed") | {"literal": show_element(literal)}, [near_miss])

    def _failures(self, rule: Lowered, binding: Binding, first: Item) -> Iterator[Element]:
        yield _with_values(first, binding)
        for values, item in further_failures(self._evidence, rule, binding, first) if self._every else ():
            yield _with_values(item, values)

    def _failed(self, node: TreeNode, parts: Iterable[Element]) -> Later:
        return lambda: self._with_children(node, [partial(self._element, each, FALSE) for each in parts], _MAX_PARTS)

    def _overridden(self, instance: Rule, text: str | None, stamp: Stamp, *, is_choice: bool = False) -> TreeNode:
        """Explain a ground rule whose head is false though its body is not. A choice may just not have chosen it."""
        self._budget -= 1
        head = Rule(instance.head).fact
        assert head is not None
        atom = self._evidence.atom(head.pred, head.row)
        self.used[atom] = None
        if atom.rival and atom.rival.value & TRUE:
            self._negations += 1
            child = self._element(Literal(atom.pred.complement, atom.args), TRUE)
            self._negations -= 1
            return _about(instance, text, stamp, "coherence") | {"children": [child]}
        rival = self._evidence.overrider(atom, stamp.layer)
        if is_choice and not (rival and overrides(rival.layer, stamp.layer, ties=True)):
            return _about(instance, text, stamp, "not_chosen")
        node = _about(instance, text, stamp, "given_up" if self._evidence.abductive or not rival else "overridden")
        return node | {"children": [self._use(atom, rival, TRUE)]} if rival else node


def _about(instance: Rule, text: str | None, stamp: Stamp, reason: str) -> TreeNode:
    node = {"literal": show_rule(Rule(instance.head)), "truth": "false", "reason": reason}
    shown = _show_instance(instance)
    return node | {"rule": text or shown} | ({"instance": shown} if text else {}) | origin(stamp)


def _show_instance(rule: Rule) -> str:
    """Print an instance. One that only allows its head is shown as the choice that it comes from."""
    if choice_assumption(rule) and (head := rule.conclusion):
        alone = Choice(Aggregate(None, (Selection((), (head,)),), chooses=True))
        rule = Rule(alone, without_choice(rule).body)
    return show_rule(rule)


def _once(parts: Iterable[Element]) -> Iterator[Element]:
    seen = set()
    for part in parts:
        if part not in seen:
            seen.add(part)
            yield part


def _departure(departure: Departure) -> TreeNode:
    instance, text, stamp, reason, until = departure
    return _about(instance, text, stamp, reason) | {"until": until}


def _with_values(failed: Item, binding: Binding) -> Element:
    """Fill in a failed item with the values that it had. A result that was not yet computed prints as `_`."""
    return as_element(map_item(failed, lambda term: substitute_leniently(term, binding)))
