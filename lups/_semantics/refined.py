"""Refined dynamic stable models (Banti, Definition 1): rules of one layer reject each other too."""

from lups._asp import overriding
from lups._asp.writer import Writer
from lups._engine.semantics import Stable


def encode(writer: Writer) -> list[str]:
    return [*overriding.causal_rejection(writer), *overriding.foundedness(writer, ties=True)]


SEMANTICS = Stable("refined", 20, encode, rigour=2)
