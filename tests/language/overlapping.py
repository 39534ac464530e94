"""Histories whose rules all have one shape, so that nearly every command meets some instances of an earlier one."""

from unittest.mock import patch

from language import grounding, trees
from language.driver import refusal
from language.grounding import ground_rules, is_inside
from language.histories import Author, valid
from language.meaning import OutOfReach
from language.reference import Reference
from lups._rules.unify import meet
from lups._syntax.printer import show_rule
from lups._syntax.stored import read_rule

# Whatever value of these a term below is given, its variables have their values among them too.
UNIVERSE = (*range(-2, 7), "a", "b", "c", ("f", 1), ("f", 2), ("f", "a"), ("f", ("f", "a")), ("f", ("f", 1)))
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
        self._strong = 0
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
        return rule if self.chance(0.25) else self._new_rule()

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
        """A rule, and then a standing command that fires a general one without some of its instances."""
        shape, verbs = self._shapes[0], ["assert", "assert", "assert event"]
        verb = self.choice(verbs + ["retract", "retract event"] * (self.settings["dialect"] == "lups*"))
        general = self._new_rule(shape, plain=0.9)
        part = general.replace(self.choice("XY"), self.choice(["1", "2", "a", "f(X)", "X", "Y", *self._others]))
        return [
            f"{{ assert ({self._new_rule(shape, plain=0.5)}). {self.choice(_BACKGROUND)} }}",
            f"{{ always {verb} ({general}). cancel {verb.split()[0]} ({part}). }}",
        ]


def shared_instances(one, other):
    """Those that two rules have by brute force, and those that unification finds."""
    found = meet(*(read_rule(trees.show_rule(each)) for each in (one, other)))
    by_unification = {each for rule in found for each in ground_rules(trees.read_rule(show_rule(rule)))}
    return (set(filter(is_inside, each)) for each in (ground_rules(one) & ground_rules(other), by_unification))


def in_step(author, lines, *bases, length=7):
    """Like the driver's. It ends where the language's limit on open arithmetic keeps two rules from meeting."""
    reference, checked = Reference(**author.settings), 0
    for text in author.history(length):
        lines.append(text)
        codes = [refusal(base.update, text) for base in bases]
        if codes == ["unsupported"] * len(bases) and "X*X" in "".join(lines):
            lines.pop()
            continue
        expected = refusal(reference.update, text)
        lines[-1] += f" % {expected or len(reference.states) - 1}"
        rules = list(reference.written)
        for number, (rule, kind) in enumerate(rules[checked:], checked):
            # A cancel is matched against standing commands alone.
            for other in (other for other, theirs in rules[:number] if kind != "cancel" or theirs == "always"):
                really, found = shared_instances(rule, other)
                assert found <= really
                if found != really:
                    assert any(map(grounding.computes, (rule, other))), (rule, other)
                    raise OutOfReach
        checked = len(rules)
        assert codes == [expected] * len(bases)
        if expected is None:
            yield reference
