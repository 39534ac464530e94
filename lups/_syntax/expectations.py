"""The statements that only a test has, and their grammar. Each starts with words that no command could start with."""

from datetime import datetime
from typing import NamedTuple, TypeAlias

from lups._errors import nearest
from lups._syntax.lexer import CLAUSES, Token
from lups._syntax.parser import Parser
from lups._syntax.statements import Query, QueryKind, Source, Update
from lups._syntax.terms import NOW, Var
from lups._syntax.traversal import variables_of
from lups._values.kinds import Row, Value, show_value, unquote
from lups._values.numbers import Number, is_number
from lups._values.times import read_time

# The codes that `refused` accepts if it names none. A typo must not pass for the refusal that was meant.
BY_THE_RULES = ("inconsistent", "unmet", "clash")
_REFUSALS = (*BY_THE_RULES, "suspect", "syntax", "unsafe", "unsupported", "limit", "no_such_state")


class Expectation(NamedTuple):
    """An `expect` statement.

    `text` is the `query` as it is sent, and `offset` is where its body starts. `rows` are the expected answers, or None
    if the query only has to hold.
    """

    query: Query
    text: str
    offset: int
    rows: tuple[Row, ...] | None


class ExpectedModels(NamedTuple):
    """An `expect models` statement. `text` is the query, and `models` are exactly those that it must list."""

    text: str
    models: frozenset[frozenset[Value]]


class ExpectedRefusal(NamedTuple):
    codes: tuple[str, ...]
    update: str


class Advance(NamedTuple):
    """A move of the test's clock, either `by` some seconds or `to` a time in ISO 8601."""

    by: Number | None
    to: str | None


class Load(NamedTuple):
    path: str


class Import(NamedTuple):
    path: str
    predicate: str
    flags: str


class BaseSettings(NamedTuple):
    flags: str


class Case(NamedTuple):
    name: str


Directive: TypeAlias = Expectation | ExpectedModels | ExpectedRefusal | Advance | Load | Import | BaseSettings | Case


class Step(NamedTuple):
    """One statement of a test, with the place where its text starts."""

    tree: Update | Query | Directive
    text: str
    offset: int


def answered(query: Query) -> list[Var]:
    """Return the variables that a query's answers have."""
    return [each for each in variables_of(query.body) if each is not NOW]


class ExpectationParser(Parser):
    # step := update | query | "expect" expectation | "advance" ["to"] term "." | "test" string "."
    #       | "settings" string "." | "load" string "." | "import" string "as" name ["with" string] "."
    def step(self) -> Step:
        first = self.token
        if not self.starts_directive():
            return Step(*self.statement())
        self.places, self.lints = {}, []
        directive = self._directive(self.advance())
        if not self.take(".") and self.token.kind != "end" and not isinstance(directive, ExpectedRefusal):
            raise self.unexpected(f"`.` to end the `{first.text}`")
        self.lints = []
        return Step(directive, self.text_since(first), first.start)

    def starts_directive(self) -> bool:
        word = self.token
        if not self.is_word(word, "expect", "advance", "load", "import", "settings", "test"):
            return False
        following = self.read(word.end)
        if word.text not in ("expect", "advance"):
            return following.kind == "string"
        return following.kind not in (".", "<-", "(", "end") and not self.is_word(following, *CLAUSES)

    def _directive(self, word: Token) -> Directive:
        match word.text:
            case "expect":
                return self._refusal() or self._models() or self._expectation()
            case "advance":
                return self._advance()
            case "test":
                return Case(self._string("a name"))
            case "settings":
                return BaseSettings(self._string("the flags of `kbd create`"))
            case "load":
                return Load(self._string("a file"))
            case "import":
                path = self._string("a file")
                if not self._word("as"):
                    raise self.unexpected("`as` and a predicate")
                name = self.expect("name", "a predicate").text
                return Import(path, name, self._string("the flags of `kbd import`") if self._word("with") else "")
            case _:
                raise AssertionError(word)

    def _string(self, what: str) -> str:
        return unquote(self.expect("string", f"{what}, in quotes").text)

    # "refused" [name] "{" ... "}"
    def _refusal(self) -> ExpectedRefusal | None:
        if not self.is_word(self.token, "refused") or self.read(self.token.end).kind not in ("name", "{"):
            return None
        self.advance()
        code = self.advance() if self.token.kind == "name" else None
        if code and code.text not in _REFUSALS:
            hint = nearest(code.text, _REFUSALS) or f"; it is one of {', '.join(_REFUSALS)}"
            message = f"write `expect refused {{ COMMANDS }}`, with any error code before the brace{hint}"
            raise self.error("syntax", message, code)
        opening, depth = self.expect("{", "the update that is to be refused, in braces"), 1
        while depth:
            if self.token.kind == "end":
                raise self.error("syntax", "this brace never closes", opening)
            depth += {"{": 1, "}": -1}.get(self.advance().kind, 0)
        definitions = "".join(f"#const {name}={show_value(value)}. " for name, value in self.constants().items())
        text = "{" + definitions + self.text[opening.end : self._last_end]
        return ExpectedRefusal((code.text,) if code else BY_THE_RULES, text)

    # ("models" | "optimal") ["at" state] ["under" name] "gives" ("{" [term ("," term)*] "}")+
    def _models(self) -> ExpectedModels | None:
        """Only the brace after `gives` tells `expect models` from a question about an atom of that name."""
        if self.token.text not in ("models", "optimal"):
            return None
        first, following = self.token, self.read(self.token.end)
        for clause in ("at", "under"):
            following = self.read(self.read(following.end).end) if self.is_word(following, clause) else following
        if following.text != "gives" or self.read(following.end).kind != "{":
            return None
        while self.token.start < following.start:
            self.advance()
        text, models = self.text_since(first), set[frozenset[Value]]()
        self.advance()
        while self.take("{"):
            models.add(frozenset(() if self.token.kind == "}" else self._row()))
            self.expect("}", "`,` or `}`")
        return ExpectedModels(text, frozenset(models))

    # ["no"] ["possibly"] body ["order" ...] ["limit" ...] ["at" state] ["under" name] ["gives" rows]
    def _expectation(self) -> Expectation:
        is_denied = self._modifier("no")
        kind = QueryKind.POSSIBLY if self._modifier("possibly") else QueryKind.HOLDS
        self._modifier("holds")
        first, body = self.token, self._question()
        order, limit = self._order_and_limit(body)
        at = self._state() if self._word("at") else None
        under = self.expect("name", "the name of a semantics").text if self._word("under") else None
        query, text = Query(kind, body, at, under, None, Source(), order, limit), f"{kind} {self.text_since(first)}"
        rows = () if is_denied else self._rows(answered(query)) if self._word("gives") else None
        return Expectation(query, text, first.start, rows)

    def _modifier(self, word: str) -> bool:
        following = self.read(self.token.end)
        is_clause = self.is_word(following, "at", "under", "gives")
        starts_body = not is_clause and following.kind in ("name", "variable", "directive", "function", "-")
        return self.is_word(self.token, word) and starts_body and self.take("name")

    # rows := "nothing" | term ("," term)* (";" ...)*
    def _rows(self, variables: list[Var]) -> tuple[Row, ...]:
        if self.token.text == "nothing" and self.read(self.token.end).kind in (".", "end"):
            self.advance()
            return ()
        if not variables:
            raise self.error("syntax", "the question has no variables to give values to; leave `gives` out", self.token)
        rows = list[Row]()
        while not rows or self.take(";"):
            first, row = self.token, self._row()
            if len(row) != len(variables):
                names = ", ".join(each.name for each in variables)
                message = f"an answer has a value for {names}; put `,` in one and `;` between two"
                raise self.error("syntax", message, first)
            rows.append(row)
        return tuple(rows)

    def _row(self) -> Row:
        values = [self._value()]
        while self.take(","):
            values.append(self._value())
        return tuple(values)

    def _value(self) -> Value:
        return self.value('expected a value, such as ann, "Ann", 41 or @time("2030-01-31")')

    def _advance(self) -> Advance:
        is_to, first = self._word("to"), self.token
        value = self._value()
        time = read_time(unquote(value)) if isinstance(value, str) and value[0] == '"' else value
        if is_to and isinstance(time, datetime):
            return Advance(None, time.isoformat())
        if not is_to and is_number(value) and value >= 0:
            return Advance(value, None)
        raise self.error("syntax", 'write `advance 2h.` or `advance to "2030-01-31T12:00".`', first)
