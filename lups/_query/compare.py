"""One state under every semantics, side by side, and as the clingo program that each of them makes of it."""

from collections.abc import Sequence
from typing import Any

from lups import _semantics
from lups._asp import tasks
from lups._context import Context
from lups._errors import KbError
from lups._query.holds import check_readable, models, query_state
from lups._settings import Settings
from lups._solve.reasoner import listed_predicates
from lups._solve.reasoners import reasoner_for
from lups._solve.stable import StableReasoner
from lups._solve.suspects import with_suspects
from lups._state.memory import Memory
from lups._state.view import View
from lups._syntax.statements import Update
from lups._syntax.traversal import literals
from lups._syntax.tree import UNDEFINED
from lups._update.step import step


def export(view: View, settings: Settings, under: str | None, context: Context) -> str:
    semantics = _semantics.named(under or settings.semantics)
    check_readable(view, semantics)
    reasoner = reasoner_for(view, semantics, context)
    if not isinstance(reasoner, StableReasoner) or reasoner.semantics.rank:
        raise KbError(
            "unsupported", f"{semantics.name} is not one clingo program; export under dsm, update or abductive"
        )
    return context.run(tasks.export, reasoner.problem(view.dependencies.all_nodes()), listed_predicates(view))


def scratch_state(updates: Sequence[Update], dialect: str, context: Context) -> tuple[View, Settings]:
    """Return the last state of a base that lives for one request, and accepts inconsistent states."""
    bodies = [each for update in updates for c in update.commands for each in literals((*c.rule.body, *c.when))]
    settings = Settings("wfdy" if any(each.pred is UNDEFINED for each in bodies) else "dsm", dialect, "keep")
    memory, agenda = Memory(), None
    for number, update in enumerate(updates):
        try:
            transition = step(memory.at(number), agenda, update, settings, context)
        except KbError as error:
            raise KbError(error.code, f"update {number + 1}: {error}", error.details) from None
        memory.apply_and_hold(transition.effect, transition.dependencies)
        agenda = transition.agenda
    return memory.at(memory.state), settings


def compare(view: View, settings: Settings, limit: int, context: Context) -> dict[str, Any]:
    readings: list[dict[str, Any]] = []
    truths: dict[str, dict[str, str]] = {}
    for name in _semantics.BY_NAME:
        try:
            found = models(query_state(view, settings, name, context), limit)
        except KbError as error:
            if error.code != "unsupported":
                raise with_suspects(error, view, view.dependencies.all_nodes()) from None
            readings.append({"semantics": name, "unsupported": error.message})
            continue
        twins = (each for each in readings if all(each.get(f) == found.get(f) for f in ("models", "model")))
        twin = None if found.get("more") else next(twins, None)
        readings.append({"semantics": name, **found} | ({"same_as": twin["semantics"]} if twin else {}))
        if not found.get("more") and found.get("models") != []:
            truths[name] = _truths(found)
    atoms = sorted({atom for truth in truths.values() for atom in truth})
    table = {atom: {name: truth.get(atom, "false") for name, truth in truths.items()} for atom in atoms}
    differences = [{"atom": atom, "truth": row} for atom, row in table.items() if len(set(row.values())) > 1]
    return {"readings": readings, "differences": differences[:limit]}


def _truths(found: dict[str, Any]) -> dict[str, str]:
    if "model" in found:
        return {atom: truth for truth, atoms in found["model"].items() for atom in atoms}
    every = set(found["models"][0]).intersection(*found["models"])
    return {atom: "true" if atom in every else "unknown" for model in found["models"] for atom in model}
