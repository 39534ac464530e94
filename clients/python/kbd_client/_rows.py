"""Turns rows of Python values into the text of facts, for `insert`, `sync` and `kbd import`."""

import dataclasses
import re
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from kbd_client._errors import BadRequestError, KbdError
from kbd_client._terms import Function, show

_PREDICATE = re.compile(r"(?!-?(not|assert|retract)\Z)-?_*[a-z][A-Za-z0-9_']*")


def check_predicate(predicate: str) -> None:
    if not isinstance(predicate, str) or not _PREDICATE.fullmatch(predicate):
        raise BadRequestError(
            f"{predicate!r} cannot name a predicate; start with a lower-case letter, go on with letters, digits and _, "
            "and avoid not, assert and retract"
        )


def facts_text(predicate: str, rows: Iterable[Sequence[str]]) -> str:
    """Write one fact for each row, whose terms are text already. No rows give the empty update."""
    between = f").\n{predicate}("
    lines = between.join(map(",".join, rows))
    return f"{predicate}({lines}).\n" if lines else "{}"


def _frame_rows(frame: Any, columns: Sequence[str] | None) -> Iterator[Sequence[Any]] | None:
    """The rows of a pandas or Polars DataFrame or of an Arrow table, or None if `frame` is none of these."""
    if hasattr(frame, "itertuples"):
        # An index that has a name holds data.
        named = [name for name in frame.index.names if name is not None and name not in frame.columns]
        frame = frame.reset_index(named) if named else frame
        names = list(frame.columns)
    elif hasattr(frame, "iter_rows") or hasattr(frame, "to_pylist"):
        names = list(getattr(frame, "column_names", None) or frame.columns)
    else:
        return None
    if missing := [name for name in columns or () if name not in names]:
        raise BadRequestError(f"the DataFrame has no column {missing[0]!r}; it has {', '.join(map(str, names))}")
    picked = range(len(names)) if columns is None else map(names.index, columns)
    return zip(*(map(_default_to_utc, _column(frame, names, index)) for index in picked), strict=True)


def _column(frame: Any, names: list[Any], index: int) -> list[Any]:
    if hasattr(frame, "itertuples"):
        return list(frame.iloc[:, index].array)
    column = frame[names[index]]
    values = list(column.to_pylist() if hasattr(column, "to_pylist") else column)
    is_narrow = str(column.type if hasattr(column, "type") else column.dtype) in ("float", "Float32")
    return [each and _from_32_bits(each) for each in values] if is_narrow else values


def _from_32_bits(value: float) -> float:
    """The shortest decimal that gives the same 32-bit float. Simply widened, 0.1 would be 0.10000000149011612."""
    shorter = (float(f"{value:.{digits}g}") for digits in range(1, 10))
    return next((each for each in shorter if array("f", [each])[0] == value), value)


def _default_to_utc(value: Any) -> Any:
    """In a DataFrame a time without a zone is UTC, as it is to pandas and to `kbd import`."""
    return value.replace(tzinfo=UTC) if isinstance(value, datetime) and value.tzinfo is None else value


def _plain_rows(rows: Iterable[Any], columns: Sequence[str] | None) -> Iterator[Sequence[Any]]:
    names = columns
    for number, row in enumerate(rows):
        if type(row) is not tuple or columns is not None:
            row = _by_name(row, wanted=columns is not None)
        if isinstance(row, Mapping):
            names = list(row) if names is None else names
            odd = [name for name in names if name not in row]
            if odd or (odd := [name for name in row if columns is None and name not in names]):
                how = "has" if odd[0] in row else "lacks"
                raise BadRequestError(f"row {number} {how} the key {odd[0]!r}; `columns` says which keys to take")
            yield [row[name] for name in names]
        elif columns is not None:
            raise BadRequestError(f"`columns` picks values by name, and those of row {number} have no names")
        elif isinstance(row, set | frozenset):
            raise BadRequestError(f"row {number} is a set, whose values have no order")
        else:
            yield tuple(row) if isinstance(row, Iterable) and not isinstance(row, str | bytes) else (row,)


def _by_name(row: Any, *, wanted: bool) -> Any:
    """The row as a mapping if its values have names. A named tuple or a database row becomes one only if `wanted`."""
    if isinstance(row, Mapping):
        return row
    if dataclasses.is_dataclass(row) and not isinstance(row, Function):
        return {each.name: getattr(row, each.name) for each in dataclasses.fields(row)}
    if wanted and hasattr(row, "_asdict"):
        return row._asdict()
    return dict(zip(row.keys(), row, strict=True)) if wanted and hasattr(row, "keys") else row


def _term(value: Any) -> str:
    if type(value) is int and -(2**63) <= value < 2**63:
        return str(value)
    if type(value).__module__ == "numpy":
        value = _from_numpy(value)
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        raise BadRequestError("there is no null; leave the row out, or put a value in its place")
    return show(value)


def _from_numpy(value: Any) -> Any:
    match value.dtype.kind:
        case "M":
            return _default_to_utc(value.astype("datetime64[us]").item())
        case "m":
            return value.astype("timedelta64[us]").item()
        case "f":
            # `item` would add spurious digits to a 32-bit float, and `str` does not.
            return float(str(value))
        case _:
            return value.tolist()


def rows_as_terms(rows: Any, columns: Sequence[str] | None) -> list[list[str]]:
    """The text of each value. Every row must have as many values as the first."""
    if isinstance(rows, str | bytes | Mapping) or isinstance(columns, str):
        raise BadRequestError("`rows` is a list of tuples or of dicts, or a DataFrame, and `columns` a list of names")
    shown = list[list[str]]()
    for number, row in enumerate(_frame_rows(rows, columns) or _plain_rows(rows, columns)):
        if not row or (shown and len(row) != len(shown[0])):
            raise BadRequestError(
                f"row {number} has {len(row)} values" + (f", and row 0 has {len(shown[0])}" if shown else "")
            )
        terms = list[str]()
        try:
            for value in row:
                terms.append(_term(value))
        except KbdError as error:
            where = repr(columns[len(terms)]) if columns else len(terms)
            raise type(error)(f"row {number}, column {where}: {error.message}") from None
        shown.append(terms)
    return shown
