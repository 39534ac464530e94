"""Reading back text that kbd or clingo printed."""

from sys import maxsize

from lups._caches import cached
from lups._context import DEPTH_CEILING, Limits
from lups._syntax.parser import Parser
from lups._syntax.passes import scoped
from lups._syntax.quick import quick_rule
from lups._syntax.rule import Rule
from lups._syntax.statements import Command, Verb
from lups._syntax.template_cache import cached_command
from lups._syntax.terms import Term, Terms, is_ground, parts
from lups._values.kinds import Value

# Stored text has passed the limits that were in force when it was accepted.
LENIENT = Limits(depth=DEPTH_CEILING * 2, body=maxsize)


class _StoredParser(Parser):
    metered = False


def _parser(text: str) -> Parser:
    return _StoredParser(text, {}, LENIENT).started()


def read_term(text: str) -> Term:
    return _parser(text).term(1)


def read_value(text: str) -> Value:
    value = read_term(text)
    assert is_ground(value)
    return value


def read_arguments(text: str) -> Terms:
    """Return the arguments of the term `f(...)`."""
    return parts(read_term(text))


@cached(30_000)
def read_rule(text: str) -> Rule:
    return (cached_command(text, None, _as_assertion) or quick_rule(text, LENIENT) or _as_assertion(text)).rule


def _as_assertion(text: str) -> Command:
    return Command(Verb.ASSERT, scoped(_parser(text).rule()))


@cached(30_000)
def read_command(text: str) -> Command:
    return _parser(text).command()


def is_command(text: str) -> bool:
    """Whether a printed text is a command, and not a rule."""
    return text.startswith(("always ", "assert ", "retract ", "cancel "))
