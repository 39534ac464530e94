"""Which reading of the language judges an update.

Every new update and every query is judged by `CURRENT`. An earlier edition is kept only so that `verify` and `replay`
can derive exactly what an earlier release stored, its mistakes included.
"""

from enum import IntEnum


class Edition(IntEnum):
    # Arithmetic binds no variable, and a question brings no subterms. `first_edition.py` has the rest.
    FIRST = 1
    # A standing command stores every rule that it fires, in every state.
    SECOND = 2
    THIRD = 3


CURRENT = Edition.THIRD
