"""Minimal update answer sets (Eiter): no other model violates a proper subset of the rules."""

from lups._asp import overriding
from lups._solve.semantics import Stable


def one_rank(layer: int) -> int:
    return 0


SEMANTICS = Stable(name="minimal", position=40, encode=overriding.update_models, rank=one_rank, selectivity=0)
