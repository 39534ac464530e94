"""Sets of patterns, in which a wider pattern subsumes the narrower ones."""

from collections.abc import Iterable, Iterator
from itertools import filterfalse

from lups._values.kinds import Mask, Pattern, mask_of


class Patterns:
    """Patterns stay in the order in which they were added, so that the same violation is reported each time."""

    __slots__ = ("_all", "_open_masks")

    def __init__(self) -> None:
        self._all: dict[Pattern, None] = {}
        self._open_masks: dict[Mask, None] = {}

    def __len__(self) -> int:
        return len(self._all)

    def __iter__(self) -> Iterator[Pattern]:
        return filterfalse(self.has_wider, self._all) if self._open_masks else iter(self._all)

    def add(self, pattern: Pattern) -> bool:
        """Return whether the pattern is new, and not subsumed by one that is already there."""
        if pattern in self._all or (self._open_masks and self.has_wider(pattern)):
            return False
        if None in pattern:
            if pattern.count(None) == len(pattern):
                self._all, self._open_masks = {}, {}
            self._open_masks[mask_of(pattern)] = None
        self._all[pattern] = None
        return True

    def has_wider(self, pattern: Pattern) -> bool:
        for mask in self._open_masks:
            wider = tuple([value if given else None for value, given in zip(pattern, mask, strict=True)])
            if wider in self._all and wider != pattern:
                return True
        return False


def narrowed(patterns: Iterable[Pattern], fixed: Pattern) -> list[Pattern]:
    """Intersect each pattern with `fixed`, and leave out those that do not meet it."""
    met = ([*zip(pattern, fixed, strict=True)] for pattern in patterns)
    agreeing = (pairs for pairs in met if all(a is None or b is None or a == b for a, b in pairs))
    return list(dict.fromkeys(tuple([b if a is None else a for a, b in pairs]) for pairs in agreeing))
