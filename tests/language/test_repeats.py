"""Standing commands that fire again and again: what is stored as a repeat means what firing each time would."""

import random
import re

import pytest

from kbd._core.log.entries import effects
from language.driver import Base, comparable, in_step, require_rules, result, story, told_on_failure
from language.histories import Author, seeds
from lups._api import all_fired, guarded_layer, rules
from lups._editions import SECOND_EDITION
from lups._errors import KbError
from lups._update.report import Action

FIRED = [
    "p(X)", "p(X)", "not p(X)", "-p(X)", "q(X)", "(p(X) <- r(X))", "(not p(X) <- q(X))", "(p(Y) <- e(X,Y))", "e(X,_Y)",
    "p(1)", "(<- p(X), e(X,X))", "e(X,X)",
]  # fmt: skip
CONDITIONS = ["a(X)", "a(X)", "b(X)", "a(X), not b(X)", "e(X,_)", "a(X), not q(X)", "a(X), b(Z)"]
VERBS = ["assert"] * 5 + ["assert event"] * 3 + ["retract", "retract event", "retract event"]
CHOICE = "r(X) <- b(X), not s(X). s(X) <- b(X), not r(X)."


def command(choose):
    rule, number = choose.choice(FIRED), str(choose.randrange(3))
    kind = choose.choices(["stand", "fact", "own", "cancel", "tick", "other"], [3, 6, 4, 1, 4, 0.5])[0]
    instance = rule.replace("X", choose.choice([number, number, "X"]))
    return {
        "stand": f"always {choose.choice(VERBS)} {rule} when {choose.choice(CONDITIONS)}.",
        "fact": f"{choose.choice(['assert'] * 3 + ['retract', 'assert event'])} {choose.choice('aabr')}({number}).",
        "own": f"{choose.choice(VERBS)} {instance}.",
        "cancel": f"cancel {choose.choice(['assert', 'retract'])} {instance}.",
        "tick": "",
        "other": choose.choice([f"retract other p(_). p({number}).", CHOICE]),
    }[kind]


def told(transition):
    """What a receipt says was asserted and retracted, and warns of. `check_cause` checks the cause of inconsistency."""
    asserts = (Action.ASSERT, Action.ASSERT_EVENT, Action.REPEATED)
    retracts = (Action.REMOVED, Action.WITHHELD)
    listed = [{t for e in transition.fired if e.action in kinds for t in e.texts} for kinds in (asserts, retracts)]
    return listed, [each.partition(" is inconsistent")[0] for each in transition.warnings]


def outcome(base, text):
    """The transition or the code of a refusal, and the cause that is given for an inconsistency, if there is one."""
    try:
        found = base.update(text)
        said = "\n".join(found.warnings)
    except KbError as error:
        found, said = error.code, error.message
    cause = re.search(r"(?:is inconsistent|an inconsistent state): (.*?)(?:\. The rules involved:)?$", said, re.M)
    return found, cause and cause[1]


def check_cause(cause, witness, assumed):
    """A state may be inconsistent in several ways, and any one may be named. So another base has to confirm it.

    The state is the newest of `witness`, or what the update `assumed` would make of that.
    """
    if violated := re.fullmatch(r"it violates `<- (p\((\d)\), e\(\2,\2\)|e\((\d),\3\), p\(\3\))`", cause):
        assert witness.query(f"holds {violated[1]} under wfdy", assumed)["holds"], cause
    elif both := re.fullmatch(r"`(.*)` would be both true and false", cause):
        assert witness.query(f"holds {both[1]} under wfdy", assumed)["truth"] == "contradictory", cause
    elif cause == "it has no model":
        assert witness.query("models", assumed)["models"] == []
    else:
        assert cause == "it mends nothing of the state before"
        assert not witness.view(witness.memory.state - 1).consistent


def in_force(base, state):
    listed = rules(base.view(state), None, 0, 1000)["rules"]
    return sorted(
        (each["rule"], each["since"], each.get("event", False), len(each.get("except", ())) > 0) for each in listed
    )


def layer(base, state):
    fired = [all_fired(base.transitions[t - 1].fired, base.view(t)) if t else () for t in (state, state - 1)]
    return set(guarded_layer(state, *fired, "lups*"))


def reasons(tree):
    own = tree["literal"], tree["reason"], tree.get("since"), tree.get("until")
    return own, sorted(map(reasons, tree.get("children", ())), key=str)


@pytest.mark.parametrize("seed", seeds(9))
def test_every_state_is_that_of_the_edition_which_stored_each_firing(seed):
    choose = random.Random(seed)
    settings = {
        "semantics": choose.choice(["dsm", "dsm", "refined", "wfdy", "minimal"]),
        "on_inconsistency": choose.choice(["refuse", "refuse", "keep"]),
    }
    old, new, restarted = bases = Base(**settings), Base(**settings), Base(**settings)
    old.edition, lines = SECOND_EDITION, [str(settings)]
    with told_on_failure(seed, lines):
        for _ in range(30):
            text = " ".join(command(choose) for _ in range(choose.choice([1, 1, 2])))
            restarted.agenda = None
            (expected, found, anew), causes = zip(*(outcome(base, f"{{{text}}}") for base in bases), strict=True)
            lines.append(f"{{{text}}} % {expected if isinstance(expected, str) else new.memory.state}")
            is_inconsistent = expected == "inconsistent" if isinstance(expected, str) else not old.view().consistent
            assert [each is not None for each in causes] == [is_inconsistent] * len(bases), causes
            for cause, witness in zip(causes, (new, old, old), strict=True):
                if cause:
                    check_cause(cause, witness, f"{{{text}}}" if isinstance(expected, str) else None)
            if isinstance(expected, str):
                assert found == anew == expected
                continue
            assert found.effect.contents() == anew.effect.contents() and found.fired == anew.fired
            assert told(found) == told(expected)
            state = new.memory.state
            assert layer(new, state) == layer(old, state)
            past, under = choose.randint(0, state), choose.choice(["", "", " under strict", " under abductive"])
            for at in (past, state):
                assert in_force(new, at) == in_force(old, at)
            for question in (f"models at {past}", f"history p(X) from {past}{under}", f"diff {past} to {state}{under}"):
                replies = [result(base.query, question) for base in (new, old)]
                for reply in (each for each in replies if isinstance(each, dict)):
                    reply.pop("given_up", None)
                assert replies[0] == replies[1], question
            question = f"why not p({choose.randrange(3)})"
            if not new.view().dependencies.unstratified and not new.view().dependencies.holed and new.view().consistent:
                trees = [base.query(question)["explanation"] for base in (new, old)]
                assert trees[0]["truth"] == "false" or reasons(trees[0]) == reasons(trees[1]), question
        require_rules(new)


class Repeater(Author):
    """Its commands stand, and many of its updates are empty."""

    def history(self, length=7):
        verbs = ["always assert", "always assert event", "always retract", "always retract event"]
        kinds = [lambda: self.update(verbs), self.update, lambda: "{}", lambda: "{}"]
        return [self.update(), *(self.choice(kinds)() for _ in range(length))]


@pytest.mark.parametrize("seed", seeds(18))
def test_repeats_agree_with_the_reference(seed):
    author = Repeater(f"repeats {seed}", dialect="lups*")
    base = Base(**author.settings)
    with story(seed, author) as lines:
        for reference in in_step(author, lines, base, length=10):
            state = author.choice([reference.states[-1]] * 2 + reference.states)
            assert comparable(base.query(f"models at {state.number}")) == state.models(reference.semantics)


@pytest.mark.parametrize(
    "standing",
    [
        "assert seen(X)",
        "assert event kept(X)",
        "assert not ok(X)",
        "assert (ok(X) <- fine(X))",
        "retract seen(X)",
        "retract event kept(X)",
    ],
)
def test_an_update_stores_only_what_differs(standing):
    base = Base()
    for text in ("open(1..300). kept(1..300). ok(X) <- open(X).", f"always {standing} when open(X).", "{}", "{}"):
        base.update(text)
    sizes = []
    for text in ("other(1).", "open(301).", "{}", "{}", "retract open(7).", "{}", "{}"):
        transition = base.update(text)
        stored = sum(len(rows) for _, rows in transition.effect.changes()) + len(transition.effect.undo)
        sizes.append(stored + len(transition.effect.terms) + sum(len(each.texts) for each in transition.fired))
    assert max(sizes) < 20, sizes


@pytest.mark.parametrize("count", [3, 300])
def test_a_receipt_counts_the_repeats_that_it_does_not_list(count):
    base = Base()
    base.update(f"open(1..{count}). kept(1..{count}).")
    base.update("always assert seen(X) when open(X). always retract event kept(X) when open(X).")
    texts = ["{}", "{}", "other(1).", "retract open(1).", "{}", "{}"]
    counts = [effects(base.update(text).fired)["counts"] for text in texts]
    assert [each["asserted"] for each in counts] == [count, count, count + 1, count, count - 1, count - 1]
    assert [each["retracted"] for each in counts] == [count] * 3 + [count + 1] + [count - 1] * 2
