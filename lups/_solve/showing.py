"""What `#show` makes of a state's atoms."""

from lups._evaluate.grounder import Grounder
from lups._state.in_force import stored_rules
from lups._state.keys import Rules
from lups._state.view import View
from lups._syntax.predicates import BUILT_IN, LISTED, SHOWN, Predicate
from lups._syntax.printer import show_atoms
from lups._syntax.tree import listed_by
from lups._values.kinds import show_value


def listed_predicates(view: View) -> set[Predicate] | None:
    """Those that `#show p/1` names. None if there is no such statement, nor a bare `#show`, so that all are listed."""
    rules = stored_rules(view, Rules(LISTED, False)) if LISTED in view.dependencies.seen else {}
    return {pred for each in rules for pred in listed_by(each.rule)} if rules else None


def atoms_with(grounder: Grounder, value: int) -> list[str]:
    """Call once all that is listed has been grounded and decided."""
    listed, found = listed_predicates(grounder.view), set[str]()
    for pred, atoms in grounder.atoms.items():
        rows = [atom.args for atom in atoms.values() if atom.value == value]
        if pred is SHOWN:
            found.update(show_value(term) for (term,) in rows)
        elif pred not in BUILT_IN and (listed is None or pred in listed):
            found.update(show_atoms(pred, rows))
    return sorted(found)
