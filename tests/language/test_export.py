"""A state as a program for plain clingo, and a layer as the paper writes it."""

import re

import clingo
import pytest

from language.driver import Base, in_step, result, story
from language.figures import Accountant
from language.grounding import Ground
from language.histories import Author, seeds
from language.reference import name_of
from language.trees import read_rule
from lups._api import all_fired, guarded_layer
from lups._query.compare import export

# A layer shows all that `retract other` names, with this comment.
SPARING = " % except what is asserted here"


def answer_sets(program):
    control, found = clingo.Control(["--models=0", "--opt-mode=optN", "--warn=none"]), []
    control.add(program)
    control.ground()
    with control.solve(yield_=True) as models:
        found += [sorted(map(str, m.symbols(shown=True))) for m in models if m.optimality_proven or not m.cost]
    return sorted(found)


@pytest.mark.parametrize("seed", seeds(40))
def test_an_exported_program_has_the_models_of_its_state(seed):
    author = Author(f"export {seed}", "dsm")
    base = Base(**author.settings)
    with story(seed, author) as lines:
        for reference in in_step(author, lines, base):
            under = author.choice(["dsm", "refined", "update", "abductive", "abductive_all"])
            found = answer_sets(export(base.view(), base.settings, under, base.context))
            assert found == reference.states[-1].models(under)["models"], under


@pytest.mark.parametrize("seed", seeds(12))
def test_an_exported_program_keeps_the_meaning_of_aggregates(seed):
    author = Accountant(f"export {seed}", "dsm", world="names")
    base = Base(**author.settings)
    with author.world(), story(seed, author) as lines:
        for reference in in_step(author, lines, base, length=5):
            found = answer_sets(export(base.view(), base.settings, None, base.context))
            assert found == reference.states[-1].models("dsm")["models"]


@pytest.mark.parametrize(
    "text",
    [
        "p(2147483648).",
        "p(0.5).",
        'p(@time("2030-01-31")).',
        'p("a"). q(@upper(X)) <- p(X).',
        "p(2147483647). q(X+1) <- p(X).",
        "p(2147483647). p(1). q(S) <- S = #sum{ X : p(X) }.",
    ],
)
def test_a_state_that_plain_clingo_would_misread_is_not_exported(text):
    base = Base()
    base.update(text)
    assert result(export, base.view(), base.settings, None, base.context) == "unsupported"


def ground(text):
    rule = read_rule(text)
    return Ground(frozenset(rule.heads), frozenset(rule.body), rule.constraint)


def read_guarded(line):
    """A line of a layer, whose one guard names a rule, as the reference writes it."""
    names = {}

    def hide(found):
        rule, _, state = found[2].rpartition(", ") if found[1] == "Ev" else (found[2], "", "")
        names[f"g{len(names)}/0"] = (found[1], name_of(ground(rule)), *map(int, state.split()))
        return f"g{len(names) - 1}"

    def restore(each):
        if each.pred not in names:
            return each
        name, *args = names[each.pred]
        return each._replace(pred=f"{name}/{len(args)}", args=tuple(args))

    rule = ground(re.sub(r"\b(N|Ev)\((.*?)\)(?= <- Ev\(|\.$)", hide, line).removesuffix("."))
    return Ground(frozenset(map(restore, rule.heads)), frozenset(map(restore, rule.body)), rule.constraint)


@pytest.mark.parametrize("seed", seeds(30))
def test_a_layer_is_the_papers(seed):
    author = Author(f"layer {seed}", "dsm", ground=True, dialect="lups*")
    base = Base(**author.settings)
    with story(seed, author) as lines:
        for reference in in_step(author, lines, base):
            state = base.memory.state
            fired = [[], *(all_fired(each.fired, base.view(each.effect.state)) for each in base.transitions)]
            shown = list(guarded_layer(state, fired[-1], fired[-2], "lups*"))
            found = {read_guarded(line.removesuffix(SPARING)) for line in shown}
            assert found == {rule for rule, _ in reference.paper_layer(state, with_spared=True)}
            unqualified = {read_guarded(line) for line in shown if not line.endswith(SPARING)}
            assert unqualified <= {rule for rule, _ in reference.paper_layer(state)}
