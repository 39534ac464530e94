"""`history`, `diff`, watching and `assume`, against asking each state on its own."""

import pytest

from language.driver import ENGINES, Base, in_step, refusal, require_rules, result, story
from language.grounding import ground_rules
from language.histories import Author, seeds
from language.meaning import SEMANTICS, STABLE
from language.trees import read_rule
from lups._query.history import QueryHistory
from lups._query.holds import Page
from lups._rules.parsing import parse_query
from lups._state.read_sets import ReadSetIndex


def grown(author, lines, length=9):
    base = Base(ENGINES[author.choice(["direct", "direct", "direct", "starved", "clingo"])], **author.settings)
    for text in author.history(length):
        if refusal(base.update, text) is None:
            lines.append(text)
    require_rules(base)
    return base


def reading(author):
    readable = [*STABLE, "wfdy"] if author.settings["semantics"] in STABLE else ["wfdy"]
    return author.choice(readable) if author.chance(0.3) else author.settings["semantics"]


def asked(base, question, state, under):
    reply = result(base.query, f"holds {question} at {state} under {under}")
    return {"truth": reply} if isinstance(reply, str) else {k: v for k, v in reply.items() if k != "holds"}


@pytest.mark.parametrize("seed", seeds(40))
def test_history_lists_the_states_whose_answers_differ(seed):
    author = Author(f"history {seed}")
    with story(seed, author) as lines:
        base = grown(author, lines)
        for _ in range(3):
            question, under, low = author.question(), reading(author), author.randint(0, base.memory.state // 2)
            lines.append(f"history {question} from {low} under {under}?")
            each = {state: asked(base, question, state, under) for state in range(low, base.memory.state + 1)}
            expected = [{"state": state, **found} for state, found in each.items() if found != each.get(state - 1)]
            reply = base.query(lines[-1])
            assert reply["changes"] == expected
            lines.pop()


@pytest.mark.parametrize("seed", seeds(40))
def test_a_watcher_is_woken_by_every_change_of_its_answer(seed):
    author = Author(f"watch {seed}")
    base, readers, last = Base(**author.settings), ReadSetIndex(), {}

    def look(text):
        state, query = base.memory.state, parse_query(text, {}, base.context.limits)
        follower = QueryHistory(base.memory, base.settings, query, state, state, base.context)
        return follower.first.fields(query, Page(1000)), follower.reads()

    def file(text):
        readers.discard(text)
        last[text] = look(text)
        readers.add(text, last[text][1] or set())

    with story(seed, author) as lines:
        for _ in range(4):
            file(f"{author.choice(['holds', 'possibly'])} {author.question()} under {reading(author)}")
        for update in author.history(9):
            if refusal(base.update, update) is None:
                lines.append(update)
                touched = readers.touched(base.transitions[-1].effect)
                for text, (answer, reads) in list(last.items()):
                    if text in touched or reads is None:
                        file(text)
                    else:
                        assert look(text)[0] == answer, text
        require_rules(base)


def holding(state, under):
    reply = state.models(under)
    if "model" in reply:
        return {*reply["model"]["true"], *reply["model"]["contradictory"]}
    return set(reply["models"][0]).intersection(*reply["models"]) if reply["models"] else set()


@pytest.mark.parametrize("seed", seeds(40))
def test_diff_is_the_difference_of_two_states(seed):
    author = Author(f"diff {seed}")
    base = Base(ENGINES[author.choice(["direct", "direct", "starved"])], **author.settings)
    with story(seed, author) as lines:
        for reference in in_step(author, lines, base):
            pair = [reference.states[-1], author.choice([reference.states[-2], *reference.states])]
            (old, new), under = author.sample(pair, 2), reading(author)
            lines.append(f"diff {old.number} to {new.number} under {under}?")
            reply, was, now = base.query(lines[-1]), holding(old, under), holding(new, under)
            assert (reply["gained"], reply["lost"]) == (sorted(now - was), sorted(was - now))
            check_rules(reply, old, new)
            lines.pop()


def check_rules(reply, old, new):
    """A general rule is listed whole, so a list may cover more than changed; but each of its rules must belong."""
    listed = {name: [ground_rules(read_rule(t)) for t in reply[name]] for name in ("asserted", "retracted", "moved")}
    came, went = new.copies.keys() - old.copies.keys(), old.copies.keys() - new.copies.keys()
    moved = {rule for rule in old.copies.keys() & new.copies.keys() if old.copies[rule] != new.copies[rule]}
    for name, changed in (("asserted", came), ("retracted", went)):
        assert changed <= set().union(*listed[name]), reply
        assert all(not rules or rules & changed for rules in listed[name]), reply
    assert all(not rules or rules & moved for rules in listed["moved"]), reply


@pytest.mark.parametrize("seed", seeds(36))
def test_assuming_an_update_answers_like_sending_it(seed):
    author = Author(f"assume {seed}", SEMANTICS[seed % len(SEMANTICS)], on_inconsistency="keep")
    base = Base(**author.settings)
    with story(seed, author) as lines:
        for update in author.history(6):
            lines.append(update)
            questions = [
                "models",
                f"holds {author.question()}",
                f"possibly {author.question()}",
                f"why {author.atom()}",
            ]
            before = base.memory.state
            assumed = [without_tree(result(base.query, text, assume=update)) for text in questions]
            if code := refusal(base.update, update):
                assert assumed == [code] * len(questions)
            else:
                assert assumed == [without_tree(result(base.query, text)) for text in questions]
                assert assumed[0] == base.query(f"models at {before}", assume=update)
        require_rules(base)


def without_tree(reply):
    """A true literal may have several proofs, so only the root's verdict must be the same."""
    return reply["truth"] if "explanation" in reply else reply
