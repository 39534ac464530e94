"""The words of refusals and warnings: which rules are at fault, and what would free the base."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice

from lups._engine.checks import Violation
from lups._engine.decide import body_value, decide_by_layers
from lups._engine.grounder import FALSE, written_rule
from lups._engine.reasoner import Reasoner
from lups._engine.semantics import WellFounded
from lups._errors import KbError, clip, nearest
from lups._limits import OverBudget
from lups._state.effect import Fired
from lups._state.layout import entry_keys, everything, fact_rule, owner_of, rule_table
from lups._state.schema import Schema, node_of
from lups._state.snapshot import tables_of
from lups._state.table import Stamp
from lups._state.view import View
from lups._syntax.parser import read_command, read_rule
from lups._syntax.printer import show_atom, show_atoms, show_command, show_rule
from lups._syntax.terms import is_ground
from lups._syntax.tree import Command, Rule, literals, name_of

_MAX_RULES = 12
_MAX_WARNINGS = 10
_SMALL_TABLE = 200
# A warning must not cost much more than its query, so only so many names are tried.
_ARITIES, _NAMES = 12, 500


def remedy(standing: Sequence[str], fired: Iterable[Fired] = ()) -> list[Command]:
    """Commands that cancel these standing ones, and retract what they assert among `fired`."""
    cancels = [Command(each.verb, each.rule, cancel=True) for each in map(read_command, standing)]
    asserted = [text for verb, by, texts in fired if verb == "assert" and by in standing for text in texts]
    return cancels + [Command("retract", read_rule(text)) for text in asserted[:_MAX_RULES]]


def _refusal(
    code: str, lines: list[str], rules: list[str], culprits: Sequence[str], cure: Sequence[Command]
) -> KbError:
    details: dict[str, object] = {"rules": rules}
    if culprits:
        details["cancel"] = cancel = " ".join(show_command(command) + "." for command in cure)
        lines += [f"The standing command `{clip(text)}` is a cause." for text in culprits[:_MAX_RULES]]
        lines.append(f"To free the base, send: {clip(cancel, 2000)}")
    return KbError(code, "\n".join(lines), details)


def clash(instance: Rule, asserted_by: str | None, retracted_by: str | None) -> KbError:
    text = show_rule(instance)
    lines = [f"the update would both assert and retract `{clip(text)}`"]
    for verb, by in (("asserted", asserted_by), ("retracted", retracted_by)):
        lines.append(f"  {verb} by " + (f"the standing command `{clip(by)}`" if by else "this update"))
    standing = [by for by in (retracted_by, asserted_by) if by]
    return _refusal("clash", lines, [text], standing[:1], remedy(standing[:1]))


def summary(violation: Violation) -> str:
    if violation.constraint:
        return f"it violates `{clip(show_rule(violation.constraint[1]))}`"
    if violation.atom:
        return f"`{clip(show_atom(*violation.atom))}` would be both true and false"
    return "it has no model" if violation.nodes else "it mends nothing of the state before"


def inconsistent(violation: Violation, reasoner: Reasoner, culprits: Sequence[str], cure: Sequence[Command]) -> KbError:
    involved = _proof_rules(violation, reasoner) or _suspect_rules(violation, reasoner.view)
    lines = [f"the update would leave an inconsistent state: {summary(violation)}. The rules involved:"]
    for text, stamp in list(involved.items())[:_MAX_RULES]:
        origin = "this update" if stamp.layer == reasoner.view.state else f"state {stamp.layer}"
        lines.append(f"  {clip(text)}  ({origin}{', by a standing command' * bool(stamp.by)})")
    if len(involved) > _MAX_RULES:
        lines.append("  and more")
    return _refusal("inconsistent", lines, list(involved)[:_MAX_RULES], culprits, cure)


def standing_suspects(violation: Violation, fired: Iterable[Fired], view: View) -> list[str]:
    nodes = view.schema.down(violation.nodes)
    return [text for _, text, _ in fired if text and node_of(owner_of(read_command(text).rule)) in nodes]


def _proof_rules(violation: Violation, reasoner: Reasoner) -> dict[str, Stamp]:
    """The rules whose bodies hold beneath a broken constraint or a contradictory atom, nearest first."""
    involved: dict[str, Stamp] = {}
    with suppress(OverBudget):
        tracer = reasoner.tracer(reasoner.meter(violation.nodes))
        atoms = [tracer.atom(*violation.atom)] if violation.atom else []
        if violation.constraint:
            (text, identity), instance = violation.constraint
            general = read_rule(text)
            involved[text] = reasoner.view.stamped(
                rule_table(general), (*entry_keys(general), (text, identity))
            ).popitem()[1]
            atoms = [tracer.atom(*each[:2]) for each in literals(instance.elements) if all(map(is_ground, each.args))]
        tracer.run()
        semantics = reasoner.semantics
        (semantics.decide if isinstance(semantics, WellFounded) else decide_by_layers)(tracer.open, tracer.meter)
        seen = set(atoms)
        for atom in atoms:
            beneath = [atom.rival] if atom.rival else []
            for each in (*atom.pro, *atom.con):
                if body_value(each) != FALSE and len(involved) <= _MAX_RULES:
                    involved[written_rule(atom, each)] = each[3][1]
                    beneath += [*each[1], *each[2]]
            atoms += [each for each in dict.fromkeys(beneath) if each not in seen]
            seen.update(beneath)
    return involved


def _suspect_rules(violation: Violation, view: View) -> dict[str, Stamp]:
    """Where search found no model: the rules that can remove models, newest first, then the update's own."""
    found: dict[str, Stamp] = {}
    for table in tables_of(sorted(view.schema.down(violation.nodes)), view.schema):
        hazard = table.lstrip("<!-") in violation.nodes
        for row, stamp in list(view.stamped(table, everything(table)).items())[-_MAX_RULES:]:
            if hazard or stamp.layer == view.state:
                found[row[-1][0] if table[0] == "<" else show_rule(fact_rule(table, row))] = stamp
    return dict(sorted(found.items(), key=lambda item: (not item[0].startswith(("<-", "constraint ")), -item[1].layer)))


def unseen(pred: str, schema: Schema) -> str:
    same_name = [other for arity in range(_ARITIES) if (other := f"{name_of(pred)}/{arity}") in schema.seen]
    known = (each for each in schema.seen if each[0] != "#")
    return f"this base has never seen the predicate {clip(pred, 80)}{nearest(pred, same_name or islice(known, _NAMES))}"


def unmatched(rules: Sequence[Rule], view: View) -> list[str]:
    warnings = []
    for rule in rules[:_MAX_WARNINGS]:
        text = show_rule(rule)
        strangers = [each.pred for each in literals(rule.elements) if each.pred not in view.schema.seen]
        hint = ": " + unseen(strangers[0], view.schema) if strangers else nearest(text, _neighbours(rule, view))
        warnings.append(f"`retract {clip(text)}` matches no rule in force{hint}")
    if len(rules) > _MAX_WARNINGS:
        warnings.append(f"{len(rules) - _MAX_WARNINGS} more retractions match no rule in force")
    return warnings


def _neighbours(rule: Rule, view: View) -> list[str]:
    texts = []
    if view.size(table := rule_table(rule)) <= _SMALL_TABLE:
        texts += [entry.text for entry in view.entries(table)]
    if not rule.constraint:
        pred, args, _ = rule.heads[0]
        blank = everything(pred)
        patterns = [(*blank[:column], arg, *blank[column + 1 :]) for column, arg in enumerate(args) if is_ground(arg)]
        for pattern in [blank] if view.size(pred) <= _SMALL_TABLE else patterns:
            texts += show_atoms(pred, view.select(pred, pattern)[:_SMALL_TABLE])
    return texts
