"""The access-policy workload: users in nested groups, grants on documents, and two layers of exceptions."""

import random
from itertools import count

REACH = "in(U,G) <- member(U,G). in(U,H) <- in(U,G), sub(G,H). "
GUARDS = "<- member(U,G), banned(U,G). always assert suspended(U) when alarm(U)."
LAYERS = [
    REACH + "can(U,D) <- in(U,G), grant(G,D). " + GUARDS,
    "not can(U,D) <- suspended(U).",
    "can(U,D) <- owner(U,D).",
]
# The same policy with its exception written into the body, for wfsx and for plain clingo.
FLAT = REACH + "can(U,D) <- in(U,G), grant(G,D), not suspended(U). can(U,D) <- owner(U,D). "
_FAN_OUT = 16


class Policy:
    """About `size` facts. It knows the right answers itself, so every timed reply is checked."""

    def __init__(self, size, seed=0):
        self.random = choose = random.Random(seed)
        self.groups, self.users, self.documents = groups, users, documents = size // 20, size // 2, size * 2 // 5
        self._group_of = [choose.randrange(groups) for _ in range(users)]
        self._owners = {(choose.randrange(users), choose.randrange(documents)) for _ in range(size // 25)}
        self._suspended = {choose.randrange(users) for _ in range(size // 100)}
        self._newcomers = count(users)

    def facts(self):
        return {
            "sub": [(f"g{group}", f"g{group // _FAN_OUT}") for group in range(1, self.groups)],
            "member": [(f"u{user}", f"g{group}") for user, group in enumerate(self._group_of)],
            "grant": [(f"g{document % self.groups}", f"d{document}") for document in range(self.documents)],
            "owner": [(f"u{user}", f"d{document}") for user, document in sorted(self._owners)],
            "suspended": [(f"u{user}",) for user in sorted(self._suspended)],
        }

    def text(self):
        return "\n".join(f"{name}({','.join(row)})." for name, rows in self.facts().items() for row in rows)

    def load(self, wire, layers=LAYERS):
        """Load the policy, and return the seconds that its facts took."""
        for layer in layers:
            wire.ask("update", layer)
        seconds, reply = wire.ask("update", self.text())
        self.loaded = self.state = reply["state"]
        return seconds

    def question(self, user=None, group=None):
        """Draw a user and a document, and say whether the user can read it. About half can."""
        if user is None:
            user = self.random.randrange(self.users)
            group = self._group_of[user]
        line = [group]
        while line[-1]:
            line.append(line[-1] // _FAN_OUT)
        document = self.random.randrange(self.documents)
        if self.random.random() < 0.5:
            document += self.random.choice(line) - document % self.groups
        granted = document % self.groups in line and user not in self._suspended
        return f"u{user}", f"d{document}", granted or (user, document) in self._owners

    def change(self):
        """A new member, and a question about them that has never been asked."""
        user, group = next(self._newcomers), self.random.randrange(self.groups)
        return (f"u{user}", f"g{group}"), self.question(user, group)

    def ask(self, wire, question, at=""):
        user, document, expected = question
        seconds, reply = wire.ask("query", f"holds can({user},{document}){at}?")
        assert reply["holds"] == expected
        return seconds

    def cycle(self, wire):
        """The seconds for a one-fact update, and for a query right after it."""
        (user, group), question = self.change()
        seconds, reply = wire.ask("update", f"assert member({user},{group}).")
        self.state = reply["state"]
        return seconds, self.ask(wire, question)

    def cycle_into_the_past(self, wire):
        """Like `cycle`, but the query is about a random earlier state."""
        (user, group), _ = self.change()
        seconds, reply = wire.ask("update", f"assert member({user},{group}).")
        self.state = reply["state"]
        return seconds, self.ask(wire, self.question(), f" at {self.random.randrange(self.loaded, self.state)}")

    def churn(self, updates):
        """Updates that leave the base as large as it was: each guest joins a group, and leaves a little later."""
        for number in range(updates):
            guest = number // 2 if number % 2 == 0 else max(0, number // 2 - 20)
            yield f"{'retract' if number % 2 else 'assert'} member(guest{guest},g{guest % self.groups})."
