"""What a semantics must say about itself. Each module of `lups._semantics` fills in one of these."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, TypeAlias

from lups._engine.grounder import Atom
from lups._limits import Meter

if TYPE_CHECKING:
    from lups._asp.writer import Writer


@dataclass(frozen=True)
class Stable:
    """A semantics with any number of two-valued models.

    `encode` writes a state as a clingo program. With `rank`, only the models whose violated rules are minimal
    count, compared rank by rank from the highest; it maps a layer to its rank. With `abductive`, any rule may be
    given up, at a cost that `encode` minimises. Without it, every model must be an `update` model, and where
    those are unique and free of ties they must be the models, for the direct path relies on that.
    """

    name: str
    position: int
    encode: Callable[["Writer"], Iterable[str]]
    rank: Callable[[int], int] | None = None
    abductive: bool = False
    always_consistent: bool = False
    # Among the causal semantics that give one: a state with a model under a higher figure has one under a lower.
    rigour: int | None = None

    @property
    def gives_up(self) -> bool:
        return self.rank is not None or self.abductive


@dataclass(frozen=True)
class WellFounded:
    """A semantics with one three-valued model. `decide` sets the values of the atoms of a slice.

    One that is not `layered` reads the rules as a single program, and takes no `not` heads.
    """

    name: str
    position: int
    decide: Callable[[list[Atom], Meter], None]
    layered: bool
    abductive: ClassVar[bool] = False


Semantics: TypeAlias = Stable | WellFounded
