"""Users' text to trees whose rules are safe."""

from collections.abc import Mapping

from lups._errors import KbError, clip
from lups._limits import Limits
from lups._rules.intervals import with_intervals
from lups._rules.lowering import unsafe_variable
from lups._syntax import lints
from lups._syntax.expectations import ExpectationParser, Step
from lups._syntax.quick import quick_query, quick_update
from lups._syntax.statements import Query, Update
from lups._syntax.terms import Anonymous, Var
from lups._syntax.tree import Rule
from lups._syntax.update_parser import Statement
from lups._values.kinds import Value


class _SafeParser(ExpectationParser):
    def made_safe(self, rule: Rule, given: tuple[Var, ...] = ()) -> Rule:
        if not self.places:
            return rule
        rule, doubtful = with_intervals(rule, given, is_loaded=self.is_loaded)
        if var := doubtful or unsafe_variable(rule, given):
            token = self.places[(Anonymous if var.anonymous else Var)(var.name)]
            name = clip(token.text, 40)
            mend = next(filter(None, map(lints.of_unbound, rule.body)), None) or (
                f"add a positive literal such as thing({name}), "
                "or write `_` inside a `not` literal to say that there is none"
            )
            mend = f"give it a range, as in `{name} = 1..9`" if doubtful else mend
            raise self.error("unsafe", f"nothing binds the variable {name}; {mend}", token)
        return rule


class _ScriptParser(_SafeParser):
    fills_text = True

    def has_more(self) -> bool:
        self.skip_definitions()
        return self.token.kind != "end"


def parse_update(text: str, params: Mapping[str, Value], limits: Limits, *, is_loaded: bool = False) -> Update:
    """A text that `is_loaded` is a logic program, and is read as clingo reads it."""
    return quick_update(text, params, limits) or _SafeParser(text, params, limits, is_loaded=is_loaded).update()


def parse_query(text: str, params: Mapping[str, Value], limits: Limits) -> Query:
    if query := quick_query(text, params, limits):
        return query
    parser = _ScriptParser(text, params, limits).started()
    parser.skip_definitions()
    query = parser.query()
    parser.expect("end", "the end of the request, which holds one query")
    return query


def parse_script(
    text: str, params: Mapping[str, Value], limits: Limits, constants: Mapping[str, Value] | None = None
) -> list[Statement]:
    """`constants` take the place of the script's own."""
    parser = _ScriptParser(text, params, limits).started()
    parser.override(constants or {})
    statements = []
    while parser.has_more():
        first, is_directive = parser.token, parser.starts_directive()
        try:
            statements.append(parser.statement())
        except KbError:
            if not is_directive:
                raise
            raise parser.error("syntax", f"`{first.text}` is for tests; run the file with `kbd test`", first) from None
    return statements


def parse_test(text: str, params: Mapping[str, Value], limits: Limits) -> list[Step]:
    parser = _ScriptParser(text, params, limits).started()
    steps = []
    while parser.has_more():
        steps.append(parser.step())
    return steps
