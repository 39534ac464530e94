"""Refined dynamic stable models (Banti, Definition 1): rules of one layer reject each other too."""

from lups._asp import overriding
from lups._asp.writer import Writer
from lups._solve.semantics import Stable


def encode(writer: Writer) -> list[str]:
    return [*overriding.causal_rejection(writer), *overriding.foundedness(writer, ties=True)]


SEMANTICS = Stable(name="refined", position=20, encode=encode, selectivity=2)
