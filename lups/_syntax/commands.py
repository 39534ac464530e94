"""The grammar of commands, updates, queries and scripts."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from lups._errors import KbError, clip, nearest
from lups._syntax import advice, misreadings
from lups._syntax.lexer import Token
from lups._syntax.predicates import UNDEFINED, Predicate, predicate
from lups._syntax.quick import quick_facts
from lups._syntax.rules import RuleParser
from lups._syntax.scopes import scoped, scoped_body
from lups._syntax.source import Source
from lups._syntax.terms import NOW, Now, Term, Var, contains, variables
from lups._syntax.tree import (
    Body,
    Command,
    Constraint,
    Literal,
    Ordering,
    Query,
    QueryKind,
    Rule,
    StateRef,
    Timing,
    Update,
    Verb,
    outer_literals,
    terms_of,
    variables_of,
)
from lups._values.kinds import Row, is_string, unquote

QUERY_KINDS = tuple(kind.value for kind in QueryKind)
_SHORT_TEXT = 10_000
_CLAUSES = ("from", "until", "for")
_DOTTED = re.compile(r"[a-z]\w{2,}\.[a-z]\w{2,}")


class Statement(NamedTuple):
    """One update or query of a script, with the place where its text starts."""

    tree: Update | Query
    text: str
    offset: int


@dataclass
class _Parts:
    """An update while it is read."""

    facts: dict[Predicate, list[Row]] = field(default_factory=dict)
    commands: list[Command] = field(default_factory=list)
    required: list[Body] = field(default_factory=list)
    defined: list[Predicate] = field(default_factory=list)
    source: Source = field(default_factory=Source)

    def add(self, command: Command, start: int) -> None:
        if command == Command(Verb.ASSERT, command.rule) and (fact := command.rule.fact) and not fact.naf:
            self.facts.setdefault(fact.pred, []).append(fact.row)
        else:
            self.commands.append(command)
            self.source.starts.append(start)


class Parser(RuleParser):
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
        parts = _Parts()
        # The grammar notices a parameter's name inside a string, which the quick way would pass.
        is_quick = not self.params or len(self.text) > _SHORT_TEXT
        while True:
            self.token = self.read(quick_facts(self.text, offset, parts.facts, self.limits) if is_quick else offset)
            if self.token.kind in ("{", "}", "end"):
                return self._finished(parts)
            self._part(parts)
            offset = self.token.end if self.token.kind == "." else self.token.start

    def _finished(self, parts: _Parts) -> Update:
        source = self._with_slips(parts.source)
        return Update(parts.facts, tuple(parts.commands), tuple(parts.required), tuple(parts.defined), source)

    def _with_slips(self, source: Source) -> Source:
        source.text, slips, self.slips = self.text, sorted(set(self.slips)), []
        source.slips = [source.placed(message, start=offset) for offset, message in slips]
        return source

    # part := command | "require" body | "#defined" ["-"] name "/" integer
    def _part(self, parts: _Parts) -> None:
        """Read one, and stop on its full stop."""
        first = self.token
        if first.text == "#defined":
            self.advance()
            functor = "-" * self.take("-") + self.expect("name", "a predicate, as in `#defined blocked/1.`").text
            self.expect("/", "`/` and the number of arguments, as in `#defined blocked/1.`")
            if self.token.kind != "integer" or len(self.token.text) > 4 or int(self.token.text) > self.limits.body:
                raise self.unexpected(f"a number of arguments, up to {self.limits.body}")
            parts.defined.append(predicate(functor, int(self.advance().text)))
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

    def _question(self) -> Body:
        """A body that has to bind all its variables."""
        start = self.token.start
        body = scoped_body(self.body())
        self._check(Rule(Constraint(), body), (), start)
        return body

    def _check(self, rule: Rule, given: tuple[Var, ...], start: int) -> None:
        self.check_safety(rule, (NOW, *given))
        for element in rule.body if self.metered else ():
            self.warn(misreadings.of_sum(element), start)

    def _new_keyword(self, word: str) -> bool:
        """Take a word that is a keyword only where the text could not be read with it as a predicate."""
        token = self.token
        if not self.is_word(token, word):
            return False
        following = self.read(token.end)
        if following.kind == "<-" or not self.starts_rule(following):
            return False
        if following.kind == "(":
            before = dict(self.places), self.slips[:], self._ranges[:]
            try:
                self.rule()
                if self.token.kind in (".", "}", "end") or self.is_word(self.token, "when"):
                    return False
            except KbError as error:
                if error.code == "limit":
                    raise
            finally:
                self.token, (self.places, self.slips, self._ranges) = token, before
        self.token = following
        return True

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

    # command := [verb] rule ["from" term] ["until" term | "for" term] ["when" body]
    # verb    := ["always"] ("assert" | "retract" ["other"]) ["event"] | "cancel" ["assert" | "retract"]
    #          | "always" ["event"]
    def command(self) -> Command:
        self.places = {}
        always = self._keyword("always")
        cancel = not always and self._keyword("cancel")
        verb = next((verb for verb in Verb if self._keyword(verb, touching=True)), None)
        marker = self.token
        event = bool(always or cancel or verb) and self._keyword("event")
        other = verb is Verb.RETRACT and self._new_keyword("other")
        event = event or (other and self._keyword("event"))
        if cancel and (event or other):
            raise self.error(
                "syntax",
                f"`cancel` covers those too; leave `{marker.text}` out"
                if other
                else "`cancel` covers events too; leave `event` out",
                marker,
            )
        start = self.token.start
        rule = self.rule()
        first_clause, timing = self.token, self._timing()
        when: Body = ()
        if self.is_word(self.token, "when"):
            self.advance()
            when = self._question()
            if self.token.text in _CLAUSES:
                raise self.error("syntax", f"`{self.token.text}` goes before `when`", self.token)
        filled = variables_of(when)
        command = Command(verb or Verb.ASSERT, scoped(rule, filled), when, always, event, cancel, other, timing)
        if verb is not Verb.RETRACT and not cancel:
            if NOW in self.places and contains(terms_of(rule.body), Now):
                raise self.error("unsupported", advice.NOW_IN_RULE, self.places[NOW])
            self._check(command.rule, filled, start)
        if timing:
            self._check_timing(command, timing, first_clause)
        return command

    def _timing(self) -> Timing | None:
        if self.token.text not in _CLAUSES:
            return None
        start = self._clause("from")
        until = self._clause("until")
        timing = Timing(start, until, self._clause("for") if until is None else None)
        if self.token.text in _CLAUSES:
            raise self.error("syntax", "write `from` first, and then one of `until` and `for`", self.token)
        return timing

    def _clause(self, word: str) -> Term | None:
        if not self._word(word):
            return None
        first = self.token
        term = self.term(2)
        self._refuse_ranges()
        if problem := advice.of_clause(word, term, self.text[first.start : self._last_end], self.token):
            raise self.error("syntax", problem, first)
        return term

    def _check_timing(self, command: Command, timing: Timing, first: Token) -> None:
        if command.cancel:
            raise self.error("syntax", "`cancel` names just the rule, and acts at once; leave this out", first)
        if timing.start is not None and command.always:
            raise self.error(
                "unsupported", "`always` cannot wait; assert a fact `from` that time, and test it in `when`", first
            )
        if timing != Timing(timing.start) and (command.verb is Verb.RETRACT or command.event):
            message = "only a plain `assert` has a deadline; to suspend something for a while, write `not a for 1h`"
            raise self.error("unsupported", message, first)
        for var in variables(timing.terms):
            if var is not NOW and var not in variables_of(command.when):
                message = f"nothing binds the variable {clip(self.places[var].text, 40)}; only `when` can bind it here"
                raise self.error("unsafe", message, self.places[var])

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

    # query := ("holds" | "possibly") body ["order" "by" ordering] ["limit" integer] ["at" state] ["under" name]
    #        | (("why" | "revise") body | "models") ["at" state] ["under" name]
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
        body = () if kind in ("models", "diff") else self.body() if kind == "revise" else self._question()
        if kind == "revise" and len(body) != sum(
            not each.naf and each.pred is not UNDEFINED for each in outer_literals(body)
        ):
            raise self.error("syntax", "`revise` takes atoms only, as in `revise ab(G)?`", first)
        if kind == "history" and NOW in self.places:
            raise self.error("unsupported", advice.NOW_ACROSS_STATES, self.places[NOW])
        order, limit = self._order_and_limit(body) if kind in ("holds", "possibly") else ((), None)
        start = self._state() if kind == "diff" or (kind == "history" and self._word("from")) else None
        at = self._state() if self._word("to" if kind in ("history", "diff") else "at") else None
        if kind == "diff" and at is None:
            raise self.unexpected("`to` and a state")
        under = self.expect("name", "the name of a semantics").text if self._word("under") else None
        if self.token.text.lower() in ("order", "limit"):
            message = "only `holds` and `possibly` take `order by` and then `limit`, in lower case and before `at`"
            raise self.error("syntax", message, self.token)
        if not self.take("?") and self.token.kind != "end":
            raise self.unexpected("`?` to end the query")
        return Query(QueryKind(kind), body, at, under, start, self._with_slips(Source()), order, limit)

    # ordering := Variable ["asc" | "desc"] ("," ...)*
    def _order_and_limit(self, body: Body) -> tuple[tuple[Ordering, ...], int | None]:
        order: list[Ordering] = []
        if self._word("order"):
            if not self._word("by"):
                raise self.unexpected("`by`")
            while not order or self.take(","):
                self._check_length(len(order) + 1)
                token = self.expect("variable", "a variable; to order by a computed value, name it with `=`")
                if (var := Var(token.text)) not in variables_of(body):
                    raise self.error("unsafe", f"{clip(token.text, 40)} is none of the query's variables", token)
                order.append(Ordering(var, not self._word("asc") and self._word("desc")))
        if not self._word("limit"):
            return tuple(order), None
        token = self.token
        if type(limit := self.term(2)) is not int or limit < 0:
            raise self.error("syntax", "`limit` takes a whole number, 0 or more", token)
        return tuple(order), limit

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
            self._part(parts := _Parts())
            if self.token.kind != "end":
                self.expect(".", "`.` to end the command")
            tree = self._finished(parts)
        return Statement(tree, self.text[first.start : self._last_end], first.start)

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
