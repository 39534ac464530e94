"""Guadarrama's update operator: give up the fewest rules, newest layers first, and none of the state's own."""

from collections.abc import Iterable

from lups._asp import overriding
from lups._asp.writer import Writer
from lups._solve.semantics import Stable


def encode(writer: Writer) -> Iterable[str]:
    return overriding.relaxed(writer, firm_layer=writer.program.state)


SEMANTICS = Stable(name="abductive", position=60, encode=encode, abductive=True)
