"""The laws that the papers prove, on generated histories."""

from itertools import chain

import pytest

from language.driver import Base, in_step, refusal, require_rules, story
from language.histories import Author, seeds
from language.meaning import SEMANTICS

INERTIAL = ["assert", "retract"]
EVENTS = ["assert event", "retract event"]


def after(updates, **settings):
    base = Base(**settings)
    for text in updates:
        refusal(base.update, text)
    return base


def models(base, under=None):
    return base.query("models" + f" under {under}" * bool(under)).get("models")


@pytest.mark.parametrize("seed", seeds(27))
def test_events_leave_no_trace(seed):
    author = Author(f"events {seed}", SEMANTICS[seed % len(SEMANTICS)], dialect="lups*", on_inconsistency="keep")
    past = ["term(a). term(b). term(c). term(1..3). term(f(a)). term(f(b))."]
    past += [author.update(INERTIAL + EVENTS) for _ in range(3)]
    events = [author.update(EVENTS) for _ in range(3)]
    with story(seed, author) as lines:
        lines += [*past, "% only one base is sent:", *events, "% then both:"]
        plain, eventful = after(past, **author.settings), after(past + events, **author.settings)
        for text in ["{}", *author.history(3)]:
            lines.append(text)
            assert refusal(plain.update, text) == refusal(eventful.update, text)
            ours, theirs = (base.query("models") for base in (plain, eventful))
            assert (ours.get("models"), ours.get("model")) == (theirs.get("models"), theirs.get("model"))


def test_events_leave_a_trace_in_the_original_dialect():
    history = ["a.", "assert event a.", "{}"]
    assert models(after(history)) == [["a"]]
    assert models(after(history, dialect="lups")) == [[]]


@pytest.mark.parametrize("seed", seeds(30))
def test_one_layer_for_each_rule_gives_the_models_of_the_papers_layers(seed):
    author = Author(f"table {seed}", "dsm", dialect="lups*")
    base = Base(**author.settings)
    with story(seed, author) as lines:
        for reference in in_step(author, lines, base):
            state = reference.states[-1]
            assert models(base) == state.models("dsm")["models"] == reference.paper_models(state.number)


@pytest.mark.parametrize("seed", seeds(40))
def test_the_semantics_lie_inside_each_other(seed):
    author = Author(f"inside {seed}", "dsm", on_inconsistency="keep")
    with story(seed, author) as lines:
        lines += author.history()
        base = after(lines[1:], **author.settings)
        require_rules(base)
        found = {name: set(map(frozenset, models(base, name))) for name in SEMANTICS[:7]}
        assert found["strict"] <= found["minimal"] <= found["update"]
        assert found["refined"] <= found["dsm"] <= found["update"]
        assert found["abductive_all"]
        assert found["abductive"] in (set(), found["abductive_all"])
        w = base.query("models under wfdy")["model"]
        for model in found["refined"]:
            assert not w["contradictory"]
            assert set(w["true"]) <= model <= {*w["true"], *w["unknown"]}


def program(author, atoms="abcd"):
    """An extended logic program, as Guadarrama's postulates assume."""

    def literal():
        return "-" * author.chance(0.3) + author.choice(atoms)

    def rule():
        body = ", ".join("not " * author.chance(0.5) + literal() for _ in range(author.choice([0, 0, 1, 1, 2])))
        return f"<- {body}." if body and author.chance(0.1) else f"{literal()} <- {body}."

    return [rule() for _ in range(author.randint(1, 3))]


def updated(*programs):
    return models(after(map(" ".join, programs), semantics="abductive", on_inconsistency="keep"))


def answer_sets(*programs):
    return models(after([" ".join(chain(*programs))], on_inconsistency="keep"))


def consistent(author, *beside, atoms="abcd"):
    while not answer_sets(found := program(author, atoms), *beside):
        pass
    return found


@pytest.mark.parametrize("seed", seeds(20))
def test_abductive_updates_obey_the_postulates(seed):
    author = Author(f"postulates {seed}")
    first, second, last = program(author), program(author), consistent(author)
    sequence = [first, second, last]
    with story(seed, author) as lines:
        lines += map(" ".join, sequence)
        expected = updated(*sequence)
        assert expected
        assert updated(*sequence, ["a <- a.", "-b <- -b."]) == expected, "SP-1"
        assert updated([], *sequence) == expected, "SP-2"
        assert updated(*sequence, []) == expected, "SP-3"
        assert updated(*sequence, *sequence) == expected, "SP-4"
        apart = [consistent(author, atoms=atoms) for atoms in ("ab", "cd", "ef")]
        assert updated(*apart) == updated(*reversed(apart)), "SP-6"
        assert updated(first, second, last[:-1], last) == expected, "SP-7"
        more = consistent(author, last)
        assert updated(last, more) == answer_sets(last, more), "SP-8"
        assert updated(first, last + more) == updated(first, last, more), "SP-8a"
