"""Guadarrama's second operator: the state's own layer may be given up too, so there is always a model."""

from collections.abc import Iterable

from lups._asp import overriding
from lups._asp.writer import Writer
from lups._solve.semantics import Stable


def encode(writer: Writer) -> Iterable[str]:
    return overriding.relaxed(writer, firm_layer=None)


SEMANTICS = Stable(name="abductive_all", position=70, encode=encode, abductive=True, always_consistent=True)
