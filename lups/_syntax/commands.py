"""The grammar of commands, updates, queries and scripts."""

from typing import NamedTuple

from lups._errors import KbError, nearest
from lups._syntax import advice
from lups._syntax.lexer import Token
from lups._syntax.predicates import UNDEFINED, Predicate
from lups._syntax.quick import quick_facts
from lups._syntax.rules import RuleParser
from lups._syntax.terms import Var
from lups._syntax.tree import (
    Body,
    Command,
    Constraint,
    Query,
    QueryKind,
    Rule,
    StateRef,
    Update,
    Verb,
    literals,
    variables_of,
)
from lups._values.kinds import Row, is_string, unquote

QUERY_KINDS = tuple(kind.value for kind in QueryKind)


class Statement(NamedTuple):
    """One update or query of a script, with the place where its text starts."""

    tree: Update | Query
    text: str
    offset: int


class Parser(RuleParser):
    # update := "{" command* "}" | command*
    def update(self, braces: bool) -> Update:
        update = self._commands(0)
        if self.token.kind == "{" and braces and not update.facts and not update.commands:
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
        facts: dict[Predicate, list[Row]] = {}
        commands: list[Command] = []
        while True:
            self.token = self.read(quick_facts(self.text, offset, facts, self.limits))
            if self.token.kind in ("{", "}", "end"):
                return Update(facts, tuple(commands))
            _add(self._terminated_command(), facts, commands)
            offset = self.token.end if self.token.kind == "." else self.token.start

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
            hint = nearest(first.text, ["assert", "retract", "always", "cancel", "constraint"])
        error = advice.advise(self.token, "`.` to end the command" + (", or `,`" if command.rule.body else ""))
        raise self.error(error[0], error[1] + hint, self.token)

    # command := [verb] rule ["when" body]
    # verb    := ["always"] ("assert" | "retract") ["event"] | "cancel" ["assert" | "retract"] | "always" ["event"]
    def command(self) -> Command:
        self.places = {}
        always = self._keyword("always")
        cancel = not always and self._keyword("cancel")
        verb = next((verb for verb in Verb if self._keyword(verb, touching=True)), None)
        marker = self.token
        event = bool(always or cancel or verb) and self._keyword("event")
        if cancel and event:
            raise self.error("syntax", "`cancel` covers events too; leave `event` out", marker)
        rule = self.rule()
        when: Body = ()
        if self.is_word(self.token, "when"):
            self.advance()
            when = self.body()
            self.check_safety(Rule(Constraint(), when))
        if verb is not Verb.RETRACT and not cancel:
            self.check_safety(rule, variables_of(when))
        return Command(verb or Verb.ASSERT, rule, when, always, event, cancel)

    def _keyword(self, word: str, touching: bool = False) -> bool:
        token = self.token
        if token.text != word or not (touching or self.is_word(token, word)):
            return False
        following = self.read(token.end)
        if not self.starts_rule(following):
            return False
        self.token = following
        return True

    def check_safety(self, rule: Rule, given: tuple[Var, ...] = ()) -> None:
        """Called for each rule and body that must bind its variables. The grammar alone accepts them all."""

    # query := (("holds" | "possibly" | "why" | "revise") body | "models") ["at" state] ["under" name]
    #        | "history" body ["from" state] ["to" state] ["under" name] | "diff" state "to" state ["under" name]
    def query(self) -> Query:
        self.places = {}
        first = self.token
        if first.text not in QUERY_KINDS:
            hint = nearest(first.text, QUERY_KINDS) or ", as in `holds p(a)?`"
            raise self.error("syntax", f"a query starts with one of {', '.join(QUERY_KINDS)}{hint}", first)
        if not self.is_word(first, first.text):
            raise self.error("syntax", f"`{first.text}(` is a predicate; write `{first.text} p(a)?`", first)
        kind = self.advance().text
        body = () if kind in ("models", "diff") else self.body()
        if kind != "revise":
            self.check_safety(Rule(Constraint(), body))
        elif len(body) != sum(not each.naf and each.pred is not UNDEFINED for each in literals(body)):
            raise self.error("syntax", "`revise` takes atoms only, as in `revise ab(G)?`", first)
        start = self._state() if kind == "diff" or (kind == "history" and self._word("from")) else None
        at = self._state() if self._word("to" if kind in ("history", "diff") else "at") else None
        if kind == "diff" and at is None:
            raise self.unexpected("`to` and a state")
        under = self.expect("name", "the name of a semantics").text if self._word("under") else None
        if not self.take("?") and self.token.kind != "end":
            raise self.unexpected("`?` to end the query")
        return Query(QueryKind(kind), body, at, under, start)

    def _word(self, word: str) -> bool:
        return self.token.text == word and self.take("name")

    def _state(self) -> StateRef:
        token = self.token
        if token.kind == "integer":
            if len(token.text) > 18:
                raise self.error("no_such_state", "there is no state with so high a number", token)
            return int(self.advance().text)
        value = self.parameter() if token.kind == "parameter" else self.advance().text
        if isinstance(value, int):
            return value
        if isinstance(value, str) and len(value) > 1 and is_string(value):
            return unquote(value)
        raise self.error("syntax", 'expected a state number, or a time in quotes such as "2030-01-31T12:00Z"', token)

    # script := (update | query)*
    def statement(self) -> Statement:
        first = self.token
        tree: Update | Query
        if first.kind == "{":
            tree = self._braced()
        elif self._starts_query(first):
            tree = self.query()
        else:
            facts: dict[Predicate, list[Row]] = {}
            commands: list[Command] = []
            _add(self._terminated_command(), facts, commands)
            if self.token.kind != "end":
                self.expect(".", "`.` to end the command")
            tree = Update(facts, tuple(commands))
        return Statement(tree, self.text[first.start : self._last_end], first.start)

    def advance(self) -> Token:
        self._last_end = self.token.end
        return super().advance()

    def _starts_query(self, token: Token) -> bool:
        if token.text not in QUERY_KINDS or not self.is_word(token, token.text):
            return False
        following = self.read(token.end)
        if not self.starts_condition(following):
            return following.kind not in (".", "<-")
        # `holds when at 1?` and `holds when at.` differ only in how they end.
        while following.kind not in (".", "?", "end"):
            following = self.read(following.end)
        return following.kind == "?"


def _add(command: Command, facts: dict[Predicate, list[Row]], commands: list[Command]) -> None:
    if command == Command(Verb.ASSERT, command.rule) and (fact := command.rule.fact) and not fact.naf:
        facts.setdefault(fact.pred, []).append(fact.row)
    else:
        commands.append(command)
