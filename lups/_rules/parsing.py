"""Users' text to trees whose rules are safe."""

from collections.abc import Mapping

from lups._errors import KbError, clip
from lups._limits import Limits
from lups._rules.lowering import unsafe_variable
from lups._syntax import misreadings
from lups._syntax.expectations import ExpectationParser, Step
from lups._syntax.quick import quick_query, quick_update
from lups._syntax.terms import Anonymous, Var
from lups._syntax.tree import Query, Rule, Update
from lups._syntax.update_parser import Statement
from lups._values.kinds import Value


class _SafeParser(ExpectationParser):
    def check_safety(self, rule: Rule, given: tuple[Var, ...] = ()) -> None:
        if self.places and (var := unsafe_variable(rule, given)):
            token = self.places[(Anonymous if var.anonymous else Var)(var.name)]
            name = clip(token.text, 40)
            mend = next(filter(None, map(misreadings.of_unbound, rule.body)), None) or (
                f"add a positive literal such as thing({name}), "
                "or write `_` inside a `not` literal to say that there is none"
            )
            raise self.error("unsafe", f"nothing binds the variable {name}; {mend}", token)


def parse_update(text: str, params: Mapping[str, Value], limits: Limits, *, braces: bool = True) -> Update:
    """Without `braces` the text is a logic program, in which a brace starts a choice rule."""
    return quick_update(text, params, limits) or _SafeParser(text, params, limits).update(braces)


def parse_query(text: str, params: Mapping[str, Value], limits: Limits) -> Query:
    if query := quick_query(text, params, limits):
        return query
    parser = _SafeParser(text, params, limits).started()
    query = parser.query()
    parser.expect("end", "the end of the request, which holds one query")
    return query


def parse_script(text: str, params: Mapping[str, Value], limits: Limits) -> list[Statement]:
    parser = _SafeParser(text, params, limits).started()
    statements = []
    while parser.token.kind != "end":
        first, is_directive = parser.token, parser.starts_directive()
        try:
            statements.append(parser.statement())
        except KbError:
            if not is_directive:
                raise
            raise parser.error("syntax", f"`{first.text}` is for tests; run the file with `kbd test`", first) from None
    return statements


def parse_test(text: str, params: Mapping[str, Value], limits: Limits) -> list[Step]:
    parser = _SafeParser(text, params, limits).started()
    steps = []
    while parser.token.kind != "end":
        steps.append(parser.step())
    return steps
