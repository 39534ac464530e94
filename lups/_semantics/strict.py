"""Strictly minimal update answer sets (Eiter): the newest layer in which two models differ decides."""

from lups._asp import violations
from lups._engine.semantics import Stable


def by_layer(layer: int) -> int:
    return layer


SEMANTICS = Stable("strict", 50, violations.update_models, rank=by_layer, rigour=0)
