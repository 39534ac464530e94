"""Which commands are due, what becomes of the standing set, and what fires (Leite, Definition 3, steps 1 and 2)."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from lups._blame import in_command, is_limit
from lups._budget import require, spend
from lups._caches import remembered
from lups._errors import KbError, clip
from lups._evaluate.questions import nodes_of
from lups._oddities import Odd, Oddities, Site
from lups._rules.lowering import owner_of
from lups._settings import Settings, check_undefined
from lups._solve.reasoner import Reasoner
from lups._solve.reasoners import reasoner_for
from lups._solve.semantics import Stable
from lups._solve.suspects import with_suspects
from lups._state.draft import Draft
from lups._state.in_force import stamp_of, standing_commands
from lups._state.keys import Facts, facts_of
from lups._state.layout import age_of
from lups._state.schema_facts import Cancelled, Declared, Seen
from lups._state.stored import StandingCommand
from lups._syntax.printer import excerpt, show_command, show_rule
from lups._syntax.terms import Binding, Term, Undefined, is_ground
from lups._syntax.tree import (
    Body,
    Command,
    Element,
    Rule,
    Update,
    Verb,
    fill,
    fill_body,
    variables_of,
    written_terms,
)
from lups._update.agenda import Agenda, commands_among, from_scratch, true_rows, uses_answers
from lups._update.firing import Batch, Batches, Kind, check_fired, filled, spread, spread_terms
from lups._update.first_edition import instances_in
from lups._update.refusal import caused_by
from lups._update.requirements import require_holds
from lups._update.rows import put_standing
from lups._update.sizes import rule_bytes, spread_bytes
from lups._values.kinds import Row, spells_number

_SURELY_SMALL = 1 << 20


class Commands:
    """Judges one update at the state before it, and edits the draft's standing set."""

    def __init__(self, draft: Draft, judge: Reasoner, settings: Settings) -> None:
        self._draft, self._judge, self._settings = draft, judge, settings
        self._limits = judge.context.limits
        self._has_model = not isinstance(judge.semantics, Stable) or judge.view.consistent
        self._instances = instances_in(draft)
        self._total, self._has_slips = 0, False
        self.batches: Batches = {}
        self.joined: list[str] = []
        self.cancelled: list[str] = []
        self.skipped: list[str] = []
        self.warnings: list[str] = []

    def run(self, update: Update, agenda: Agenda | None) -> Agenda | None:
        """Returns the agenda as solved at the state before, or None where that state has no model."""
        for pred in update.defined:
            self._draft.learn(Declared(pred))
            self._draft.learn(Seen(pred))
        for body in update.required:
            check_undefined(self._settings.meaning, body)
            require_holds(body, self._judge, self._has_model)
            with suppress(Undefined):
                self._make_known(fill_body(body, {}))
        self._has_slips = bool(update.source.slips)
        if update.facts:
            batch = self._batch(Kind(Verb.ASSERT, False))
            batch.facts = {facts_of(pred): rows[:] for pred, rows in update.facts.items()}
            self._count(len(batch))
        new = self._own_commands(update.commands) if update.commands else {}
        gone = commands_among(self._draft.removed.items())
        if self._has_model:
            agenda = agenda or from_scratch(self._judge.view)
            # What is odd about an older command is no reason to doubt this update.
            context = self._judge.context._replace(oddities=None)
            agenda = agenda.without(gone)
            agenda = (
                agenda.solved(reasoner_for(self._judge.view, self._judge.semantics, context))
                if agenda.stale
                else agenda
            )
            due = {**agenda.due, **new}
        else:
            staying = (each for each in standing_commands(self._judge.view) if each not in gone)
            agenda, due = None, {**{each: [()] for each in staying if not each.command.when}, **new}
        for standing in sorted(due, key=age_of):
            try:
                self._fire(standing.command, due[standing], standing)
            except KbError as error:
                raise (
                    in_command(error, standing.text) if standing in new else caused_by(error, standing.text)
                ) from None
        return agenda

    def _own_commands(self, commands: Sequence[Command]) -> dict[StandingCommand, Sequence[Row]]:
        """Fire the update's own commands. Returns the answers of those that join the standing set and stay."""
        for command in commands:
            self._settings.check_command(command)
        judged = list(self._judged(self._sized([command for command in commands if not self._fire_fact(command)])))
        for command, rows in judged:
            if command.always and not command.other:
                with _Naming(command):
                    self._cancel(command.verb.opposite, command, rows, displacing=True)
        joined: dict[StandingCommand, Sequence[Row]] = {}
        for command, rows in judged:
            if command.always:
                with _Naming(command):
                    joined.update(dict.fromkeys(self._join(command), rows))
        for command, rows in judged:
            with _Naming(command):
                if not rows and not command.always:
                    self.skipped.append(show_command(command))
                if command.cancel:
                    if not self._cancel(command.verb, command, rows) and rows:
                        self.warnings.append(f"`{clip(show_command(command))}` matches no standing command")
                elif not command.always:
                    if (
                        self._settings.dialect == "lups"
                        and command.verb is Verb.RETRACT
                        and not (command.event or command.other)
                    ):
                        self._cancel(Verb.ASSERT, command, rows)
                    self._fire(command, rows, None)
        return {standing: rows for standing, rows in joined.items() if rows and stamp_of(self._draft, standing)}

    def _join(self, command: Command) -> Iterator[StandingCommand]:
        spend(spread_bytes(command.rule, self._limits, standing=True))
        for rule in spread(command.rule, self._limits, open_ranges=False):
            standing = put_standing(self._draft, command._replace(rule=rule))
            self._make_known(rule.elements)
            self.joined.append(standing.text)
            self._count(1)
            yield standing

    def _fire_fact(self, command: Command) -> bool:
        """Fire a command if it is about one fact, with no condition and no bearing on the standing set."""
        fact = command.rule.fact
        if not fact or command.when or command.always or command.cancel or self._settings.dialect == "lups":
            return False
        self._batch(Kind(command.verb, command.event, None, command.other)).add_facts(
            Facts(fact.pred, fact.naf), [fact.row]
        )
        self._count(1)
        return True

    def _batch(self, kind: Kind) -> Batch:
        if kind not in self.batches:
            self.batches[kind] = Batch()
        return self.batches[kind]

    def _make_known(self, elements: Iterable[Element]) -> None:
        self._draft.terms.update(dict.fromkeys(written_terms(elements)))

    def _sized(self, commands: Sequence[Command]) -> list[Command]:
        """With their ground arithmetic computed. Each is spread, due or not, so they must fit the budget together."""
        found, size = [], 0
        for command in commands:
            with _Naming(command):
                self._judge.context.interrupt()
                try:
                    found.append(command._replace(when=fill_body(command.when, {}), rule=fill(command.rule, {})))
                except Undefined:
                    self._make_known((*command.rule.elements, *command.when))
                    # A slip in the text says why, and where.
                    if not self._has_slips:
                        self.warnings.append(
                            f"`{clip(show_command(command))}` does nothing, for its arithmetic has no value"
                        )
                    continue
                size += spread_bytes(found[-1].rule, self._limits, standing=command.always)
                require(size)
        return found

    def _judged(self, commands: Sequence[Command]) -> Iterator[tuple[Command, Sequence[Row]]]:
        """Each command with its condition's answers."""
        answers: dict[object, Sequence[Row]] = {((), True): [()]}
        for command in commands:
            with _Naming(command):
                self._judge.context.interrupt()
                if (asked := (command.when, uses_answers(command))) not in answers:
                    answers[asked] = self._answers(*asked)
                self._make_known((*command.rule.elements, *command.when))
                if not answers[asked]:
                    spend(spread_bytes(command.rule, self._limits))
                    self._draft.terms.update(dict.fromkeys(spread_terms(command.rule, self._limits)))
            yield command, answers[asked]

    def _answers(self, when: Body, each: bool) -> Sequence[Row]:
        try:
            return true_rows(self._judge, when, each) if self._has_model else []
        except KbError as error:
            raise with_suspects(error, self._judge.view, nodes_of(when)) from None

    def _filled_rules(
        self, command: Command, rows: Sequence[Row], noting: Oddities | None = None
    ) -> Iterator[tuple[Rule, Binding]]:
        used = command.rule.variables
        columns = [(column, var) for column, var in enumerate(variables_of(command.when)) if var in used]
        distinct = dict.fromkeys(tuple([row[column] for column, _ in columns]) for row in rows)
        if len(distinct) > 1:
            require(len(distinct) * spread_bytes(command.rule, self._limits))
        for values in distinct:
            binding = {var: value for (_, var), value in zip(columns, values, strict=True)}
            if (rule := filled(command.rule, binding, self._limits) if binding else command.rule) is not None:
                spend(spread_bytes(rule, self._limits))
                yield rule, binding
            elif noting is not None and (text := next(filter(spells_number, values), None)):
                noting.setdefault(Site(Odd.ARITHMETIC, command.rule), (text,))

    def _cancel(self, verb: Verb, command: Command, rows: Sequence[Row], *, displacing: bool = False) -> bool:
        before = len(self.cancelled)
        for instance, _ in self._filled_rules(command, rows):
            # A standing command keeps a range over variables as written, so the written form is sought too.
            for rule in dict.fromkeys([*spread(instance, self._limits), instance]):
                self._make_known(rule.elements)
                for each in self._instances.cancel(verb, rule, displacing=displacing):
                    assert isinstance(each.holder, StandingCommand)
                    part = "" if each.shared == each.holder.rule else f" % for {show_rule(each.shared)}"
                    self.cancelled.append(show_command(each.holder.command) + part)
        return len(self.cancelled) > before

    def _fire(self, command: Command, rows: Sequence[Row], standing: StandingCommand | None) -> None:
        kind = Kind(command.verb, command.event, standing.text if standing else None, command.other)
        holed = standing is not None and self._draft.has_learnt(Cancelled(owner_of(command.rule)))
        if not holed and (template := _fact_template(command)):
            table, constants, columns, size = template
            if len(rows) * size > _SURELY_SMALL:
                used = sorted({column for column in columns if column >= 0})
                rows = list({tuple([row[column] for column in used]): row for row in rows}.values())
            spend(len(rows) * size)
            facts = list(dict.fromkeys(tuple(map((row + constants).__getitem__, columns)) for row in rows))
            if facts:
                self._batch(kind).add_facts(table, facts)
            self._count(len(facts))
            return
        for rule, binding in self._filled_rules(command, rows, None if standing else self._judge.context.oddities):
            if standing and holed:
                left = (
                    self._instances.uncancelled(standing, binding, rule, each) for each in spread(rule, self._limits)
                )
                self._count(self._batch(kind).add_pieces(filter(None, left)))
            else:
                self._count(self._batch(kind).add(rule, self._limits))

    def _count(self, fired: int) -> None:
        self._total += fired
        check_fired(self._total, self._limits)
        self._judge.context.interrupt()


@remembered(4096)
def _fact_template(command: Command) -> tuple[Facts, Row, list[int], int] | None:
    """For a command whose facts are made of constants and its condition's answers: their table, the constants,
    where each argument is found in an answer that is followed by the constants, and the bytes of each fact.
    """
    head, answered = command.rule.conclusion, variables_of(command.when)
    if command.rule.body or head is None:
        return None
    constants = tuple([arg for arg in head.args if is_ground(arg)])
    # Counted from the end, since an empty row can stand for answers that the rule does not use.
    places: dict[Term, int] = {value: n - len(constants) for n, value in enumerate(constants)}
    places.update((var, n) for n, var in enumerate(answered))
    if not all(arg in places for arg in head.args):
        return None
    return Facts(head.pred, head.naf), constants, [places[arg] for arg in head.args], rule_bytes(command.rule)


class _Naming:
    """A limit that is reached inside names the command."""

    def __init__(self, command: Command) -> None:
        self._command = command

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, KbError) and is_limit(error):
            raise in_command(error, excerpt(self._command)) from None
