"""`undo` and `restore`, held to the slow evaluator."""

import pytest

from language import overlapping
from language.driver import Base, comparable, in_step, refusal, require_checked, require_rules, result, story
from language.histories import Author, seeds
from lups._api import rules
from lups._errors import KbError


class Passing(Author):
    """None of its commands stands."""

    def update(self, verbs=None):
        return super().update(["assert"] * 4 + ["retract"] * 3 + ["assert event", "retract event"])


def go_back_at_random(seed, author, ways, steps=in_step):
    """An `undo` may be a clash where the reference sees none, if variables make it hard to tell."""
    base, compared = Base(**author.settings), 0
    with story(seed, author) as lines:
        for reference in steps(author, lines, base, length=10):
            while author.chance(0.4 if compared else 0.7):
                way, newest = author.choice(ways), base.memory.state
                state = author.randint(max(1, newest - 4), newest)
                found = refusal(base.update, f"{way} {state}.")
                lines.append(f"{way} {state}. % {found or newest + 1}")
                if found == "clash" and not author.ground:
                    break
                assert found == refusal(getattr(reference, way), state)
                compared += 1
                assert comparable(result(base.query, "models")) == result(
                    reference.states[-1].models, reference.semantics
                )
            assert comparable(result(base.query, "models")) == result(reference.states[-1].models, reference.semantics)
        require_checked(compared, "undo or restore")


@pytest.mark.parametrize("seed", seeds(10))
def test_undo_and_restore_agree_with_the_reference(seed):
    go_back_at_random(seed, Passing(f"undo {seed}", ground=seed % 2 == 0), ["undo", "undo", "restore"])


@pytest.mark.parametrize("seed", seeds(8))
def test_restore_brings_back_standing_commands(seed):
    go_back_at_random(seed, Author(f"restore {seed}"), ["restore"])


class PassingOverlapper(overlapping.Overlapper):
    def __init__(self, seed):
        super().__init__(seed)
        self._verbs = [each for each in self._verbs if "always" not in each]

    def history(self, length=7):
        return [text for text in super().history(length) if "always" not in text]


@pytest.mark.parametrize("seed", seeds(10))
def test_rules_that_overlap_go_back_by_their_instances(seed):
    ways = ["undo", "undo", "undo", "restore"]
    with overlapping.wider_universe():
        go_back_at_random(seed, PassingOverlapper(f"reversals {seed}"), ways, overlapping.in_step)


def in_force(base):
    listed = rules(base.view(), None, 0, 1000)
    return [
        sorted((each.get("rule") or each["command"], each["since"], each.get("except", [])) for each in listed[kind])
        for kind in ("rules", "standing")
    ]


@pytest.mark.parametrize("seed", seeds(12))
def test_undoing_the_last_update_is_restoring_the_state_before_it(seed):
    author = Author(f"last {seed}", dialect="lups*", on_inconsistency="keep")
    bases, undone = (Base(**author.settings), Base(**author.settings)), 0
    with story(seed, author) as lines:
        for text in author.history(10):
            for each in [text] + ["{}"] * author.choice([0, 0, 2]):
                lines.append(each)
                assert len({refusal(base.update, each) for base in bases}) == 1
            if (state := bases[0].memory.state) and author.random() < 0.4:
                lines.append(f"undo {state}.")
                bases[0].update(f"undo {state}.")
                bases[1].update(f"restore {state - 1}.")
                assert in_force(bases[0]) == in_force(bases[1])
                undone += 1
        require_rules(bases[0])
        require_checked(undone, "undo")


def after(*texts):
    base = Base()
    for text in texts:
        base.update(text)
    return base


def test_an_instance_comes_back_below_its_exception_though_its_rule_has_gone():
    base = after("s(a). s(b). s(c). may(P) <- s(P).", "not may(a).", "retract may(a) <- s(a). retract may(b) <- s(b).")
    base.update("retract may(P) <- s(P).")
    base.update("undo 3.")
    assert base.query("holds may(P)")["answers"] == [{"P": "b"}]
    assert ("may(a) <- s(a)", 1, []) in in_force(base)[0]


def test_what_an_older_command_fires_again_is_no_clash():
    base = after("open(1..3). always assert seen(X) when open(X).", "{}", "wrong.", "{}", "{}", "undo 3.")
    assert base.query("models")["models"] == [["open(1)", "open(2)", "open(3)", "seen(1)", "seen(2)", "seen(3)"]]


@pytest.mark.parametrize(
    "texts, state",
    [
        (["a.", "retract event a.", "retract event a.", "retract a.", "{}"], 4),
        (["a. b.", "{}", "a."], 3),
        (["p(a).", "always retract event p(a).", "{}", "{}", "{}", "retract p(_).", "{}"], 6),
        (["p(X).", "{}", "retract p(1)."], 3),
        (["always assert a when b.", "{}", "cancel assert a."], 3),
        (["always assert a.", "{}"], 2),
    ],
)
def test_a_clash_names_the_first_state_that_touched_it(texts, state):
    with pytest.raises(KbError, match=f"update {state} has touched") as refused:
        after(*texts).update("undo 1.")
    assert (refused.value.code, refused.value.details["state"]) == ("clash", state)


def test_a_cancelled_command_does_not_come_back_beside_its_opposite():
    base = after("always assert a when b.", "cancel assert a.", "always retract a when b.")
    assert refusal(base.update, "undo 2.") == "clash"


@pytest.mark.parametrize("text", ["undo 1. a.", "a. restore 1.", "undo 1. undo 1.", "undo -1.", 'restore "today".'])
def test_each_stands_alone_and_takes_a_number(text):
    assert refusal(after("a.").update, text) == "syntax"


def test_both_words_are_still_predicates():
    assert after("undo. restore(1). undo(X) <- restore(X).").query("holds undo, undo(1)")["holds"]
