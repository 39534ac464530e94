"""The grammar of one command."""

from lups._errors import KbError, clip
from lups._syntax import advice
from lups._syntax.lexer import TIME_CLAUSES, Token
from lups._syntax.rule_parser import RuleParser
from lups._syntax.scopes import scoped
from lups._syntax.statements import Command, Timing, Verb
from lups._syntax.terms import NOW, Now, Range, Term, contains, variables
from lups._syntax.tree import Body, Choice, Rule, terms_of, variables_of


class CommandParser(RuleParser):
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
        rule = scoped(self.with_ranges_named(rule), filled)
        if verb is not Verb.RETRACT and not cancel:
            if NOW in self.places and contains(terms_of(_judged_later(rule)), Now):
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
        if not self.starts_rule(following) or (self.is_loaded and self._is_clingos_atom(following)):
            return False
        self.token = following
        return True

    def _is_clingos_atom(self, following: Token) -> bool:
        """Whether clingo would take the present word for a predicate."""
        if following.kind == "{":
            message = f"to clingo `{self.token.text}` is a bound here; send the command as an update instead"
            raise self.error("unsupported", message, self.token)
        return following.text == ":-" or (following.kind == "(" and self._reads_as_rule())

    def _new_keyword(self, word: str) -> bool:
        """Take a word that is a keyword only where the text could not be read with it as a predicate."""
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
            self.each_way(self.rule)
            return self.token.kind in (".", "}", "end") or (or_when and self.is_word(self.token, "when"))
        except KbError as error:
            if error.code == "limit" or (error.code == "unsupported" and self.is_loaded):
                raise
            return False
        finally:
            self.token, self._last_end, self.places, self.lints = before


def _judged_later(rule: Rule) -> Body:
    """The body, and the conditions of a choice."""
    selections = rule.head.aggregate.selections if isinstance(rule.head, Choice) else ()
    return (*rule.body, *(part for each in selections for part in each.condition[1:]))
