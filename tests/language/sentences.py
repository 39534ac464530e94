"""Random text from the whole grammar, with no care for what it means."""

import random

from language.histories import valid
from language.meaning import SEMANTICS
from language.trees import body_of, commands_of

KEYWORDS = [
    "assert",
    "retract",
    "always",
    "cancel",
    "event",
    "when",
    "constraint",
    "at",
    "under",
    "holds",
    "to",
    "from",
]
_CONSTANTS = ["a", "b", "-a", "0", "1", "2", "3", "-1", '"s"', '"a,\\"b) % ."', "f(a)", "-f(1)", "_u", "n'"]
_VERBS = ["", "", "", "", "assert", "assert event", "retract", "retract", "retract event", "always", "always event"]
_VERBS += ["always assert", "always retract", "always retract event", "cancel", "cancel assert", "cancel retract"]


class Babbler(random.Random):
    """A head's predicate comes later in `predicates` than those of its positive body, so that grounding ends."""

    def __init__(self, seed, predicates=None):
        super().__init__(seed)
        self.predicates = predicates or [(name, self.choice([0, 0, 1, 2])) for name in self.sample(KEYWORDS, 5)]
        self._constants = [*self.sample(_CONSTANTS, 2), "1", "2"]
        self._rules = []

    def term(self, depth=2):
        kind = self.random() if depth else self.random() * 0.75
        if kind < 0.75:
            return self.choice("XXXYY_" if kind < 0.42 else self._constants)
        if kind < 0.82:
            return f"f({self.term(depth - 1)})"
        if kind < 0.86:
            return "-" + self.term(depth - 1)
        if kind < 0.88:
            return self.choice([f"|{self.term(depth - 1)}|", f"({self.term(depth - 1)};{self.term(depth - 1)})"])
        text = self.term(depth - 1) + self.choice([*"++-*/\\&^", "..", "**"]) + self.term(depth - 1)
        return self.choice([text, f"({text})"])

    def atom(self, among=None):
        name, arity = self.choice(among or self.predicates)
        return "-" * (self.random() < 0.1) + name + f"({','.join(self.term() for _ in range(arity))})" * bool(arity)

    def body(self, among=None):
        def element():
            kind = self.random()
            if kind < 0.55:
                return self.atom(among)
            if kind < 0.75:
                return "not " * self.choice([1, 1, 1, 2]) + self.atom()
            if kind < 0.8:
                return self.choice(["#true", "#false", self.count(among or self.predicates, among)])
            return f"{self.term()} {self.choice(['=', '=', '=', '!=', '<', '<=', '>', '>='])} {self.term()}"

        return ", ".join(element() for _ in range(self.choice([1, 1, 2, 2, 3])))

    def count(self, counted, among):
        """In a head it is a choice."""
        elements = [self.atom(counted) + f" : {self.atom(among)}" * (self.random() < 0.5) for _ in range(2)]
        low, high = (self.choice(["", "", self.term(0)]) for _ in range(2))
        return f"{low} {{ {'; '.join(elements[: self.randint(1, 2)])} }} {high}".strip()

    def composite(self, level):
        own, below = [self.predicates[level]], self.predicates[:level]
        body = self.body(below)
        heads = [self.count(own, below), self.count(own, below), f"{self.atom(own)} | {self.atom(own)}"]
        rules = [head + f" <- {body}" * (self.random() < 0.6) for head in heads]
        return self.choice([*rules, f":~ {body}. [{self.term(0)}@1,{self.term(1)}]", f"#show {self.term()} : {body}"])

    def rule(self):
        kind, level = self.random(), self.randrange(1, len(self.predicates))
        if kind > 0.8:
            return self.composite(level)
        if kind < 0.05:
            return "<- " + self.body()
        if kind < 0.1:
            return f"constraint {self.atom()} | not {self.atom()} <- {self.body()}"
        denial = "not " * (self.random() < 0.15)
        if kind < 0.5:
            return denial + self.atom()
        return f"{denial}{self.atom([self.predicates[level]])} <- {self.body(self.predicates[:level])}"

    def command(self):
        def write():
            verb = self.choice(_VERBS)
            self._rule = self.rule()
            if self._rules and self.random() < (0.8 if "retract" in verb or "cancel" in verb else 0.15):
                self._rule = self.choice(self._rules).replace(self.choice("XY12"), self.term(1))
            rule = self.choice([self._rule, f"({self._rule})"])
            return f"{verb} {rule}{f' when {self.body()}' * (self.random() < 0.25)}."

        text = valid(write, commands_of)
        self._rules.append(self._rule)
        return text

    def update(self):
        return " ".join(self.command() for _ in range(self.randint(1, 4)))

    def question(self):
        return valid(self.body, body_of)

    def query(self):
        under = f" under {self.choice(SEMANTICS)}" * (self.random() < 0.4)
        at = self.choice(["", "", " at 1", " at 0"])
        return self.choice(
            [
                *(f"{kind} {self.question()}{at}{under}?" for kind in ("holds", "possibly", "why", "why")),
                f"{self.choice(['models', 'optimal'])}{at}{under}?",
                f"revise {self.atom()}{at}?",
                f"history {self.question()} from 0 to 1{under}?",
                f"diff 0 to 1{under}?",
            ]
        )
