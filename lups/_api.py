"""All that the rest of kbd may use of the language."""

from lups._asp.revision import RevisionOptions
from lups._budget import Budget, bytes_left, too_large
from lups._caches import empty_caches
from lups._context import DEPTH_CEILING, Context, Limits, P, T
from lups._editions import EDITIONS, FIRST_EDITION
from lups._editions.differences import Hindsight, could_have_judged, has_known_mistakes
from lups._errors import KbError, clip, nearest, over_limit, place_of
from lups._lints.requests import query_warnings, update_warnings
from lups._query.ask import ask, placed
from lups._query.catalog import SearchFilter, about, mentioned, predicates, read_search_term, rules
from lups._query.compare import compare, export, scratch_state
from lups._query.coverage import condition_of, instance_text, writers_of, written_rules
from lups._query.diff import impact
from lups._query.graph import graph
from lups._query.guarded_layer import guarded_layer
from lups._query.history import AnswerChange, QueryHistory, assumption_of
from lups._query.holds import LAST_ROW, BatchChecker, Page, at_time, uses_now
from lups._rules.edition import CURRENT, Edition
from lups._rules.parsing import parse_query, parse_script, parse_test, parse_update
from lups._semantics import BY_NAME as SEMANTICS
from lups._settings import Settings
from lups._state.dependencies import DependencyGraph
from lups._state.effect import Effect
from lups._state.equivalence import applies_to, canonical_text, is_equivalent
from lups._state.memory import Memory, renamed_part
from lups._state.read_sets import ReadSet, ReadSetIndex
from lups._state.view import View
from lups._syntax.expectations import (
    Advance,
    BaseSettings,
    Case,
    Expectation,
    ExpectedModels,
    ExpectedRefusal,
    Import,
    Load,
    Step,
    answered,
)
from lups._syntax.lexer import is_cut_off
from lups._syntax.params import parse_params
from lups._syntax.printer import show_command
from lups._syntax.renaming import Renaming
from lups._syntax.statements import Command, Occasion, Query, QueryKind, Reversal, ReversalKind, StateRef, Update
from lups._syntax.stored import LENIENT
from lups._update.agenda import Agenda
from lups._update.clock import clock_text, clock_update, due_at, occasion_of
from lups._update.repeating import all_fired
from lups._update.report import REMARKS, Action, Fired
from lups._update.step import Transition, attempt, follow, has_model, impose, step
from lups._update.sync import synced
from lups._values.aggregators import Aggregator
from lups._values.functions import BUILTINS
from lups._values.kinds import Row, Value, is_string, quote, show_value
from lups._values.times import microseconds_of, read_time

__all__ = [  # noqa: RUF022 (grouped by subject)
    # Refusals and limits
    "LENIENT", "DEPTH_CEILING", "Budget", "Context", "KbError", "Limits", "P", "T", "bytes_left", "clip",
    "nearest", "over_limit", "placed", "too_large",
    # Text
    "Query", "QueryKind", "StateRef", "Update", "parse_params", "parse_query", "parse_script", "parse_update",
    "BUILTINS", "Aggregator", "Command", "Row", "is_cut_off", "show_command", "show_value",
    # Time
    "Occasion", "at_time", "clock_text", "clock_update", "due_at", "microseconds_of", "occasion_of", "read_time",
    "uses_now",
    # States
    "SEMANTICS", "Effect", "Memory", "ReadSetIndex", "ReadSet", "DependencyGraph", "Settings", "View",
    # Updates
    "REMARKS", "Action", "Agenda", "Fired", "Reversal", "Transition", "ReversalKind", "attempt", "follow",
    "has_model", "impose", "step", "synced", "update_warnings",
    # Judging a log again
    "CURRENT", "EDITIONS", "FIRST_EDITION", "Edition", "Hindsight", "applies_to", "canonical_text",
    "could_have_judged", "has_known_mistakes", "is_equivalent",
    # Searching and erasing
    "Renaming", "SearchFilter", "Value", "about", "empty_caches", "is_string", "mentioned", "quote", "read_search_term",
    "renamed_part",
    # Questions
    "RevisionOptions", "ask", "compare", "export", "guarded_layer", "predicates", "query_warnings", "rules",
    "LAST_ROW", "BatchChecker", "QueryHistory", "Page", "AnswerChange", "impact", "scratch_state", "all_fired", "graph",
    "assumption_of",
    # Tests
    "Advance", "BaseSettings", "Case", "Expectation", "ExpectedModels", "ExpectedRefusal", "Import", "Load", "Step",
    "answered", "condition_of", "instance_text", "parse_test", "place_of", "writers_of", "written_rules",
]  # fmt: skip
