"""The table of semantics. A new one needs only a row in `_ALL`; `lups/_solve/semantics.py` says what it must promise.

A stable semantics is a way to write a state for clingo. The two well-founded ones have modules of their own.
"""

from collections.abc import Iterable

from lups._asp import overriding
from lups._asp.writer import Writer
from lups._errors import KbError, clip, nearest
from lups._semantics import wfdy, wfsx
from lups._solve.semantics import Semantics, Stable

# A semantics is pickled for the workers, so its functions must be named ones.


def _dsm(writer: Writer) -> Iterable[str]:
    return [*overriding.causal_rejection(writer), *overriding.foundedness(writer, ties=False)]


def _refined(writer: Writer) -> Iterable[str]:
    return [*overriding.causal_rejection(writer), *overriding.foundedness(writer, ties=True)]


def _abductive(writer: Writer) -> Iterable[str]:
    return overriding.relaxed(writer, firm_layer=writer.program.state)


def _abductive_all(writer: Writer) -> Iterable[str]:
    return overriding.relaxed(writer, firm_layer=None)


def _one_rank(layer: int) -> int:
    return 0


def _by_layer(layer: int) -> int:
    return layer


# Users see the semantics listed in this order.
_ALL: list[Semantics] = [
    # Dynamic stable models (Leite, Definition 7): `update` models in which no `not` head supports itself.
    Stable(name="dsm", encode=_dsm, selectivity=1),
    # Refined dynamic stable models (Banti, Definition 1): rules of one layer reject each other too.
    Stable(name="refined", encode=_refined, selectivity=2),
    # Update answer sets (Eiter): causal rejection, with every `not` literal free to be assumed.
    Stable(name="update", encode=overriding.causal_rejection, selectivity=0),
    # Minimal update answer sets (Eiter): no other model violates a proper subset of the rules.
    Stable(name="minimal", encode=overriding.update_models, rank=_one_rank, selectivity=0),
    # Strictly minimal update answer sets (Eiter): the newest layer in which two models differ decides.
    Stable(name="strict", encode=overriding.update_models, rank=_by_layer, selectivity=0),
    # Guadarrama's update operator: give up the fewest rules, newest layers first, and none of the state's own.
    Stable(name="abductive", encode=_abductive, abductive=True),
    # Guadarrama's second operator: the state's own layer may be given up too, so there is always a model.
    Stable(name="abductive_all", encode=_abductive_all, abductive=True, always_consistent=True),
    wfdy.SEMANTICS,
    wfsx.SEMANTICS,
]
BY_NAME = {each.name: each for each in _ALL}


def named(name: str, code: str = "unsupported") -> Semantics:
    if name not in BY_NAME:
        hint = nearest(name, BY_NAME) or f"; there are {', '.join(BY_NAME)}"
        raise KbError(code, f"there is no semantics {clip(name, 40)!r}{hint}")
    return BY_NAME[name]
