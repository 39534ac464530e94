"""Strictly minimal update answer sets (Eiter): the newest layer in which two models differ decides."""

from lups._asp import overriding
from lups._solve.semantics import Stable


def by_layer(layer: int) -> int:
    return layer


SEMANTICS = Stable(name="strict", position=50, encode=overriding.update_models, rank=by_layer, selectivity=0)
