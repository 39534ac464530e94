"""Update answer sets (Eiter): causal rejection, with every `not` literal free to be assumed."""

from lups._asp import overriding
from lups._solve.semantics import Stable

SEMANTICS = Stable(name="update", position=30, encode=overriding.causal_rejection, selectivity=0)
