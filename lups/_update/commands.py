"""Which commands are due, what becomes of the standing set, and what fires (Leite, Definition 3, steps 1 and 2)."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

from lups._engine.reach import Reader
from lups._engine.reasoner import Reasoner
from lups._engine.semantics import Stable
from lups._errors import clip
from lups._settings import Settings
from lups._state.draft import Draft
from lups._state.holes import as_rules, hole_rows
from lups._state.layout import Entry, owner_of, standing_table
from lups._syntax.parser import read_command
from lups._syntax.printer import show_command, show_rule
from lups._syntax.rules import has_range
from lups._syntax.terms import Binding, Row, Undefined, is_ground
from lups._syntax.tree import Command, Rule, Update, fill, variables_of, written_terms
from lups._syntax.unify import kind_of, meet
from lups._update.agenda import Agenda, from_scratch, standing_commands, true_rows, uses_answers
from lups._update.firing import Batch, Kind, check_fired, filled, spread
from lups._update.instances import Piece, overlaps, put_standing, take_out

_OPPOSITE = {"assert": "retract", "retract": "assert"}


class Commands:
    """Judges one update at the state before it, and edits the draft's standing set."""

    def __init__(self, draft: Draft, judge: Reasoner, settings: Settings) -> None:
        self._draft, self._judge, self._settings = draft, judge, settings
        self._limits = judge.context.limits
        self._has_model = not isinstance(judge.semantics, Stable) or judge.view.consistent
        self._total = 0
        self.fired: dict[Kind, Batch] = {}
        self.joined: list[str] = []
        self.cancelled: list[str] = []
        self.warnings: list[str] = []

    def run(self, update: Update, agenda: Agenda | None) -> Agenda | None:
        """Returns the agenda as solved at the state before, or None where that state has no model."""
        if update.facts:
            batch = self.fired[Kind("assert", False)] = Batch({pred: rows[:] for pred, rows in update.facts.items()})
            self._count(len(batch))
        new = self._own_commands(update.commands) if update.commands else {}
        gone = {row[-1] for table, rows in self._draft.removed.items() if table[0] == "@" for row in rows}
        if self._has_model:
            agenda = agenda or from_scratch(self._judge.view)
            agenda = agenda.without(gone).solved(self._judge)
            due = agenda.due
        else:
            plain = (reader for reader in standing_commands(self._judge.view) if not read_command(reader[0]).when)
            agenda, due = None, {reader: [()] for reader in plain if reader not in gone}
        for reader, rows in sorted({**due, **new}.items(), key=lambda item: _age(item[0])) if due or new else ():
            self._fire(read_command(reader[0]), rows, reader)
        return agenda

    def _own_commands(self, commands: Sequence[Command]) -> dict[Reader, Sequence[Row]]:
        """Fire the update's own commands. Returns the answers of those that join the standing set and stay."""
        for command in commands:
            self._settings.check_command(command)
        judged = list(self._judged([command for command in commands if not self._fire_plainly(command)]))
        for command, rows in judged:
            if command.always:
                self._cancel(_OPPOSITE[command.verb], command, rows)
        joined: dict[Entry, Sequence[Row]] = {}
        for command, rows in judged:
            for rule in spread(command.rule, self._limits, open_ranges=False) if command.always else ():
                entry = put_standing(self._draft, command._replace(rule=rule))
                self._draft.terms.update(dict.fromkeys(written_terms(rule.elements)))
                self.joined.append(entry.text)
                self._count(1)
                joined[entry] = rows
        for command, rows in judged:
            if command.cancel:
                if not self._cancel(command.verb, command, rows) and rows:
                    self.warnings.append(f"`{clip(show_command(command))}` matches no standing command")
            elif not command.always:
                if self._settings.dialect == "lups" and command.verb == "retract" and not command.event:
                    self._cancel("assert", command, rows)
                self._fire(command, rows, None)
        return {entry.row[-1]: rows for entry, rows in joined.items() if rows and self._draft.select(*entry)}

    def _fire_plainly(self, command: Command) -> bool:
        """Fire a command that is about one fact, and has no condition and no bearing on the standing set."""
        if (
            command.when
            or command.always
            or command.cancel
            or self._settings.dialect == "lups"
            or not command.rule.is_fact
        ):
            return False
        head = command.rule.heads[0]
        batch = self._batch(Kind(command.verb, command.event))
        batch.facts.setdefault(kind_of(head), []).append(head.args)
        self._count(1)
        return True

    def _batch(self, kind: Kind) -> Batch:
        if kind not in self.fired:
            self.fired[kind] = Batch()
        return self.fired[kind]

    def _judged(self, commands: Sequence[Command]) -> Iterator[tuple[Command, Sequence[Row]]]:
        """Each command with its ground arithmetic computed, and its condition's answers."""
        answers: dict[object, Sequence[Row]] = {((), True): [()]}
        for command in commands:
            self._judge.context.interrupt()
            try:
                when = fill(Rule((), command.when), {}).body
                command = command._replace(rule=fill(command.rule, {}), when=when)
            except Undefined:
                self._draft.terms.update(dict.fromkeys(written_terms((*command.rule.elements, *command.when))))
                self.warnings.append(f"`{clip(show_command(command))}` does nothing, for its arithmetic has no value")
                continue
            if (asked := (when, uses_answers(command))) not in answers:
                answers[asked] = true_rows(self._judge, *asked) if self._has_model else []
            self._draft.terms.update(dict.fromkeys(written_terms((*command.rule.elements, *when))))
            if not answers[asked]:
                for rule in spread(command.rule, self._limits, open_ranges=False):
                    self._draft.terms.update(dict.fromkeys(written_terms(rule.heads)))
            yield command, answers[asked]

    def _instances(self, command: Command, rows: Sequence[Row]) -> Iterator[tuple[Rule, Binding]]:
        used = variables_of(command.rule.elements)
        columns = [(column, var) for column, var in enumerate(variables_of(command.when)) if var in used]
        for values in dict.fromkeys(tuple([row[column] for column, _ in columns]) for row in rows):
            binding = {var: value for (_, var), value in zip(columns, values, strict=True)}
            if (rule := filled(command.rule, binding, self._limits) if binding else command.rule) is not None:
                yield rule, binding

    def _cancel(self, verb: str, command: Command, rows: Sequence[Row]) -> bool:
        before = len(self.cancelled)
        for instance, _ in self._instances(command, rows):
            # A standing command keeps a range over variables as written, so the written form is sought too.
            for rule in dict.fromkeys([*spread(instance, self._limits), instance]):
                self._draft.terms.update(dict.fromkeys(written_terms(rule.elements)))
                shared = overlaps(self._draft, Piece(rule), standing_table(verb, rule))
                found = [each for each in shared if not any(map(has_range, each.values))]
                take_out(self._draft, Piece(rule), found)
                for each in found:
                    standing = read_command(each.row[-1][0])
                    part = "" if each.shared == standing.rule else f" % for {show_rule(each.shared)}"
                    self.cancelled.append(show_command(standing) + part)
        return len(self.cancelled) > before

    def _fire(self, command: Command, rows: Sequence[Row], reader: Reader | None) -> None:
        kind = Kind(command.verb, command.event, reader[0] if reader else None)
        holed = reader is not None and self._draft.has_learnt("cancelled", owner_of(command.rule))
        if not holed and (columns := _fact_columns(command)) is not None:
            head = command.rule.heads[0]
            facts = [
                tuple([arg if c is None else row[c] for arg, c in zip(head.args, columns, strict=True)]) for row in rows
            ]
            if facts:
                self._batch(kind).facts.setdefault(kind_of(head), []).extend(facts := list(dict.fromkeys(facts)))
            self._count(len(facts))
            return
        own = variables_of(command.rule.elements)
        for rule, binding in self._instances(command, rows):
            holes: list[Rule] = []
            if reader and holed:
                cut = hole_rows(self._draft, reader[1], tuple([binding.get(var) for var in own]))
                holes = [each for hole in as_rules(command.rule, cut) for each in meet(rule, hole)]
            self._count(self._batch(kind).add(rule, holes, self._limits))

    def _count(self, fired: int) -> None:
        self._total += fired
        check_fired(self._total, self._limits)
        self._judge.context.interrupt()


@lru_cache(maxsize=4096)
def _fact_columns(command: Command) -> tuple[int | None, ...] | None:
    """Where a command fires facts made of constants and its condition's answers: each argument's column in those."""
    rule, answered = command.rule, variables_of(command.when)
    if rule.body or rule.constraint or not all(arg in answered or is_ground(arg) for arg in rule.heads[0].args):
        return None
    return tuple([answered.index(arg) if arg in answered else None for arg in rule.heads[0].args])


def _age(reader: Reader) -> tuple[int, ...]:
    return tuple(map(int, reader[1][1:].split(".")))
