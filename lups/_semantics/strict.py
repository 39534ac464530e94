"""Strictly minimal update answer sets (Eiter): the newest layer in which two models differ decides."""

from lups._asp import violations
from lups._solve.semantics import Stable


def by_layer(layer: int) -> int:
    return layer


SEMANTICS = Stable(name="strict", position=50, encode=violations.update_models, rank=by_layer, selectivity=0)
