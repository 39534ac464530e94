"""Lints for text that the grammar accepts, though its writer most likely meant something else.

Each function returns its warning, or None if it has none.
"""

import re
from collections.abc import Container

from lups._errors import clip
from lups._syntax.advice import INSTEAD
from lups._syntax.printer import show_element, show_term
from lups._syntax.terms import NOW, Op, Range, Term, Terms, is_ground, locals_in, occurrences, variables
from lups._syntax.traversal import outer_literals, terms_of
from lups._syntax.tree import Aggregate, Comparison, Element
from lups._values.functions import Builtin, is_infix
from lups._values.kinds import TUPLE, functor_of, is_string, show_value
from lups._values.numbers import is_number
from lups._values.operators import Operator
from lups._values.order import Relation
from lups._values.times import read_time

WHOLE_QUOTIENT = "`/` gives the whole quotient, and drops the rest; write @div(A,B) to divide exactly"
NO_POWER = "`^` is the bitwise exclusive or; a power is written `**`"
BITWISE_NEGATION = "in a loaded text `~` before a term is bitwise negation, which takes numbers only; write `-`"
SEMICOLON_IN_BODY = "in a body `;` means and, as `,` does; for or, write one rule for each alternative"
NO_CHOICE = "these braces only group commands; for a choice, write `assert` before them or a full stop after them"
COMMA_IN_HEAD = "to clingo a `,` in a head means or; write `|` for that, or a rule for each atom if all are to hold"
CUT_OFF = "the text ends without a full stop, so this statement may have been cut off; if it is whole, end it with `.`"
NO_BODY = "the text ends at this arrow, so the head holds without a condition; write the body, or leave the arrow out"

_DATE = re.compile(r"\d{4}([-/])\d\d?\1\d\d?|\d\d?([-/])\d\d?\2(\d\d|\d{4})|\d{4}[-/]\d\d|\d\d?[-/]\d{4}")
_CODE = re.compile(r"\d{2,}-\d{4,}|(?=.{8})\d+(-\d+){2,}")
_FRACTION = re.compile(r"([1-9]\d*) ?/ ?(\d+)")
_REMAINDER = re.compile(r"[ \t]*(% ?(?:\d+|[A-Z]\w*)) *(?:[=<>!+*/,.)-].*)?(?:\Z|[\r\n])")
_FUNCTIONS = {
    "abs", "avg", "ceil", "coalesce", "concat", "count", "int", "len", "length", "lower", "max", "min", "mod",
    "floor", "now", "pow", "round", "sqrt", "str", "strip", "substr", "substring", "sum", "trim", "upper",
}  # fmt: skip
_PARAMETER = re.compile(r"\$(\w+)|\{(\w+)\}|%\((\w+)\)s|^.:(\w+).$")


def check_operation(term: Op | Range, text: str) -> str | None:
    """Check arithmetic or a range. `text` is the whole term as it was written."""
    shown = clip(text, 60)
    if isinstance(term, Range) and isinstance(term.low, int) and isinstance(term.high, int) and term.low > term.high:
        return f"the range `{shown}` is empty; write its lower end first"
    if isinstance(term, Range) and any(is_ground(end) and not isinstance(end, int) for end in (term.low, term.high)):
        return f"the range `{shown}` is empty, since its ends must be whole numbers; compare with `<=` instead"
    if _DATE.fullmatch(text) or _CODE.fullmatch(text):
        looks = "a date" if _DATE.fullmatch(text) else "a phone number or a code"
        remedy = f'write @time("{shown}")' if read_time(text) else f'write it in quotes, as "{shown}"'
        return f"`{shown}` reads like {looks}, but is computed as arithmetic; {remedy}"
    if (fraction := _FRACTION.fullmatch(text)) and int(fraction[1]) < int(fraction[2]):
        return f"`{shown}` is 0, since `/` gives whole numbers; write @div({fraction[1]},{fraction[2]})"
    binary = [each for each in occurrences((term,), Op) if is_infix(each.function)]
    texts = [each for operation in binary for each in operation.operands if isinstance(each, str)]
    if any(map(is_string, texts)):
        return f"`{shown}` has no value, since arithmetic takes no strings; see @concat, @number and @time"
    if texts:
        return f'`{shown}` is arithmetic on a name, which has no value; write it in quotes, as "{shown}"'
    return None


def check_digits(digits: str) -> str | None:
    if not digits.startswith("0") or not digits[1:2].isdigit():
        return None
    shown, value = clip(digits, 40), re.sub(r"^0+(?=\d)", "", digits)
    return f'`{shown}` is read as the number {value}; write a code in quotes, as "{shown}", and no commas in a number'


def check_function(function: Builtin, args: Terms) -> str | None:
    if misfit := function.misfit(tuple([arg if is_ground(arg) else None for arg in args])):
        return f"{function.name} has no value for {clip(show_value(misfit[0]), 60)}; it takes {misfit[1]}"
    return None


def check_aggregate(element: Element) -> str | None:
    if not isinstance(element, Aggregate) or element.has_lead:
        return None
    return _check_bare_atom(element) or _check_fixed_tuple(element) or _check_sum(element)


def explain_unbound(element: Element) -> str | None:
    """Return advice if this element is a likely reason why a variable is unbound."""
    if isinstance(element, Comparison):
        return check_call(element.left) or check_call(element.right)
    return _check_bare_atom(element) if isinstance(element, Aggregate) else None


def _check_bare_atom(element: Aggregate) -> str | None:
    for terms, condition in element.selections:
        if not condition and len(terms) == 1 and isinstance(terms[0], tuple) and functor_of(terms[0]) != TUPLE:
            shown = clip(show_term(terms[0]), 60)
            return f"`{shown}` is a term here, and is not looked up; put it after `:`, as in `#count{{ X : p(X) }}`"
    return None


def _check_fixed_tuple(element: Aggregate) -> str | None:
    terms = element.selections[0].terms if len(element.selections) == 1 else ()
    if not locals_in(terms) and (outer := [each for each in variables(terms) if each is not NOW]):
        return (
            f"`{clip(outer[0].name, 40)}` also stands outside `{clip(show_element(element), 80)}`, which so has "
            "at most one tuple; give it another name inside the braces"
        )
    return None


def _check_sum(element: Aggregate) -> str | None:
    """Warn of a sum that drops equal values. SQL adds one for each row, but `#sum` for each distinct tuple."""
    if element.aggregator and element.aggregator.sums:
        for terms, condition in element.selections:
            read = locals_in(terms_of(each for each in outer_literals(condition) if not each.naf))
            left_out = [each for each in read if each not in locals_in(terms) and not each.name.startswith("_")]
            if len(terms) == 1 and left_out:
                key = next((each.name for each in left_out if not each.anonymous), "Key")
                return (
                    f"`{clip(show_element(element), 80)}` adds equal values only once; put what tells them apart "
                    f"after the value, as in `{clip(show_term(terms[0]), 40)},{key} : ...`"
                )
    return None


def check_string(string: str, params: Container[str]) -> str | None:
    for found in _PARAMETER.finditer(string[:1000]):
        if (name := next(filter(None, found.groups()))) in params:
            return f"a parameter is not filled in inside quotes; write ${name} in place of the whole string"
    return None


def check_equation(left: Term, right: Term) -> str | None:
    for target, source in ((left, right), (right, left)):
        if isinstance(source, Op) and source.function in (Operator.ADD, Operator.SUBTRACT):
            first, second = source.operands
            if first == target and isinstance(second, int) and second:
                return "`=` compares and does not assign, so this is never true; give the new value another variable"
    return None


def check_call(term: Term) -> str | None:
    """Warn of a compound such as `len(X)`, in a comparison or a head, that looks like a function call."""
    if isinstance(term, tuple) and (name := functor_of(term)) in _FUNCTIONS:
        remedy = f"write {INSTEAD[name]}" if name in INSTEAD else "compute it in your program"
        return f"`{name}(...)` is a term that stands for itself, and no function is called; {remedy}"
    return None


def check_comment(text: str, offset: int) -> str | None:
    """Warn of a `%` that looks like a remainder, after the term that ends at `offset`."""
    if found := _REMAINDER.match(text, offset):
        return f"`{found[1]}` starts a comment, and the rest of the line is not read; the remainder is written `\\`"
    return None


def check_middle(term: Term) -> str | None:
    """Check a term that stands between two comparison signs."""
    if isinstance(term, Op) and term.function is Operator.AND:
        return "`&` is the bitwise and, so this is one chain of comparisons; write `,` between two"
    return None


def check_bound(term: Term) -> str | None:
    """Check a term with which a count is compared."""
    if isinstance(term, str) and not is_string(term):
        name = clip(term, 40)
        return f"the bound `{name}` is a name, which is above every number; give it a value with `#const {name}=...`"
    return None


def check_weight(term: Term) -> str | None:
    if is_ground(term) and not is_number(term):
        return f"the weight `{clip(show_term(term), 40)}` is no number, so this costs nothing"
    return None


def check_compared_head(head: Comparison) -> str | None:
    if not isinstance(head.left, str | tuple) or (isinstance(head.left, tuple) and functor_of(head.left) == TUPLE):
        return None
    if head.relation is Relation.AT_MOST:
        return "`<=` compares two terms; the arrow of a rule is `<-`"
    return f"`{head.relation.sign}` compares two terms, and stores nothing; write a value as a fact, as in `limit(5).`"
