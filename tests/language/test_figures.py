"""Values, functions, aggregates and deadlines in generated histories, against the slow evaluator."""

from datetime import timedelta

import pytest

from kbd_client import KbdError
from language.driver import ENGINES, Base, comparable, in_step, judged, refusal, result, story
from language.figures import Accountant, Timekeeper
from language.histories import seeds
from language.meaning import SEMANTICS
from language.test_reference import Remote, check_given_up, check_history
from language.timed import TimedReference
from language.values import EPOCH


@pytest.mark.parametrize("seed", seeds(45))
def test_every_engine_agrees_with_the_reference(seed):
    author = Accountant(seed, SEMANTICS[seed % len(SEMANTICS)])
    with author.world():
        check_history(seed, author, [Base(context, **author.settings) for context in ENGINES.values()])


@pytest.mark.parametrize("seed", seeds(12))
def test_a_model_gives_up_the_rules_that_it_violates(seed):
    author = Accountant(f"given up {seed}", ["minimal", "strict", "abductive", "abductive_all"][seed % 4])
    base = Base(**author.settings)
    with author.world(), story(seed, author) as lines:
        for reference in in_step(author, lines, base, length=5):
            check_given_up(base, reference)


def nodes(tree):
    yield tree
    for child in tree.get("children", ()):
        yield from nodes(child)


@pytest.mark.parametrize("seed", seeds(18))
def test_an_explanation_has_the_truth_of_the_answer_and_the_value_of_each_aggregate(seed):
    author = Accountant(f"why {seed}", SEMANTICS[seed % len(SEMANTICS)])
    base = Base(**author.settings)
    with author.world(), story(seed, author) as lines:
        for reference in in_step(author, lines, base, length=5):
            for question in (author.question() for _ in range(3)):
                lines.append(f"why {question}?")
                expected = result(reference.states[-1].answer, "possibly", question, reference.semantics)
                found = result(base.query, lines[-1])
                assert found == expected if isinstance(expected, str) else found["truth"] == expected["truth"]
                if isinstance(found, dict) and len(reference.states[-1].program().models(reference.semantics)) == 1:
                    for node in (each for each in nodes(found["explanation"]) if each["reason"] == "aggregate"):
                        braces = node["literal"][: node["literal"].rindex("}") + 1]
                        bare = braces[
                            min(braces.index(each) for each in ("#count", "#sum", "#m", "{") if each in braces) :
                        ]
                        assert base.query(f"holds Value = {bare}")["answers"] == [{"Value": node["value"]}]
                lines.pop()


@pytest.mark.parametrize("seed", seeds(30))
def test_a_daemons_clock_agrees_with_the_reference(new_base, seed):
    author = Timekeeper(seed, "dsm" if seed % 2 else None)
    kb, reference, time = new_base(clock="manual", **author.settings), TimedReference(**author.settings), EPOCH

    def judge(reference, text):
        nonlocal time
        time += timedelta(seconds=author.choice([0, 1, 1, 2, 4]))
        return refusal(reference.update_at, text, time)

    with story(seed, author) as lines:
        for text, expected in judged(author, reference, judge, 9):
            lines.append(f"{text} % at {time:%S}")
            first = kb.status().state + 1
            try:
                kb.update(text, time=time)
            except KbdError as error:
                assert error.code == expected
            else:
                assert expected is None
            log = kb.log()
            assert [entry.time for entry in log] == reference.times[1:]
            assert [entry.state for entry in log if entry.clock] == reference.by_clock
            assert bool(kb.status().overdue) == bool(reference.overdue)
            for state in reference.states[first:]:
                assert comparable(Remote(kb).query(f"models at {state.number}")) == state.models(reference.semantics)
        assert kb.request("verify")["valid"]
