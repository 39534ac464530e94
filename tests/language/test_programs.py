"""What is loaded means what it means to clingo."""

import random

import clingo
import pytest

from language.driver import ENGINES, Base, require_checked, result, told_on_failure, with_thresholds
from language.histories import seeds
from language.programs import Programmer
from lups._api import KbError, export, rules
from lups._state.keys import MetaTable

MOST = 150
# Of what clingo takes, only that which docs/choices.md lists may be refused.
REFUSED = [
    "a range needs whole numbers for its ends",
    "`not` cannot stand before this chain",
    "name the middle of this chain",
    "nothing binds the variable _;",
    "would depend on itself through an aggregate",
    "stand in one disjunction",
]


def solved(program, mode="ignore"):
    """Its different models, with the cost by priority if they are the optimal ones. None if they are too many."""
    control, found, costs = clingo.Control(["--models=0", f"--opt-mode={mode}"], logger=lambda *_: None), [], {}
    control.add(program)
    control.ground()
    with control.solve(yield_=True) as models:
        for model in models:
            if model.optimality_proven or not model.cost:
                found.append(sorted(set(map(str, model.symbols(shown=True)))))
                costs = dict(zip(model.priority, model.cost, strict=True))
            if len(found) > MOST:
                return None, None
    return sorted(map(list, set(map(tuple, found)))), paid(costs)


def paid(costs):
    """Which priorities are listed at 0 depends on how far the grounder has simplified."""
    return {priority: cost for priority, cost in costs.items() if cost}


def is_clingos(program):
    control = clingo.Control(logger=lambda *_: None)
    try:
        control.add(program)
        control.ground([])
    except RuntimeError:
        return False
    return True


def is_loaded(base, program):
    try:
        base.load(program)
    except KbError as error:
        assert any(each in error.message for each in REFUSED) or not is_clingos(program), error.message
        return False
    return True


def check(base, program):
    expected, _ = solved(program)
    assert base.query("models")["models"] == expected
    best, (optimal, costs) = base.query("optimal"), solved(program, "optN")
    assert (best["models"], paid(dict(zip(best["priorities"], best["cost"], strict=True)))) == (optimal, costs)
    for model, update in list(zip(best["models"], best["updates"], strict=True))[:2]:
        assert base.query("models", assume=update)["models"] == [model], update
    exported = result(export, base.view(), base.settings, None, base.context)
    assert exported == "unsupported" or solved(exported, "optN") == (optimal, costs)
    if expected and "#show" not in program:
        atoms = sorted({atom for model in expected for atom in model})
        for atom in atoms[:: len(atoms) // 4 + 1]:
            truth = "true" if all(atom in model for model in expected) else "unknown"
            assert [base.query(f"{kind} {atom}")["truth"] for kind in ("holds", "why")] == [truth] * 2, atom


@pytest.mark.parametrize("seed", seeds(30))
def test_a_program_has_the_models_that_clingo_gives_it(seed):
    programmer, compared = Programmer(seed), 0
    while compared < 4:
        program = programmer.program()
        base = Base(programmer.choice(list(ENGINES.values())), on_inconsistency="keep")
        with told_on_failure(seed, [program]):
            # This comes first, since clingo may ground for ever what recurs through an aggregate.
            if not is_loaded(base, program) or not is_clingos(program) or solved(program)[0] is None:
                continue
            check(base, program)
            base.update(" ".join(f"retract ({each['rule']})." for each in rules(base.view(), None, 0, 10_000)["rules"]))
            assert base.query("models")["models"] == [[]]
            assert rules(base.view(), None, 0, 9)["rules"] == []
        compared += 1


def ground_rules(choose):
    """Many of few forms, with repeats, and now and then a rule with variables that has some of them as instances."""

    def atom(names="pq"):
        return f"{choose.choice(names)}({choose.choice([1, 2, 3, 'a'])})"

    def body():
        return ", ".join(choose.choice(["", "not "]) + atom() for _ in range(choose.choice([1, 2, 2, 3])))

    forms = [lambda: f"{atom()} :- {body()}."] * 6 + [lambda: f"{{ {atom()}; {atom()} }}."] * 3
    forms += [lambda: f":- {atom()}, {atom()}, {body()}.", lambda: f"{{ {atom()} }} 1 :- {body()}."]
    forms += [lambda: f"{{ {atom('p')}; {atom('p')}; not {atom('q')} }} 2."]
    forms += [lambda: f"1 {{ {atom('q')}; {atom('q')} }}."]
    forms += [lambda: f"{atom('r')} | {atom('r')}.", lambda: f"{atom('r')} | not {atom('s')} :- {body()}."]
    return [choose.choice(forms)() for _ in range(25)] + ["p(X) :- q(X)."] * (choose.random() < 0.5)


@pytest.mark.parametrize("seed", seeds(12))
def test_ground_rules_in_bulk_are_stored_and_solved_as_they_are_one_by_one(seed):
    choose = random.Random(seed)
    parts = [" ".join(choose.sample(each := ground_rules(choose), len(each))) for _ in range(2)]
    bulk, single = Base(on_inconsistency="keep"), Base(on_inconsistency="keep")
    with told_on_failure(seed, parts):
        for part in parts:
            with with_thresholds(bulk_rules=10**6):
                expected = single.load(part).effect.to_plain()
            assert bulk.load(part).effect.to_plain() == expected
        with with_thresholds(separate_rules=1):
            models, _ = solved(" ".join(parts))
            require_checked(models is not None, "program with few enough models")
            assert bulk.query("models")["models"] == models
        bulk.update(" ".join(f"retract ({each['rule']})." for each in rules(bulk.view(), None, 0, 10_000)["rules"]))
        view = bulk.view()
        assert [table for table in view.tables() if not isinstance(table, MetaTable) and view.size(table)] == []


@pytest.mark.parametrize("wide", ["", "far(3000000000)."])
def test_many_bounds_of_one_form_hold_in_every_model(wide):
    base = Base()
    choices = [f"1 {{ at({n},1); at({n},2); at({n},{n % 2 + 2}) }} 1." for n in range(12)]
    base.load(" ".join([*choices, ":- at(N,X), at(M,Y), N < M, X != Y. #show at/2.", wide]))
    assert base.query("models")["models"] == [sorted(f"at({n},{place})" for n in range(12)) for place in (1, 2)]
