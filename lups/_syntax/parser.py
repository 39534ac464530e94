"""The grammar of commands, updates and queries, and of scripts, which mix them.

The parser is one object, built up in layers: `Reader` (tokens and pools), `TermParser`, `BodyParser`, `RuleParser` and
`Parser`. Each method has its production in a comment above it.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from lups._budget import TOKEN_BYTES, spend
from lups._context import Limits
from lups._errors import KbError, clip, nearest
from lups._syntax import advice, lints
from lups._syntax.lexer import CLAUSES, TIME_CLAUSES, Token
from lups._syntax.passes import PassContext, before_storing
from lups._syntax.quick import quick_facts, quick_rule
from lups._syntax.rule import Rule
from lups._syntax.rule_parser import RuleParser
from lups._syntax.statements import (
    Command,
    Ordering,
    Query,
    QueryKind,
    Reversal,
    ReversalKind,
    Source,
    StateRef,
    Timing,
    Update,
    Verb,
)
from lups._syntax.template_cache import cached_command, statement_at
from lups._syntax.term_parser import NUMBERS, TERM_STARTS
from lups._syntax.terms import NOW, Anonymous, Now, Range, Term, Var, contains, variables
from lups._syntax.traversal import outer_literals, terms_of, variables_of
from lups._syntax.tree import UNDEFINED, Body, Choice, Constraint, Disjunction, Literal, Predicate, predicate
from lups._values.kinds import Row, Value, flip, is_string, unquote
from lups._values.operators import Operator
from lups._values.order import RELATIONS

_QUERY_KINDS = tuple(kind.value for kind in QueryKind)
_WORDS = re.compile(r"_*[a-z][\w']*").findall
_PARAMETER_NAMES = re.compile(r"\w+").findall
_SHORT_TEXT = 10_000
_REVERSALS = {kind.value for kind in ReversalKind}
_FIRST_WORDS = ("assert", "retract", "always", "cancel", "constraint", "require")
_STATE_STARTS = {"integer", "decimal", "parameter", "string", "function", "-"}
_AFTER_CHOICE = {".", "<-", "variable", "parameter", *RELATIONS, *NUMBERS}
_DOTTED = re.compile(r"[a-z]\w{2,}\.[a-z]\w{2,}")


class Statement(NamedTuple):
    """One update or query of a script, with the place where its text starts."""

    tree: Update | Query
    text: str
    offset: int


@dataclass
class UpdateParts:
    """The parts of an update that have been read so far."""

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


class Parser(RuleParser):
    # Whether each place of a constant must be noted, as for a script, whose statements are sent one by one.
    fills_text = False

    def __init__(self, text: str, params: Mapping[str, Value], limits: Limits, *, is_loaded: bool = False) -> None:
        super().__init__(text, params, limits, is_loaded=is_loaded)
        self.find_definitions()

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
        # If no full stop stands between the braces, they may have been meant as a choice.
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
        """Whether a token opens a braced update. Braces are a choice if what follows could not follow an update."""
        if token.kind != "{" or self.is_loaded:
            return False
        if (bracket := self.bracket(token)) is None:
            return True
        following = self.read(bracket.closing.end)
        if following.kind == "name":
            is_clause = self.is_word(following, *CLAUSES)
            is_bound = self.is_constant(following) and self.read(following.end).kind != "("
            return not (is_bound or (is_clause and self.read(following.end).kind in TERM_STARTS - {"(", "-"}))
        return following.kind not in _AFTER_CHOICE

    def _commands(self, offset: int, *, is_braced: bool = False) -> Update:
        parts = UpdateParts()
        # The grammar warns of a parameter's name inside a string. Only a long text gives that up for its facts' speed.
        is_quick = not self.params or len(self.text) > _SHORT_TEXT
        while True:
            self.token = self.read(self._read_quickly(offset, parts) if is_quick else offset)
            # An update cannot stand inside another, so there braces that close are a choice.
            is_choice = self.token.kind == "{" and is_braced and self.bracket(self.token)
            if self.token.kind in ("}", "end") or (not is_choice and self._opens_update(self.token)):
                return self._finished(parts)
            self._part(parts)
            offset = self.token.end if self.token.kind == "." else self.token.start

    def _read_quickly(self, offset: int, parts: UpdateParts) -> int:
        """Read facts, ground rules and commands with a cached template from `offset` on. Return where they end."""
        constants = self._quick_constants
        if constants is None or (constants and self.fills_text):
            return offset
        options = type(self).__name__, self.limits, self.is_loaded
        while True:
            offset = quick_facts(self.text, offset, parts.facts, self.limits, constants)
            found = statement_at(self.text, offset)
            if not found or (constants and not constants.keys().isdisjoint(_WORDS(found[1]))):
                return offset
            # The grammar warns of a parameter's name inside a string, and a template does not look inside one.
            if self.params and not self.params.keys().isdisjoint(_PARAMETER_NAMES(found[1])):
                return offset
            command = cached_command(found[1], options, self._sole_command) or quick_rule(found[1], self.limits)
            if not command:
                return offset
            # A command has about two tokens for each comma and parenthesis.
            spend(TOKEN_BYTES * (2 * sum(map(found[1].count, ",(;")) + 3) + len(found[1]), held=True)
            parts.add(command, found.start(1))
            offset = found.end()

    def _sole_command(self, text: str) -> Command | None:
        """Return the command that a text holds, if it has nothing else and no warning."""
        parser = type(self)(text + ".", {}, self.limits, is_loaded=self.is_loaded)
        # The cache would otherwise be asked about its own sample.
        parser._quick_constants = None
        update = parser.update()
        facts = [Rule(Literal(pred, row)) for pred, rows in update.facts.items() for row in rows]
        commands = [*(Command(Verb.ASSERT, each) for each in facts), *update.commands]
        has_more = update.source.lints or update.required or update.defined
        return commands[0] if len(commands) == 1 and not has_more else None

    @cached_property
    def _quick_constants(self) -> dict[Value, Value] | None:
        """The value of each constant and of its negation, or None if the text uses a negation that has none."""
        constants: dict[Value, Value] = {}
        for name, value in self.constants().items():
            if (negated := Operator.NEGATE.apply(value)) is None:
                if flip(name) in self.text:
                    return None
                negated = value
            constants[name], constants[flip(name)] = value, negated
        return constants

    def _finished(self, parts: UpdateParts) -> Update:
        source = self._with_lints(parts.source)
        if parts.reversals:
            (reversal, first), *others = parts.reversals
            if others or parts.facts or parts.commands or parts.required or parts.defined:
                message = f"`{reversal.way}` stands alone in its update; send the rest before or after it"
                raise self.error("syntax", message, first)
            return Update({}, source=source, reversal=reversal)
        return Update(parts.facts, tuple(parts.commands), tuple(parts.required), tuple(parts.defined), source)

    # part := command | "require" body | "#defined" signature | definition | ("undo" | "restore") integer
    def _part(self, parts: UpdateParts) -> None:
        """Read one part of an update, and stop on its full stop if it has one."""
        first = self.token
        self._brackets = {}
        if first.text == "#defined":
            parts.defined.append(self.signature(self.advance().text))
        elif first.text == "#const":
            self.definition()
        elif first.text in _REVERSALS and self.read(first.end).kind in _STATE_STARTS:
            parts.reversals.append((Reversal(ReversalKind(self.advance().text), self._state_number(first)), first))
        elif self._soft_keyword("require"):
            self.places = {}
            parts.required.append(self._question())
            parts.source.required.append(first.start)
        else:
            for command in self.unpool(self._terminated_command):
                parts.add(command, first.start)
            if self.token.start == first.end and (dotted := _DOTTED.match(self.text, first.start)):
                self.warn(f"`{dotted[0]}` is two commands, since `.` ends one; join the words with `_`", first.start)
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
        if first.text in _QUERY_KINDS or self.token.kind == "?":
            message = "this reads as a query, where a command must stand; a query is `holds p(a)?`, outside any update"
            raise self.error("syntax", message, first)
        hint = ""
        if first.kind == "name" and self.read(first.end).start == self.token.start:
            verb = advice.VERBS.get(first.text)
            hint = f"; write `{verb}`" if verb else nearest(first.text, _FIRST_WORDS)
        if command.rule.head == Literal(predicate("require", 0), ()):
            hint = "; `require` stands alone, without a verb"
        elif self.token.kind == "," and not command.rule.body:
            hint = "; write `.` between facts, or `|` if only one of them need hold"
        expected = "`.` to end the command" + (", or `,`" if command.rule.body else "")
        if advice.unquoted(self.text, self.token, expected):
            raise self.unexpected(expected)
        raise self.error_with_advice(self.token, expected, hint)

    def skip_definitions(self) -> None:
        """Read past `#const` definitions, which make no update in a script."""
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
            self._part(parts := UpdateParts())
            self._end_statement()
            tree = self._finished(parts)
        return Statement(tree, self.text_since(first), first.start)

    # command := [verb] rule ["from" term] ["until" term | "for" term] ["when" body]
    # verb    := ["always"] ("assert" | "retract" ["other"]) ["event"] | "cancel" ["assert" | "retract"]
    #          | "always" ["event"]
    def command(self) -> Command:
        self.places, self.has_ranges = {}, False
        always = self._keyword("always")
        cancel = not always and self._keyword("cancel")
        verb = next((verb for verb in Verb if self._keyword(verb, touching=True)), None)
        marker = self.token
        event = bool(always or cancel or verb) and self._keyword("event")
        other = verb is Verb.RETRACT and self._soft_keyword("other")
        event = event or (other and self._keyword("event"))
        if cancel and (event or other):
            covered = "those" if other else "events"
            raise self.error("syntax", f"`cancel` covers {covered} too; leave `{marker.text}` out", marker)
        start = self.token.start
        rule = self.rule()
        # What follows a weak constraint's bracket is mostly the next command.
        has_clauses = not self.is_after_bracket or self._starts_clause()
        first_clause, timing = self.token, self._timing() if has_clauses else None
        when: Body = ()
        if has_clauses and self.is_word(self.token, "when"):
            self.advance()
            when = self._question(is_stored=True)
            if self.token.text in TIME_CLAUSES:
                raise self.error("syntax", f"`{self.token.text}` goes before `when`", self.token)
        filled = variables_of(when)
        rule = self._desugared(rule, filled, Var)
        if verb is not Verb.RETRACT and not cancel:
            if NOW in self.places and contains(terms_of(_evaluated_later(rule)), Now):
                raise self.error("unsupported", advice.NOW_IN_RULE, self.places[NOW])
            rule = self._checked(rule, filled, start)
        command = Command(verb or Verb.ASSERT, rule, when, always, event, cancel, other, timing)
        if timing:
            self._check_timing(command, timing, first_clause)
        return command

    def _timing(self) -> Timing | None:
        if self.token.text not in TIME_CLAUSES:
            return None
        start = self._clause("from")
        until = self._clause("until")
        timing = Timing(start, until, self._clause("for") if until is None else None)
        if self.token.text in TIME_CLAUSES:
            raise self.error("syntax", "write `from` first, and then one of `until` and `for`", self.token)
        return timing

    def _clause(self, word: str) -> Term | None:
        if not self._word(word):
            return None
        first = self.token
        term = self.term(2)
        if contains((term,), Range):
            raise self.error("unsupported", f"`{word}` takes one value, and no range", first)
        if problem := advice.check_clause(word, term, self.text[first.start : self._last_end], self.token):
            raise self.error("syntax", problem, first)
        return term

    def _check_timing(self, command: Command, timing: Timing, first: Token) -> None:
        if command.cancel:
            raise self.error("syntax", "`cancel` names just the rule, and acts at once; leave this out", first)
        if timing.start is not None and command.always:
            message = "`always` cannot wait; assert a fact `from` that time, and test it in `when`"
            raise self.error("unsupported", message, first)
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
        if not self.starts_rule(following) or (self.is_loaded and self._is_clingos_atom(following)):
            return False
        self.token = following
        return True

    def _is_clingos_atom(self, following: Token) -> bool:
        """Whether clingo would take the current word for a predicate."""
        if following.kind == "{":
            message = f"to clingo `{self.token.text}` is a bound here; send the command as an update instead"
            raise self.error("unsupported", message, self.token)
        return following.text == ":-" or (following.kind == "(" and self._reads_as_rule())

    def _soft_keyword(self, word: str) -> bool:
        """Consume a word that is a keyword only where the text could not be read with it as a predicate."""
        token = self.token
        if not self.is_word(token, word):
            return False
        following = self.read(token.end)
        if following.kind == "<-" or not self.starts_rule(following) or self._starts_dlv_option(following):
            return False
        if following.kind == "(" and self._reads_as_rule(or_when=True):
            return False
        self.token = following
        return True

    def _reads_as_rule(self, *, or_when: bool = False) -> bool:
        before = self.token, self._last_end, dict(self.places), self.lints[:]
        try:
            self.unpool(self.rule)
            return self.token.kind in (".", "}", "end") or (or_when and self.is_word(self.token, "when"))
        except KbError as error:
            if error.code == "limit" or (error.code == "unsupported" and self.is_loaded):
                raise
            return False
        finally:
            self.token, self._last_end, self.places, self.lints = before

    # query := ("holds" | "possibly") body ["order" "by" ordering] ["limit" integer] ["at" state] ["under" name]
    #        | (("why" | "revise") body | "models" | "optimal") ["at" state] ["under" name]
    #        | "history" body ["from" state] ["to" state] ["under" name]
    #        | "diff" state "to" state ["of" body] ["under" name]
    def query(self) -> Query:
        self.places, self.has_ranges = {}, False
        first = self.token
        if first.text not in _QUERY_KINDS:
            hint = nearest(first.text, _QUERY_KINDS) or ", as in `holds p(a)?`"
            raise self.error("syntax", f"a query starts with one of {', '.join(_QUERY_KINDS)}{hint}", first)
        if not self.is_word(first, first.text):
            raise self.error("syntax", f"`{first.text}(` is a predicate; write `{first.text} p(a)?`", first)
        kind = self.advance().text
        body = () if kind in ("models", "optimal", "diff") else self.body() if kind == "revise" else self._question()
        if kind == "revise":
            atoms = sum(not each.naf and each.pred is not UNDEFINED for each in outer_literals(body))
            if len(body) != atoms or self.has_ranges:
                raise self.error("syntax", "`revise` takes atoms only, as in `revise ab(G)?`", first)
        order, limit = self._order_and_limit(body) if kind in ("holds", "possibly") else ((), None)
        start = self._state() if kind == "diff" or (kind == "history" and self._word("from")) else None
        at = self._state() if self._word("to" if kind in ("history", "diff") else "at") else None
        if kind == "diff" and at is None:
            raise self.unexpected("`to` and a state")
        body = self._question() if kind == "diff" and self._word("of") else body
        if kind in ("history", "diff") and NOW in self.places:
            raise self.error("unsupported", advice.NOW_ACROSS_STATES, self.places[NOW])
        under = self.expect("name", "the name of a semantics").text if self._word("under") else None
        if self.token.text.lower() in ("order", "limit"):
            message = "only `holds` and `possibly` take `order by` and then `limit`, in lower case and before `at`"
            raise self.error("syntax", message, self.token)
        if order and self.token.text.lower() in ("asc", "desc"):
            raise self.error("syntax", "write `asc` or `desc` once, in lower case", self.token)
        if not self.take("?") and self.token.kind != "end":
            raise self.unexpected("`?` to end the query")
        return Query(QueryKind(kind), body, at, under, start, self._with_lints(Source()), order, limit)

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

    def _starts_query(self, token: Token) -> bool:
        if not self.is_word(token, *_QUERY_KINDS):
            return False
        following = self.read(token.end)
        is_doubtful = token.text == QueryKind.OPTIMAL or following.kind in ("|", ";")
        if not is_doubtful and not self.starts_condition(following):
            return following.kind not in (".", "<-")
        # `holds when at 1?` and `holds when at.` differ only in how they end.
        while following.kind not in (".", "?", "end"):
            following = self.read(following.end)
        if following.kind == "end" and token.text == QueryKind.OPTIMAL:
            return self.read(token.end).text in ("at", "under")
        return following.kind == "?"

    def _question(self, *, is_stored: bool = False) -> Body:
        """Read a body that must bind all its variables. Unless it `is_stored`, its ranges add none to its answers."""
        start = self.token.start
        question = self._desugared(Rule(Constraint(), self.body()), (), Var if is_stored else Anonymous)
        return self._checked(question, (), start).body

    def _desugared(self, rule: Rule, outer: tuple[Var, ...], new_variable: type[Var]) -> Rule:
        return before_storing(rule, PassContext(self.places, self.token, self.has_ranges, outer, new_variable))

    def _checked(self, rule: Rule, given: tuple[Var, ...], start: int) -> Rule:
        rule = self.check_safety(rule, (NOW, *given))
        if self.metered:
            for element in rule.body:
                self.warn(lints.check_aggregate(element), start)
        return rule

    def check_safety(self, rule: Rule, given: tuple[Var, ...] = ()) -> Rule:
        """The hook for the safety check of a rule or a question. The grammar alone accepts them all."""
        return rule

    def _with_lints(self, source: Source) -> Source:
        source.text, found, self.lints = self.text, sorted(set(self.lints)), []
        source.lints = [source.placed(message, start=offset) for offset, message in found]
        return source


def _evaluated_later(rule: Rule) -> Body:
    """Return what is evaluated in later states too, which is the body and the conditions of a choice."""
    selections = rule.head.aggregate.selections if isinstance(rule.head, Choice) else ()
    return (*rule.body, *(part for each in selections for part in each.condition[1:]))


def _is_bare_disjunction(command: Command) -> bool:
    return isinstance(command.rule.head, Disjunction) and command == Command(Verb.ASSERT, Rule(command.rule.head))
