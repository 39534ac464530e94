"""The grammar of heads and rules."""

from lups._syntax import advice, misreadings
from lups._syntax.body_parser import BodyParser
from lups._syntax.lexer import Token
from lups._syntax.scopes import scoped_body
from lups._syntax.source import Source
from lups._syntax.term_parser import TERM_STARTS, UNARY
from lups._syntax.terms import NOW, Var, variables
from lups._syntax.tree import Body, Constraint, Literal, Rule
from lups._values.aggregators import AGGREGATORS
from lups._values.order import RELATIONS

_BODY_STARTS = TERM_STARTS | {"{"}


class RuleParser(BodyParser):
    def starts_condition(self, token: Token) -> bool:
        if not self.is_word(token, "when"):
            return False
        following = self.read(token.end)
        return following.kind in _BODY_STARTS and not (
            self.is_word(following, "when") and self.read(following.end).kind in TERM_STARTS
        )

    def starts_rule(self, token: Token) -> bool:
        return token.kind in TERM_STARTS | {"<-"} and not self.starts_condition(token)

    # rule := literal ["<-" [body]] | "<-" body | "(" rule ")" | "constraint" literal ("|" literal)* ["<-" body]
    def rule(self) -> Rule:
        opened = 0
        while self.take("("):
            opened += 1
        rule = self._bare_rule()
        for _ in range(opened):
            self.expect(")", "`)` to close the rule")
        return rule

    def _bare_rule(self) -> Rule:
        if self.take("<-"):
            return Rule(Constraint(), self.body())
        if self.is_word(self.token, "constraint"):
            following = self.read(self.token.end)
            if following.kind != "<-" and self.starts_rule(following):
                self.advance()
                heads = [self._head()]
                while self.take("|"):
                    heads.append(self._head())
                    self._check_length(len(heads))
                self._refuse_ranges()
                return Rule(Constraint(tuple(heads)), self.body() if self.take("<-") else ())
        head = self._head()
        self._ranges.clear()
        if self.token.kind in ("|", ";"):
            raise self.error("unsupported", advice.DISJUNCTION, self.token)
        if self.take("<-") and self.token.kind not in (".", ")", "}", "end") and not self.starts_condition(self.token):
            return Rule(head, self.body())
        return Rule(head)

    # literal := ["not"] ["-"] atom
    def _head(self) -> Literal:
        naf = self._naf()
        first = self.token
        if first.kind in ("integer", "variable") and self._opens_braces(self.read(first.end)):
            raise self.error("unsupported", advice.CHOICE, first)
        if first.kind not in ("name", "-"):
            raise self._not_an_atom(first)
        head = self._literal(self.term(1, UNARY), naf, first)
        for arg in head.args if self.places and self.metered else ():
            self.warn(misreadings.of_call(arg) if isinstance(arg, tuple) and variables(arg) else None, first.start)
        return head

    def _opens_braces(self, token: Token) -> bool:
        token = self.read(token.end) if token.kind in RELATIONS else token
        return token.kind == "{" or token.text in AGGREGATORS

    def _question(self) -> Body:
        """A body that has to bind all its variables."""
        start = self.token.start
        body = scoped_body(self.body())
        self._check(Rule(Constraint(), body), (), start)
        return body

    def _check(self, rule: Rule, given: tuple[Var, ...], start: int) -> None:
        self.check_safety(rule, (NOW, *given))
        for element in rule.body if self.metered else ():
            self.warn(misreadings.of_aggregate(element), start)

    def check_safety(self, rule: Rule, given: tuple[Var, ...] = ()) -> None:
        """Called for each rule and body that must bind its variables. The grammar alone accepts them all."""

    def _word(self, word: str) -> bool:
        return self.token.text == word and self.take("name")

    def _with_slips(self, source: Source) -> Source:
        source.text, slips, self.slips = self.text, sorted(set(self.slips)), []
        source.slips = [source.placed(message, start=offset) for offset, message in slips]
        return source
