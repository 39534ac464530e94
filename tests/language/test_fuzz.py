"""Any text gets a result or a refusal with one of the protocol's codes, and the engines never differ."""

import re
from dataclasses import replace
from functools import partial
from itertools import chain, product

import pytest

from language.driver import ENGINES, Base, refusal, require_checked, result, story
from language.histories import Author, seeds, valid
from language.sentences import KEYWORDS, Babbler
from language.trees import commands_of
from lups._api import guarded_layer, parse_params, parse_query, parse_script, parse_update
from lups._context import Context, Limits
from lups._errors import KbError
from lups._query import catalog

CODES = {"syntax", "unsafe", "unsupported", "clash", "inconsistent", "limit", "bad_request", "no_such_state"}
PREDICATES = [("n", 1), ("e", 2), ("p", 1), ("x", 0), ("q", 1), ("_r", 2)]
_DEBRIS = [*"(){}[].,;:|?$#%@\"'\\-~+*/<>=!_\n\r\t\0é←“”\u00a0\ud800²", *KEYWORDS, "not ", "<-", "..", "%*", "*%"]
_DEBRIS += ["#undefined", "#count", "2147483647", "-2147483648", "9" * 30, "$p", "X", "f(" * 70, "-" * 99, "1..99"]
_DEBRIS += ["#sum{", "#max", "#now", "#sup", "@div(", '@time("2030-02-30")', "0.5", "2h", " until ", " for ", " from "]
_DEBRIS += [
    " order by ",
    " desc",
    " limit ",
    "9223372036854775808",
    "#const a=1.",
    "#const ",
    "#show ",
    "#minimize{",
    ":~",
    "⊥",
    " v ",
]


def mangled(random, text):
    tokens = re.findall(r"\w+|.", text)
    for _ in range(random.choice([1, 1, 2, 4])):
        at = random.randint(0, len(tokens))
        tokens[at : at + random.choice([0, 1, 1, 3])] = random.choices(_DEBRIS + tokens, k=random.choice([0, 1, 1, 2]))
    return "".join(tokens)


@pytest.mark.parametrize("seed", seeds(20))
def test_the_parser_gives_a_tree_or_points_at_the_fault(seed):
    babbler, refused = Babbler(seed), 0
    for source in [babbler.update(), "{" + babbler.update() + "}", babbler.query(), babbler.term()]:
        for text in (mangled(babbler, source) for _ in range(40)):
            assert refusal(parse_params, {"p": {"term": text}, "q": text}, Limits()) in (None, "bad_request", "limit")
            for parse in (parse_update, partial(parse_update, is_loaded=True), parse_query, parse_script):
                try:
                    parse(text, {"p": 1}, Limits())
                except KbError as error:
                    refused += 1
                    line = re.split(r"\r\n|\r|\n", text)[error.details["line"] - 1]
                    assert error.code in CODES
                    assert 1 <= error.details["column"] <= len(line) + 1, text
                    assert error.message.encode().endswith(b"^"), text
    assert refused


def no_worker(*_, **__):
    """A mangled rule may ground without end, which only a worker's deadline would stop."""
    raise KbError("limit", "out of time")


@pytest.mark.parametrize("seed", seeds(20))
def test_whatever_parses_is_answered_or_refused(seed):
    babbler, author = Babbler(seed, PREDICATES), Author(seed)
    base = Base(Context(Limits(range=200, fired=500, direct_steps=2000), no_worker), **author.settings)
    base.update("{}")
    with story(seed, author) as lines:
        for _ in range(25):
            lines.append(mangled(babbler, babbler.command()) if babbler.random() < 0.7 else babbler.command())
            assert refusal(base.update, lines[-1]) in {None, *CODES}
            lines.append(babbler.query())
            assert refusal(base.query, lines[-1]) in {None, *CODES}
            lines.pop()
        for state, transition in enumerate(base.transitions, 1):
            assert all(line for line in guarded_layer(state, transition.fired, transition.fired, "lups*"))
            assert all(each["since"] <= state for each in catalog.rules(base.view(state), None, 0, 100)["rules"])


@pytest.mark.parametrize("seed", seeds(50))
def test_the_engines_agree_on_the_whole_grammar(seed):
    babbler, author = Babbler(seed, PREDICATES), Author(seed)
    contexts = [each._replace(limits=replace(each.limits, range=50, fired=200)) for each in ENGINES.values()]
    accepted = []

    def replayed():
        bases = [Base(context, **author.settings) for context in contexts]
        for base, text in product(bases, accepted):
            base.update(text)
        return bases

    bases, updates = replayed(), chain(["n(1..2). e(1,2)."], (babbler.update() for _ in range(30)))
    with story(seed, author) as lines:
        for number, text in enumerate(updates):
            if number > 4 and len(accepted) > 1:
                break
            lines.append(text)
            codes = [refusal(base.update, text) for base in bases]
            if "limit" in codes:
                # Which engines reach a limit is left open, so those that took the update have to forget it.
                bases = replayed()
                lines.pop()
                continue
            assert codes == codes[:1] * len(bases)
            if codes[0] is None:
                accepted.append(text)
            questions = [f"holds {babbler.question()}", f"possibly {babbler.question()}", f"revise {babbler.atom()}"]
            for query in ["models", *questions]:
                lines.append(query)
                replies = [reply for base in bases if (reply := result(base.query, query)) != "limit"]
                assert replies == replies[:1] * len(replies)
                if query.startswith("holds") and replies and not isinstance(replies[0], str):
                    explained = result(bases[0].query, query.replace("holds", "why", 1))
                    assert explained == "limit" or explained["truth"] == replies[0]["truth"]
                lines.pop()
        require_checked(accepted[1:], "generated update that was accepted")


@pytest.mark.parametrize("seed", seeds(10))
def test_any_rule_is_retracted_by_its_own_text(seed):
    babbler = Babbler(seed, PREDICATES)
    for _ in range(15):
        text = valid(babbler.rule, lambda rule: commands_of(f"assert ({rule})."))
        base = Base(semantics="dsm" if "{" in text else "wfdy", on_inconsistency="keep")
        verbs = ("assert", "assert", "retract event", "always assert", "cancel assert", "retract")
        codes = {refusal(base.update, f"{verb} ({text}).") for verb in verbs}
        # Two rules of one pool may differ by arithmetic that cannot be solved.
        if "unsupported" in codes and len(commands_of(f"assert ({text}).")) > 1:
            continue
        assert codes == {None}, text
        assert catalog.rules(base.view(), None, 0, 9)["counts"] == {"rules": 0, "standing": 0}, text
