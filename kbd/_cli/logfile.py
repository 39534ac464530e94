"""The exported log: JSON Lines, with the base's settings on the first line and one update on each after it."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from kbd._terminal.failure import failure

# A log has the second version only if its base has been pruned or erased from.
FORMAT, VERSION = "kbd-log", 2
SETTINGS = ("semantics", "dialect", "on_inconsistency")
# A line that names no edition is of the first one, whose release did not write that field.
UNNAMED_EDITION = 1
# A header has these settings only where they differ from these defaults.
LATER_SETTINGS = {"on_warning": "accept", "clock": "wall"}
_LINEAGE = ("first", "erasures")
_ODD_SPACE = "\xa0\u202f\u2007\u2009\u200b\u3000\ufeff\x1a"
_STRING_OR_ODD_SPACE = re.compile(rf'("(?:[^"\\]|\\.)*+")|[{_ODD_SPACE}]')


def needs_export(status: dict[str, Any]) -> bool:
    """Whether some entries may need more than their texts to be replayed."""
    return bool(status.get("first") or status.get("erasures"))


def header(status: dict[str, Any]) -> dict[str, Any]:
    unusual = {name: status[name] for name, usual in LATER_SETTINGS.items() if status.get(name, usual) != usual}
    unusual |= {name: status[name] for name in _LINEAGE if status.get(name)}
    version = VERSION if needs_export(status) else 1
    return {"format": FORMAT, "version": version, **{name: status[name] for name in ("kb", *SETTINGS)}, **unusual}


def _settings(record: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in record.items() if name not in ("version", *_LINEAGE)}


def records(lines: Iterable[str], name: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each line's number and object, starting with the header. A repeat of the header is passed over."""
    first = None
    for number, text in enumerate(lines, 1):
        place = f"{name}, line {number}"
        record = _read(text, place, number)
        if record is None:
            continue
        if first is None:
            first = record
            _check_header(record, place)
        elif "format" in record:
            if _settings(record) != _settings(first):
                raise failure("bad_request", f"{place}: the log of another base starts here", line=number)
            continue
        yield number, record
    if first is None:
        raise failure("bad_request", f"{name} is empty; `kbd log --json` writes a log")


def _read(text: str, place: str, number: int) -> dict[str, Any] | None:
    if not text.isascii() or "\x1a" in text:
        text = _STRING_OR_ODD_SPACE.sub(lambda found: found[1] or " ", text)
    if not text.strip():
        return None
    try:
        record = json.loads(text, strict=False)
    except (ValueError, RecursionError) as error:
        column, reason = getattr(error, "colno", 1), getattr(error, "msg", "nested too deeply")
        if any(quote in text for quote in "“”„") and '":' not in text:
            reason = 'typographic quotes have replaced the plain " of JSON'
        elif not text.endswith("\n") and text.lstrip().startswith("{"):
            raise failure("syntax", f"{place}: the log is cut off in mid-line", line=number, cut_off=True) from None
        elif not text.lstrip().startswith("{"):
            reason = "this is not the output of `kbd log --json`"
        raise failure("syntax", f"{place}, column {column}: {reason}", line=number, column=column) from None
    if not isinstance(record, dict):
        raise failure("syntax", f"{place}: each line of a log is one JSON object", line=number)
    return record


def _check_header(record: dict[str, Any], place: str) -> None:
    if record.get("format") != FORMAT or not all(isinstance(record.get(name), str) for name in ("kb", *SETTINGS)):
        raise failure("bad_request", f"{place}: a log starts with the line of settings that `kbd log --json` writes")
    if record.get("version") not in range(1, VERSION + 1):
        raise failure("unsupported", f"{place}: this log has format {record.get('version')!r}; upgrade kbd to read it")
