"""Rules that are read, stored and solved by their template are read, stored and solved as they are one by one."""

import random
import re
from contextlib import contextmanager
from unittest.mock import patch

import pytest

from language.driver import ENGINES, Base, result, told_on_failure, with_thresholds
from language.histories import seeds
from language.sentences import Babbler
from lups._caches import empty_caches
from lups._context import Limits
from lups._rules.parsing import parse_update
from lups._syntax.printer import show_rule
from lups._syntax.rule import Rule
from lups._syntax.stored import read_rule
from lups._syntax.templates import TemplateRule, as_member

# `N` is a gap for a number, and `C` one for any constant.
COMMON = [
    "ok(C) <- role(C,C), not off(C).",
    "ok(U) <- role(U,C), not off(U).",
    "ok(U) :- role(U, C), role(U, C).",
    "ok(U,C) <- level(U,L), L >= N.",
    "ok(U,doc(C)) <- role(U,team(C,a)), L = N, level(U,L).",
    "ok(U,C) <- off(C).",
    "not ok(U) <- role(U,C).",
    "<- q(N,N), q(N,N), off(C).",
    "{ q(N,N); q(N,N) } <= N <- role(C,C).",
    "1 { q(X,N); q(X,N) } 2 <- level(C,X).",
    "q(N,1) | q(N,2) | not q(N,1) <- role(C,C).",
    "off(C) <- not not off(C).",
    "many(C) <- #count{ U : role(U,C) } > N.",
    "not role(f(C),C).",
]
# Here the value in a gap can decide how the rule is read or lowered.
AWKWARD = [
    "q(X,N) <- level(C,X*N).",
    "q(X,1) <- level(U,N+X), role(U,C).",
    "q(X,2) <- X > N, X < N.",
    "q(N,N..N) <- off(C).",
    "q(N-N,(N)) <- off(-C), off(-(C)).",
    "ok(U) <- role(U,R), @starts_with(R,C).",
    "ok(U) <- role(U,R), @matches(C,R), X<N, level(U,X).",
    "ok(C) <- level(C,X), X<-N.",
    "ok(C;C) <- off(C).",
    "(ok(C) <- off(C), C).",
    "ok(C) <- off(C), C, role(C,C).",
    "assert(C) <- off(C).",
    "#sum{ C,X : q(X,N) : level(C,X) } <= N.",
    ":~ q(N,N). [N@1,C]",
    "#show f(C) : off(C).",
    "ok(C) <- off(C) #! , role(C,C).\n, role(C,C).",
    'ok(C) <- off(“x, C, y”), role("a, C) . ",C).',
    "ok(c0_',C) <- level(C,7700000001), level(C,N).",
    *(f"ok(N) <- level(U,{spelt(7700000000)}), level(U,N)." for spelt in (str, hex, oct, bin)),
    "role(f(C),C).",
    "retract event role(C,C).",
    "always retract other ok(U) <- role(U,C).",
    "ok(C) for N when off(C).",
    "require off(C).1 { q(N,N) } 2.",
]
NUMBERS = ["0", "1", "1", "2", "2", "3", "-1", "2.0", "2.50", "07", "9223372036854775808"]
OTHERS = ["a", "a", "b", "b", "when", "not", '"a"', '"a, b)"', r'"%s \" \\"', r'"\t"', '"["', '"é"']
OTHERS += ['@time("2030-01-31T12:00Z")', '@time("2030-02-31")']


def members(choose, form, count, numbers=NUMBERS, others=OTHERS):
    """Each gap mostly keeps to one kind of constant, so that the texts often have one key."""
    kinds = {gap.start(): choose.choice([numbers, others]) for gap in re.finditer(r"\bC\b", form)}

    def constant(gap):
        return choose.choice(kinds.get(gap.start(), numbers)[: choose.choice([4, 6, 20])])

    return [re.sub(r"\b[CN]\b", constant, form) for _ in range(count)]


@contextmanager
def one_by_one():
    with (
        patch("lups._syntax.parser.cached_command", lambda *_: None),
        patch("lups._syntax.parser.quick_rule", lambda *_: None),
        with_thresholds(bulk_rules=10**6, separate_rules=10**6),
    ):
        yield


def reading(text, is_loaded):
    update = result(parse_update, text, {}, Limits(), is_loaded=is_loaded)
    return update if isinstance(update, str) else (update, vars(update.source))


@pytest.mark.parametrize("seed", seeds(3))
def test_the_cache_reads_a_text_as_the_grammar_does(seed):
    choose, babbler, cached = random.Random(seed), Babbler(seed), 0
    babbled = [re.sub(r'\b[0-3]\b|"s"|\b[ab]\b', "C", babbler.update()) for _ in range(15)]
    for form in [*COMMON, *AWKWARD, *babbled]:
        wrapper, is_loaded = choose.choice(["%s", "%s", "{ %s }", "#const a=7. %s"]), choose.random() < 0.5
        for text in (wrapper % each for each in members(choose, form, 12)):
            found = reading(text, is_loaded)
            with one_by_one():
                assert found == reading(text, is_loaded), text
            for rule in [] if isinstance(found, str) else [each.rule for each in found[0].commands if not each.when]:
                cached += isinstance(rule, TemplateRule)
                member = as_member(rule)
                assert member.template.member(member.constants) == rule
                assert show_rule(member) == show_rule(Rule(*rule)), text
    assert cached > 20


@pytest.mark.parametrize("form", [*COMMON, "ok20300131(U) <- box0x1(U,C)."])
def test_strings_and_variables_do_not_keep_a_rule_from_its_template(form):
    empty_caches()
    texts = [re.sub(r"\bC\b", f'"user {n}"', form).replace("N", str(n)) for n in range(5)]
    commands = parse_update(" ".join(texts), {}, Limits()).commands
    assert [isinstance(each.rule, TemplateRule) for each in commands[1:]] == [True] * 4
    stored = [read_rule(show_rule(each.rule)) for each in commands]
    assert stored == [each.rule for each in commands]
    assert all(isinstance(each, TemplateRule) for each in stored[1:])


@pytest.mark.parametrize("seed", seeds(12))
def test_rules_in_bulk_are_stored_and_solved_as_they_are_one_by_one(seed):
    choose, texts = random.Random(seed), []
    forms = [*choose.sample(COMMON, 4), *choose.sample(AWKWARD[:5], 2)]
    for _ in range(2):
        rules = [each for form in forms for each in members(choose, form, 8, ["0", "1", "2"], ["a", '"a"', "f(1)"])]
        rules = [each for each in rules if not isinstance(reading(each, False), str)]
        texts.append(" ".join(choose.sample(rules, len(rules))))
    texts.append('role(a,a). role(1,"a"). role(a,1). off(1). level(a,2). level(1,1).')

    def outcome():
        base = Base(ENGINES["clingo"], on_inconsistency="keep")
        effects = [base.update(text).effect for text in texts]
        answers = [
            result(base.query, f"{kind} {atom}") for kind in ("holds", "possibly") for atom in ("ok(U)", "q(X,Y)")
        ]
        return [each._replace(terms=set(each.terms)) for each in effects], answers

    with told_on_failure(0, texts):
        with one_by_one():
            expected = outcome()
        with with_thresholds(bulk_rules=0, separate_rules=1):
            assert outcome() == expected
