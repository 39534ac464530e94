"""Guadarrama's second operator: the state's own layer may be given up too, so there is always a model."""

from collections.abc import Iterable

from lups._asp import violations
from lups._asp.writer import Writer
from lups._engine.semantics import Stable


def encode(writer: Writer) -> Iterable[str]:
    return violations.relaxed(writer, firm_layer=None)


SEMANTICS = Stable("abductive_all", 70, encode, abductive=True, always_consistent=True)
