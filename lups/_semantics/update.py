"""Update answer sets (Eiter): causal rejection, with every `not` literal free to be assumed."""

from lups._asp import overriding
from lups._engine.semantics import Stable

SEMANTICS = Stable("update", 30, overriding.causal_rejection, rigour=0)
