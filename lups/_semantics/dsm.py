"""Dynamic stable models (Leite, Definition 7): `update` models in which no `not` head supports itself."""

from lups._asp import overriding
from lups._asp.writer import Writer
from lups._solve.semantics import Stable


def encode(writer: Writer) -> list[str]:
    return [*overriding.causal_rejection(writer), *overriding.foundedness(writer, ties=False)]


SEMANTICS = Stable(name="dsm", position=10, encode=encode, selectivity=1)
