"""Which instances of general rules are in force, where the rules overlap."""

import re

import pytest

from language import grounding, trees
from language.driver import ENGINES, Base, story
from language.grounding import is_inside
from language.histories import seeds
from language.overlapping import Overlapper, in_step, wider_universe
from language.test_across_states import holding
from language.test_reference import check_given_up, check_state
from language.test_why import check_why
from lups._state.in_force import is_cut, stored_rules
from lups._state.keys import Constraints, Facts, Rules
from lups._state.layout import everything
from lups._syntax.printer import show_element


@pytest.fixture(autouse=True)
def _universe():
    with wider_universe():
        yield


def in_force(view):
    """Each ground rule that a state has, with a layer for each stored fact or rule that has it."""
    layers, known = {}, set(view.known())
    for table in view.tables():
        if isinstance(table, Facts):
            for row, stamp in view.stamped(table, everything(table)).items():
                [fact] = grounding.ground_rules(trees.read_rule(show_element(table.literal(row))))
                layers.setdefault(fact, []).append(stamp.layer)
        elif isinstance(table, Rules | Constraints):
            for stored, stamp in stored_rules(view, table).items():
                rule = trees.read_rule(stored.text)
                opened = grounding.open_variables(rule)
                own = {
                    grounding.ground(each)
                    for binding in grounding.bindings(rule.elements)
                    if all(binding[var] in known for var in opened)
                    for each in grounding.fill(rule, binding)
                    if not is_cut(view, stored, tuple(binding[var] for var in stored.rule.variables), view)
                }
                for each in own:
                    layers.setdefault(each, []).append(stamp.layer)
    return {rule: found for rule, found in layers.items() if is_inside(rule)}


@pytest.mark.parametrize("seed", seeds(60))
def test_the_laws_of_instances(seed):
    author = Overlapper(f"laws {seed}", "wfdy", on_inconsistency="keep")
    base, before = Base(**author.settings), {}
    with story(seed, author) as lines:
        for reference in in_step(author, lines, base, length=8):
            last, state = reference.states[-2:]
            after = in_force(base.view())
            assert all(len(layers) == 1 for layers in after.values()), "no instance is in force twice"
            retracted = {each.rule for each in state.fired if each.verb == "retract"}
            passing = {each.rule for each in last.fired if each.event}
            assert before.keys() - after.keys() <= retracted | passing, "only a retraction takes an instance out"
            events = {each.rule for each in state.fired if each.verb == "assert" and each.event}
            assert after.keys() & retracted <= events, "a retraction takes all of its own"
            assert after == {rule: [layer] for rule, layer in state.layers().items() if is_inside(rule)}
            before = after


@pytest.mark.parametrize("seed", seeds(30))
def test_every_engine_agrees_with_the_reference(seed):
    author = Overlapper(f"engines {seed}")
    bases = [Base(context, **author.settings) for context in ENGINES.values()]
    with story(seed, author) as lines:
        for reference in in_step(author, lines, *bases, length=5):
            check_state(author, lines, reference.states[-1], bases, reference.semantics)


@pytest.mark.parametrize("seed", seeds(12))
def test_an_instance_is_given_up_once_and_in_its_own_layer(seed):
    author = Overlapper(f"given up {seed}", ["minimal", "strict", "abductive", "abductive_all"][seed % 4])
    base = Base(**author.settings)
    with story(seed, author) as lines:
        for reference in in_step(author, lines, base, length=5):
            check_given_up(base, reference)


@pytest.mark.parametrize("seed", seeds(15))
def test_explanations_and_diffs_go_by_the_instances_in_force(seed):
    author = Overlapper(f"why {seed}")
    base = Base(**author.settings)
    with story(seed, author) as lines:
        for reference in in_step(author, lines, base, length=5):
            (last, state), under = reference.states[-2:], reference.semantics
            for question in (author.atom(), author.atom(), author.question()):
                lines.append(f"why {question}?")
                check_why(base, reference.states, state, under, question)
                lines.pop()
            reply, was, now = (
                base.query(f"diff {last.number} to {state.number}"),
                holding(last, under),
                holding(state, under),
            )
            assert (reply["gained"], reply["lost"]) == (sorted(now - was), sorted(was - now))
            check_listed(reply["retracted"], last, state)
            check_listed(reply["asserted"], state, last)


def check_listed(texts, having, lacking):
    listed = {text: set(filter(is_inside, grounding.ground_rules(trees.read_rule(text)))) for text in texts}
    changed = set(filter(is_inside, having.copies.keys() - lacking.copies.keys()))
    assert changed <= set().union(*listed.values()), texts
    for text, rules in listed.items():
        # kbd does not compare two open arithmetic terms, such as `2*X` and `4-X`, so it lists what may have changed.
        assert not rules or rules & changed or re.search(r"[*+]|\d-", text), text


@pytest.mark.parametrize("engine", ENGINES)
def test_a_hole_may_bind_a_variable_that_its_rule_solves_for(engine):
    base = Base(ENGINES[engine])
    base.update("p(X) <- 4-X = 1..2, X = X.")
    base.update("p(X) <- X = Y, X = 1..X.")
    assert base.query("models")["models"] == [["p(2)", "p(3)"]]
