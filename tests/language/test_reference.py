"""Both engines, and a real daemon, against the slow evaluator."""

from functools import partial

import pytest

from kbd_client import KbdError
from language.driver import ENGINES, Base, comparable, in_step, result, story, within_reach
from language.grounding import ground_rules
from language.histories import Author, seeds
from language.meaning import SEMANTICS
from language.reference import texts
from language.trees import read_rule
from lups._errors import KbError


def check_question(author, lines, state, bases, under, kind):
    question = author.question()
    expected = result(state.answer, kind, question, under)
    lines.append(f"{kind} {question} at {state.number} under {under}?")
    replies = [result(base.query, lines[-1]) for base in bases]
    assert list(map(comparable, replies)) == [expected] * len(bases)
    assert replies == replies[:1] * len(bases), "answers come in one order"
    lines.pop()


def check_state(author, lines, state, bases, under):
    expected = result(state.models, under)
    lines.append(f"models at {state.number} under {under}?")
    for base in bases:
        assert comparable(result(base.query, lines[-1])) == expected
    lines.pop()
    for kind in ("holds", "holds", "possibly"):
        within_reach(partial(check_question, author, lines, state, bases, under, kind))


def check_history(seed, author, bases):
    def check_any_state(states):
        check_state(author, lines, author.choice(states), bases, author.choice(SEMANTICS))

    with story(seed, author) as lines:
        for reference in in_step(author, lines, *bases):
            check_state(author, lines, reference.states[-1], bases, reference.semantics)
            if author.chance(0.5):
                within_reach(partial(check_any_state, reference.states))


@pytest.mark.parametrize("seed", seeds(45))
def test_every_engine_agrees_with_the_reference(seed):
    author = Author(seed)
    check_history(seed, author, [Base(context, **author.settings) for context in ENGINES.values()])


@pytest.mark.parametrize("seed", seeds(60))
def test_standing_commands_fire_as_if_solved_anew(seed):
    author = Author(f"standing {seed}")
    base = Base(**author.settings)
    standing = " ".join(author.command(["always assert", "always assert event"]) for _ in range(3))
    author.history = lambda length: [standing] + [author.update() for _ in range(length)]
    with story(seed, author) as lines:
        for reference in in_step(author, lines, base, length=10):
            assert comparable(base.query("models")) == reference.states[-1].models(reference.semantics)


class Remote:
    def __init__(self, client):
        self.client = client

    def _ask(self, op, text):
        try:
            return self.client.request(op, text=text)
        except KbdError as error:
            raise KbError(error.code, str(error)) from None

    def update(self, text):
        return self._ask("update", text)

    def query(self, text):
        return self._ask("query", text)


@pytest.mark.parametrize("seed", seeds(14))
def test_a_daemon_agrees_with_the_reference(new_base, seed):
    author = Author(f"daemon {seed}", SEMANTICS[seed % len(SEMANTICS)])
    check_history(seed, author, [Remote(new_base(**author.settings))])


@pytest.mark.parametrize("seed", seeds(12))
def test_a_daemon_has_the_models_of_the_papers_layers(new_base, seed):
    author = Author(f"paper {seed}", "dsm", dialect="lups*")
    base = Remote(new_base(**author.settings))
    with story(seed, author) as lines:
        for reference in in_step(author, lines, base):
            assert base.query("models")["models"] == reference.paper_models(len(reference.states) - 1)


def check_given_up(base, reference):
    reply, program = base.query("models"), reference.states[-1].program()
    found = [
        (atoms, {(*ground_rules(read_rule(each["rule"])), each["since"]) for each in given_up})
        for atoms, given_up in zip(reply["models"], reply.get("given_up", []), strict=True)
    ]
    models = sorted(program.models(reference.semantics), key=texts)
    assert found == [(texts(m), {(c.written, c.layer) for c in program.violated(m)}) for m in models]


@pytest.mark.parametrize("seed", seeds(40))
def test_a_model_gives_up_the_rules_that_it_violates(seed):
    author = Author(f"given up {seed}", ["minimal", "strict", "abductive", "abductive_all"][seed % 4])
    base = Base(**author.settings)
    with story(seed, author) as lines:
        for reference in in_step(author, lines, base, length=5):
            check_given_up(base, reference)
