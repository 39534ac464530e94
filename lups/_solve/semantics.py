"""What a semantics must say about itself. `lups._semantics` has one of these for each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeAlias

from lups._asp.writer import Encoding
from lups._context import Meter
from lups._decide.causal import STABLE_LOGIC
from lups._evaluate.ground import Atom, Logic


@dataclass(frozen=True, kw_only=True)
class Stable(Encoding):
    """A semantics with any number of two-valued models.

    Unless it is `abductive`, each of its models must be an `update` model. And where the `update` model is unique and
    free of ties, it must be this semantics' model too. Evaluation without clingo relies on both.
    """

    always_consistent: bool = False
    # A state that has a model under one semantics has a model under each that is less selective.
    selectivity: int | None = None
    layered: ClassVar[bool] = True
    logic: ClassVar[Logic] = STABLE_LOGIC


@dataclass(frozen=True, kw_only=True)
class WellFounded:
    """A semantics with one three-valued model. `decide` sets the values of the atoms of a slice.

    One that is not `layered` reads the rules as a single program, and takes no `not` heads.
    """

    name: str
    decide: Callable[[list[Atom], Meter], None]
    layered: bool
    abductive: ClassVar[bool] = False
    weighs_layers: ClassVar[bool] = False

    @cached_property
    def logic(self) -> Logic:
        return Logic(self.layered, self.decide, three_valued=True)


Semantics: TypeAlias = Stable | WellFounded
