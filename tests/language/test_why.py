"""Each step of each explanation, against the slow evaluator's state."""

import random
import re
from functools import partial
from unittest.mock import patch

import pytest

from language import grounding
from language.driver import (
    ENGINES,
    Base,
    in_step,
    refusal,
    result,
    story,
    told_on_failure,
    with_thresholds,
    within_reach,
)
from language.grounding import ground_rules
from language.histories import Author, seeds
from language.meaning import SEMANTICS, STABLE, Program, atom_of, complement, opposite, read_by
from language.reference import Reference, best, texts, truths
from language.trees import Literal, Rule, read_rule
from lups._thresholds import thresholds

HOLDING = ("true", "contradictory")
FAILING = ("false", "contradictory")
GONE = ("retracted", "expired", "suspended")
DOCUMENTED = {
    "fact", "rule", "comparison", "known", "undefined", "no_value", "no_rule", "blocked", "undecided",
    "contradiction", "disagreement", "cases", "all", "none", "instances", "loop", "repeat", "folded",
    "unlisted", "aggregate",
}  # fmt: skip


def elements(text):
    return read_rule("<- " + text).body


def proven(tree):
    """The literals that a tree shows to be true by a fact or a rule."""
    own = {tree["literal"]} if tree["reason"] in ("fact", "rule") and tree["truth"] == "true" else set()
    return own.union(*map(proven, tree.get("children", ())))


class Checker:
    """Every method takes the models that its node speaks about."""

    def __init__(self, states, state, semantics, question):
        self.states, self.state, self.semantics = states, state, semantics
        body = elements(question)
        self.program: Program = state.program_for(body, semantics)
        self.fresh = state.fresh_terms(body)
        self.layers = state.layers(self.fresh)

    def truth(self, text, models):
        if known := re.fullmatch(r"#known\((.*)\)", text):
            term = elements(f"k({known[1]})")[0].args[0]
            terms = self.state.known | self.fresh
            return "true" if term in terms or (terms and not grounding.is_ground(term)) else "false"
        return best(truths(elements(text), self.program, models, self.semantics))

    def check(self, node, models, above=()):
        reason, children = node["reason"], node.get("children", [])
        assert reason in DOCUMENTED
        if reason == "unlisted":
            assert children and node["truth"] == "false"
            for child in children:
                assert grounding.terms_inside(elements(child["literal"])) & self.fresh
                self.check(child, models)
            return
        assert node["truth"] == self.truth(node["literal"], models), node
        if reason in ("fact", "rule"):
            self.step(node, models, above)
        elif reason in ("blocked", "no_rule"):
            self.blocked(node, models)
        elif reason == "disagreement":
            self.disagreement(node, models)
        elif reason == "aggregate":
            self.aggregate(node, models)
        elif reason == "cases":
            self.cases(node, models)
        elif reason == "undecided":
            assert children
            for child in children:
                self.step(child, models, None)
        elif reason == "loop":
            assert node["literal"] not in (above or ()), "a proof runs in no circle"
        else:
            assert children or reason not in ("all", "none", "instances", "contradiction")
            for child in children:
                assert reason != "none" or child["truth"] in FAILING, node
                self.check(child, models)

    def aggregate(self, node, models):
        [literal] = grounding.conjunction(elements(node["literal"]), self.program.atoms)
        for model in models:
            value = literal.args[0].value(lambda each, model=model: (atom_of(each) in model) != each.naf)
            assert node["value"] == grounding.show(value), node
        assert "folded" in node or len(node.get("children", ())) == node["elements"], node
        for element in node.get("children", ()):
            assert element["reason"] == "element"
            for part in element["children"]:
                assert part["truth"] == "true", node
                self.check(part, models)

    def rule_of(self, node):
        [rule] = ground_rules(read_rule(node.get("instance", node["rule"])))
        assert rule in ground_rules(read_rule(node["rule"]))
        assert self.layers.get(rule) == node["since"], node
        return rule

    def step(self, node, models, above):
        """`above` are the atoms that rest on this one, or None where the body need not hold."""
        rule, children = self.rule_of(node), node.get("children", [])
        [head], [literal] = rule.heads, elements(node["literal"])
        assert head.pred == literal.pred
        assert not all(map(grounding.is_ground, literal.args)) or head.args == literal.args
        shown = tuple(element for child in children for element in elements(child["literal"]))
        assert grounding.ground(Rule((), shown)).body == rule.body
        if above is not None and not head.naf and not self.semantics.startswith(("abductive", "wfsx")):
            rivals = self.program.by_head.get(opposite(head), ())
            assert not any(body <= m and layer > node["since"] for body, layer in rivals for m in models), node
        for child in children:
            assert child["truth"] in HOLDING if above is not None else child["truth"] != "false", node
            positive = above is not None and not child["literal"].startswith("not ")
            self.check(child, models, (*above, node["literal"]) if positive and node["truth"] == "true" else ())

    def blocked(self, node, models):
        [literal], children = elements(node["literal"]), node.get("children", [])
        for child in children:
            self.obstacle(child, models)
        if "folded" not in node and all(map(grounding.is_ground, literal.args)):
            named = [(ground_rules(read_rule(c["rule"])), c["since"]) for c in children if c["reason"] not in GONE]
            if node["reason"] == "no_rule":
                past = (rule for state in self.states[: self.state.number] for rule in state.layers())
                assert not any(not r.constraint and r.heads == {literal._replace(naf=False)} for r in past), node
            for rule, layer in self.layers.items():
                if not rule.constraint and rule.heads == {Literal(literal.pred, literal.args)}:
                    assert any(rule in rules and since == layer for rules, since in named), (node, rule)

    def obstacle(self, node, models):
        reason, children = node["reason"], node.get("children", [])
        rules = ground_rules(read_rule(node.get("instance", node["rule"])))
        if reason == "failed":
            [child] = children
            assert child["truth"] in FAILING, node
            self.check(child, models)
        elif reason in GONE:
            assert not rules or not rules <= self.layers.keys(), node
            last, following = self.states[node["until"] - 1 : node["until"] + 1]
            dated = {rule for rule in rules if any(layer == node["since"] for layer, _ in last.copies.get(rule, ()))}
            if reason == "expired":
                assert last.number == node["since"], node
                assert any(f.event and f.verb == "assert" and f.rule in dated for f in last.fired), node
            else:
                assert any(following.layers().get(rule) != node["since"] for rule in dated), node
            if reason == "suspended":
                assert any(f.event and f.verb == "retract" and f.rule in rules for f in self.state.fired), node
        else:
            [head] = self.rule_of(node).heads
            assert reason in {"wfsx": ["coherence"], "abductive": ["given_up"]}.get(
                self.semantics.removesuffix("_all"), ["overridden"]
            ), node
            assert children or reason == "given_up"
            for child in children:
                assert elements(child["literal"])[0] in (opposite(head), complement(head))
                if reason == "coherence":
                    assert child["truth"] in HOLDING
                    self.check(child, models)
                else:
                    assert reason == "given_up" or child["since"] >= node["since"]
                    self.step(child, models, ())

    def disagreement(self, node, models):
        assert [child["truth"] for child in node["children"]] == ["true", "false"]
        atoms = {model: set(texts(model)) for model in models}
        varying = set.union(*atoms.values()) - set.intersection(*atoms.values())
        bearing = varying & set(texts(self.beneath(node["literal"])))
        for child in node["children"]:
            [tree], shown = child["children"], set(child["model"])
            assert tree["truth"] == child["truth"]
            assert varying & proven(tree) <= shown, ("a choice that the proof uses is not shown", child)
            fitting = [model for model in models if shown <= atoms[model]]
            if thresholds.explained_rows < 0 and not bearing <= shown:
                # Only the choices that the proof has looked at were made, so the others may go either way.
                assert any(self.passes(tree, model) for model in fitting), child
            else:
                # An atom that bears on the question is true just if it is shown, which leaves the proof no freedom.
                exact = [model for model in fitting if atoms[model] & bearing <= shown]
                assert exact, ("no model has just these atoms", child)
                for model in exact:
                    self.check(tree, [model])

    def beneath(self, question):
        """The atoms on which the truth of a ground question depends."""
        literals = grounding.conjunction(elements(question), self.program.atoms)
        found, waiting = set(), [atom for each in literals for atom in read_by(each)]
        for atom in waiting:
            if atom not in found:
                found.add(atom)
                waiting += self.program.atoms_read_for(atom)
        return found

    def passes(self, node, model):
        try:
            self.check(node, [model])
        except AssertionError:
            return False
        return True

    def cases(self, node, models):
        covered = set()
        for case in node["children"]:
            inside = [m for m in models if all(self.truth(literal, [m]) == "true" for literal in case["when"])]
            assert inside
            covered.update(inside)
            self.check(case["children"][0], inside)
        assert "folded" in node or covered == set(models)


def check_why(base, states, state, under, question):
    reply = result(base.query, f"why {question} at {state.number} under {under}")
    expected = result(state.answer, "holds", question, under)
    if isinstance(expected, str) or isinstance(reply, str):
        assert reply == expected
        return
    assert reply["truth"] == expected["truth"]
    checker = Checker(states, state, under, question)
    checker.check(reply["explanation"], checker.program.models(under))


@pytest.mark.parametrize("seed", seeds(54))
def test_each_step_of_an_explanation_holds_in_its_state(seed):
    author = Author(f"why {seed}", SEMANTICS[seed % len(SEMANTICS)])
    base = Base(ENGINES[author.choice(["direct", "direct", "clingo"])], **author.settings)

    def check_any_question(reference):
        state = reference.states[-1] if author.chance(0.8) else author.choice(reference.states)
        under = reference.semantics if author.chance(0.8) else author.choice([*STABLE, "wfdy"])
        question = author.atom() if author.chance(0.6) else author.question()
        lines.append(f"why {question} at {state.number} under {under}?")
        check_why(base, reference.states, state, under, question)
        lines.pop()

    with story(seed, author) as lines:
        for reference in in_step(author, lines, base):
            for _ in range(4):
                within_reach(partial(check_any_question, reference))


CHOICES = [
    "red(X) <- n(X), not blue(X). blue(X) <- n(X), not red(X).",
    "painted(X) <- red(X). painted(X) <- blue(X).",
    "<- e(X,Y), red(X), red(Y).",
    "clash(X) <- e(X,Y), blue(X), blue(Y).",
    "not painted(X) <- e(X,Y), blue(Y), not red(X).",
    "-blue(X) <- e(Y,X), clash(Y).",
    "fine(X) <- n(X), not clash(X), not e(X,_). fine(X) <- e(X,Y), red(Y), painted(X).",
    "fine(X) <- e(Y,X). fine(X) <- blue(X), red(Y), Y > X.",
    "clash(X) <- red(Y), blue(X), gone(X,Y).",
    "fine(X) <- n(X), #count{ Y : red(Y), e(X,Y) } = 1.",
]


@pytest.mark.parametrize("seed", seeds(15))
def test_an_explanation_that_keeps_to_the_choices_near_it_holds_in_the_whole_state(seed):
    choose = random.Random(seed)
    settings = {"semantics": choose.choice(["dsm", "dsm", "refined", "minimal", "strict"])}
    base, reference, lines = Base(**settings), Reference(**settings), [str(settings)]
    updates = ["n(0..3). " + CHOICES[0], *choose.sample(CHOICES[1:], 5)]
    updates += [f"{choose.choice(['e', 'e', 'gone'])}({choose.randrange(4)},{choose.randrange(4)})." for _ in range(4)]
    with (
        told_on_failure(0, lines),
        patch.object(grounding, "UNIVERSE", (0, 1, 2, 3)),
        with_thresholds(explained_rows=-1),
    ):
        for text in [*updates, "retract gone(_,_)."]:
            lines.append(text)
            assert refusal(base.update, text) == refusal(reference.update, text)
        for _ in range(12):
            state = choose.choice(reference.states[-3:])
            atoms = [f"{choose.choice(['red', 'painted', 'clash', 'fine'])}({choose.randrange(4)})" for _ in range(2)]
            question = choose.choice(["{}", "{}", "not {}", "{}, {}", "{}, not {}"]).format(*atoms)
            lines.append(f"why {question} at {state.number}")
            check_why(base, reference.states, state, settings["semantics"], question)
            lines.pop()
