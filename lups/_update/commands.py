"""Which commands are due, what becomes of the standing set, and what fires (Leite, Definition 3, steps 1 and 2).

Every condition is judged in the state before the update. So is a `require`, which refuses the whole update if it fails.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import filterfalse, islice

from lups._budget import require, spend
from lups._errors import KbError, clip, in_command, is_limit
from lups._evaluate.evaluator import nodes_of
from lups._rules.holes import Piece
from lups._rules.lowering import unsafe_variable
from lups._settings import Settings, check_undefined
from lups._solve.reasoner import Reasoner
from lups._solve.reasoners import reasoner_for
from lups._solve.semantics import Stable
from lups._solve.suspects import with_suspects
from lups._state.dependencies import Declared, Seen
from lups._state.draft import Draft
from lups._state.in_force import stamp_of, standing_commands
from lups._state.keys import Facts, facts_of
from lups._state.layout import Repeat, age_of
from lups._state.stored import StandingCommand
from lups._syntax.printer import excerpt, show_command, show_element, show_question, show_rule
from lups._syntax.ranges import with_ranges_in_place
from lups._syntax.rule import Rule, fill, fill_body
from lups._syntax.statements import MAX_WARNINGS, Command, Occasion, Update, Verb
from lups._syntax.templates import fires_as_written, terms_written_in
from lups._syntax.terms import NOW, Undefined
from lups._syntax.traversal import literals, variables_of
from lups._syntax.tree import BUILT_IN, Body, Constraint
from lups._update.agenda import Agenda, at_present, commands_among, from_scratch, true_rows, uses_answers
from lups._update.clock import Misfire, UpdateTime, wait_of
from lups._update.firing import ASSERTED, Firing, Kind
from lups._update.instances import instances_in
from lups._update.refusal import caused_by, unseen
from lups._update.repeating import RepeatIndex, Repeating
from lups._update.rows import drop, find_standing
from lups._update.spreading import spread, spread_bytes, spread_terms
from lups._values.kinds import Row

# A `require` of up to this many elements is tried again in parts, to say where it fails.
_MAX_TRIED = 8


class Commands:
    """This judges one update's conditions in the state before it, and edits the draft's standing commands."""

    def __init__(self, draft: Draft, judge: Reasoner, settings: Settings, occasion: Occasion) -> None:
        self._draft, self._judge, self._settings, self.occasion = draft, judge, settings, occasion
        self._limits, self._is_lups = judge.context.limits, settings.dialect == "lups"
        self._has_model = not isinstance(judge.semantics, Stable) or judge.view.consistent
        self._instances = instances_in(draft)
        self._has_lints = False
        self.present = UpdateTime(occasion.time)
        self._firing = firing = Firing(draft, judge.context, self.present)
        self.batches, self.joined = firing.batches, firing.joined
        self.repeating: Repeating | None = None
        self.cancelled: list[str] = []
        self.skipped: list[str] = []
        # Notices are about older commands, and so are no reason to doubt this update.
        self.warnings: list[str] = []
        self.notices: list[str] = []

    def run(self, update: Update, agenda: Agenda | None) -> Agenda | None:
        """Fire all that is due. Return the agenda as solved in the state before, or None if that has no model."""
        for pred in update.defined:
            self._draft.learn(Declared(pred))
            self._draft.learn(Seen(pred))
        for body in (at_present(each, self.present) for each in update.required):
            check_undefined(self._settings.meaning, body)
            _require_holds(body, self._judge, self._has_model)
            with suppress(Undefined):
                self._firing.make_known(fill_body(body, {}))
        self._has_lints = bool(update.source.lints)
        if update.facts:
            batch = self._firing.batch(ASSERTED)
            batch.facts = {facts_of(pred): rows[:] for pred, rows in update.facts.items()}
            self._firing.count(len(batch))
        if self.occasion.by_clock:
            new = self._own_commands([each for each in update.commands if not self._fall_due(each)])
        else:
            new = self._own_commands(update.commands) if update.commands else {}
        gone = commands_among(self._draft.removed.items())
        agenda = self._fire_standing(agenda, new, gone)
        for command, warning in islice(self._firing.misfires.items(), MAX_WARNINGS):
            (self.warnings if isinstance(command, Command) or command in new else self.notices).append(warning)
        return agenda

    def _fall_due(self, command: Command) -> bool:
        """Fire a command of a clock update if it is a deadline or has been waiting, and return whether it was."""
        if command == Command(Verb.RETRACT, command.rule):
            self._firing.batch(Kind(Verb.RETRACT, False, lapses=True)).add_pieces([Piece(command.rule)])
            self._judge.context.interrupt()
            return True
        if command.always or not (waiting := find_standing(self._draft, command, show_command(command))):
            return False
        with _Naming(command):
            if self._cancels_asserts(command):
                self._cancel(Verb.ASSERT, command, [()])
            self._firing.fire(command, [()], waiting)
        drop(self._draft, waiting)
        return True

    def _cancels_asserts(self, command: Command) -> bool:
        return self._is_lups and command.verb is Verb.RETRACT and not (command.event or command.other)

    def _fire_standing(
        self, agenda: Agenda | None, new: dict[StandingCommand, Sequence[Row]], gone: set[StandingCommand]
    ) -> Agenda | None:
        view, due = self._judge.view, dict[StandingCommand, Sequence[Row]]()
        is_solved = self._has_model and not self.occasion.quiet
        if not self.occasion.quiet:
            agenda = (agenda or from_scratch(view)) if self._has_model else None
        index = agenda.repeating if agenda else RepeatIndex.of(view)
        agenda, ended = agenda and agenda.without(gone), list[Repeat]()
        if is_solved and agenda:
            if agenda.stale:
                # The lints of an older command are no reason to doubt this update.
                context = self._judge.context._replace(lints=None)
                agenda, ended = agenda.solved(reasoner_for(view, self._judge.semantics, context), self.present)
            due = {**agenda.due, **new}
        elif not self.occasion.quiet:
            staying = (each for each in standing_commands(view) if each not in gone)
            due = {**{each: [()] for each in staying if not each.command.when}, **new}
        if not (due or index):
            return agenda
        keeps = is_solved and self._settings.has_repeats and view.edition.has_repeats
        self.repeating = Repeating(self._draft, index, keeps=keeps)
        self._fire(due, new, self.repeating)
        if woken := self.repeating.wake(ended, gone, self.batches):
            self._fire(woken, new, None)
            ages = {standing.text: age_of(standing) for standing in (*due, *woken)}
            for kind in sorted((kind for kind in self.batches if kind.by), key=lambda kind: ages[kind.by or ""]):
                self.batches[kind] = self.batches.pop(kind)
        return agenda

    def _fire(
        self, due: Mapping[StandingCommand, Sequence[Row]], new: Container[StandingCommand], repeating: Repeating | None
    ) -> None:
        """Fire standing commands, the oldest first, except for the answers that `repeating` holds back."""
        for standing in sorted(due, key=age_of):
            rows = due[standing]
            try:
                if repeating and standing not in new:
                    rows = repeating.unrepeated(standing, rows, self._firing)
                self._firing.fire(standing.command, rows, standing)
            except KbError as error:
                raise (in_command if standing in new else caused_by)(error, standing.text) from None

    def _own_commands(self, commands: Sequence[Command]) -> dict[StandingCommand, Sequence[Row]]:
        """Fire the update's own commands. Return the answers of those that join the standing set and stay in it."""
        for command in commands:
            self._settings.check_command(command)
        own = [command for command in commands if not self._fire_fact(command)]
        plain = {place for place, command in enumerate(own) if _is_plain(command)}
        if len(plain) < len(own):
            # A `cancel` can depend on which terms are known. Otherwise they are recorded with the fired rules.
            self._draft.terms.update({term: None for n in sorted(plain) for term in terms_written_in(own[n].rule)})
        sized = self._sized({place: command for place, command in enumerate(own) if place not in plain})
        by_place = dict(zip(sized, self._judged(sized.values()), strict=True))
        judged = by_place.values()
        for command, rows in judged:
            if command.always and not command.other:
                with _Naming(command):
                    self._cancel(command.verb.opposite, command, rows, displacing=True)
        joined: dict[StandingCommand, Sequence[Row]] = {}
        for command, rows in judged:
            if command.always:
                with _Naming(command):
                    joined.update(dict.fromkeys(self._firing.join(command), rows))
        # Commands fire in the order of the text, which decides the ids of their rules.
        for place in sorted(plain | by_place.keys()):
            if place in plain:
                with _Naming(own[place]):
                    self._firing.assert_as_written(own[place].rule)
                continue
            command, rows = by_place[place]
            with _Naming(command):
                if not rows and not command.always:
                    self.skipped.append(show_command(command))
                if not (command.always or command.cancel):
                    self._firing.fire(command, rows, None)
        # Cancels come last, since they also cancel what has just begun to wait.
        for command, rows in judged:
            with _Naming(command):
                if command.cancel:
                    if not self._cancel(command.verb, command, rows) and rows:
                        self.warnings.append(f"`{clip(show_command(command))}` matches no standing command")
                elif self._cancels_asserts(command):
                    self._cancel(Verb.ASSERT, command, self._not_waiting(command, rows))
        return {standing: rows for standing, rows in joined.items() if rows and stamp_of(self._draft, standing)}

    def _not_waiting(self, command: Command, rows: Sequence[Row]) -> Sequence[Row]:
        """Return the answers for which a command fires now, and does not wait."""

        def waits(row: Row) -> bool:
            with suppress(Misfire):
                answer = dict(zip(command.answered, row, strict=False))
                return bool(command.timing and wait_of(command.timing, answer, self.present))
            return True

        return list(filterfalse(waits, rows))

    def _fire_fact(self, command: Command) -> bool:
        """Fire a command if it is about one fact, with no condition and no bearing on the standing set."""
        fact = command.rule.fact
        if not fact or command.when or command.timing or command.always or command.cancel or self._is_lups:
            return False
        batch = self._firing.batch(Kind(command.verb, command.event, None, command.other))
        batch.add_facts(Facts(fact.pred, fact.naf), [fact.row])
        self._firing.count(1)
        return True

    def _sized(self, commands: Mapping[int, Command]) -> dict[int, Command]:
        """Compute each command's ground arithmetic. Due or not, their ranges must all fit the budget together."""
        found, size = {}, 0
        for place, command in commands.items():
            with _Naming(command):
                self._judge.context.interrupt()
                try:
                    found[place] = self._computed(command)
                except Undefined:
                    self._firing.make_known((*command.rule.elements, *command.when))
                    # Where the text has a lint, that already says why and where.
                    if not self._has_lints:
                        text = clip(show_command(command))
                        self.warnings.append(f"`{text}` does nothing, for its arithmetic has no value")
                    continue
                size += spread_bytes(found[place].rule, self._limits, standing=command.always)
                require(size)
        return found

    def _computed(self, command: Command) -> Command:
        """Compute a command's ground arithmetic. `#now` stays open in what runs later, and in a `cancel` of that."""
        when = command.when if command.always else at_present(command.when, self.present)
        is_later = command.always or command.cancel or (command.timing and command.timing.start is not None)
        now = {} if is_later else self._firing.at_present(command.rule, {})
        return command._replace(when=fill_body(when, {}), rule=fill(command.rule, now))

    def _judged(self, commands: Iterable[Command]) -> Iterator[tuple[Command, Sequence[Row]]]:
        """Yield each command with the answers of its condition."""
        answers: dict[object, Sequence[Row]] = {((), True): [()]}
        for command in commands:
            with _Naming(command):
                self._judge.context.interrupt()
                if (asked := (command.when, uses_answers(command))) not in answers:
                    answers[asked] = self._answers(*asked)
                self._firing.make_known((*command.rule.elements, *command.when))
                if not answers[asked]:
                    spend(spread_bytes(command.rule, self._limits))
                    self._draft.terms.update(dict.fromkeys(spread_terms(command.rule, self._limits)))
            yield command, answers[asked]

    def _answers(self, when: Body, each: bool) -> Sequence[Row]:
        try:
            return true_rows(self._judge, at_present(when, self.present), each) if self._has_model else []
        except KbError as error:
            raise with_suspects(error, self._judge.view, nodes_of(when)) from None

    def _named_by(self, command: Command, rows: Sequence[Row]) -> Iterator[Rule]:
        """Yield the rules that a `cancel` names. `#now` names both the present time and a stored command's `#now`."""
        for answer in self._firing.bindings(command, rows):
            now = self._firing.at_present(command.rule, answer)
            bindings = [answer, now] if NOW in command.rule.variables else [now]
            yield from filter(None, (self._firing.instance(command.rule, each) for each in bindings))

    def _cancel(self, verb: Verb, command: Command, rows: Sequence[Row], *, displacing: bool = False) -> bool:
        before = len(self.cancelled)
        for instance in self._named_by(command, rows):
            # A standing command keeps a range over variables as written, so the written form is sought too.
            for rule in dict.fromkeys([*spread(instance, self._limits), instance]):
                self._firing.make_known(rule.elements)
                for each in self._instances.cancel(verb, rule, displacing=displacing):
                    assert isinstance(each.holder, StandingCommand)
                    part = "" if each.shared == each.holder.rule else f" % for {show_rule(each.shared)}"
                    self.cancelled.append(show_command(each.holder.command) + part)
        return len(self.cancelled) > before


def _is_plain(command: Command) -> bool:
    """Whether a command is an `assert` that is sure to fire its rule once, just as it is written."""
    rule = command.rule
    return command == Command(Verb.ASSERT, rule) and fires_as_written(rule) and not rule.fact


class _Naming:
    """A limit that is reached inside this context names the command. It is a class because that is faster."""

    def __init__(self, command: Command) -> None:
        self._command = command

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, KbError) and is_limit(error):
            raise in_command(error, excerpt(self._command)) from None


def _require_holds(body: Body, judge: Reasoner, has_model: bool) -> None:
    try:
        if has_model and _holds(body, judge):
            return
        reasons = _reasons(body, judge) if has_model else ["that state has no model"]
    except KbError as error:
        raise in_command(with_suspects(error, judge.view, nodes_of(body)), f"require {show_question(body)}") from None
    text, state = show_question(body), judge.view.state
    message = "; ".join([f"`require {clip(text)}` does not hold in state {state}", *reasons])
    raise KbError("unmet", message, {"state": state, "require": text})


def _holds(body: Body, judge: Reasoner) -> bool:
    try:
        return bool(true_rows(judge, fill_body(body, {}), not variables_of(body)))
    except Undefined:
        return False


def _reasons(body: Body, judge: Reasoner) -> list[str]:
    """Name the first element with which a condition stops holding, and any predicate that may be misspelt."""
    seen = judge.dependencies.seen
    strangers = [each.pred for each in literals(body) if each.pred not in seen and each.pred not in BUILT_IN]
    reasons = [unseen(pred, judge.dependencies) for pred in strangers[:1]]
    if 1 < len(body) <= _MAX_TRIED and with_ranges_in_place(body) == body:
        starts = [body[:end] for end in range(1, len(body)) if not unsafe_variable(Rule(Constraint(), body[:end]))]
        failing = next((each for each in starts if not _holds(each, judge)), body)
        reasons.insert(0, f"it fails at `{clip(show_element(failing[-1]))}`")
    return reasons
