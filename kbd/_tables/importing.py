"""Turns a table's rows into updates: one in all, or with --time-column one for each time."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from shlex import quote
from typing import Any, NamedTuple

from kbd._tables.layout import column_named, normalised_name, split_list
from kbd._tables.options import ImportOptions
from kbd._tables.table import Table, read_table
from kbd._terminal.failure import failure, within
from kbd._terminal.positions import split_position
from kbd_client import Client, KbdError
from kbd_client._rows import check_predicate, facts_text

Reply = dict[str, Any]
# An import lists its columns in a comment, so that the next import can tell from the log if they have moved.
_COLUMNS = "% columns: "


class Import(NamedTuple):
    """A table that has been read, and the predicate whose facts its rows become."""

    table: Table
    predicate: str
    options: ImportOptions

    @classmethod
    def read(cls, path: str, predicate: str, options: ImportOptions) -> "Import":
        check_predicate(predicate)
        if options.no_header and options.header_row:
            raise failure("usage", "give --no-header or --header-row, not both")
        if options.sync and options.replace_by:
            raise failure("usage", "give --sync or --replace-by, not both")
        return cls(read_table(path, options), predicate, options)

    @property
    def signature(self) -> str:
        return f"{self.predicate}/{len(self.table.arguments)}" if self.table.arguments else self.predicate

    def updates(self) -> list[Reply]:
        """The fields of each update, in order of time."""
        table = self.table
        if not table.rows and (not self.options.sync or table.times is not None):
            raise failure("bad_request", f"{table.grid.name} has no rows to import ({', '.join(table.grid.notes)})")
        groups: dict[str | None, list[tuple[str, ...]]] = {None: table.rows}
        if table.times:
            groups = {time: [] for time in sorted(set(table.times), key=datetime.fromisoformat)}
            for time, row in zip(table.times, table.rows, strict=True):
                groups[time].append(row)
        if repeats := sum(len(rows) - len(set(rows)) for rows in groups.values()):
            advice = "a fact counts once, in sums too, so add a column that tells them apart if each matters"
            table.grid.warnings.append(f"{repeats:,} of the rows repeat an earlier one; {advice}")
        sync = {"sync": self.signature} if self.options.sync else {}
        return [{"text": self._text(rows), "time": time, **sync} for time, rows in groups.items()]

    def _text(self, rows: list[tuple[str, ...]]) -> str:
        names = [each.name for each in self.table.arguments]
        header = json.dumps(names, ensure_ascii=not "".join(names).isprintable())
        comment = f"{_COLUMNS}{header}\n" if any(names) else ""
        return comment + "".join(self._replacements(rows)) + facts_text(self.predicate, rows)

    def _replacements(self, rows: list[tuple[str, ...]]) -> Iterator[str]:
        """For --replace-by, retract the other facts that agree with a row in the given columns."""
        arguments = self.table.arguments
        keys = [column_named(name, arguments, "--replace-by") for name in split_list(self.options.replace_by or "")]
        if not keys:
            return
        seen = dict[str, tuple[str, ...]]()
        for row in rows:
            pattern = ",".join(term if column in keys else "_" for column, term in zip(arguments, row, strict=True))
            if pattern not in seen:
                yield f"retract other {self.predicate}({pattern}).\n"
            if seen.setdefault(pattern, row) != row:
                both = " and ".join(f"{self.predicate}({','.join(each)})" for each in (seen[pattern], row))
                raise failure(
                    "bad_request", f"{self.table.grid.name} has both {both}; --replace-by needs one at a time"
                )

    def check_order(self, client: Client) -> None:
        """Raises if the predicate was last imported with the same columns in another order."""
        names, earlier = [normalised_name(each.name) for each in self.table.arguments], self._earlier_columns(client)
        if names != list(map(normalised_name, earlier)) and sorted(names) == sorted(map(normalised_name, earlier)):
            wanted = quote(",".join(f'"{each}"' if "," in each else each for each in earlier))
            message = f"has its columns in another order than the last import of {self.signature}"
            raise failure("bad_request", f"{self.table.grid.name} {message}; to keep that one, give --columns {wanted}")

    def _earlier_columns(self, client: Client) -> list[str]:
        with suppress(KbdError, ValueError, IndexError):
            since = client.request("rules", predicate=self.signature, limit=1)["rules"][0]["since"]
            text = client.request("log", after=since - 1, limit=1, excerpt=10_000)["entries"][0]["text"]
            names = json.loads(text.partition("\n")[0].removeprefix(_COLUMNS)) if text.startswith(_COLUMNS) else []
            return list(map(str, names)) if isinstance(names, list) else []
        return []

    def send(self, client: Client, updates: list[Reply], fields: Reply, say: Callable[[str], None]) -> Reply:
        """Send the updates, and return the reply to the last. A dry run of a history sends only the first."""
        reply = self._send(client, updates, fields, say)
        # A warning's position is in the update's text, which the user has never seen.
        return reply | {
            "warnings": [*self.table.grid.warnings, *(split_position(each)[1] for each in reply["warnings"])]
        }

    def _send(self, client: Client, updates: list[Reply], fields: Reply, say: Callable[[str], None]) -> Reply:
        name = self.table.grid.name
        if self.table.times is None:
            say(f"{'judging' if fields.get('dry_run') else 'storing'} {len(self.table.rows):,} rows")
            try:
                return client.request("update", **updates[0] | fields)
            except KbdError as error:
                raise within(name, error) from None
        last = updates[-1]["time"]
        if client.status().clock == "wall" and datetime.fromisoformat(last) > datetime.now(UTC):
            raise failure("bad_request", f"{name}: the time {last} has not come; use a base with --clock manual")
        warnings, prefix = dict[str, None](), fields.get("key") or f"import {self.signature}"
        for done, update in enumerate(updates[:1] if fields.get("dry_run") else updates):
            say(f"{done:,} of {len(updates):,} times")
            # These keys let an import that is run again resume where it stopped.
            own = {"key": f"{prefix} {update['time']}", "if_state": None if done else fields.get("if_state")}
            try:
                reply = client.request("update", **fields | update | own)
            except KbdError as error:
                stored = f" (the {done:,} times before it are stored)" if done else ""
                raise within(f"{name}, the rows of {update['time']}{stored}", error) from None
            warnings.update(dict.fromkeys(reply["warnings"]))
        return reply | {"warnings": list(warnings)[:10], "updates": len(updates)}
