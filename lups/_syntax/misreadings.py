"""Text that the grammar accepts, though its writer most likely meant something else. Each test gives the warning."""

import re
from collections.abc import Container

from lups._errors import clip
from lups._syntax.terms import Op, Range, Term, subterms
from lups._values.functions import Function
from lups._values.kinds import functor_of, is_string

_DATE = re.compile(r"\d{4}([-/])\d\d?\1\d\d?|\d\d?([-/])\d\d?\2(\d\d|\d{4})|\d{4}[-/]\d\d|\d\d?[-/]\d{4}")
_CODE = re.compile(r"\d{2,}-\d{4,}|(?=.{8})\d+(-\d+){2,}")
_FRACTION = re.compile(r"([1-9]\d*) ?/ ?(\d+)")
_REMAINDER = re.compile(r"[ \t]*(% ?(?:\d+|[A-Z]\w*)) *(?:[=<>!+*/,.)-].*)?(?:\Z|[\r\n])")
_FUNCTIONS = {
    "abs", "avg", "ceil", "coalesce", "concat", "count", "int", "len", "length", "lower", "max", "min", "mod",
    "pow", "round", "sqrt", "str", "strip", "substr", "substring", "sum", "trim", "upper",
}  # fmt: skip
_PARAMETER = re.compile(r"\$(\w+)|\{(\w+)\}|%\((\w+)\)s|^.:(\w+).$")


def of_operation(term: Op | Range, text: str) -> str | None:
    """`text` is how the whole term was written."""
    shown = clip(text, 60)
    if isinstance(term, Range) and isinstance(term.low, int) and isinstance(term.high, int) and term.low > term.high:
        return f"the range `{shown}` is empty; write its lower end first"
    if _DATE.fullmatch(text) or _CODE.fullmatch(text):
        looks = "a date" if _DATE.fullmatch(text) else "a phone number or a code"
        return f'`{shown}` reads like {looks}, but is computed as arithmetic; write it in quotes, as "{shown}"'
    if (fraction := _FRACTION.fullmatch(text)) and int(fraction[1]) < int(fraction[2]):
        return f"`{shown}` is 0, since division gives whole numbers; use a smaller unit, such as percent"
    binary = [each for each in subterms(term) if isinstance(each, Op) and each.function is not Function.NEGATE]
    texts = [each for operation in binary for each in operation.operands if isinstance(each, str)]
    if any(map(is_string, texts)):
        return f"`{shown}` has no value, since arithmetic takes numbers only; build the string in your program"
    if texts:
        return f'`{shown}` is arithmetic on a name, which has no value; write it in quotes, as "{shown}"'
    return None


def of_integer(digits: str) -> str | None:
    if len(digits) == 1 or not digits.startswith("0"):
        return None
    shown, value = clip(digits, 40), digits.lstrip("0") or "0"
    return f'`{shown}` is read as the number {value}; write a code in quotes, as "{shown}", and no commas in a number'


def of_string(string: str, params: Container[str]) -> str | None:
    for found in _PARAMETER.finditer(string[:1000]):
        if (name := next(filter(None, found.groups()))) in params:
            return f"a parameter is not filled in inside quotes; write ${name} in place of the whole string"
    return None


def of_equation(left: Term, right: Term) -> str | None:
    for target, source in ((left, right), (right, left)):
        if isinstance(source, Op) and source.function in (Function.ADD, Function.SUBTRACT):
            first, second = source.operands
            if first == target and isinstance(second, int) and second:
                return "`=` compares and does not assign, so this is never true; give the new value another variable"
    return None


def of_call(term: Term) -> str | None:
    """Of a comparison's operand, or of an argument that has variables."""
    if isinstance(term, tuple) and (name := functor_of(term)) in _FUNCTIONS:
        return f"`{name}(...)` is a term that stands for itself, and no function is called; compute it in your program"
    return None


def of_comment(text: str, offset: int) -> str | None:
    """Of what follows a term that ends at `offset`."""
    if found := _REMAINDER.match(text, offset):
        return f"`{found[1]}` starts a comment, and the rest of the line is not read; the remainder is written `\\`"
    return None
