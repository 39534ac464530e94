"""The grammar of commands, updates, queries and scripts, and the entry points of parsing."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from sys import maxsize
from typing import NamedTuple

from lups._errors import KbError, clip, nearest
from lups._limits import DEPTH_CEILING, Limits
from lups._syntax import advice
from lups._syntax.lexer import Token
from lups._syntax.rules import RuleParser
from lups._syntax.safety import unsafe_variable
from lups._syntax.terms import INT_MAX, INT_MIN, Row, Term, Undefined, Var, is_ground, quote, substitute, unquote
from lups._syntax.tree import Body, Command, Literal, Query, Rule, StateRef, Update, literals, variables_of

QUERY_KINDS = ("holds", "possibly", "models", "revise", "why", "history", "diff")

# Most text is atoms over names, small integers and simple strings. One match reads such an atom whole.
_SIMPLE = r"""(?:(?!not\b)[a-z]\w*+|-?[1-9]\d{0,8}+|0|"[^"\\,\r\n]*+")"""
_ATOM = rf"(?!(?:not|assert|retract)\b)(-?[a-z]\w*+)\(({_SIMPLE}(?:, ?{_SIMPLE}){{0,31}}+)\)"
_PLAIN_FACT = re.compile(rf"\s*+(?:assert )?(?!-not\b){_ATOM}(?:\.(?!\.)|\Z)", re.ASCII)
_PLAIN_COMMAND = re.compile(rf"(?:(assert|retract) (event )?)?(?!-not\b){_ATOM}\.?", re.ASCII)
_PLAIN_QUERY = re.compile(rf"(holds|possibly) (?!-not\b){_ATOM}(?: at (\d{{1,12}}))?\??", re.ASCII)
_NEEDS_CARE = re.compile(r"(?:^|,)[-\d ]").search
_PLAIN_ARITY = 32
_NO_PARAMS: Mapping[str, Term] = {}
# Stored text has passed the limits that were in force when it was accepted.
_STORED = Limits(depth=DEPTH_CEILING * 2, body=maxsize)


class Statement(NamedTuple):
    """One update or query of a script, with the place where its text starts."""

    tree: Update | Query
    text: str
    offset: int


def _plain_row(args: str) -> Row:
    if _NEEDS_CARE(args):
        return tuple([int(arg) if arg[0] in "-0123456789" else arg for arg in map(str.lstrip, args.split(","))])
    return tuple(args.split(","))


class _Parser(RuleParser):
    _interrupt: Callable[[], None] | None = None

    # update := "{" command* "}" | command*
    def update(self, braces: bool, interrupt: Callable[[], None] | None) -> Update:
        self._interrupt = interrupt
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
        facts: dict[str, list[Row]] = {}
        commands: list[Command] = []
        while True:
            self.token = self.read(self._plain_facts(offset, facts))
            if self.token.kind in ("{", "}", "end"):
                return Update(facts, tuple(commands))
            if self._interrupt:
                self._interrupt()
            _add(self._terminated_command(), facts, commands)
            offset = self.token.end if self.token.kind == "." else self.token.start

    def _plain_facts(self, offset: int, facts: dict[str, list[Row]]) -> int:
        # Equal terms share one object. `sys.intern` would do, but Python 3.12 never frees what it interns.
        text, read, share = self.text, _PLAIN_FACT.match, dict[Term, Term]().setdefault
        while self.limits.body >= _PLAIN_ARITY and (found := read(text, offset)):
            row = _plain_row(found[2])
            facts.setdefault(f"{found[1]}/{len(row)}", []).append(tuple(map(share, row, row)))
            offset = found.end()
        return offset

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
        verb = next((word for word in ("assert", "retract") if self._keyword(word, touching=True)), None)
        marker = self.token
        event = bool(always or cancel or verb) and self._keyword("event")
        if cancel and event:
            raise self.error("syntax", "`cancel` covers events too; leave `event` out", marker)
        rule = self.rule()
        when: Body = ()
        if self.is_word(self.token, "when"):
            self.advance()
            when = self.body()
            self._check_safety(Rule((), when))
        if verb != "retract" and not cancel:
            self._check_safety(rule, variables_of(when))
        return Command(verb or "assert", rule, when, always, event, cancel)

    def _keyword(self, word: str, touching: bool = False) -> bool:
        token = self.token
        if token.text != word or not (touching or self.is_word(token, word)):
            return False
        following = self.read(token.end)
        if not self.starts_rule(following):
            return False
        self.token = following
        return True

    def _check_safety(self, rule: Rule, given: tuple[Var, ...] = ()) -> None:
        if self.places and (var := unsafe_variable(rule, given)):
            name = clip(self.places[var].text, 40)
            message = (
                f"nothing binds the variable {name}; add a positive literal such as thing({name}), "
                "or write `_` inside a `not` literal to say that there is none"
            )
            raise self.error("unsafe", message, self.places[var])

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
            self._check_safety(Rule((), body))
        elif len(body) != sum(not each.naf and each.pred[0] != "#" for each in literals(body)):
            raise self.error("syntax", "`revise` takes atoms only, as in `revise ab(G)?`", first)
        start = self._state() if kind == "diff" or (kind == "history" and self._word("from")) else None
        at = self._state() if self._word("to" if kind in ("history", "diff") else "at") else None
        if kind == "diff" and at is None:
            raise self.unexpected("`to` and a state")
        under = self.expect("name", "the name of a semantics").text if self._word("under") else None
        if not self.take("?") and self.token.kind != "end":
            raise self.unexpected("`?` to end the query")
        return Query(kind, body, at, under, start)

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
        if isinstance(value, str) and value.startswith('"') and len(value) > 1:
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
            facts: dict[str, list[Row]] = {}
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


def _add(command: Command, facts: dict[str, list[Row]], commands: list[Command]) -> None:
    rule = command.rule
    if command == Command("assert", rule) and rule.is_fact and not rule.heads[0].naf:
        facts.setdefault(rule.heads[0].pred, []).append(rule.heads[0].args)
    else:
        commands.append(command)


def _started(text: str, params: Mapping[str, Term], limits: Limits) -> _Parser:
    parser = _Parser(text, params, limits)
    parser.advance()
    return parser


def parse_update(
    text: str,
    params: Mapping[str, Term],
    limits: Limits,
    interrupt: Callable[[], None] | None = None,
    *,
    braces: bool = True,
) -> Update:
    """Without `braces` the text is a logic program, in which a brace starts a choice rule."""
    if limits.body >= _PLAIN_ARITY and (found := _PLAIN_COMMAND.fullmatch(text)) and '"' not in text:
        verb, event, name, args = found.groups()
        row = _plain_row(args)
        pred = f"{name}/{len(row)}"
        if verb != "retract" and not event:
            return Update({pred: [row]})
        return Update({}, (Command(verb, Rule((Literal(pred, row),)), event=bool(event)),))
    return _Parser(text, params, limits).update(braces, interrupt)


def parse_query(text: str, params: Mapping[str, Term], limits: Limits) -> Query:
    if limits.body >= _PLAIN_ARITY and (found := _PLAIN_QUERY.fullmatch(text)) and '"' not in text:
        row = _plain_row(found[3])
        return Query(found[1], (Literal(f"{found[2]}/{len(row)}", row),), int(found[4]) if found[4] else None)
    parser = _started(text, params, limits)
    query = parser.query()
    parser.expect("end", "the end of the request, which holds one query")
    return query


def parse_script(text: str, params: Mapping[str, Term], limits: Limits) -> list[Statement]:
    parser = _started(text, params, limits)
    statements = []
    while parser.token.kind != "end":
        statements.append(parser.statement())
    return statements


def parse_params(params: Mapping[str, object], limits: Limits) -> dict[str, Term]:
    """The terms that a request's `params` stand for."""
    terms = {}
    for name, value in params.items():
        try:
            terms[name] = _parameter(value, limits)
        except KbError as error:
            code = "limit" if error.code == "limit" else "bad_request"
            raise KbError(code, f"the parameter {clip(name, 40)!r}: {error}") from None
    return terms


def _parameter(value: object, limits: Limits) -> Term:
    if type(value) is int:
        if not INT_MIN <= value <= INT_MAX:
            raise KbError("limit", "it is outside the 32-bit integers; use a smaller unit, or a string")
        return value
    if isinstance(value, str):
        return _ground_term(quote(value), limits)
    if isinstance(value, dict) and list(value) == ["term"] and isinstance(value["term"], str):
        return _ground_term(value["term"], limits)
    raise KbError("bad_request", 'it must be an integer, a string, or {"term": "f(a)"}')


def _ground_term(text: str, limits: Limits) -> Term:
    parser = _started(text, _NO_PARAMS, limits)
    try:
        term = substitute(parser.term(2), {})
    except Undefined:
        raise KbError("bad_request", "its arithmetic has no value") from None
    parser.expect("end", "the end of the term")
    if not is_ground(term):
        raise KbError("bad_request", "it must be one ground term, without variables or ranges")
    return term


def read_term(text: str) -> Term:
    """A term that kbd or clingo printed."""
    return _started(text, _NO_PARAMS, _STORED).term(1)


@lru_cache(maxsize=30_000)
def read_rule(text: str) -> Rule:
    """A rule that kbd printed."""
    return _started(text, _NO_PARAMS, _STORED).rule()


@lru_cache(maxsize=30_000)
def read_command(text: str) -> Command:
    """A command that kbd printed."""
    return _started(text, _NO_PARAMS, _STORED).command()
