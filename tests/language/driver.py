"""A base made of `lups` alone, for tests that run thousands of histories."""

import random
from contextlib import contextmanager, suppress
from itertools import chain

from language.meaning import OutOfReach
from language.reference import Reference, Refused
from lups._api import CURRENT, Page, RevisionOptions, ask, parse_query, parse_update
from lups._context import Context, Limits
from lups._errors import KbError
from lups._settings import Settings
from lups._state.memory import Memory
from lups._thresholds import thresholds
from lups._update.step import attempt, step

DIRECT = Context(Limits())
ENGINES = {"direct": DIRECT, "clingo": Context(Limits(), direct=False), "starved": Context(Limits(direct_steps=3))}
# So many times a random case is drawn anew, if the reference cannot judge it, before its seed ends early.
_REDRAWS = 15
# Past these sizes the code takes another algorithm, which must give the same answers.
_ALWAYS_LOWERED = [
    "short_table",
    "near_changes",
    "unindexed_rows",
    "bulk_change",
    "recursive_atoms",
    "local_atoms",
    "pairwise_rules",
    "logged_states",
    "condition_patterns",
    "condition_rows",
]
# If all of these were lowered at once, some algorithms would always pre-empt others. So each seed lowers only some.
_SOMETIMES_LOWERED = [
    {"exact_steps": 0},
    {"steps_per_pattern": 200},
    {"rows_per_effect": 0},
    {"listing_steps": 0, "listing_steps_per_row": 0},
    {"listing_steps_per_value": 0},
    {"first_chunk": 2, "largest_chunk": 2},
    {"materialised_listing_steps": -1000, "spare_rows": 0},
    {"materialised_aggregate_steps": -1},
    {"scanned_rows": 0},
    {"lookups_per_scan": 1},
    {"question_steps": 0},
    {"history_rows": 0},
    {"untemplated_rules": 0, "rules_per_template": 0, "short_table": 0},
    {"untemplated_rules": 0},
    {"wide_join": 0},
    {"history_lookahead": 0},
    {"explained_rows": -1},
    {"rows_per_new_row": 0},
    {"separate_rules": 0},
    {"bulk_rules": 0, "rows_per_new_rule": 100},
]


@contextmanager
def with_thresholds(**values):
    before = {name: getattr(thresholds, name) for name in values}
    try:
        for name, value in values.items():
            setattr(thresholds, name, value)
        yield
    finally:
        for name, value in before.items():
            setattr(thresholds, name, value)


def as_if_large(seed):
    """Make a small base take the algorithms that are meant for large ones.

    One seed in three lowers no threshold, one lowers some of `_SOMETIMES_LOWERED`, and one `_ALWAYS_LOWERED` as well.
    """
    # Many suites take their semantics from `seed % 9`, so the level must not depend on that remainder alone.
    level = (seed + seed // 9) % 3
    choose, values = random.Random(seed), dict.fromkeys(_ALWAYS_LOWERED if level == 2 else (), 0)
    for group in _SOMETIMES_LOWERED:
        if level and choose.random() < 0.7:
            values |= group
    return with_thresholds(**values)


class Base:
    """A base in memory. It also serves as its memory's archive, which has to give only the effect of each state."""

    edition = CURRENT

    def __init__(self, context=DIRECT, **settings):
        self.context, self.settings = context, Settings(**settings)
        self.memory, self.agenda, self.transitions = Memory(self), None, []

    def effect(self, state):
        return self.transitions[state - 1].effect.to_plain()

    def view(self, state=None):
        return self.memory.at(self.memory.state if state is None else state, self.edition)

    def load(self, text):
        return self.update(text, is_loaded=True)

    def dry_run(self, text):
        """The transition that an update would make. It starts without an agenda, to leave the base's own alone."""
        return step(self.view(), None, parse_update(text, {}, self.context.limits), self.settings, self.context)

    def update(self, text, is_loaded=False):
        update = parse_update(text, {}, self.context.limits, is_loaded=is_loaded)
        transition = step(self.view(), self.agenda, update, self.settings, self.context)
        self.memory.apply(transition.effect, transition.dependencies)
        self.agenda = transition.agenda
        # A daemon makes the agenda durable once for each group of updates that it commits, so here some states skip it.
        if self.agenda and transition.effect.state % 3:
            self.agenda = self.agenda.durable()
        self.transitions.append(transition)
        self.memory.settled = self.memory.state
        return transition

    def query(self, text, assume=None, limit=1000, page=None, **options):
        context, settings = self.context, self.settings
        query = parse_query(text, {}, context.limits)
        view = self.view(query.at)
        if assume is not None:
            view = attempt(view, None, parse_update(assume, {}, context.limits), settings, context)[0]
        page = page or Page(limit)
        return ask(self.memory, view, query, settings, page, context, query.start or 0, RevisionOptions(**options))


def result(call, *args, **kwargs):
    """What a call returns, or the code with which it is refused."""
    try:
        return call(*args, **kwargs)
    except (KbError, Refused) as error:
        return error.code


def refusal(call, *args):
    found = result(call, *args)
    return found if isinstance(found, str) else None


def comparable(reply):
    """Reduce a reply to the fields that the reference gives, with the answers as a set."""
    if isinstance(reply, str):
        return reply
    kept = {name: reply[name] for name in ("holds", "truth", "models", "model") if name in reply}
    return kept | ({"answers": {frozenset(row.items()) for row in reply["answers"]}} if "answers" in reply else {})


@contextmanager
def told_on_failure(seed, lines):
    """Lower the seed's thresholds, and add `lines` to any error."""
    try:
        with as_if_large(seed):
            yield lines
    except Exception as error:
        error.add_note("\n".join(lines))
        raise


def story(seed, author):
    """A context that gives a list of lines, which a failure shows."""
    return told_on_failure(seed, [f"seed {seed}: {author.settings}"])


def require_checked(count, what):
    """End the seed early if it has had none of the cases that it is there to check."""
    if not count:
        raise OutOfReach(f"there was no {what}")


def require_rules(base):
    require_checked(any(each.effect.added for each in base.transitions), "accepted update that added anything")


def within_reach(attempt):
    """Call `attempt`, which draws a random case and checks it, until the reference can judge the case."""
    for _ in range(_REDRAWS):
        with suppress(OutOfReach):
            return attempt()
    return attempt()


def judged(author, reference, judge, length):
    """Yield each update of a history with the reference's verdict on it, which is a refusal's code or None.

    `judge(reference, text)` gives the verdict. An update that is out of reach is undone, and replaced by a new one.
    A history that has put no rule in force goes on for up to `length` more updates.
    """

    def is_empty():
        return not any(state.copies for state in reference.states)

    more = (author.update() for _ in range(length) if is_empty())
    for drafted in chain(author.history(length), more):
        texts = chain([drafted], iter(author.update, None))

        def attempt(texts=texts):
            trial, text = reference.copy(), next(texts)
            verdict = judge(trial, text)
            vars(reference).update(vars(trial))
            return text, verdict

        yield within_reach(attempt)
    require_checked(not is_empty(), "state with a rule in force")


def verdict_of(reference, text):
    return refusal(reference.update, text)


def in_step(author, lines, *bases, length=7, judge=verdict_of):
    """Send one history to the reference and to some bases, and yield the reference after each accepted update."""
    reference = Reference(**author.settings)
    for text, expected in judged(author, reference, judge, length):
        lines.append(f"{text} % {expected or len(reference.states) - 1}")
        assert [refusal(base.update, text) for base in bases] == [expected] * len(bases)
        if expected is None:
            yield reference
