"""`optimal`: the best models by the weak constraints, each with the update that enacts it."""

from collections.abc import Callable
from functools import partial
from typing import Any

from lups._asp import tasks
from lups._asp.listing import Optimum
from lups._errors import KbError, clip
from lups._query.holds import Reading
from lups._solve.showing import listed_predicates
from lups._solve.stable import StableReasoner
from lups._syntax.params import typed_value

# The search stops early by this share of the time that is left, within these seconds, so that its reply is in time.
_SPARE_SHARE, _LEAST_SPARE, _MOST_SPARE = 0.1, 0.15, 2.0


def optimal(reading: Reading, count: int) -> dict[str, Any]:
    reasoner = reading.reasoner
    if not isinstance(reasoner, StableReasoner):
        message = f"`optimal` chooses among models, and {reasoner.semantics.name} has only one; ask `under dsm`"
        raise KbError("unsupported", message)
    best = _search(reasoner, count + 1) if reading.has_model else Optimum([], [], {}, True, True, None)
    # Those that have an update come first, so that the two lists go together.
    enacted = sorted(zip(best.models, best.updates[:count], strict=False))
    reply = reasoner.listed([model for model, _ in enacted] + sorted(best.models[len(enacted) :]), count)
    reply |= {"cost": list(map(typed_value, best.costs.values())), "priorities": list(best.costs)}
    reply |= {"proven": best.is_proven, "updates": [update for _, update in enacted], "warnings": _warnings(best)}
    return reply | {"more": True} if best.is_proven and not best.is_complete else reply


def _search(reasoner: StableReasoner, count: int) -> Optimum:
    view, context = reasoner.view, reasoner.context
    problem, seconds = reasoner.problem(view.dependencies.all_nodes()), context.seconds_left()
    spare = min(max(_SPARE_SHARE * seconds, _LEAST_SPARE), _MOST_SPARE, seconds / 2)
    return context.run(
        tasks.optimal, problem, listed_predicates(view), count, partial(_less, context.seconds_left, spare)
    )


def _less(seconds_left: Callable[[], float], spare: float) -> float:
    return seconds_left() - spare


def _warnings(best: Optimum) -> list[str]:
    warnings = ["time ran out, so a better model may exist; raise the `timeout` to search on"] * (not best.is_proven)
    if best.ignored:
        warnings.append(
            f"a weak constraint adds nothing for {clip(best.ignored, 60)}; "
            "a weight must be a number, and a priority a whole one"
        )
    return warnings
