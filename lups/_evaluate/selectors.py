"""Which members of a family of rules can apply to a goal, found from the data and not by trying each.

For `ok(ann)` and the family `ok(U) <- role(U,$0), not off(U)`, the *selector* is the question `role(ann,$0)`.
"""

from typing import NamedTuple

from lups._evaluate.plan import Planner
from lups._rules.binding import bound_by, can_run
from lups._rules.items import Equation, Item, Positive, item_variables
from lups._rules.lowering import Lowered
from lups._state.templates import Template
from lups._syntax.predicates import ANSWER
from lups._syntax.terms import Var, variables
from lups._syntax.tree import Literal
from lups._values.kinds import Mask


class Selector(NamedTuple):
    """An answer of `question` has the goal's values, and then those of `parameters`."""

    question: Lowered
    parameters: tuple[Var, ...]


def selector_of(template: Template, mask: Mask, members: int, planner: Planner) -> Selector | None:
    """The start of the template's body that fixes most parameters, while it gives fewer rows than there are members."""
    head, body = template.lowered.conclusion, template.lowered.body
    given = tuple([arg for arg, known in zip(head.args, mask, strict=True) if known])
    literals = [item for item in body if isinstance(item, Positive)]
    bound = bound_by(literals)
    equations = [item for item in body if isinstance(item, Equation) and can_run(item, bound)]
    unknown = set(template.parameters).difference(variables(given))
    best, rows, items, fixed = None, 1.0, list[Item](), dict[Var, None]()
    for step in planner.plan(head.args, mask, [*literals, *equations]).steps:
        rows *= max(step.rows, 1)
        if rows >= members:
            break
        items.append(step.item)
        if more := [var for var in item_variables(step.item) if var in unknown and var not in fixed]:
            fixed.update(dict.fromkeys(more))
            best = Selector(
                Lowered(template.rule, Literal(ANSWER, (*given, *fixed)), tuple(items), (), ()), tuple(fixed)
            )
    return best
