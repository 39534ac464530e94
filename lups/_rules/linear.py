"""Arithmetic that can be run backwards, as in clingo: one unknown under `+`, `-`, and `*` by a non-zero integer."""

from typing import assert_never

from lups._syntax.terms import Op, Term
from lups._values.functions import Function


def inverted(operation: Op, result: Term) -> tuple[Term, Op] | None:
    """The operand that is not an integer, and the operation that gives it from the result.

    For a product that is the whole quotient, so the caller must check it by running the operation forwards.
    """
    unknown = [operand for operand in operation.operands if not isinstance(operand, int)]
    if len(unknown) != 1:
        return None
    (operand,) = unknown
    constant = next((each for each in operation.operands if isinstance(each, int)), 0)
    match function := operation.function:
        case Function.NEGATE:
            return operand, Op(Function.NEGATE, (result,))
        case Function.ADD:
            return operand, Op(Function.SUBTRACT, (result, constant))
        case Function.SUBTRACT if operation.operands == (operand, constant):
            return operand, Op(Function.ADD, (result, constant))
        case Function.SUBTRACT:
            return operand, Op(Function.SUBTRACT, (constant, result))
        # clingo dies of the smallest integer divided by -1.
        case Function.MULTIPLY if constant == -1:
            return operand, Op(Function.SUBTRACT, (0, result))
        case Function.MULTIPLY:
            return (operand, Op(Function.DIVIDE, (result, constant))) if constant else None
        case Function.DIVIDE | Function.REMAINDER:
            return None
        case _:
            assert_never(function)
