"""Which reasoner serves which semantics."""

from typing import assert_never

from lups._context import Context
from lups._solve.reasoner import Reasoner
from lups._solve.semantics import Semantics, Stable, WellFounded
from lups._solve.stable import StableReasoner
from lups._solve.wellfounded import WellFoundedReasoner
from lups._state.view import View


def reasoner_for(view: View, semantics: Semantics, context: Context) -> Reasoner:
    match semantics:
        case Stable():
            return StableReasoner(view, semantics, context)
        case WellFounded():
            return WellFoundedReasoner(view, semantics, context)
        case _:
            assert_never(semantics)
