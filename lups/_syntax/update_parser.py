"""The grammar of updates, and of scripts, which mix them with queries."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from lups._budget import TOKEN_BYTES, spend
from lups._errors import KbError, nearest
from lups._syntax import advice, lints
from lups._syntax.command_parser import CommandParser
from lups._syntax.lexer import CLAUSES, Token
from lups._syntax.predicates import Predicate, predicate
from lups._syntax.query_parser import QUERY_KINDS, QueryParser
from lups._syntax.quick import quick_facts, quick_rule
from lups._syntax.statements import Command, Query, Reversal, Source, Update, Verb, Way
from lups._syntax.term_parser import NUMBERS, TERM_STARTS
from lups._syntax.tree import Body, Disjunction, Literal, Rule, literals, terms_of
from lups._values.kinds import Row, Value, flip
from lups._values.operators import Operator
from lups._values.order import RELATIONS

_SHORT_TEXT = 10_000
_WAYS = {way.value for way in Way}
_STATE_STARTS = {"integer", "decimal", "parameter", "string", "function", "-"}
_AFTER_CHOICE = {".", "<-", "variable", "parameter", *RELATIONS, *NUMBERS}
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
    # Whether it has to know each place where a constant stands, as for a script.
    fills_text = False

    # update := "{" command* "}" | command*
    def update(self) -> Update:
        update = self._commands(0)
        if self.token.kind == "{" and update == Update({}):
            update = self._braced()
            if self.token.kind != "end":
                raise self._second_update()
        if self.token.kind == "{":
            raise self._second_update()
        self.expect("end", "a command")
        return update

    def _second_update(self) -> KbError:
        message = "a request holds one update; put every command inside the braces, or use `kbd run` for a script"
        return self.error("syntax", message, self.token)

    def _braced(self) -> Update:
        # Where no full stop stands between them, the braces may have been meant as a choice.
        opening, bracket = self.token, self.bracket(self.token)
        try:
            update = self._commands(opening.end, is_braced=True)
        except KbError as error:
            if bracket and advice.CONDITIONAL_HEAD in error.message:
                raise self.error("syntax", lints.NO_CHOICE, opening) from None
            raise
        self.expect("}", "a command or `}`")
        if bracket and len(bracket.starts) > 1 and any(map(_is_bare_disjunction, update.commands)):
            update.source.lints.append(update.source.placed(lints.NO_CHOICE, start=opening.start))
        return update

    def _opens_update(self, token: Token) -> bool:
        """Braces are a choice where what follows them could not follow an update."""
        if token.kind != "{" or self.is_loaded:
            return False
        if (bracket := self.bracket(token)) is None:
            return True
        following = self.read(bracket.closing.end)
        if following.kind == "name":
            is_clause = following.text in CLAUSES and self.is_word(following, following.text)
            is_bound = self.is_constant(following) and self.read(following.end).kind != "("
            return not (is_bound or (is_clause and self.read(following.end).kind in TERM_STARTS - {"(", "-"}))
        return following.kind not in _AFTER_CHOICE

    def _commands(self, offset: int, *, is_braced: bool = False) -> Update:
        parts = Parts()
        # The grammar notices a parameter's name inside a string, which the quick way would pass.
        is_quick = not self.params or len(self.text) > _SHORT_TEXT
        while True:
            self.token = self.read(self._quickly(offset, parts) if is_quick else offset)
            # An update cannot stand inside another, so there braces that close are a choice.
            is_choice = self.token.kind == "{" and is_braced and self.bracket(self.token)
            if self.token.kind in ("}", "end") or (not is_choice and self._opens_update(self.token)):
                return self._finished(parts)
            self._part(parts)
            offset = self.token.end if self.token.kind == "." else self.token.start

    def _quickly(self, offset: int, parts: Parts) -> int:
        """Read the facts and flat rules that start at `offset`, and return where they end."""
        constants = self._quick_constants
        if constants is None or (constants and self.fills_text):
            return offset
        while found := quick_rule(
            self.text, offset := quick_facts(self.text, offset, parts.facts, self.limits, constants), self.limits
        ):
            if constants and not constants.keys().isdisjoint(terms_of(found[0].elements)):
                break
            if self.is_loaded and self.text[found[2] - 1] != ".":
                # The grammar warns of the missing full stop.
                break
            rule, start, offset = found
            spend(
                TOKEN_BYTES * sum(2 * len(each.args) + 3 for each in literals(rule.elements)) + offset - start,
                held=True,
            )
            parts.commands.append(Command(Verb.ASSERT, rule))
            parts.source.starts.append(start)
        return offset

    @cached_property
    def _quick_constants(self) -> dict[Value, Value] | None:
        """With either sign. None where that has no value."""
        constants: dict[Value, Value] = {}
        for name, value in self.constants().items():
            if (negated := Operator.NEGATE.apply(value)) is None:
                if flip(name) in self.text:
                    return None
                negated = value
            constants[name], constants[flip(name)] = value, negated
        return constants

    def _finished(self, parts: Parts) -> Update:
        source = self._with_lints(parts.source)
        if parts.reversals:
            (reversal, first), *others = parts.reversals
            if others or parts.facts or parts.commands or parts.required or parts.defined:
                message = f"`{reversal.way}` stands alone in its update; send the rest before or after it"
                raise self.error("syntax", message, first)
            return Update({}, source=source, reversal=reversal)
        return Update(parts.facts, tuple(parts.commands), tuple(parts.required), tuple(parts.defined), source)

    # part := command | "require" body | "#defined" signature | definition | ("undo" | "restore") integer
    def _part(self, parts: Parts) -> None:
        """Read one, and stop on its full stop, if it has one."""
        first = self.token
        self._brackets = {}
        if first.text == "#defined":
            parts.defined.append(self.signature(self.advance().text))
        elif first.text == "#const":
            self.definition()
        elif first.text in _WAYS and self.read(first.end).kind in _STATE_STARTS:
            parts.reversals.append((Reversal(Way(self.advance().text), self._state_number(first)), first))
        elif self._new_keyword("require"):
            self.places = {}
            parts.required.append(self._question())
            parts.source.required.append(first.start)
        else:
            for command in self.each_way(self._terminated_command):
                parts.add(command, first.start)
            dotted = _DOTTED.match(self.text, first.start) if self.token.start == first.end else None
            self.warn(
                dotted and f"`{dotted[0]}` is two commands, since `.` ends one; join the words with `_`", first.start
            )
        if not self._is_at_end():
            raise self.unexpected("`.` to end the command")
        if self.is_loaded and self.token.kind == "end" and not self.is_after_bracket:
            self.warn(lints.CUT_OFF, first.start)

    def _is_at_end(self) -> bool:
        return self.token.kind in (".", "}", "end") or self.is_after_bracket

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
        if self._is_at_end():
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
        elif self.token.kind == "," and not command.rule.body:
            hint = "; write `.` between facts, or `|` if only one of them need hold"
        expected = "`.` to end the command" + (", or `,`" if command.rule.body else "")
        if advice.unquoted(self.text, self.token, expected):
            raise self.unexpected(expected)
        raise self.advised(self.token, expected, hint)

    def skip_definitions(self) -> None:
        """In a script they make no update."""
        while self.token.text == "#const":
            self.definition()
            self._end_statement()

    def _end_statement(self) -> None:
        if not self.take(".") and self.token.kind != "end" and not self.is_after_bracket:
            raise self.unexpected("`.` to end the command")

    # script := (update | query | definition)*
    def statement(self) -> Statement:
        first = self.token
        tree: Update | Query
        if self._opens_update(first):
            tree = self._braced()
        elif self._starts_query(first):
            tree = self.query()
        else:
            self._part(parts := Parts())
            self._end_statement()
            tree = self._finished(parts)
        return Statement(tree, self.text_since(first), first.start)


def _is_bare_disjunction(command: Command) -> bool:
    return isinstance(command.rule.head, Disjunction) and command == Command(Verb.ASSERT, Rule(command.rule.head))
