"""What a semantics must say about itself. Each module of `lups._semantics` fills in one of these."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeAlias

from lups._asp.encoding import Encoding
from lups._decide.causal import STABLE_LOGIC
from lups._evaluate.ground import Atom, Logic
from lups._limits import Meter


@dataclass(frozen=True, kw_only=True)
class Stable(Encoding):
    """A semantics with any number of two-valued models. `position` is its place in lists.

    Unless it is `abductive`, every model must be an `update` model, and where those are unique and free of ties
    they must be the models. The direct path relies on that.
    """

    position: int
    always_consistent: bool = False
    # How hard it is to have a model: a state that has one under a higher figure has one under a lower figure too.
    selectivity: int | None = None
    layered: ClassVar[bool] = True
    logic: ClassVar[Logic] = STABLE_LOGIC


@dataclass(frozen=True, kw_only=True)
class WellFounded:
    """A semantics with one three-valued model. `decide` sets the values of the atoms of a slice.

    One that is not `layered` reads the rules as a single program, and takes no `not` heads.
    """

    name: str
    position: int
    decide: Callable[[list[Atom], Meter], None]
    layered: bool
    abductive: ClassVar[bool] = False
    weighs_layers: ClassVar[bool] = False

    @cached_property
    def logic(self) -> Logic:
        return Logic(self.layered, self.decide, three_valued=True)


Semantics: TypeAlias = Stable | WellFounded
