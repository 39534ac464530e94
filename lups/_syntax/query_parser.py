"""The grammar of queries."""

from lups._errors import clip, nearest
from lups._syntax import advice
from lups._syntax.lexer import Token
from lups._syntax.predicates import UNDEFINED
from lups._syntax.rule_parser import RuleParser
from lups._syntax.statements import Ordering, Query, QueryKind, Source, StateRef
from lups._syntax.terms import NOW, Var
from lups._syntax.tree import Body, outer_literals, variables_of
from lups._values.kinds import is_string, unquote

QUERY_KINDS = tuple(kind.value for kind in QueryKind)


class QueryParser(RuleParser):
    # query := ("holds" | "possibly") body ["order" "by" ordering] ["limit" integer] ["at" state] ["under" name]
    #        | (("why" | "revise") body | "models" | "optimal") ["at" state] ["under" name]
    #        | "history" body ["from" state] ["to" state] ["under" name]
    #        | "diff" state "to" state ["of" body] ["under" name]
    def query(self) -> Query:
        self.places, self.has_ranges = {}, False
        first = self.token
        if first.text not in QUERY_KINDS:
            hint = nearest(first.text, QUERY_KINDS) or ", as in `holds p(a)?`"
            raise self.error("syntax", f"a query starts with one of {', '.join(QUERY_KINDS)}{hint}", first)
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
        if token.text not in QUERY_KINDS or not self.is_word(token, token.text):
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
