"""What a user may say about how a table is to be read."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum


class Format(StrEnum):
    CSV = "csv"
    TSV = "tsv"
    JSON = "json"
    JSONL = "jsonl"
    XLSX = "xlsx"


class Mark(StrEnum):
    """The decimal one."""

    POINT = "point"
    COMMA = "comma"


@dataclass(frozen=True)
class Reading:
    """Each field is a flag of `kbd import`, as it was typed. A `header_row` of 0 says that there is none."""

    columns: str | None = None
    types: Sequence[str] = ()
    empty: Sequence[str] = ()
    decimal: Mark | None = None
    dates: str | None = None
    zone: str | None = None
    format: Format | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    skip_rows: str | None = None
    time_column: str | None = None
