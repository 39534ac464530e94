"""Which reading of the language judges an update.

Every new update and every query is judged by `CURRENT`. An earlier edition is kept only so that `verify` and `replay`
can derive exactly what an earlier release stored, its mistakes included.
"""

from enum import IntEnum


class Edition(IntEnum):
    # Arithmetic binds no variable, and a question brings no subterms. `first_edition.py` has the rest.
    FIRST = 1
    SECOND = 2


CURRENT = Edition.SECOND
