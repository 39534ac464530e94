"""The grammar of one command."""

from lups._errors import KbError, clip
from lups._syntax import advice
from lups._syntax.lexer import Token
from lups._syntax.rule_parser import RuleParser
from lups._syntax.scopes import scoped
from lups._syntax.terms import NOW, Now, Term, contains, variables
from lups._syntax.tree import (
    Body,
    Command,
    Timing,
    Verb,
    terms_of,
    variables_of,
)

_CLAUSES = ("from", "until", "for")


class CommandParser(RuleParser):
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
