"""Rules and standing commands as a state holds them: by their text, with an id that is never used again."""

from typing import NamedTuple, TypeAlias, TypeVar

from lups._caches import cached
from lups._rules.edition import CURRENT, Edition
from lups._rules.lowering import Lowered, Owner
from lups._rules.passes import implied_rules
from lups._syntax.rule import Rule
from lups._syntax.statements import Command
from lups._syntax.stored import read_command, read_rule
from lups._syntax.terms import Terms, Var

T = TypeVar("T")


class StoredRule(NamedTuple):
    """A rule in a state. With a `part`, it is that one of the plain rules which a choice or disjunction implies."""

    text: str
    id: str
    part: int | None = None

    @property
    def rule(self) -> Rule:
        return read_rule(self.text) if self.part is None else _implied(self.text)[self.part].rule

    @property
    def whole(self) -> "StoredRule":
        return self if self.part is None else StoredRule(self.text, self.id)

    @property
    def evaluated(self) -> list["StoredRule"]:
        """The plain rules and the constraint that are evaluated for this rule."""
        if not self.rule.is_composite:
            return [self]
        return [self] * self.rule.constrains + [self._replace(part=part) for part in range(len(_implied(self.text)))]

    @property
    def owner(self) -> Owner:
        return self.lowered().owner

    def lowered(self, edition: Edition = CURRENT) -> Lowered:
        return _lowered(self.text, self.part, edition)

    def of_whole(self, values: tuple[T, ...]) -> tuple[T, ...]:
        """Map values for this part's variables to the variables of the whole rule, which its holes refer to."""
        return values if self.part is None else tuple([values[n] for n in _implied(self.text)[self.part].columns])

    def of_part(self, terms: Terms) -> Terms:
        """Map terms for the whole rule's variables to this part's. A variable of the part alone gets a new one."""
        if self.part is None:
            return terms
        rule, columns = _implied(self.text)[self.part]
        given = dict(zip(columns, terms, strict=True))
        return tuple([given.get(n, Var(f"_P{n}")) for n in range(len(rule.variables))])


class _Implied(NamedTuple):
    """`columns` says where each variable of the composite rule is among those of the implied one."""

    rule: Rule
    columns: tuple[int, ...]


@cached(8192)
def _implied(text: str) -> list[_Implied]:
    whole = read_rule(text)
    return [_Implied(each, tuple(map(each.variables.index, whole.variables))) for each in implied_rules(whole)]


@cached(30_000)
def _lowered(text: str, part: int | None, edition: Edition) -> Lowered:
    """Compiled plans are found by this very object, so it has a cache that passing questions cannot flush."""
    return edition.lower(StoredRule(text, "", part).rule)


class StandingCommand(NamedTuple):
    text: str
    id: str

    @property
    def command(self) -> Command:
        return read_command(self.text)

    @property
    def rule(self) -> Rule:
        return self.command.rule

    def lowered(self, edition: Edition = CURRENT) -> Lowered:
        """Lower the command's condition, which is the part that is evaluated."""
        return edition.lower_question(self.command.when)


Stored: TypeAlias = StoredRule | StandingCommand


class Use(NamedTuple):
    """A place where a predicate is read. `position` counts the `reads` of the lowered reader."""

    reader: Stored
    position: int
