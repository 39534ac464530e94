"""The wording of refusals and warnings: which rules are at fault, and which commands would free the base.

Cancelling one standing command may only uncover the next. So the remedy that a refusal offers is tried as an update,
and grows until it passes.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from difflib import get_close_matches
from itertools import islice
from math import inf

from lups._budget import Budget, afresh
from lups._context import Context, OverBudget
from lups._errors import DETAIL_WIDTH, KbError, clip, is_limit, nearest
from lups._evaluate.ground import FALSE
from lups._evaluate.violations import Violation
from lups._rules.holes import Piece
from lups._rules.lowering import Node, nodes_about
from lups._solve.reasoner import Reasoner
from lups._state.dependencies import DependencyGraph
from lups._state.in_force import overlaps, stamp_of, stored_rules
from lups._state.keys import Constraints, Facts, facts_of, rule_table, table_name
from lups._state.layout import age_of, everything, rule_in
from lups._state.stored import StandingCommand
from lups._state.versions import Stamp
from lups._state.view import View
from lups._state.view_copy import tables_of
from lups._syntax.printer import show_atom, show_atoms, show_command, show_element, show_rule
from lups._syntax.rule import Rule, map_terms, unused_variables
from lups._syntax.statements import Command, Update, Verb
from lups._syntax.stored import read_command, read_rule
from lups._syntax.terms import ANY, Op, Range, is_ground, replacing
from lups._syntax.traversal import literals
from lups._syntax.tree import BUILT_IN, Predicate, predicate
from lups._update.report import Action, Fired

MAX_RULES = 12
_MAX_WARNINGS = 10
_MAX_TRIES = 12
_SMALL_TABLE = 200
# A warning must not cost much more than its request, so only so many names are tried.
_ARITIES, NAMES_TRIED = 12, 500


def remedy_for(standing: Sequence[str], fired: Iterable[Fired] = (), view: View | None = None) -> list[Command]:
    """Return commands that cancel these standing ones, and retract what they have `fired` if `view` has it."""
    cancels = [Command(each.verb, each.rule, cancel=True) for each in map(read_command, standing)]
    asserted = [text for action, by, texts in fired if action is Action.ASSERT and by in standing for text in texts]
    in_force = (rule for rule in map(read_rule, asserted) if view and any(overlaps(view, Piece(rule))))
    return cancels + [Command(Verb.RETRACT, rule) for rule in islice(in_force, MAX_RULES)]


class StandingRefusal(KbError):
    """A refusal that standing commands cause. `remedy` would free the base, and `plain` lacks that advice.

    Unless it `is_sure`, the update's own commands may be the cause instead. The remedy also cancels `unchecked`
    commands that may be innocent.
    """

    def __init__(
        self,
        plain: KbError,
        culprits: Sequence[str],
        remedy: Sequence[Command],
        is_sure: bool = True,
        unchecked: int = 0,
    ) -> None:
        with Budget(inf):
            cancel = " ".join(show_command(command) + "." for command in remedy)
        lines = [f"The standing command `{clip(text)}` is a cause." for text in culprits[:MAX_RULES]]
        if unchecked:
            lines.append(f"There was no time to check {unchecked:,} more, which this text cancels too. Read it first.")
        lines = [plain.message, *lines, f"To free the base, send: {clip(cancel, 2000)}"]
        super().__init__(plain.code, "\n".join(lines), {"rules": [], **plain.details, "cancel": cancel})
        self.plain, self.culprits, self.remedy, self.is_sure = plain, culprits, remedy, is_sure


def _refusal(
    code: str, lines: list[str], rules: list[str], culprits: Sequence[str], remedy: Sequence[Command]
) -> KbError:
    plain = KbError(code, "\n".join(lines), {"rules": rules})
    return StandingRefusal(plain, culprits, remedy) if culprits else plain


def caused_by(error: KbError, standing: str) -> KbError:
    """Blame a standing command for an error that it would run into again in every update."""
    if is_limit(error):
        error = KbError(error.code, error.message, error.details | {"command": clip(standing, DETAIL_WIDTH)})
    elif error.code != "unsupported":
        return error
    return StandingRefusal(error, [standing], remedy_for([standing]))


def clash(instance: Rule, asserted_by: str | None, retracted_by: str | None, retraction: Rule) -> KbError:
    text = show_rule(instance)
    lines = [f"the update would both assert and retract `{clip(text)}`"]
    for verb, by in (("asserted", asserted_by), ("retracted", retracted_by)):
        lines.append(f"  {verb} by " + (f"the standing command `{clip(by)}`" if by else "this update"))
    if not (asserted_by or retracted_by) and (head := retraction.conclusion) and head.args and not retraction.body:
        wider = head._replace(args=(*head.args[:-1], ANY)) if retraction.fact else head
        pattern = clip(show_element(wider))
        lines.append(f"To set a value, write `retract other {pattern}`, which spares what is asserted.")
    culprits = [by for by in (retracted_by, asserted_by) if by][:1]
    return _refusal("clash", lines, [text], culprits, remedy_for(culprits))


def summary(violation: Violation) -> str:
    if violation.constraint:
        _, instance = violation.constraint
        return f"it violates `{clip(show_rule(instance))}`"
    if violation.atom:
        return f"`{clip(show_atom(violation.atom.pred, violation.atom.row))}` would be both true and false"
    return "it has no model" if violation.nodes else "it mends nothing of the state before"


def inconsistent(
    violation: Violation, reasoner: Reasoner, culprits: Sequence[str] = (), remedy: Sequence[Command] = ()
) -> KbError:
    involved = _proof_rules(violation, reasoner) or _suspect_rules(violation, reasoner.view)
    lines = [f"the update would leave an inconsistent state: {summary(violation)}. The rules involved:"]
    for text, stamp in list(involved.items())[:MAX_RULES]:
        origin = "this update" if stamp.layer == reasoner.view.state else f"state {stamp.layer}"
        lines.append(f"  {clip(text)}  ({origin}{', by a standing command' if stamp.by else ''})")
    if len(involved) > MAX_RULES:
        lines.append("  and more")
    return _refusal("inconsistent", lines, list(involved)[:MAX_RULES], culprits, remedy)


def standing_suspects(nodes: Iterable[Node], fired_by: Iterable[str | None], view: View) -> list[str]:
    """Return the standing commands that fired, and whose rules bear on `nodes`."""
    beneath = view.dependencies.down(nodes)
    return [by for by in fired_by if by and not beneath.isdisjoint(nodes_about(read_command(by).rule))]


def _proof_rules(violation: Violation, reasoner: Reasoner) -> dict[str, Stamp]:
    """Return the rules whose bodies hold beneath a broken constraint or a contradictory atom, the nearest first."""
    involved: dict[str, Stamp] = {}
    with suppress(OverBudget):
        tracer = reasoner.tracer(reasoner.meter(violation.nodes))
        atoms = [tracer.atom(violation.atom.pred, violation.atom.row)] if violation.atom else []
        if violation.constraint:
            constraint, instance = violation.constraint
            if stamp := stamp_of(reasoner.view, constraint):
                involved[constraint.text] = stamp
            facts = filter(None, (Rule(each).fact for each in literals(instance.elements)))
            atoms = [tracer.atom(each.pred, each.row) for each in facts]
        tracer.run()
        reasoner.decide(tracer.residual, tracer.meter)
        seen = set(atoms)
        for atom in atoms:
            beneath = [atom.rival] if atom.rival else []
            for each in (*atom.pro, *atom.con):
                if each.body_value != FALSE and len(involved) <= MAX_RULES:
                    involved[each.rule_text(atom)] = each.origin.stamp
                    beneath += each.body
            atoms += [each for each in dict.fromkeys(beneath) if each not in seen]
            seen.update(beneath)
    return involved


def _suspect_rules(violation: Violation, view: View) -> dict[str, Stamp]:
    """Where a search found no model, return the constraints, the rules that can remove models, and the new rules."""
    found: list[tuple[bool, str, Stamp]] = []
    for table in sorted(tables_of(view.dependencies.down(violation.nodes), view.dependencies), key=table_name):
        is_constraint = isinstance(table, Constraints)
        hazard = (table.group if isinstance(table, Constraints) else table.pred.node) in violation.nodes
        for row, stamp in list(view.stamped(table, everything(table)).items())[-MAX_RULES:]:
            if hazard or stamp.layer == view.state:
                text = show_element(table.literal(row)) if isinstance(table, Facts) else rule_in(row).text
                found.append((is_constraint, text, stamp))
    found.sort(key=lambda each: (not each[0], -each[2].layer))
    return {text: stamp for _, text, stamp in found}


def unseen(pred: Predicate, dependencies: DependencyGraph) -> str:
    meant = namesake(pred, dependencies.seen.__contains__) or most_like(pred, islice(dependencies.seen, NAMES_TRIED))
    hint = f"; did you mean {clip(str(meant), 80)}?" if meant else ""
    return f"this base has never seen the predicate {clip(str(pred), 80)}{hint}"


def namesake(pred: Predicate, counts: Callable[[Predicate], bool]) -> Predicate | None:
    """Return the predicate of the same name with the fewest arguments, among those that `counts` accepts."""
    return next(filter(counts, (predicate(pred.functor, arity) for arity in range(_ARITIES))), None)


def most_like(pred: Predicate, others: Iterable[Predicate]) -> Predicate | None:
    """Return the predicate whose name is most alike. Of several with that name, prefer one of the same arity."""
    ranked = sorted(
        (each for each in others if each not in BUILT_IN and each is not pred),
        key=lambda each: (each.arity == pred.arity, str(each)),
    )
    by_name = {each.functor: each for each in ranked}
    return next((by_name[name] for name in get_close_matches(pred.functor[:100], by_name, 1, 0.7)), None)


def unmatched(rules: Sequence[Rule], view: View) -> list[str]:
    warnings = []
    for rule in rules[:_MAX_WARNINGS]:
        text = show_rule(rule)
        strangers = [each.pred for each in literals(rule.elements) if each.pred not in view.dependencies.seen]
        if strangers:
            hint = ": " + unseen(strangers[0], view.dependencies)
        elif text in (neighbours := _neighbours(rule, view)):
            hint = "; it was an event, which ends by itself, or it has been taken out already"
        else:
            hint = nearest(text, neighbours)
        if not hint and rule.fact and not rule.fact.naf and view.size(rule_table(rule)):
            hint = "; `retract` does not undo what a rule concludes, but asserting it with `not` overrides that"
        warnings.append(f"`retract {clip(text)}` matches no rule in force{hint}")
    if len(rules) > _MAX_WARNINGS:
        warnings.append(f"{len(rules) - _MAX_WARNINGS} more retractions match no rule in force")
    return warnings


def _neighbours(rule: Rule, view: View) -> list[str]:
    texts = []
    if view.size(rules := rule_table(rule)) <= _SMALL_TABLE:
        texts += [each.text for each in stored_rules(view, rules)]
    if head := rule.conclusion:
        table = facts_of(head.pred)
        blank = everything(table)
        patterns = [(*blank[:n], arg, *blank[n + 1 :]) for n, arg in enumerate(head.args) if is_ground(arg)]
        for pattern in [blank] if view.size(table) <= _SMALL_TABLE else patterns:
            texts += show_atoms(head.pred, view.select(table, pattern)[:_SMALL_TABLE])
    return texts


def with_full_remedy(
    refused: StandingRefusal,
    active: Callable[[], Iterable[StandingCommand]],
    judge: Callable[[Update], object],
    context: Context,
) -> KbError:
    """Extend a refusal's remedy until it frees the base. `judge` raises what the base would say to an update."""

    def outcome(commands: Sequence[Command]) -> KbError | None:
        try:
            with afresh():
                judge(Update({}, tuple(commands)))
        except KbError as error:
            return error
        return None

    if not refused.is_sure and context.overtime() and outcome(()) is None:
        return refused.plain
    culprits, remedy = list(refused.culprits), list(refused.remedy)
    for _ in range(_MAX_TRIES):
        if not context.overtime():
            break
        if (error := outcome(remedy)) is None:
            return StandingRefusal(refused.plain, culprits, remedy)
        if isinstance(error, StandingRefusal) and (more := [each for each in error.remedy if each not in remedy]):
            culprits, remedy = list(dict.fromkeys([*culprits, *error.culprits])), remedy + more
        elif error.code == "unsupported" and remedy != (wider := list(map(_without_arithmetic, remedy))):
            remedy = wider
        else:
            # The remaining error is not caused by a standing command, or the request is out of time.
            return StandingRefusal(refused.plain, culprits, remedy)
    # There is no time to single out the culprits, so cancel every command that the next update would work on.
    suspects = list(dict.fromkeys([*culprits, *(each.text for each in sorted(active(), key=age_of))]))
    remedy = list(dict.fromkeys(map(_without_arithmetic, remedy + remedy_for(suspects))))
    return StandingRefusal(refused.plain, culprits, remedy, unchecked=len(suspects) - len(set(culprits)))


def _without_arithmetic(command: Command) -> Command:
    """Put a variable for each computed term of a `cancel`, since `X*X` cannot be matched against a variable."""
    names = unused_variables(command.rule)
    general = replacing((Op, Range), lambda _: next(names))
    return command._replace(rule=map_terms(command.rule, general, lambda inside: inside)) if command.cancel else command
