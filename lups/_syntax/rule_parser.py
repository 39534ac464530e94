"""The grammar of heads and rules, `#show` and weak constraints among them."""

from contextlib import suppress

from lups._syntax import advice, lints
from lups._syntax.body_parser import BODY_STARTS, BodyParser
from lups._syntax.lexer import CLAUSES, TIME_CLAUSES, Token
from lups._syntax.rule import Rule
from lups._syntax.term_parser import PRECEDENCE, TERM_STARTS
from lups._syntax.terms import Op, Term, Undefined, computed, variables
from lups._syntax.tree import (
    ALWAYS,
    COST,
    DIRECTIVES,
    LISTED,
    NEVER,
    SHOWN,
    Aggregate,
    Body,
    Choice,
    Comparison,
    Constraint,
    Disjunction,
    Head,
    Literal,
    Predicate,
    Simple,
    denial,
    predicate,
)
from lups._values.kinds import TUPLE, quote
from lups._values.operators import Operator

_RULE_STARTS = BODY_STARTS | {"<-", ":~"}
_OBJECTIVES = {"#minimize": False, "#minimise": False, "#maximize": True, "#maximise": True}


class RuleParser(BodyParser):
    def starts_condition(self, token: Token) -> bool:
        if not self.is_word(token, "when"):
            return False
        following = self.read(token.end)
        return following.kind in BODY_STARTS - {"|"} and not (
            self.is_word(following, "when") and self.read(following.end).kind in TERM_STARTS
        )

    def starts_rule(self, token: Token) -> bool:
        return token.kind in _RULE_STARTS and token.kind != "|" and not self.starts_condition(token)

    @property
    def is_after_bracket(self) -> bool:
        """Whether the last token was `]`. A statement that ends so has had its full stop before the bracket."""
        return self.text[self._last_end - 1 : self._last_end] == "]"

    # rule := head ["<-" [body]] | "<-" body | "(" rule ")" | "constraint" literal ("|" literal)* ["<-" body]
    #       | weak | objective | show
    def rule(self) -> Rule:
        opened = 0
        while self.token.kind == "(" and not self._opens_term(self.token):
            self.advance()
            opened += 1
        rule = self._bare_rule()
        for _ in range(opened):
            self.expect(")", "`)` to close the rule")
        return rule

    def _opens_term(self, opening: Token) -> bool:
        bracket = self.bracket(opening)
        following = bracket and self.read(bracket.closing.end)
        return following is not None and following.kind != "?" and self.continues_term(following, in_head=True)

    def _bare_rule(self) -> Rule:
        first = self.token
        if self.take("<-"):
            return Rule(Constraint(), (ALWAYS,) if self.is_loaded and self.token.kind == "." else self.body())
        if self.take(":~"):
            return self._weak()
        if first.text in _OBJECTIVES:
            return self._objective()
        if first.text == "#show":
            return self._show()
        if self._starts_constraint():
            self.advance()
            options = [self._option()]
            while self.take("|"):
                options.append(self._option())
                self._check_length(len(options))
            return _rule(Constraint(tuple(options)), self.body() if self.take("<-") else ())
        head, unless = self._head()
        arrow = self.token
        is_clingos = self.is_loaded and arrow.text == ":-"
        if self.take("<-") and self.token.kind not in (".", ")", "}", "end"):
            is_named_when = is_clingos and self.read(self.token.end).kind == "("
            if is_named_when or not self.starts_condition(self.token):
                return _rule(head, (*self.body(), *unless))
        if arrow.kind == "<-" and self.token.kind == "end" and not self.is_loaded:
            self.warn(lints.NO_BODY, arrow.start)
        return _rule(head, unless)

    def _starts_constraint(self) -> bool:
        if not self.is_word(self.token, "constraint"):
            return False
        following = self.read(self.token.end)
        is_literal = following.kind in ("name", "-") and self.starts_rule(following)
        return is_literal and not self._starts_dlv_option(following)

    def _option(self) -> Literal:
        first = self.token
        match self._simple(in_head=True):
            case (Literal() as literal,):
                return literal
            case _:
                raise self._not_an_atom(first)

    # head := choice | simple (("|" | ";" | "v") simple)*
    def _head(self) -> tuple[Head, Body]:
        """Read a head, and also return the denials of what it cannot derive, such as comparisons, for the body."""
        if literal := self._plain_literal(in_head=True):
            return literal, ()
        first = self.token
        found = self._simple_or_aggregate(in_head=True)
        if isinstance(found, Aggregate):
            if first.text == "not":
                raise self.error("syntax", "`not` cannot stand before a choice; put it before an atom", first)
            return Choice(found), ()
        chains = [found]
        while self._takes_disjunction_sign():
            self._check_length(len(chains) + 1)
            chains.append(self._simple(in_head=True))
        if self.token.kind == ":" and not advice.unquoted(self.text, self.token, ""):
            raise self.error("unsupported", advice.CONDITIONAL_HEAD, self.token)
        parts = [chain[self.pick(len(chain), first)] for chain in chains]
        options = [each for each in parts if isinstance(each, Literal)]
        if self.metered:
            self._check_head(parts, first)
        head: Head = Disjunction(tuple(options)) if len(options) > 1 else options[0] if options else Constraint()
        return head, tuple([denial(each) for each in parts if not isinstance(each, Literal)])

    def _check_head(self, parts: list[Simple], first: Token) -> None:
        for part in parts:
            if isinstance(part, Literal) and self.places:
                for arg in part.args:
                    if isinstance(arg, tuple) and variables(arg):
                        self.warn(lints.check_call(arg), first.start)
            if isinstance(part, Comparison) and (lint := lints.check_compared_head(part)):
                if not self.is_loaded:
                    raise self.error("syntax", lint, first)
                self.warn(lint, first.start)

    def _takes_disjunction_sign(self) -> bool:
        token = self.token
        if token.kind == "," and self.is_loaded:
            self.warn(lints.COMMA_IN_HEAD, token.start)
        elif token.kind not in ("|", ";") and not self._starts_dlv_option(token):
            return False
        self.advance()
        return True

    def _starts_dlv_option(self, token: Token) -> bool:
        if not self.is_word(token, "v"):
            return False
        following = self.read(token.end)
        return following.kind in ("name", "-") and not self.is_word(following, *CLAUSES)

    # weak := ":~" [body] "." "[" cost "]"
    def _weak(self) -> Rule:
        body = () if self.token.kind == "." else self.body()
        self.expect(".", "`.` and then a weight, as in `:~ late(J). [1@1,J]`")
        if not self.take("["):
            raise self.error("syntax", "a weak constraint ends with its weight, as in `:~ late(J). [1,J]`", self.token)
        cost = self._cost(False)
        self.expect("]", "`]`")
        return _rule(cost, body)

    # objective := ("#minimize" | "#maximize") "{" [cost [":" [body]] (";" ...)*] "}"
    def _objective(self) -> Rule:
        """Read one element of an objective. Each is a weak constraint of its own, so they are read like a pool."""
        is_gain = _OBJECTIVES[self.advance().text]

        def element() -> Rule:
            if self.token.kind == "}":
                return Rule(Literal(COST, (0, 0, (TUPLE,))), (NEVER,))
            cost = self._cost(is_gain)
            return _rule(cost, self._condition() if self._colon() and self.token.kind not in (";", "}") else ())

        rule = self.pooled(self.expect("{", "`{`, as in `#minimize{ C,J : cost(J,C) }`"), element)
        self.expect("}", "`:` before a condition, `;` between elements, or `}`")
        return rule

    # cost := term ["@" term] ("," term)*
    def _cost(self, is_gain: bool) -> Literal:
        first, weight = self.token, self.term(2)
        if self.metered:
            self.warn(lints.check_weight(weight), first.start)
        if is_gain:
            weight = Op(Operator.NEGATE, (weight,))
            with suppress(Undefined):
                weight = computed(weight)
        if (at := self.token).kind == "function":
            self.token = Token("@", "@", at.start, at.start + 1)
        priority, terms = self.term(2) if self.take("@") else 0, list[Term]()
        while self.take(","):
            self._check_length(len(terms) + 1)
            terms.append(self.term(3))
        return Literal(COST, (weight, priority, (TUPLE, *terms)))

    # show := "#show" [["-"] name "/" integer | term [":" body]]
    def _show(self) -> Rule:
        self.advance()
        if self.token.kind in (".", ")", "}", "end") or self._starts_clause():
            return _rule(Literal(LISTED, (quote(""),)), ())
        if self._starts_signature():
            return _rule(Literal(LISTED, (quote(str(self.signature("#show"))),)), ())
        term = self.term(2)
        return _rule(Literal(SHOWN, (term,)), self.body() if self._colon() and self.token.kind != "." else ())

    def _starts_clause(self) -> bool:
        is_timed = self.is_word(self.token, *TIME_CLAUSES) and self.read(self.token.end).kind in TERM_STARTS - {"("}
        return not self.is_loaded and (is_timed or self.starts_condition(self.token))

    def _starts_signature(self) -> bool:
        token = self.read(self.token.end) if self.token.kind == "-" else self.token
        for kind in ("name", "/", "integer"):
            if token.kind != kind:
                return False
            token = self.read(token.end)
        return token.kind != ":" and token.kind not in PRECEDENCE

    # signature := ["-"] name "/" integer
    def signature(self, directive: str) -> Predicate:
        example = f"as in `{directive} blocked/1.`"
        functor = "-" * self.take("-") + self.expect("name", f"a predicate, {example}").text
        self.expect("/", f"`/` and the number of arguments, {example}")
        if self.token.kind != "integer" or len(self.token.text) > 4 or int(self.token.text) > self.limits.body:
            raise self.unexpected(f"a number of arguments, up to {self.limits.body}")
        return predicate(functor, int(self.advance().text))


def _rule(head: Head, body: Body) -> Rule:
    """Build a rule without `#true`, unless it is a bare constraint or a directive that would have no body."""
    body = tuple([each for each in body if each != ALWAYS])
    needs_body = head == Constraint() or (isinstance(head, Literal) and head.pred in DIRECTIVES)
    return Rule(head, (ALWAYS,) if needs_body and not body else body)
