"""A table's rows as updates: one, or for a dated history one for each time."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from shlex import quote
from typing import Any, NamedTuple

from kbd._tables.layout import column_named, folded, listed
from kbd._tables.table import Table
from kbd._terminal.failure import failure, within
from kbd._terminal.places import unplaced
from kbd_client import Client, KbdError
from kbd_client._rows import facts_text

Reply = dict[str, Any]
# The log says which columns an import had, and so the next one can tell that they have moved.
_COLUMNS = "% columns: "


class Import(NamedTuple):
    """`replace_by` names the columns that identify a row, which then replaces older facts with the same values."""

    table: Table
    predicate: str
    sync: bool = False
    replace_by: str | None = None

    @property
    def signature(self) -> str:
        return f"{self.predicate}/{len(self.table.arguments)}" if self.table.arguments else self.predicate

    def updates(self) -> list[Reply]:
        """The fields of each, in order of time."""
        table = self.table
        if not table.rows and (not self.sync or table.times is not None):
            raise failure("bad_request", f"{table.grid.name} has no rows to import ({', '.join(table.grid.how)})")
        groups: dict[str | None, list[tuple[str, ...]]] = {None: table.rows}
        if table.times:
            groups = {time: [] for time in sorted(set(table.times), key=datetime.fromisoformat)}
            for time, row in zip(table.times, table.rows, strict=True):
                groups[time].append(row)
        if repeats := sum(len(rows) - len(set(rows)) for rows in groups.values()):
            advice = "a fact counts once, in sums too, so add a column that tells them apart if each matters"
            table.grid.warnings.append(f"{repeats:,} of the rows repeat an earlier one; {advice}")
        sync = {"sync": self.signature} if self.sync else {}
        return [{"text": self._text(rows), "time": time, **sync} for time, rows in groups.items()]

    def _text(self, rows: list[tuple[str, ...]]) -> str:
        names = [each.name for each in self.table.arguments]
        comment = (
            _COLUMNS + json.dumps(names, ensure_ascii=not "".join(names).isprintable()) + "\n" if any(names) else ""
        )
        return comment + "".join(self._replacements(rows)) + facts_text(self.predicate, rows)

    def _replacements(self, rows: list[tuple[str, ...]]) -> Iterator[str]:
        arguments = self.table.arguments
        keys = [column_named(name, arguments, "--replace-by") for name in listed(self.replace_by or "")]
        seen = dict[str, tuple[str, ...]]()
        for row in rows if keys else ():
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
        names, earlier = [folded(each.name) for each in self.table.arguments], self._earlier_columns(client)
        if names != list(map(folded, earlier)) and sorted(names) == sorted(map(folded, earlier)):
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
        """The reply to the last. Of a history, a dry run judges the first."""
        reply = self._send(client, updates, fields, say)
        # Their places are in the update's text, which the user has never seen.
        return reply | {"warnings": [*self.table.grid.warnings, *(unplaced(each)[1] for each in reply["warnings"])]}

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
            # By these keys an import that is run again goes on where it stopped.
            own = {"key": f"{prefix} {update['time']}", "if_state": None if done else fields.get("if_state")}
            try:
                reply = client.request("update", **fields | update | own)
            except KbdError as error:
                kept = f" (the {done:,} times before it are stored)" if done else ""
                raise within(f"{name}, the rows of {update['time']}{kept}", error) from None
            warnings.update(dict.fromkeys(reply["warnings"]))
        return reply | {"warnings": list(warnings)[:10], "updates": len(updates)}
