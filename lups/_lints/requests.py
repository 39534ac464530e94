"""All the warnings of one update or one query, each with its place."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from lups._context import Context
from lups._lints import evaluated, names, variables
from lups._lints.variables import Lint
from lups._rules.lowering import unsafe_variable
from lups._rules.passes import conclusions
from lups._state.view import View
from lups._syntax.rule import Rule, listed_by
from lups._syntax.statements import MAX_WARNINGS, Command, Query, QueryKind, Source, Update, Verb
from lups._syntax.templates import Template, TemplateRule, as_member
from lups._syntax.terms import ANY
from lups._syntax.traversal import literals, simple_elements, terms_of, unfolded, written_terms
from lups._syntax.tree import LISTED, UNDEFINED, Body, Constraint, Element, Literal, Predicate
from lups._update.refusal import unseen
from lups._update.step import Transition
from lups._values.kinds import ATOMIC, Value

# Looking at more would slow a bulk load, whose rows are mostly alike.
_MAX_FACTS, _MAX_PROBES = 100, 10
_Placed = tuple[Lint, int]


def update_warnings(update: Update, text: str, view: View, transition: Transition, context: Context) -> list[str]:
    """Return the warnings of an update. `view` is the state before it."""
    lints = _in_facts(update, view)
    if transition.after is not None:
        lints += islice(_in_commands(update, view, transition.after, context), 10 * MAX_WARNINGS)
    if not lints and not update.source.lints:
        return transition.warnings
    return _placed(lints, update.source, text) + transition.warnings


def _in_facts(update: Update, view: View) -> list[_Placed]:
    lints: list[Lint] = []
    for pred, rows in islice(update.facts.items(), _MAX_FACTS):
        if _is_new_predicate(pred, update, view):
            lints += names.when_new(pred, rows[0], view.dependencies)
        for row in rows[:_MAX_FACTS]:
            lints += names.when_stored(pred, row, view)
    return [(lint, 0) for lint in lints] if lints else []


def _is_new_predicate(pred: Predicate, update: Update, view: View) -> bool:
    """Whether a predicate is new to the base, and is neither declared nor read by the update."""
    if pred in view.dependencies.seen or pred in update.defined:
        return False
    bodies = ((*command.rule.body, *command.when) for command in update.commands[:_MAX_FACTS])
    return not any(each.pred is pred for body in bodies for each in literals(body))


def _in_commands(update: Update, view: View, after: View, context: Context) -> Iterator[_Placed]:
    concluded = [head for each in filter(_asserts, update.commands) for head in conclusions(each.rule)]
    own = dict.fromkeys([*update.facts, *update.defined, *(head.pred for head in concluded)])
    # The values in the update's own facts and heads count as known to its rules.
    brought = {value for rows in update.facts.values() for row in rows[:_MAX_FACTS] for value in row}
    brought.update(written_terms(concluded))
    starts = update.source.starts or [0] * len(update.commands)
    alike, bodies = Counter[tuple[Template, Verb]](), list[Body]()
    for number, (command, start) in enumerate(zip(update.commands, starts, strict=True)):
        context.interrupt()
        template = _template_of(command.rule) if len(update.commands) > _MAX_FACTS and not command.when else None
        if _asserts(command) and not (command.when or (template and template.is_relational)):
            bodies.append(command.rule.body)
        if template:
            alike[template, command.verb] += 1
            if alike[template, command.verb] > _MAX_FACTS:
                # The earlier members have shown what is wrong with the template. Ground rules are data, like facts.
                if template.has_variables or not template.is_relational:
                    for element in simple_elements(_read_by(command)):
                        yield from ((lint, start) for lint in _in_spellings(element, view, brought))
                continue
        lints = [*variables.in_command(command, after), *_in_conditions(_read_by(command), view, own, brought)]
        fact = command.rule.fact if number < _MAX_FACTS and _asserts(command) else None
        if fact and not command.always and _is_new_predicate(fact.pred, update, view):
            lints += names.when_new(fact.pred, fact.row, view.dependencies)
        if fact:
            lints += names.when_stored(fact.pred, fact.row, view)
        yield from ((lint, start) for lint in lints)
    for body, start in zip(update.required, update.source.required, strict=True):
        lints = [*_in_conditions(body, view, own, brought), *variables.in_question(body, view)]
        yield from ((lint, start) for lint in lints)
    bodies += [each.when for each in update.commands if each.when and (each.always or not context.direct)]
    for body in islice(filter(evaluated.computes, bodies), _MAX_PROBES):
        if not unsafe_variable(Rule(Constraint(), body)):
            evaluated.probe(body, after, context)
    yield from ((lint, 0) for lint in evaluated.wrong_kinds(context.lints or {}))


def _template_of(rule: Rule) -> Template | None:
    """A rule without terms is the only member of its template, so that is not worth making."""
    return as_member(rule).template if isinstance(rule, TemplateRule) or terms_of(rule.elements) else None


def _asserts(command: Command) -> bool:
    return command.verb is Verb.ASSERT and not command.cancel


def _read_by(command: Command) -> Body:
    """Return the elements that a command reads. A retraction's rule is left out, since it has its own warning."""
    if not _asserts(command):
        return command.when
    rule = command.rule
    if rule.directive is LISTED:
        return (*(Literal(pred, (ANY,) * pred.arity) for pred in listed_by(rule)), *command.when)
    return (*(rule.body if rule.conclusion else rule.elements), *command.when)


def _in_conditions(body: Body, view: View, own: dict[Predicate, None], brought: set[Value]) -> Iterator[Lint]:
    for element in simple_elements(body):
        for literal in literals([element]):
            yield from names.when_read(literal, view, own)
        yield from _in_spellings(element, view, brought)


def _in_spellings(element: Element, view: View, brought: set[Value]) -> Iterable[Lint]:
    terms = terms_of((element,))
    return names.when_asked((element,), view, loosely=False) if terms and brought.isdisjoint(terms) else ()


def query_warnings(
    view: View, query: Query, text: str, context: Context, *, is_past: bool = False, lists: bool = False
) -> list[str]:
    """Return the warnings of a query that was answered with this context. `lists` says that it has answers."""
    lints: list[Lint] = []
    seen, body, is_plain, is_known = view.dependencies.seen, query.body, True, True
    for literal in unfolded(body):
        if not isinstance(literal, Literal):
            is_plain = False
            continue
        if (pred := literal.pred) not in seen and pred is not UNDEFINED:
            lints.append((unseen(pred, view.dependencies), pred.name))
        elif is_past and not query.spans_states:
            lints += names.when_past(pred, view)
        args: Any = literal.args
        is_plain = is_plain and ATOMIC.issuperset(map(type, args))
        is_known = is_plain and is_known and all(map(view.recalls, args))
    if not (is_plain and is_known) and query.kind is not QueryKind.REVISE:
        lints += names.when_asked(body, view, loosely=True)
        if not is_plain:
            lints += variables.in_question(body, view)
    if not context.direct and body and query.kind is not QueryKind.REVISE:
        evaluated.probe(body, view, context)
    if context.lints:
        lints += evaluated.wrong_kinds(context.lints)
        if lists:
            lints += evaluated.any_term(body, view, context.lints)
    return _placed([(lint, 0) for lint in lints], query.source, text) if lints or query.source.lints else []


def _placed(lints: Iterable[_Placed], source: Source, text: str) -> list[str]:
    """Give each lint its line and column. A tree from the quick parser has no source, so `text` stands in."""
    distinct, located = dict.fromkeys(lints), source if source.text else Source(text)
    found = [*source.lints, *(located.placed(*lint, start) for lint, start in islice(distinct, MAX_WARNINGS))]
    if len(source.lints) + len(distinct) > MAX_WARNINGS:
        return [*found[:MAX_WARNINGS], "there are more warnings"]
    return found
