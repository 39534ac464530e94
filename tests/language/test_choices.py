"""Choices and disjunctions through updates, held to the slow evaluator."""

from decimal import Decimal

import pytest

from language import test_across_states as across
from language.choosing import Chooser
from language.driver import ENGINES, Base, in_step, require_checked, result, story
from language.grounding import ground_rules
from language.histories import seeds
from language.meaning import SEMANTICS, STABLE
from language.test_export import answer_sets
from language.test_figures import nodes
from language.test_reference import check_history
from language.test_reversals import go_back_at_random
from language.trees import body_of, read_rule
from lups._api import export


@pytest.mark.parametrize("seed", seeds(27))
def test_every_engine_agrees_with_the_reference(seed, request):
    if seed == 12:
        fault = "in the lups dialect `retract event R` puts off the end of an event, and with `other` it does not"
        request.applymarker(pytest.mark.xfail(reason=fault, raises=AssertionError, strict=True))
    author = Chooser(seed, SEMANTICS[seed % len(SEMANTICS)] if seed % 2 else "dsm")
    check_history(seed, author, [Base(context, **author.settings) for context in ENGINES.values()])


class Passing(Chooser):
    def update(self, verbs=None):
        return super().update(["assert"] * 4 + ["retract"] * 3 + ["assert event", "retract event"])


@pytest.mark.parametrize("seed", seeds(8))
def test_undo_and_restore_agree_with_the_reference(seed):
    go_back_at_random(seed, Passing(f"undo {seed}", ground=seed % 2 == 0), ["undo", "undo", "restore"])


@pytest.mark.parametrize("seed", seeds(10))
def test_diff_history_and_export_agree_with_each_state(seed):
    author = Chooser(f"across {seed}", STABLE[seed % len(STABLE)] if seed % 2 else "dsm")
    base, under = Base(**author.settings), author.settings["semantics"]
    with story(seed, author) as lines:
        for reference in in_step(author, lines, base):
            old, new = reference.states[-2:]
            reply = base.query(f"diff {old.number} to {new.number}")
            was, now = across.holding(old, under), across.holding(new, under)
            assert (reply["gained"], reply["lost"]) == (sorted(now - was), sorted(was - now))
            across.check_rules(reply, old, new)
            assert answer_sets(export(base.view(), base.settings, "dsm", base.context)) == new.models("dsm")["models"]
        question = author.question()
        each = [across.asked(base, question, state, under) for state in range(base.memory.state + 1)]
        turns = [{"state": n, **found} for n, found in enumerate(each) if not n or found != each[n - 1]]
        assert base.query(f"history {question}")["changes"] == turns


@pytest.mark.parametrize("seed", seeds(14))
def test_an_explanation_has_the_truth_of_the_answer_and_names_rules_in_force(seed):
    author = Chooser(f"why {seed}", SEMANTICS[seed % len(SEMANTICS)] if seed % 2 else "dsm")
    base = Base(**author.settings)
    with story(seed, author) as lines:
        for reference in in_step(author, lines, base):
            state = reference.states[-1]
            for question in (author.atom(), author.atom(), author.question()):
                lines.append(f"why {question}?")
                expected, reply = (
                    result(state.answer, "holds", question, reference.semantics),
                    result(base.query, lines[-1]),
                )
                assert reply == expected if isinstance(expected, str) else reply["truth"] == expected["truth"]
                layers = state.layers(state.fresh_terms(body_of(question)))
                for node in () if isinstance(reply, str) else nodes(reply["explanation"]):
                    if node["reason"] in ("chosen", "not_chosen", "rule", "overridden"):
                        assert node["since"] in map(layers.get, ground_rules(read_rule(node["rule"]))), node
                        assert node["truth"] == "false" or node["reason"] in ("chosen", "rule"), node
                lines.pop()


@pytest.mark.parametrize("seed", seeds(14))
def test_the_optimal_models_are_the_cheapest_under_each_semantics(seed):
    author = Chooser(f"optimal {seed}", STABLE[seed % len(STABLE)], on_inconsistency="keep")
    base = Base(**author.settings)
    weights = {
        author.atom(): (author.choice(["1", "2", "-1", "0.25", "3000000000.5"][: 4 + seed % 2]), author.choice([0, 1]))
        for _ in range(3)
    }
    weak = " ".join(f":~ {atom}. [{weight}@{priority},{atom}]" for atom, (weight, priority) in weights.items())

    def cost(model):
        return [sum(Decimal(w) for atom, (w, p) in weights.items() if p == level and atom in model) for level in (1, 0)]

    compared = 0
    with story(seed, author) as lines:
        for _ in in_step(author, lines, base, length=5):
            if result(base.dry_run, "{}") == "unsupported":
                # Any next state would have a head cycle, since an event ends or a standing command fires.
                continue
            compared += 1
            models = base.query("models", assume=weak)["models"]
            if (reply := result(base.query, "optimal", assume=weak)) == "limit":
                assert "3000000000.5" in weak
                continue
            assert reply["models"] == [each for each in models if cost(each) == min(map(cost, models))], weak
            paid = {
                p: Decimal(c["decimal"] if isinstance(c, dict) else c)
                for p, c in zip(reply["priorities"], reply["cost"], strict=True)
            }
            assert not models or [paid.get(level, 0) for level in (1, 0)] == min(map(cost, models))
        require_checked(compared, "state with a next one")
