"""Random histories over a vocabulary so small that rules often meet, override and retract each other."""

import os
import random
import re

from language.meaning import SEMANTICS, STABLE
from language.trees import body_of, commands_of
from lups._errors import KbError

# `make test` runs the first quarter of each suite's seeds. `make fuzz` sets a scale of 1 or more.
SCALE = float(os.environ.get("KBD_TEST_SCALE", "0.25"))
FIRST_SEED = int(os.environ.get("KBD_TEST_SEED", "0"))

_VERBS = {
    "assert": 14, "assert event": 3, "retract": 4, "retract event": 2, "always assert": 2, "always assert event": 2,
    "cancel assert": 2, "always retract": 1, "always retract event": 1, "cancel retract": 1,
}  # fmt: skip
_CHOICES = [
    "x <- not y. y <- not x.",
    "x <- not -x. -x <- not x.",
    "y <- not z. z <- not y. x <- y. x <- z.",
    "p(X) <- r(X), not q(X). q(X) <- r(X), not p(X). r(a).",
    "p(a) <- not p(b). p(b) <- not p(a).",
]
_SPECIAL = [
    "{0}(X+1) <- {1}(X), X < 3",
    "{0}(Y) <- {1}(X), Y = 2/X, Y > 0",
    "{0}(X) <- {1}(X+1), r(X)",
    "{0}(X) <- X = 1..2, not {1}(X)",
    "{0}(1..2)",
    "{0}(X) <- {1}(X), X = 2..3",
    "w(f(X)) <- {0}(X)",
    "{0}(X) <- w(f(X))",
    "x <- not w(f(_))",
    "e(X,Y) <- e(Y,X)",
    "{0}(Y) <- {0}(X), e(X,Y)",
    "{0}(X) <- {1}(X), {1}(Y)",
]


def seeds(count):
    return range(FIRST_SEED, FIRST_SEED + max(min(count, 2), round(count * SCALE)))


class Author(random.Random):
    """Writes one history. Each author has habits of its own, so that histories differ in kind."""

    def __init__(self, seed, semantics=None, *, ground=False, **fixed):
        super().__init__(seed)
        self.settings = {
            "semantics": semantics or self.choice(["dsm", "dsm", *SEMANTICS]),
            "dialect": self.choice(["lups*"] * 3 + ["lups"]),
            "on_inconsistency": self.choice(["refuse", "keep"]),
            **fixed,
        }
        self.ground = ground
        self.terms = self.choice([["a", "b"], ["a", "b"], ["1", "2"], ["a", "1"], ["a", "f(a)"]])
        self.names = self.choice(["xyz", "xyzp", "xpq", "ppq", "xpqe", "xypqre"])
        self._strong, self._denial = self.choice([0, 0.1, 0.3]), self.choice([0, 0.15, 0.3])
        self._open, self._special = self.choice([0, 0, 0.5]), self.choice([0.1, 0.1, 0.5])
        self._other, self._requiring = self.choice([0, 0.3, 0.6]), self.choice([0, 0.1, 0.3])
        self._rules = []

    def chance(self, probability):
        return self.random() < probability

    def atom(self, variables="", fresh=0.0):
        def term():
            if self.chance(fresh):
                return self.choice(["c", "3"])
            return self.choice(variables) if variables and not self.ground and self.chance(0.7) else self.term()

        name = self.choice(self.names)
        args = ",".join(term() for _ in range({"e": 2}.get(name, int(name in "pqr"))))
        return "-" * self.chance(self._strong) + (f"{name}({args})" if args else name)

    def term(self):
        return self.choice(self.terms)

    def body(self, sizes=(1, 1, 2, 2, 3), fresh=0.0):
        parts = []
        for _ in range(self.choice(sizes)):
            if self.chance(0.08) and not self.ground:
                parts.append(f"X {self.choice(['<', '!=', '>=', '>', '<='])} {self.choice(['Y', self.term()])}")
            else:
                parts.append("not " + self.atom("XXXY_", fresh) if self.chance(0.4) else self.atom("XXY", fresh))
        return ", ".join(parts)

    def question(self, fresh=0.1):
        return valid(lambda: self.body((1, 1, 1, 2), fresh), body_of)

    def _new_rule(self):
        if self.chance(0.07):
            return "<- " + self.body()
        if self.chance(0.07):
            heads = ["not " * self.chance(0.3) + self.atom("X") for _ in range(self.choice([1, 2]))]
            return "constraint " + " | ".join(heads) + (" <- " + self.body((1,))) * self.chance(0.6)
        if self.chance(self._special) and "p" in self.names and not self.ground:
            return self.choice(_SPECIAL).format(self.choice("pq"), self.choice("pq"))
        body = self.body() if self.chance(0.55) else ""
        if self.settings["semantics"] not in STABLE and self.chance(0.06):
            body = "#undefined"
        variables = "XXY" if self.chance(self._open) else "".join(re.findall("[XY]", re.sub(r"not \S+", "", body)))
        denial = self.settings["semantics"] != "wfsx" and self.chance(self._denial)
        return "not " * denial + self.atom(variables) + (" <- " + body) * bool(body)

    def _variant(self, rule):
        """Return the rule itself, one of its instances, or a more general rule."""
        if self.ground or self.chance(0.45):
            return rule
        computes = re.search(r"[+/.]", rule)
        if self.chance(0.6):
            return rule.replace(self.choice("XXY"), self.choice(self.terms + ["X", "Y"] * (not computes)))
        if computes:
            return rule
        return re.sub(rf"\b{re.escape(self.term())}(?=[,)])", self.choice("XY"), rule, count=self.choice([0, 1]))

    def command(self, verbs=None):
        verbs = verbs or [v for v in _VERBS if self.settings["dialect"] == "lups*" or " retract" not in v]

        def write():
            [verb] = self.choices(verbs, [_VERBS[each] for each in verbs])
            old = self._rules and self.chance(0.25 if verb.endswith("assert") and verb[0] != "c" else 0.8)
            rule = self._variant(self.choice(self._rules)) if old else self._new_rule()
            condition = " when " + self.body((1, 1, 2), 0.05) if self.chance(0.7 if "always" in verb else 0.15) else ""
            if "retract" in verb and "cancel" not in verb and self.chance(self._other):
                return f"{verb} {_other(rule)}{condition}.", rule
            return f"{verb} ({rule}){condition}.", rule

        text, rule = valid(write, lambda written: commands_of(written[0]))
        self._rules.append(rule)
        return text

    def _replacement(self):
        """An assertion beside a `retract other` that probably covers it. Independent commands would seldom meet."""
        assertion = self.command(["assert", "assert event"])

        def write():
            return f"retract {self.choice(['', '', 'event '])}{_other(self._variant(self._rules[-1]))}."

        return f"{valid(write, commands_of)} {assertion}"

    def update(self, verbs=None):
        commands = [self.command(verbs) for _ in range(self.choice([0, 1, 1, 2, 2, 3, 4]))]
        if self.chance(0.15) and verbs is None:
            commands.append(self.choice([each for each in _CHOICES if not self.ground or "X" not in each]))
        if self.chance(self._other / 3) and (verbs is None or "retract" in verbs):
            commands.append(self._replacement())
        if self.chance(self._requiring) and verbs is None:
            commands.append(f"require {self.question()}.")
        return "{ " + " ".join(commands) + " }"

    def history(self, length=7):
        return [self.update() for _ in range(length)]


def _other(rule):
    """A lone atom takes no brackets, since `other (a)` is the atom `other(a)`."""
    return f"other ({rule})" if " " in rule else f"other {rule}"


def valid(write, parse):
    while True:
        text = write()
        try:
            parse(text)
        except KbError:
            continue
        return text
