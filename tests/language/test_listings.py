"""Pages, orders, totals and changes, in present, past and archived states, against the slow evaluator."""

import re
from contextlib import contextmanager
from math import inf
from unittest.mock import patch

import pytest

from kbd._embedded import embedded_client
from kbd._options import Options
from kbd_client import KbdError
from language.driver import judged, require_checked, result, story, verdict_of
from language.figures import Accountant
from language.histories import Author, seeds
from language.reference import Reference
from language.test_across_states import holding
from lups._syntax.stored import read_term
from lups._values.order import order

_RULES = [
    "free(X) <- job(X), not taken(X).",
    "not free(X) <- cost(X,Y), Y > 2.",
    "free(X) <- cost(X,0).",
    "free(X) <- cost(Y,X), taken(Y).",
    " ".join(f"ok(X) <- cost(X,{n}), not taken(X)." for n in range(4)),
    " ".join(f"ok({n}) <- job({n}), not free({3 - n})." for n in range(4)),
    "retract (ok(X) <- cost(X,1), not taken(X)).",
    "retract (free(2) <- job(2), not taken(2)).",
    "not ok(X) <- free(X), job(0).",
    "far(X,Y) <- cost(X,Y). far(X,Z) <- cost(X,Y), far(Y,Z).",
    "far(X,Y) <- job(X), taken(Y).",
    "load(X,N) <- job(X), N = #count{ Y : cost(X,Y) }.",
    "busy <- #count{ X : free(X) } < 2.",
    "busy <- cost(X,Y), free(X), not ok(Y).",
    "<- #sum{ Y,X : cost(X,Y) } > 9.",
    "<- far(X,X), taken(X), busy.",
    "always assert event ok(X) when free(X).",
    "always assert taken(X) when far(X,X), job(X).",
    "red(X) <- taken(X), not blue(X). blue(X) <- taken(X), not red(X). ok(X) <- red(X), job(X).",
]
_QUESTIONS = [
    *("cost(X,Y)", "cost({0},Y)", "cost(X,_)", "cost(X,Y), Y >= {0}, Y < {1}", "cost(X,Y), X > {0}, not taken(Y)"),
    *("free(X)", "free(X), X <= {0}", "free({0})", "free(_)", "free(X), cost(X,Y)", "ok(X)", "ok({0})", "busy"),
    *("far(X,Y)", "far({0},Y), Y > {1}", "far(_,Y)", "far(X,X)", "load(X,N)", "job(X), not ok(X)", "job(X), taken(Y)"),
    *("N = #count{{ X : free(X) }}", "N = #sum{{ Y,X : cost(X,Y), job(X) }}", "N = #count{{ Y : far(_,Y) }}"),
    *("N = #max{{ Y : cost(_,Y) }}", "N = #min{{ X : free(X), X > {0} }}", "job(X), N = #sum{{ Y : cost(X,Y) }}"),
]


class Clerk(Author):
    """It keeps a few tables with several rows each, under rules of the kinds that people write."""

    def __init__(self, seed):
        super().__init__(seed, dialect="lups*")
        self.settings["semantics"] = self.choice(["dsm", "dsm", "dsm", "wfdy", "minimal"])

    @contextmanager
    def world(self):
        with patch("language.grounding.UNIVERSE", (*range(13), inf, -inf)):
            yield

    def _fact(self, blank=0.0):
        name, arity = self.choice([("job", 1), ("taken", 1), ("cost", 2), ("cost", 2)])
        return f"{name}({','.join('_' if self.chance(blank) else str(self.randrange(4)) for _ in range(arity))})"

    def update(self, verbs=None):
        verb = self.choice(["assert", "assert", "retract", "retract", "assert event", "retract event"])
        facts = [f"{verb} {self._fact(0.15 * (verb == 'retract'))}." for _ in range(self.choice([1, 1, 1, 3]))]
        return self.choice(_RULES) if self.chance(0.25) else " ".join(facts)

    def history(self, length):
        start = [" ".join(f"{self._fact()}." for _ in range(8)), _RULES[0], *self.sample(_RULES, 3)]
        return start + [self.update() for _ in range(length)]

    def question(self):
        return self.choice(_QUESTIONS).format(self.randrange(4), self.randrange(5))


class Anyone(Author):
    @contextmanager
    def world(self):
        yield


def rows(answers):
    return [frozenset(each.items()) for each in answers]


class Examiner:
    def __init__(self, author, kb, reference, lines):
        self.author, self.kb, self.reference, self.lines = author, kb, reference, lines
        self.asked = 0

    def ask(self, text, **fields):
        self.asked += 1
        self.lines[-1] = f"{text} {fields}"
        return self.kb.request("query", text=text, **fields)

    def expected(self, question, state, kind="holds"):
        """None where it has no answer. A question without variables has the empty one while it holds."""
        reply = result(self.reference.states[state].answer, kind, question, self.reference.semantics)
        if isinstance(reply, str):
            return set() if reply == "inconsistent" else None
        return reply.get("answers", {frozenset()} if reply["holds"] else set())

    def pages(self, text, *names):
        limit = self.author.choice([1, 2, 3, 100])
        replies = [self.ask(text, limit=limit)]
        while "cursor" in replies[-1]:
            replies.append(self.ask(text, limit=limit, cursor=replies[-1]["cursor"]))
        return [[row for reply in replies for row in rows(reply.get(name, ()))] for name in names]

    def listing(self, question, state):
        author, kind = self.author, self.author.choice(["holds", "holds", "possibly"])
        expected = self.expected(question, state, kind)
        if expected is None or not self.reference.states[state].program().models(self.reference.semantics):
            return
        if expected <= {frozenset()}:
            assert self.ask(f"{kind} {question} at {state}")["holds"] == bool(expected)
            return
        names = sorted(dict(next(iter(expected))), key=lambda name: re.search(rf"\b{name}\b", question).start())
        keys = [(name, author.chance(0.5)) for name in author.sample(names, author.randint(0, len(names)))]
        ordered = list(expected)
        for name, down in reversed([*keys, *((name, False) for name in names)]):
            ordered.sort(key=lambda row, name=name: order(read_term(dict(row)[name])), reverse=down)
        most = author.choice([None, None, 1, 3])
        tail = " order by " * bool(keys) + ", ".join(name + " desc" * down for name, down in keys)
        tail += f" limit {most}" * bool(most)
        assert self.pages(f"{kind} {question}{tail} at {state}", "answers") == [ordered[:most]]

    def difference(self, question, start, end):
        was, now = (self.expected(question, state) for state in (start, end))
        if was is not None and now is not None:
            found = self.pages(f"diff {start} to {end} of {question}", "gained", "lost")
            assert [(set(each), len(each)) for each in found] == [(e, len(e)) for e in (now - was, was - now)]

    def changes(self, question, start, end):
        expected = [self.expected(question, state) for state in range(start, end + 1)]
        if None not in expected:
            found = {c["state"]: c for c in self.ask(f"history {question} from {start}", delta=True)["changes"]}
            for state, was, now in zip(range(start, end + 1), [set(), *expected], expected, strict=False):
                change = found.get(state, {"gained": [], "lost": []})
                assert (set(rows(change["gained"])), set(rows(change["lost"]))) == (now - was, was - now), state


@pytest.mark.parametrize("seed", seeds(6))
def test_listings_and_changes_agree_with_the_reference(seed):
    author = [Clerk, Anyone, Clerk, Accountant][seed % 4](f"listings {seed}")
    reference, options = Reference(**author.settings), Options(cache=author.choice([2, 2, 1000]))
    with author.world(), story(seed, author) as lines, embedded_client(None, options=options) as root:
        (kb := root.using("own")).create(**author.settings)
        examiner, questions = Examiner(author, kb, reference, lines), [author.question() for _ in range(5)]
        for text, code in judged(author, reference, verdict_of, 10):
            lines.append(text)
            if code:
                with pytest.raises(KbdError) as refused:
                    kb.update(text)
                assert refused.value.code == code
                lines.pop()
                continue
            was, now = (holding(state, reference.semantics) for state in reference.states[-2:])
            for dry_run in (True, False):
                receipt = kb.update(text, dry_run=dry_run, impact=True)
                assert (receipt.gained, receipt.lost) == (sorted(now - was), sorted(was - now))
            lines.append("")
            newest = receipt.state
            for question in author.sample(questions, 3):
                examiner.listing(question, newest)
                examiner.listing(question, author.randint(0, newest))
                examiner.difference(question, *author.sample([newest, author.randrange(newest)], 2))
            examiner.changes(author.choice(questions), author.randrange(newest), newest)
            lines.pop()
        require_checked(examiner.asked, "question with an answer")
