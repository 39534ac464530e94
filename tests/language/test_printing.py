"""Printing a tree and parsing the text gives the same tree."""

import re
from functools import partial
from unittest.mock import patch

import pytest

from language.choosing import Chooser
from language.driver import result
from language.figures import Accountant, Timekeeper
from language.histories import Author, seeds
from language.programs import Programmer
from language.sentences import Babbler
from lups._api import parse_params
from lups._context import Limits
from lups._rules.parsing import parse_query, parse_script, parse_update
from lups._syntax.printer import show_command, show_query, show_rule, show_update
from lups._syntax.stored import read_command, read_rule
from lups._values.kinds import quote

LIMITS = Limits()
AUTHORS = (Author, Accountant, Timekeeper, Chooser)


@pytest.mark.parametrize("seed", seeds(30))
def test_an_update_reads_back(seed):
    babbler = Babbler(seed)
    for text in [*(babbler.update() for _ in range(10)), *(text for kind in AUTHORS for text in kind(seed).history(3))]:
        update = parse_update(text, {}, LIMITS)
        check_reads_back(update, text)


def numbered(tree):
    """As text in which each `_` has the number of its first place, since moving a range moves those in it."""
    names = {}
    unnamed = r"(?:Anonymous\(name='\d+'|Local\(name='\d+')"
    return re.sub(unnamed, lambda found: str(names.setdefault(found[0], len(names))), repr(tree))


def check_reads_back(update, text):
    [statement] = parse_script(show_update(update), {}, LIMITS)
    for again in (parse_update(show_update(update), {}, LIMITS), statement.tree):
        assert again.facts == update.facts, text
        assert list(map(numbered, again.commands)) == list(map(numbered, update.commands)), text
    for command in update.commands:
        assert numbered(read_command(show_command(command))) == numbered(command), text
        # Without its condition, a variable that only braces share with that becomes their own.
        alone = read_rule(show_rule(command.rule))
        assert show_rule(alone) == show_rule(command.rule), text
        assert command.when or numbered(alone) == numbered(command.rule), text


@pytest.mark.parametrize("seed", seeds(6))
def test_a_loaded_program_reads_back_as_an_update(seed):
    programmer = Programmer(seed)
    texts = [programmer.program() for _ in range(15)]
    updates = {text: result(parse_update, text, {}, LIMITS, is_loaded=True) for text in texts}
    assert any(not isinstance(each, str) for each in updates.values())
    for text, update in updates.items():
        if update not in ("unsafe", "unsupported"):
            assert not isinstance(update, str), text
            check_reads_back(update, text)


@pytest.mark.parametrize("seed", seeds(10))
def test_a_query_reads_back(seed):
    babbler = Babbler(seed)
    queries = [result(parse_query, babbler.query(), {}, LIMITS) for _ in range(20)]
    parsed = [each for each in queries if not isinstance(each, str)]
    assert parsed
    for query in parsed:
        assert parse_query(show_query(query), {}, LIMITS) == query
        assert [each.tree for each in parse_script(show_query(query), {}, LIMITS)] == [query]


@pytest.mark.parametrize("seed", seeds(10))
def test_the_quick_reading_of_plain_atoms_is_the_grammars(seed):
    babbler = Babbler(seed)
    words = ["a", "not", "nota", "not_", "assert", "retract", "event", "when", "b'", "aB_1"]
    terms = [*words, "0", "-0", "007", "-7", "999999999", "2147483648", '""', '" a"', '"1"', '"a,b"', '"\\n"', '"é)."']
    terms += ["2.50", "2.0", "0.0", "-0.5", "-1.250", "1.", "0." + "3" * 18, "0." + "3" * 19, "9" * 18 + ".5", "2h"]
    times = ["2030-01-31T12:00:00Z", "2030-01-31T12:00:00.25Z", "2030-02-30T12:00:00Z", "2030-01-31T24:00:00Z", "2030"]
    terms += [f'@time("{each}")' for each in (*times, "2030-01-31T12:00+01:00", "0001-01-01T00:00+01", "20300131")]
    terms += ['"$s"', '"{s}"', '"\0"', '"a\tb"', *["$n", "$s", "$d", "$t", "$name", "$missing"] * 2]
    given = {"n": -3, "s": 'a, "b"\n', "d": 2.5, "t": {"term": "f(a)"}, "name": {"term": "when"}}
    for _ in range(150):
        params = parse_params(babbler.choice([given, given, {}]), LIMITS)
        args = babbler.choice([",", ", "]).join(babbler.choices(terms, k=babbler.randint(1, 3)))
        atom = f"{babbler.choice(['', '-'])}{babbler.choice(words)}({args})"
        updates = [(parse_update, verb + atom) for verb in ("", "assert ", "retract ", "assert event ")]
        for parse, text in [*updates, (parse_query, "holds " + atom)]:
            quick, slow = (result(parse, each, params, LIMITS) for each in (text, "%\n" + text))
            assert quick == slow, text
            assert isinstance(slow, str) or len(quick.source.lints) == len(slow.source.lints), text


@pytest.mark.parametrize("text", ["a", "not", "nota", "aB_1", "when", "true", "inf", "é", "a\n", "A", "x" * 300])
def test_a_short_parameter_is_read_as_a_long_one(text):
    assert result(parse_params, {"p": {"term": text}}, LIMITS) == result(
        parse_params, {"p": {"term": f" {text}"}}, LIMITS
    )
    assert parse_params({"p": text}, LIMITS) == parse_params({"p": {"term": quote(text)}}, LIMITS)


@pytest.mark.parametrize("seed", seeds(6))
def test_the_template_cache_reads_keywords_and_braces_as_the_grammar_does(seed):
    babbler = Babbler(seed)
    words = ["a", "p", "q", "nota", "abc", "aB_1", "-p", "in"] * 6
    words += ["not", "-not", "assert", "event", "when", "for", "by", "holds"]
    words += ["retract", "always", "cancel", "other", "constraint", "require", "undo", "from", "until", "v", "true"]
    terms = ["a", "1", "-7", "2.50", "when", "0"] * 4 + [
        "not",
        "007",
        "1.",
        "X",
        '"a"',
        "2h",
        "-a",
        "f(b)",
        "(1,b)",
        "(b)",
    ]

    def literal():
        args = babbler.choice([",", ", "]).join(babbler.choices(terms, k=babbler.randint(0, 2)))
        return babbler.choice(["", "", "not "]) + babbler.choice(words) + f"({args})" * bool(args)

    def several(*separators):
        return babbler.choice(separators).join(literal() for _ in range(babbler.randint(1, 3)))

    def choice():
        low, high = (babbler.choice(["", "", "0", "1", "2", "01", "1.5", "-1"]) for _ in range(2))
        before, after = (babbler.choice(["", " ", " <= ", " <=", " < ", " = ", "=", " == "]) for _ in range(2))
        return (
            (low and low + before) + babbler.choice(["{%s}", "{ %s }"]) % several(";", "; ") + (high and after + high)
        )

    def rule():
        head = babbler.choice([choice(), choice(), several(";", " ; ", "|", " | ", " v "), literal(), literal(), ""])
        return head + (babbler.choice([" <- ", ":-", "<-", " :- "]) + several(",", ", ")) * (babbler.random() < 0.6)

    for _ in range(200):
        text = babbler.choice([". ", ".\n", "."]).join([rule(), babbler.choice([rule(), "p(1)", "abc", ""])])
        text = babbler.choice(["%s", "%s", "{ %s }", "#const a=7. %s"]) % text
        limits = babbler.choice([LIMITS] * 6 + [Limits(depth=0), Limits(depth=1), Limits(body=1)])
        update = partial(parse_update, text, {}, limits, is_loaded=babbler.random() < 0.5)
        parsers = update, partial(parse_script, text, {}, limits)
        # A template is made when its key comes for the second time.
        result(update)
        quick = list(map(result, parsers))
        with (
            patch("lups._syntax.parser.cached_command", lambda *_: None),
            patch("lups._syntax.parser.quick_rule", lambda *_: None),
            patch("lups._syntax.body_parser.quick_literal", lambda *_, **__: None),
            patch("lups._syntax.term_parser.quick_arguments", lambda *_: None),
        ):
            slow = list(map(result, parsers))
        assert quick == slow, text
        if not isinstance(slow[0], str):
            assert vars(quick[0].source) == vars(slow[0].source), text
            assert all(read_rule(show_rule(each.rule)) == each.rule for each in slow[0].commands), text
