"""`revise` against trying every assignment."""

import re

import pytest

from language.driver import Base, in_step, story
from language.grounding import show
from language.histories import Author, seeds
from language.meaning import atom_of, complement, revisions
from language.trees import Literal

_GUARDS = ["not ab(a)", "not ab(b)", "ab(a)", "not -ab(b)", "-ab(a)", "not k", "k", "-k"]
_GENERAL = [
    "p(X) <- r(X), not ab(X). r(a). r(b).",
    "-p(X) <- r(X), ab(X). r(b).",
    "constraint p(X) | ab(X) <- r(X). r(a).",
    "<- r(X), not ab(X), not q(X). r(b).",
    "x <- ab(X), r(X). r(a). r(b). <- not x.",
    "y <- not ab(_). ab(a).",
]
_VALUES = ["ab(a).", "ab(b).", "-ab(a).", "k.", "-k.", "k <- #undefined.", "ab(b) <- #undefined.", "-k <- #undefined."]
_REVISABLE = frozenset(
    each
    for atom in (Literal("ab/1", ("a",)), Literal("ab/1", ("b",)), Literal("k/0", ()))
    for each in (atom, complement(atom))
)


def diagnosis(author):
    author.names, author.terms = author.choice(["xy", "xyp", "xpq"]), ["a", "b"]
    text = _rules(author)
    # Without strong negation the search takes a shorter way.
    return re.sub(r"(?<!<)-", "", text) if author.chance(0.4) else text


def _rules(author):
    rules = author.sample(_GENERAL, author.randint(0, 2)) + author.sample(_VALUES, author.randint(0, 2))
    for _ in range(author.randint(2, 5)):
        atom = author.atom().lstrip("-")
        body = [author.choice(_GUARDS), *["not " * author.chance(0.6) + author.atom()] * author.chance(0.5)]
        head = author.choice([atom, atom, "-" + atom, "-" + atom, "", f"constraint {atom} | not {author.atom()}"])
        rules.append(f"{head} <- {', '.join(body)}.")
    return " ".join([*rules, author.choice(["x.", "-x.", "<- not x.", "constraint not y."])])


def unordered(changes):
    return sorted(sorted(each.items()) for each in changes)


@pytest.mark.parametrize("seed", seeds(40))
def test_revisions_are_the_minimal_ones_and_their_updates_enact_them(seed):
    author = Author(f"revise {seed}", "wfsx", on_inconsistency="keep", dialect="lups*")
    base, text = Base(**author.settings), diagnosis(author)
    author.history = lambda length: [text]
    with story(seed, author) as lines:
        [reference] = in_step(author, lines, base)
        asked, names = author.choice([("ab(G), k", "ab k"), ("ab(G)", "ab"), ("-k", "k"), ("ab(a), k", "ab(a) k")])
        lines.append(f"revise {asked}?")
        named = {each for each in _REVISABLE if show(each).lstrip("-").startswith(tuple(names.split()))}
        named = {each for each in named if reference.states[-1].known.issuperset(each.args) or "ab(a)" in asked}
        program = reference.states[-1].program(assumed=frozenset(named))
        atoms = named & {atom_of(each) for clause in program.clauses for each in clause.heads | clause.body}

        def expect(**options):
            return [{show(each): new for each, new in found.items()} for found in revisions(program, atoms, **options)]

        expected, reply = expect(), base.query(lines[-1])
        assert unordered(reply["revisions"]) == unordered(expected)
        fewest = [each for each in expected if len(each) == min(map(len, expected))]
        assert unordered(base.query(lines[-1], fewest=True)["revisions"]) == unordered(fewest)
        single = [each for each in expected if len(each) <= 1]
        assert unordered(base.query(lines[-1], max_changes=1)["revisions"]) == unordered(single)
        assert unordered(base.query(lines[-1], two_valued=True)["revisions"]) == unordered(expect(two_valued=True))
        whole = expect(two_valued=True)
        fewest = [each for each in whole if len(each) == min(map(len, whole))]
        assert unordered(base.query(lines[-1], two_valued=True, fewest=True)["revisions"]) == unordered(fewest)
        for revision, update in zip(reply["revisions"], reply["updates"], strict=True):
            enacted = Base(**author.settings)
            enacted.update(text)
            assert enacted.update(update).violation is None
            for literal, value in revision.items():
                assert enacted.query(f"holds {literal}")["truth"] == value, update
