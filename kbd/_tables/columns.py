"""A column's cells as terms. All its cells get one kind and one convention, and what could be read two ways is refused.

The work is done once for each distinct cell.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import UTC, tzinfo
from functools import cached_property
from typing import NamedTuple, TypeVar, assert_never

from kbd._tables import numbers
from kbd._tables.dates import Dated, Order, in_utc, read_date, read_iso, read_numbered
from kbd._tables.grid import Cell, Kind, Known, quoted, text_of
from kbd._tables.layout import Column
from kbd._tables.numbers import Written
from kbd._tables.options import Mark
from kbd_client import KbdError, Name, parse_term
from kbd_client._terms import show

T = TypeVar("T")
_NULLS = {"", "NULL", "\\N", "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"}
# Among text, these are text.
_BLANKS = {"-", "–", "—", "?", "n/a", "N/A", "NA", "nan", "NaN", "NaT", "null", "None", "none", "nil", "<NA>"}
_TRUE, _FALSE = "true wahr vrai verdadero vero waar", "false falsch faux falso onwaar"
_TRUTHS = dict.fromkeys(_TRUE.split(), "true") | dict.fromkeys(_FALSE.split(), "false")
_ANSWERS = _TRUTHS | {"yes": "true", "no": "false"}
_FLAGS = _ANSWERS | dict.fromkeys(["y", "t", "1", "on"], "true") | dict.fromkeys(["n", "f", "0", "off"], "false")
# How a spreadsheet is told that something is text.
_GUARDED = re.compile(r"""="([^"]*)"|'('*[-=+@\t\r].*|0\d+)""", re.DOTALL).fullmatch
_MAY_BE_VALUE = re.compile(r"\W{0,3}(?:[A-Z]{1,3}\W{1,3}|[A-Z]{3}|kr.{0,2}|[A-Za-z]{3,9}[.,]? .{0,10})?\d").match
_ABOUT_TIME = re.compile(
    r"(?<![a-z])(date|datum|dob|born|birthday|hired|since|until|expires|expiry|due)(?![a-z])|_(at|on)$"
)
_DOUBTFUL_POINT = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}").fullmatch


class Conventions(NamedTuple):
    """What the user has said. `pattern` is for strptime."""

    mark: Mark | None
    order: Order | None
    pattern: str | None
    zone: tzinfo


class Read(NamedTuple):
    """`terms` has the text of each distinct cell's term. An empty cell is not among them."""

    kind: Kind
    terms: dict[Cell, str]
    notes: list[str]


class ColumnReader:
    """`others` are the file's columns, whose spelling can settle what this one leaves open."""

    def __init__(self, column: Column, kind: Kind | None, given: Conventions, others: list["ColumnReader"]) -> None:
        self.column, self._kind, self._given, self._others = column, kind, given, others
        self._notes = list[str]()

    @cached_property
    def _counts(self) -> Counter[Cell]:
        return Counter(self.column.cells)

    @cached_property
    def _cells(self) -> dict[Cell, Cell]:
        """Each distinct cell that is not empty, without what saving it has added."""
        if self._kind is Kind.VERBATIM:
            return {cell: cell for cell in self._counts if cell != ""}
        cells = {cell: cell.strip() if isinstance(cell, str) else cell for cell in self._counts}
        joined = "\n" + "\n".join([each for each in cells.values() if isinstance(each, str)])
        if not joined.isascii() or any(mark in joined for mark in ("\0", "\n=", "\n'")):
            cells = {cell: self._cleaned(each) if isinstance(each, str) else each for cell, each in cells.items()}
        nulls = {""} if self._kind is Kind.TEXT or self.column.grid.is_typed else _NULLS
        return (
            cells if nulls.isdisjoint(cells.values()) else {c: each for c, each in cells.items() if each not in nulls}
        )

    def _cleaned(self, text: str) -> Cell:
        text = unicodedata.normalize("NFC", text.rstrip("\0").replace("\xa0", " ")).strip().strip("\ufeff\u200b")
        guarded = None if self.column.grid.is_typed else _GUARDED(text)
        return Known(Kind.TEXT, guarded[1] or guarded[2] or "") if guarded else text

    @cached_property
    def _values(self) -> dict[Cell, Cell]:
        """`_cells`, for a column that is not text."""
        cells, blanks = self._cells, {*_BLANKS, Known(Kind.TEXT, "")}
        return (
            cells if blanks.isdisjoint(cells.values()) else {c: each for c, each in cells.items() if each not in blanks}
        )

    def _stated(self, kind: Kind) -> dict[Cell, str]:
        return {cell: each.text for cell, each in self._values.items() if isinstance(each, Known) and each.kind is kind}

    @cached_property
    def _candidates(self) -> dict[Cell, str]:
        """The text that may spell a number or a time."""
        if self._kind or self._given.pattern:
            texts = {cell: each for cell, each in self._values.items() if isinstance(each, str)}
            return texts | self._stated(Kind.TEXT) if self._kind else texts
        return {cell: each for cell, each in self._values.items() if isinstance(each, str) and _MAY_BE_VALUE(each)}

    @cached_property
    def _plain(self) -> dict[Cell, str]:
        """The numbers that are written as kbd writes them."""
        return {cell: text for cell, text in self._candidates.items() if numbers.PLAIN(text)}

    @cached_property
    def _written(self) -> dict[Cell, Written]:
        """The other numbers."""
        rest = [] if len(self._plain) == len(self._candidates) else self._candidates.items()
        return {c: found for c, text in rest if c not in self._plain and (found := numbers.read_number(text))}

    @cached_property
    def _dated(self) -> dict[Cell, Dated]:
        pattern, is_time = self._given.pattern, self._kind is Kind.TIME
        if not (is_time or pattern) and len(self._plain) == len(self._values):
            return {}
        texts = self._candidates | self._stated(Kind.TIME) | (self._stated(Kind.NUMBER) if is_time else {})
        found = (
            (c, read_date(text, pattern) or (read_numbered(text) if is_time else None)) for c, text in texts.items()
        )
        return {cell: dated for cell, dated in found if dated}

    def _truths(self, words: Mapping[str, str]) -> dict[Cell, str]:
        if len(self._values) > 1000:
            return {}
        return {cell: truth for cell, each in self._values.items() if (truth := words.get(text_of(each).lower()))}

    def read(self) -> Read:
        if odd := next((cell for cell in self._cells if isinstance(cell, Known) and cell.kind is None), None):
            raise self.column.fault(odd, f"a fact cannot hold {odd.text}; leave the column out with --columns")
        kind = self._kind or self._inferred()
        return Read(kind, self._terms(kind), self._notes)

    def _terms(self, kind: Kind) -> dict[Cell, str]:
        match kind:
            case Kind.TEXT | Kind.VERBATIM:
                return self._strings()
            case Kind.NAME:
                return self._converted({c: text_of(each) for c, each in self._cells.items()}, _name, "text")
            case Kind.TERM:
                return self._converted(self._cells, lambda each: _term(each, self._kind is None), "text")
            case Kind.NUMBER | Kind.PERCENT:
                return self._numbers(kind)
            case Kind.BOOLEAN:
                return self._all_of(kind, self._truths(_FLAGS))
            case Kind.TIME:
                return self._times()
            case _:
                assert_never(kind)

    def _inferred(self) -> Kind:
        values, is_typed = self._values, self.column.grid.is_typed
        if self._stated(Kind.TERM):
            return Kind.TERM
        if not is_typed and values and len(self._truths(_ANSWERS)) == len(values) and list(values.values()) != ["NO"]:
            return Kind.BOOLEAN
        if values and len(self._dated) == len(values):
            return Kind.TIME
        spelt = [] if is_typed else [*self._plain, *self._amounts()]
        if spelt and any(each.is_code for each in self._written.values()):
            self._notes.append("some are codes, such as with a leading zero")
            return Kind.TEXT
        found: dict[Kind, Iterable[Cell]] = {
            Kind.NUMBER: [*self._stated(Kind.NUMBER), *spelt],
            Kind.BOOLEAN: self._stated(Kind.BOOLEAN) if is_typed else self._truths(_TRUTHS),
            Kind.TIME: self._dated,
        }
        rows = {kind: sum(map(self._counts.__getitem__, cells)) for kind, cells in found.items()}
        kind = max(rows, key=rows.__getitem__)
        is_stated = is_typed and rows[Kind.NUMBER] + rows[Kind.BOOLEAN]
        is_marked = not is_typed and self._stated(Kind.TEXT)
        if not is_marked and rows[kind] and (is_stated or 2 * rows[kind] >= sum(map(self._counts.__getitem__, values))):
            return kind
        if is_typed and values and len(self._plain) == len(values):
            advice = f"{self.column.flag('--types', 'number')} makes them numbers, and `text` silences this"
            self.column.grid.warnings.append(
                f"column {self.column.label} has numbers in quotes, which stay text; {advice}"
            )
        return Kind.TEXT

    def _amounts(self) -> Iterable[Cell]:
        """A word after a number is a unit only if it is the same throughout. Otherwise it may be a street."""
        words = {each.unit for each in self._written.values() if each.unit and not each.is_money}
        return self._written if len(words) < 2 else [cell for cell, each in self._written.items() if not each.unit]

    def _refusal(self, cell: Cell, problem: str, *kinds: str, advice: str = "") -> KbdError:
        flags = " or ".join(self.column.flag("--types", kind) for kind in kinds)
        return self.column.fault(cell, f"{quoted(cell)} {problem}; {advice}give {flags}")

    def _all_of(self, kind: Kind, found: dict[Cell, T]) -> dict[Cell, T]:
        if len(found) < len(self._values):
            odd = next(cell for cell in self._values if cell not in found)
            problem = f"is no {kind}" + ("" if self._kind else ", unlike others in the column")
            more = "say how dates are written with --dates, " * (kind is Kind.TIME)
            raise self._refusal(odd, problem, "text", advice=f"mend it, leave its row out with --skip-rows, {more}or ")
        return found

    def _converted(self, found: Mapping[Cell, T], convert: Callable[[T], str], instead: str) -> dict[Cell, str]:
        terms = {}
        try:
            for cell, each in found.items():
                terms[cell] = convert(each)
        except ValueError as error:
            raise self._refusal(cell, str(error), instead, advice="mend it, or ") from None
        return terms

    def _strings(self) -> dict[Cell, str]:
        texts = {cell: each if isinstance(each, str) else each.text for cell, each in self._cells.items()}
        joined = "".join(texts.values())
        if odd := re.search("[\0\ud800-\udfff]", joined):
            cell = next(cell for cell, text in texts.items() if odd[0] in text)
            raise self.column.fault(cell, f"{quoted(cell)} holds {odd[0]!a}, which no string can; remove it")
        if any(mark in joined for mark in '"\\\n'):
            return {cell: show(text) for cell, text in texts.items()}
        return {cell: f'"{text}"' for cell, text in texts.items()}

    def _numbers(self, kind: Kind) -> dict[Cell, str]:
        stated, written = self._stated(Kind.NUMBER), self._written
        is_trusted = self._kind or not self.column.grid.is_typed
        self._all_of(Kind.NUMBER, dict.fromkeys([*stated, *([*self._plain, *written] if is_trusted else ())]))
        self._check_units()
        mark = self._given.mark or self._mark()
        values = self._plain
        if mark is Mark.COMMA:
            self._notes.append("decimal comma")
            pointed = {cell: numbers.read_number(text) for cell, text in values.items() if "." in text}
            written = written | {cell: each for cell, each in pointed.items() if each}
        if odd := next((cell for cell, each in written.items() if mark not in each.values), None):
            raise self._refusal(
                odd, f"is no number with a decimal {mark}", "text", advice="mend it, see --decimal, or "
            )
        rest = {cell: each.values[mark] for cell, each in written.items()} | stated
        if self._kind is None:
            self._check_numbers(values | rest, rest)
        if kind is not Kind.PERCENT:
            padded = {cell: text for cell, text in values.items() if text[-1] == "0" and "." in text}
            return values | self._converted(padded | rest, numbers.as_term, "text")
        # A spreadsheet holds 15% as 0.15 already.
        shifted = self._converted(values | rest, lambda text: numbers.as_term(text, -2), "text")
        return shifted if self.column.grid.is_typed else shifted | self._converted(stated, numbers.as_term, "text")

    def _check_units(self) -> None:
        units = {each.unit: cell for cell, each in reversed(self._written.items()) if each.unit}
        for unit, cell in units.items():
            if len(units) > 1:
                raise self._refusal(cell, f"is in {unit}, unlike others in the column", "text", advice="mend it, or ")
            if self._kind is None and unit == "%":
                raise self._refusal(cell, "may mean hundredths, or just its number", "percent", "number", "text")
            if self._kind is None and not self._written[cell].is_money:
                raise self._refusal(cell, "may be a number with its unit, or text", "number", "text")
            self._notes.append(f"in {unit}")

    def _check_numbers(self, values: dict[Cell, str], unusual: dict[Cell, str]) -> None:
        if cell := next((c for c, text in unusual.items() if "E" in text and numbers.has_lost_digits(text)), None):
            problem = "looks like a long code of which a spreadsheet has lost digits"
            raise self._refusal(cell, problem, "number", advice="save the column as text, or ")
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", self.column.name).lower()
        if values and _ABOUT_TIME.search(name) and all(map(read_numbered, values.values())):
            raise self._refusal(next(iter(values)), "may be a date that is written as a number", "time", "number")

    def marks(self) -> set[Mark]:
        """Those that some of its numbers need."""
        if len(self._plain) + len(self._written) < len(self._candidates):
            return set()
        marks = {
            next(iter(each.values)) for each in self._written.values() if len(each.values) == 1 and not each.is_code
        }
        has_point = any("." in text and not _DOUBTFUL_POINT(text) for text in self._plain.values())
        return marks | {Mark.POINT} if has_point else marks

    def _mark(self) -> Mark:
        if len(own := self.marks()) > 1:
            cell = next(cell for cell, each in self._written.items() if Mark.POINT not in each.values)
            raise self._refusal(cell, "has a decimal comma, and others a point", "text", advice="mend it, or ")
        doubtful = [cell for cell, each in self._written.items() if each.is_ambiguous] if not own else []
        doubtful += [cell for cell, text in self._plain.items() if "." in text] if not own else []
        if own or not doubtful:
            return own.pop() if own else Mark.POINT
        elsewhere, cell = set[Mark]().union(*(each.marks() for each in self._others)), doubtful[0]
        is_continental = self.column.grid.separator == ";"
        if elsewhere == {Mark.COMMA} and is_continental:
            return Mark.COMMA
        if Mark.COMMA not in elsewhere and not is_continental and not any("," in text_of(each) for each in doubtful):
            return Mark.POINT
        found = numbers.read_number(self._candidates[cell])
        assert found is not None
        ways = " and ".join(f"{value} with --decimal {mark}" for mark, value in found.values.items())
        raise self.column.fault(
            cell, f"{quoted(cell)} is {ways}; give one of them, or {self.column.flag('--types', 'text')}"
        )

    def orders(self) -> set[Order]:
        """Those that some of its dates need."""
        return {next(iter(each.times)) for each in self._dated.values() if len(each.times) == 1}

    def _times(self) -> dict[Cell, str]:
        dated, zone = self._all_of(Kind.TIME, self._dated), self._given.zone
        for cell, each in dated.items():
            if each.short_format:
                advice = f"give its format, as in --dates '{each.short_format}', by which 69 to 99 are in the 1900s"
                raise self.column.fault(cell, f"{quoted(cell)} has a year of two digits; {advice}")
        order = self._given.order or self._order()
        if odd := next((cell for cell, each in dated.items() if order not in each.times), None):
            problem = f"is no date when read {order}" + (
                "" if self._given.order else ", as others in the column must be"
            )
            raise self._refusal(odd, problem, "text", advice="mend it, see --dates, or ")
        if self.orders() or any(each.is_ambiguous for each in dated.values()):
            self._notes.append(order)
        if any(each.times[order].tzinfo is None for each in dated.values()):
            self._notes.append(f"in {zone}")
        return self._converted(dated, lambda each: f'@time("{in_utc(each.times[order], zone)}")', "text")

    def _order(self) -> Order:
        doubtful = next((cell for cell, each in self._dated.items() if each.is_ambiguous), None)
        if (own := self.orders()) or doubtful is None:
            return min(own, default=Order.DAY_FIRST)
        if len(elsewhere := set[Order]().union(*(each.orders() for each in self._others))) == 1:
            return elsewhere.pop()
        if not elsewhere and (usual := self._dated[doubtful].usual):
            return usual
        ways = " and ".join(
            f"{time.date()} with --dates {order}" for order, time in self._dated[doubtful].times.items()
        )
        raise self.column.fault(doubtful, f"{quoted(doubtful)} is {ways}; give one of them")


def _name(text: str) -> str:
    with suppress(ValueError):
        if text != "not" and text[:1] != "-":
            return Name(text)
    raise ValueError("is no name, which has a lower-case letter and then letters, digits and _")


def _term(cell: Cell, strings_are_text: bool) -> str:
    if isinstance(cell, str) and strings_are_text:
        return show(cell)
    if isinstance(cell, Known) and cell.kind is Kind.TIME and (time := read_iso(cell.text)):
        return show(time if time.tzinfo else time.replace(tzinfo=UTC))
    return term_of(text_of(cell))


def term_of(text: str) -> str:
    """It is read and printed again, so that nothing but one term gets into an update."""
    try:
        return show(parse_term(text))
    except (ValueError, KbdError, RecursionError):
        raise ValueError("is no term") from None
