"""What the translation needs to know of a stable semantics."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from lups._asp.writer import Writer


@dataclass(frozen=True, kw_only=True)
class Encoding:
    """`encode` writes a state as a clingo program.

    With `rank`, only the models whose violated rules are minimal count, compared rank by rank from the highest; it
    maps a layer to its rank. With `abductive`, any rule may be given up, at a cost that `encode` minimises.
    """

    name: str
    encode: Callable[[Writer], Iterable[str]]
    rank: Callable[[int], int] | None = None
    abductive: bool = False

    @property
    def weighs_layers(self) -> bool:
        """Whether the order of two rules matters even where they do not conflict."""
        return self.abductive or (self.rank is not None and self.rank(0) != self.rank(1))

    @property
    def gives_up(self) -> bool:
        return self.rank is not None or self.abductive
