"""Minimal update answer sets (Eiter): no other model violates a proper subset of the rules."""

from lups._asp import violations
from lups._engine.semantics import Stable


def one_rank(layer: int) -> int:
    return 0


SEMANTICS = Stable("minimal", 40, violations.update_models, rank=one_rank, rigour=0)
