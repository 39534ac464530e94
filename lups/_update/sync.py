"""`sync`: the least update that leaves a predicate with just the given facts."""

from lups._errors import KbError
from lups._state.keys import Facts
from lups._state.layout import everything
from lups._state.view import View
from lups._syntax.printer import show_atoms, show_command
from lups._syntax.rule import Rule
from lups._syntax.statements import Command, Source, Update, Verb
from lups._values.kinds import Row
from lups._values.order import sorted_rows


def synced(update: Update, signature: str, view: View) -> tuple[Update, str]:
    """Return the least such update on top of `view`, with its text. Without an arity, `signature` names every arity."""
    strangers = [pred for pred in update.facts if signature not in (pred.functor, str(pred))]
    if strangers or update.commands or update.required or update.defined or update.reversal:
        found = f", and not of {strangers[0]}" if strangers else ", without variables, ranges or other commands"
        raise KbError("bad_request", f"with `sync`, the text has only facts of {signature}{found}")
    stored = {each.pred for each in view.tables() if isinstance(each, Facts) and not each.naf}
    stored.update(each.pred for each, _, _ in view.effect().undo if isinstance(each, Facts))
    facts, commands, lines = {}, list[Command](), list[str]()
    for pred in sorted({each for each in stored if signature in (each.functor, str(each))} | {*update.facts}, key=str):
        table, wanted = Facts(pred, False), dict.fromkeys(update.facts.get(pred, ()))
        inertial = _inertial(table, view)
        if new := [row for row in wanted if row not in inertial]:
            facts[pred] = new
            lines += show_atoms(pred, new)
        unwanted = sorted_rows([*inertial - wanted.keys()])
        commands += [Command(Verb.RETRACT, Rule(table.literal(row))) for row in unwanted]
    source = Source(update.source.text, [0] * len(commands), lints=update.source.lints)
    text = "".join(f"{each}.\n" for each in (*map(show_command, commands), *lines))
    return update._replace(facts=facts, commands=tuple(commands), source=source), text


def _inertial(table: Facts, view: View) -> set[Row]:
    """Return the facts that are in force once this state's events have ended."""
    stamps, effect = view.stamped(table, everything(table)), view.effect()
    for changed, row, stamp in effect.undo:
        if changed is table and stamp is None:
            stamps.pop(row, None)
        elif changed is table and stamp is not None:
            stamps[row] = stamp
    facts = filter(None, (piece.rule.fact for piece in effect.expiring))
    expiring = {fact.row for fact in facts if fact.pred is table.pred and not fact.naf}
    return {row for row, stamp in stamps.items() if not stamp.event} - expiring
