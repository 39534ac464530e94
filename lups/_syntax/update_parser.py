"""The grammar of updates, and of scripts, which mix them with queries."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from lups._budget import TOKEN_BYTES, spend
from lups._errors import KbError, nearest
from lups._syntax import advice
from lups._syntax.command_parser import CommandParser
from lups._syntax.lexer import Token
from lups._syntax.predicates import Predicate, predicate
from lups._syntax.query_parser import QUERY_KINDS, QueryParser
from lups._syntax.quick import quick_facts, quick_rule
from lups._syntax.source import Source
from lups._syntax.tree import (
    Body,
    Command,
    Literal,
    Query,
    Reversal,
    Update,
    Verb,
    Way,
    literals,
)
from lups._values.kinds import Row

_SHORT_TEXT = 10_000
_WAYS = {way.value for way in Way}
_STATE_STARTS = {"integer", "decimal", "parameter", "string", "function", "-"}
_DOTTED = re.compile(r"[a-z]\w{2,}\.[a-z]\w{2,}")


class Statement(NamedTuple):
    """One update or query of a script, with the place where its text starts."""

    tree: Update | Query
    text: str
    offset: int


@dataclass
class Parts:
    """An update while it is read."""

    facts: dict[Predicate, list[Row]] = field(default_factory=dict)
    commands: list[Command] = field(default_factory=list)
    required: list[Body] = field(default_factory=list)
    defined: list[Predicate] = field(default_factory=list)
    source: Source = field(default_factory=Source)
    reversals: list[tuple[Reversal, Token]] = field(default_factory=list)

    def add(self, command: Command, start: int) -> None:
        if command == Command(Verb.ASSERT, command.rule) and (fact := command.rule.fact) and not fact.naf:
            self.facts.setdefault(fact.pred, []).append(fact.row)
        else:
            self.commands.append(command)
            self.source.starts.append(start)


class Parser(CommandParser, QueryParser):
    # update := "{" command* "}" | command*
    def update(self, braces: bool) -> Update:
        update = self._commands(0)
        if self.token.kind == "{" and braces and update == Update({}):
            update = self._braced()
            if self.token.kind != "end":
                raise self._second_update()
        if self.token.kind == "{" and braces and not self._is_choice():
            raise self._second_update()
        self.expect("end", "a command")
        return update

    def _second_update(self) -> KbError:
        message = "a request holds one update; put every command inside the braces, or use `kbd run` for a script"
        return self.error("syntax", message, self.token)

    def _braced(self) -> Update:
        opening = self.token
        try:
            update = self._commands(opening.end)
            self.expect("}", "a command or `}`")
        except KbError:
            self.token = opening
            if not self._is_choice():
                raise
        else:
            if self.token.kind not in (".", "<-", "="):
                return update
        raise self.error("unsupported", advice.CHOICE, opening)

    def _is_choice(self) -> bool:
        token = self.token
        try:
            while token.kind not in ("}", "end"):
                token = self.read(token.end)
            return self.read(token.end).kind in (".", "<-", "=", "<=", "integer")
        except KbError:
            return False

    def _commands(self, offset: int) -> Update:
        parts = Parts()
        # The grammar notices a parameter's name inside a string, which the quick way would pass.
        is_quick = not self.params or len(self.text) > _SHORT_TEXT
        while True:
            self.token = self.read(self._quickly(offset, parts) if is_quick else offset)
            if self.token.kind in ("{", "}", "end"):
                return self._finished(parts)
            self._part(parts)
            offset = self.token.end if self.token.kind == "." else self.token.start

    def _quickly(self, offset: int, parts: Parts) -> int:
        """Read the facts and flat rules that start at `offset`, and return where they end."""
        while found := quick_rule(
            self.text, offset := quick_facts(self.text, offset, parts.facts, self.limits), self.limits
        ):
            rule, start, offset = found
            spend(
                TOKEN_BYTES * sum(2 * len(each.args) + 3 for each in literals(rule.elements)) + offset - start,
                held=True,
            )
            parts.commands.append(Command(Verb.ASSERT, rule))
            parts.source.starts.append(start)
        return offset

    def _finished(self, parts: Parts) -> Update:
        source = self._with_slips(parts.source)
        if parts.reversals:
            (reversal, first), *others = parts.reversals
            if others or parts.facts or parts.commands or parts.required or parts.defined:
                message = f"`{reversal.way}` stands alone in its update; send the rest before or after it"
                raise self.error("syntax", message, first)
            return Update({}, source=source, reversal=reversal)
        return Update(parts.facts, tuple(parts.commands), tuple(parts.required), tuple(parts.defined), source)

    # part := command | "require" body | "#defined" ["-"] name "/" integer | ("undo" | "restore") integer
    def _part(self, parts: Parts) -> None:
        """Read one, and stop on its full stop."""
        first = self.token
        if first.text == "#defined":
            self.advance()
            functor = "-" * self.take("-") + self.expect("name", "a predicate, as in `#defined blocked/1.`").text
            self.expect("/", "`/` and the number of arguments, as in `#defined blocked/1.`")
            if self.token.kind != "integer" or len(self.token.text) > 4 or int(self.token.text) > self.limits.body:
                raise self.unexpected(f"a number of arguments, up to {self.limits.body}")
            parts.defined.append(predicate(functor, int(self.advance().text)))
        elif first.text in _WAYS and self.read(first.end).kind in _STATE_STARTS:
            parts.reversals.append((Reversal(Way(self.advance().text), self._state_number(first)), first))
        elif self._new_keyword("require"):
            self.places = {}
            parts.required.append(self._question())
            parts.source.required.append(first.start)
        else:
            parts.add(self._terminated_command(), first.start)
            dotted = _DOTTED.match(self.text, first.start) if self.token.start == first.end else None
            self.warn(
                dotted and f"`{dotted[0]}` is two commands, since `.` ends one; join the words with `_`", first.start
            )
        if self.token.kind not in (".", "}", "end"):
            raise self.unexpected("`.` to end the command")

    def _state_number(self, word: Token) -> int:
        token = self.token
        number = self.parameter() if token.kind == "parameter" else self.term(1) if token.kind == "integer" else None
        if type(number) is not int or number < 0:
            raise self.error("syntax", f"`{word.text}` takes the number of a state, as in `{word.text} 12.`", token)
        return number

    def _terminated_command(self) -> Command:
        """Read a command, and stop on its full stop."""
        first = self.token
        command = self.command()
        if self.token.kind in (".", "}", "end"):
            return command
        if first.text == "event":
            raise self.error("syntax", "`event` needs a verb; write `assert event` or `retract event`", first)
        if first.text in QUERY_KINDS or self.token.kind == "?":
            message = "this reads as a query, where a command must stand; a query is `holds p(a)?`, outside any update"
            raise self.error("syntax", message, first)
        hint = ""
        if first.kind == "name" and self.read(first.end).start == self.token.start:
            verb = advice.VERBS.get(first.text)
            hint = (
                f"; write `{verb}`"
                if verb
                else nearest(first.text, ["assert", "retract", "always", "cancel", "constraint", "require"])
            )
        if command.rule.head == Literal(predicate("require", 0), ()):
            hint = "; `require` stands alone, without a verb"
        elif self.token.kind == "<=" and not command.rule.body:
            hint = "; the arrow of a rule is `<-`"
        elif self.token.kind in ("<", "<=", ">", ">="):
            hint = "; write two comparisons, as `1 < X, X < 5`"
        expected = "`.` to end the command" + (", or `,`" if command.rule.body else "")
        if advice.unquoted(self.text, self.token, expected):
            raise self.unexpected(expected)
        error = advice.advise(self.token, expected)
        raise self.error(error[0], error[1] + hint, self.token)

    # script := (update | query)*
    def statement(self) -> Statement:
        first = self.token
        tree: Update | Query
        if first.kind == "{":
            tree = self._braced()
        elif self._starts_query(first):
            tree = self.query()
        else:
            self._part(parts := Parts())
            if self.token.kind != "end":
                self.expect(".", "`.` to end the command")
            tree = self._finished(parts)
        return Statement(tree, self.text[first.start : self._last_end], first.start)
