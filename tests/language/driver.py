"""A base made of `lups` alone, for tests that run thousands of histories."""

import random
from contextlib import contextmanager, suppress

from language.meaning import OutOfReach
from language.reference import Reference, Refused
from lups._api import CURRENT, Page, RevisionOptions, ask, parse_query, parse_update
from lups._context import Context
from lups._errors import KbError
from lups._limits import Limits
from lups._settings import Settings
from lups._state.memory import Memory
from lups._thresholds import thresholds
from lups._update.step import attempt, step

DIRECT = Context(Limits())
ENGINES = {"direct": DIRECT, "clingo": Context(Limits(), direct=False), "starved": Context(Limits(direct_steps=3))}
# Past these sizes the code takes another way, which must give the same answers.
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
# These hide each other's ways when all are lowered, so each seed lowers some of them.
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
    """Take the ways that are meant for large bases: some for two seeds in three, and the rest for one of those."""
    choose, values = random.Random(seed), dict.fromkeys(_ALWAYS_LOWERED if seed % 3 == 2 else (), 0)
    for group in _SOMETIMES_LOWERED:
        if seed % 3 and choose.random() < 0.7:
            values |= group
    return with_thresholds(**values)


class Base:
    """It is its memory's archive too, of which past states need only their effects."""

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

    def update(self, text, is_loaded=False):
        update = parse_update(text, {}, self.context.limits, is_loaded=is_loaded)
        transition = step(self.view(), self.agenda, update, self.settings, self.context)
        self.memory.apply(transition.effect, transition.dependencies)
        self.agenda = transition.agenda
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
    """A reply in the reference's terms."""
    if isinstance(reply, str):
        return reply
    kept = {name: reply[name] for name in ("holds", "truth", "models", "model") if name in reply}
    return kept | ({"answers": {frozenset(row.items()) for row in reply["answers"]}} if "answers" in reply else {})


@contextmanager
def told_on_failure(seed, lines):
    try:
        with as_if_large(seed):
            yield
    except Exception as error:
        error.add_note("\n".join(lines))
        raise


@contextmanager
def story(seed, author):
    """Yields a list of lines that a failure shows. A history that outgrows the reference ends there."""
    lines = [f"seed {seed}: {author.settings}"]
    with told_on_failure(seed, lines), suppress(OutOfReach):
        yield lines


def in_step(author, lines, *bases, length=7):
    """Send one history to the reference and to some bases, and yield the reference after each accepted update."""
    reference = Reference(**author.settings)
    for text in author.history(length):
        lines.append(text)
        expected = refusal(reference.update, text)
        lines[-1] += f" % {expected or len(reference.states) - 1}"
        assert [refusal(base.update, text) for base in bases] == [expected] * len(bases)
        if expected is None:
            yield reference
