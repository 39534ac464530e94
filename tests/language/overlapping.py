"""Histories whose rules all have one shape, so that nearly every command meets some instances of an earlier one."""

from functools import cache
from unittest.mock import patch

from language import driver, grounding, trees
from language.driver import refusal
from language.grounding import ground_rules, is_inside
from language.histories import Author, valid
from language.meaning import OutOfReach
from lups._rules.unify import meet
from lups._syntax.printer import show_rule
from lups._syntax.stored import read_rule

# If one of the terms below has a value in this universe, then so have its variables.
UNIVERSE = (*range(-2, 7), "a", "b", "c", ("f", 1), ("f", 2), ("f", 3), ("f", "a"), ("f", ("f", "a")), ("f", ("f", 1)))
_TERMS = {
    "flat": ["a", "1", "2"],
    "nested": ["f(X)", "f(Y)", "f(a)", "f(1)", "a"],
    "double": ["2*X", "2*Y"],
    "difference": ["4-X", "f(X)"],
    "square": ["X*X"],
}
_RANGES = ["1..2", "2..3", "1..X", "X..3"]
# `{}` is a term, and `{r}` a term or a range.
_SHAPES = [
    ["p({})"],
    ["p({})", "not p({})"],
    ["e({},{})"],
    ["p({}) <- q({})"],
    ["p({}) <- q({})", "not p({}) <- q({})"],
    ["p({}) <- not q({})"],
    ["e({},{}) <- q({})"],
    ["p({}) <- q({}), q({})", "p({}) <- q({})"],
    ["e({},{}) <- q({}), {} = {r}"],
    ["p({}) <- {} = {r}, {} = {r}"],
    ["<- q({}), {} = {r}, p({})", "p({})"],
    ["constraint p({}) <- q({})", "p({})"],
    ["constraint not p({}) | not p({})", "p({})"],
]
# Some of these give q/1 terms that are not known, and some make them known later.
_BACKGROUND = [
    "q(a).", "q(1).", "n(1). q(X+1) <- n(X).", "box(f(a)). q(X) <- box(f(X)).", "q(f(1)).", "t(2).", "t(a).", "t(1).",
    "retract q(1).", "<- p(1), p(f(1)).",
]  # fmt: skip


def wider_universe():
    return patch.object(grounding, "UNIVERSE", UNIVERSE)


class Overlapper(Author):
    def __init__(self, seed, semantics=None, **fixed):
        super().__init__(seed, semantics, **fixed)
        self.terms, self.names = ["a", "1", "2", "f(a)", "f(1)"], "ppqe"
        self._strong, self._unvaried = 0, 0.25
        self._shapes = [each for each in self.choice(_SHAPES) if self.settings["semantics"] != "wfsx" or each[0] != "n"]
        self._others = [term for kind in self.sample(list(_TERMS), self.choice([1, 1, 1, 2])) for term in _TERMS[kind]]
        standing = ["always assert", "always assert", "always assert event", "cancel assert", "cancel assert"]
        if self.settings["dialect"] == "lups*":
            standing += ["always retract", "cancel retract"]
        self._verbs = ["assert", "assert event", "retract", "retract event", *standing * self.chance(0.5)]

    def _new_rule(self, shape=None, plain=0.6):
        def term():
            return self.choice("XXYY") if self.chance(plain) else self.choice(self._others)

        shape = (shape or self.choice(self._shapes)).replace("{r}", "%s")
        ranges = [self.choice(_RANGES) if self.chance(0.5) else term() for _ in range(shape.count("%s"))]
        rule = shape.format(*(term() for _ in range(shape.count("{}")))) % tuple(ranges)
        # An equation could give a variable a square that lies outside the universe.
        return rule.replace("X*X", "4-X") if "=" in rule else rule

    def _variant(self, rule):
        return rule if self.chance(self._unvaried) else self._new_rule()

    def keep_to(self, sent):
        """Make the author lean towards the rules that were sent, since new ones have failed to unify with those."""
        self._rules = [rule for rule in self._rules if any(rule in text for text in sent)]
        self._unvaried += 0.05

    def body(self, sizes=(1, 1, 2), fresh=0.0):
        return self.choice(["q(X)", "q(Y)", "p(X)", "t(X)"]) if self.chance(0.5) else super().body((1, 1, 2), fresh)

    def update(self, verbs=None):
        commands = [self.command(list(dict.fromkeys(self._verbs))) for _ in range(self.choice([1, 1, 1, 2]))]
        return "{ " + " ".join([*commands, *self.sample(_BACKGROUND, self.choice([0, 1, 1]))]) + " }"

    def history(self, length=7):
        opening = (
            valid(self._partly_cancelled, lambda texts: list(map(trees.commands_of, texts))) if self.chance(0.4) else []
        )
        return [*opening, *(self.update() for _ in range(length - len(opening)))]

    def _partly_cancelled(self):
        """Two updates: a rule, and then a standing command for a general rule, with some of its instances cancelled."""
        shape, verbs = self._shapes[0], ["assert", "assert", "assert event"]
        verb = self.choice(verbs + ["retract", "retract event"] * (self.settings["dialect"] == "lups*"))
        general = self._new_rule(shape, plain=0.9)
        part = general.replace(self.choice("XY"), self.choice(["1", "2", "a", "f(X)", "X", "Y", *self._others]))
        return [
            f"{{ assert ({self._new_rule(shape, plain=0.5)}). {self.choice(_BACKGROUND)} }}",
            f"{{ always {verb} ({general}). cancel {verb.split()[0]} ({part}). }}",
        ]


@cache
def _meet_in_full(one, other):
    """Whether unification finds all the instances that two rules share. It must never find one that they do not."""
    met = meet(*(read_rule(trees.show_rule(each)) for each in (one, other)))
    found = {each for rule in met for each in ground_rules(trees.read_rule(show_rule(rule))) if is_inside(each)}
    shared = set(filter(is_inside, ground_rules(one) & ground_rules(other)))
    assert found <= shared, (one, other)
    assert found == shared or any(map(grounding.computes, (one, other))), (one, other)
    return found == shared


def _verdict(reference, text):
    """Update the reference, which matches rules by their instances and so ignores the limit on open arithmetic."""
    earlier = dict(reference.written)
    verdict = refusal(reference.update, text)
    rules = list(reference.written)
    for number, (rule, kind) in enumerate(rules[len(earlier) :], len(earlier)):
        # A cancel is matched against standing commands alone.
        others = (other for other, theirs in rules[:number] if kind != "cancel" or theirs == "always")
        if not all(_meet_in_full(rule, other) for other in others):
            raise OutOfReach("two rules share an instance only through open arithmetic")
    if verdict:
        reference.written = earlier
    return verdict


def in_step(author, lines, *bases, length=7):
    """The driver's `in_step`, without the updates that run into the language's limit on open arithmetic."""

    def judge(reference, text):
        if "X*X" in "".join([*lines, text]) and all(refusal(base.dry_run, text) == "unsupported" for base in bases):
            raise OutOfReach("a square cannot be solved")
        try:
            verdict = _verdict(reference, text)
            if verdict is None and any(kind == "always" for _, kind in reference.written):
                # If what the standing commands fire next is out of reach, then so is every later update.
                _verdict(reference.copy(), "{}")
        except OutOfReach:
            author.keep_to(lines)
            raise
        return verdict

    return driver.in_step(author, lines, *bases, length=length, judge=judge)
