"""Which variables a body binds. Safety, open variables, the planner and the translation to clingo all rely on this.

As in clingo, arithmetic can be solved for one unknown under `+`, `-`, and `*` by a non-zero integer.
"""

from collections.abc import Iterable, Set
from datetime import datetime
from typing import assert_never

from lups._rules.items import (
    Aggregation,
    Assumed,
    Compute,
    Equation,
    Item,
    Known,
    Member,
    Negative,
    Positive,
    Solve,
    Test,
    item_variables,
)
from lups._syntax.terms import Op, Term, Var, variables
from lups._values.functions import Builtin
from lups._values.numbers import is_number
from lups._values.operators import Operator


def can_run(item: Item, bound: Set[Var]) -> bool:
    """Whether an item can be evaluated once these variables have values. It then binds all its variables."""

    def have(*terms: Term) -> bool:
        return bound >= set(variables(terms))

    match item:
        case Positive() | Known():
            return True
        case Negative() | Assumed():
            return have(*item.args)
        case Test():
            return have(item.left, item.right)
        case Equation():
            return have(item.left) or have(item.right)
        case Compute():
            return have(*item.operands)
        case Solve():
            return have(*item.operation.operands) or have(*item.inverse.operands)
        case Member():
            return have(item.low, item.high)
        case Aggregation():
            return have(*item.inputs, *(guard.term for guard in item.guards if not item.can_bind(guard)))
        case _:
            assert_never(item)


def bound_by(body: Iterable[Item], given: Iterable[Var] = ()) -> set[Var]:
    bound, waiting = set(given), list(body)
    while True:
        blocked = []
        for item in waiting:
            if can_run(item, bound):
                bound.update(item_variables(item))
            else:
                blocked.append(item)
        if not blocked or len(blocked) == len(waiting):
            return bound
        waiting = blocked


def with_solving(body: Iterable[Item], given: Iterable[Var] = ()) -> list[Item]:
    """Return the body with a `Solve` in place of each `Compute` that has to be run backwards."""
    items, bound = list(body), set(given)
    while any(isinstance(item, Compute) for item in items):
        bound = bound_by(items, bound)
        stuck = ((n, item) for n, item in enumerate(items) if isinstance(item, Compute) and not can_run(item, bound))
        solvable = ((n, solve) for n, item in stuck if (solve := _backwards(item)) and can_run(solve, bound))
        if (found := next(solvable, None)) is None:
            break
        position, items[position] = found
    return items


def _backwards(item: Compute) -> Solve | None:
    match inverted(Op(item.function, item.operands), item.result):
        case Var() as unknown, Op(function, operands):
            return Solve(item, Compute(unknown, function, operands))
        case _:
            return None


def inverted(operation: Op, result: Term) -> tuple[Term, Op] | None:
    """Return the one operand that is no number or time, and the operation that computes it from the result.

    For a product that is the whole quotient, so the caller must check it by running the operation forwards.
    """
    constants = [each for each in operation.operands if is_number(each) or isinstance(each, datetime)]
    unknown = [each for each in operation.operands if each not in constants]
    if len(unknown) != 1:
        return None
    operand, constant = unknown[0], constants[0] if constants else 0
    match function := operation.function:
        case Operator.NEGATE:
            return operand, Op(Operator.NEGATE, (result,))
        case Operator.ADD:
            return operand, Op(Operator.SUBTRACT, (result, constant))
        case Operator.SUBTRACT if operation.operands == (operand, constant):
            return operand, Op(Operator.ADD, (result, constant))
        case Operator.SUBTRACT:
            return operand, Op(Operator.SUBTRACT, (constant, result))
        case Operator.MULTIPLY:
            return (operand, Op(Operator.DIVIDE, (result, constant))) if constant and type(constant) is int else None
        case Operator.DIVIDE | Operator.REMAINDER | Operator.POWER | Operator.ABSOLUTE | Builtin():
            return None
        case Operator.AND | Operator.OR | Operator.XOR:
            return None
        case _:
            assert_never(function)
