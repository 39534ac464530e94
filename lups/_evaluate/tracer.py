"""The grounder for explanations."""

from collections.abc import Set

from lups._evaluate.ground import Logic
from lups._evaluate.grounder import Grounder
from lups._limits import Limits, Meter
from lups._state.view import View
from lups._values.kinds import Value


class _Everything:
    def __contains__(self, _: object) -> bool:
        return True


class Tracer(Grounder):
    """A grounder that keeps every instance whole, facts included, so that proofs can be read off."""

    def __init__(self, view: View, meter: Meter, limits: Limits, fresh: Set[Value], logic: Logic) -> None:
        super().__init__(view, meter, limits, fresh, logic)
        self.tabled = self.doubtful = _Everything()
        self.plans = view.schema.plans.setdefault(Tracer, {})
