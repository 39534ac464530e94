"""`kbd import` of each format, beside `kbd load` of the same facts. Each is a whole command, on a new database."""

import csv
import json
from datetime import datetime, timedelta
from functools import partial
from itertools import count
from random import Random

import openpyxl

from bench.harness import in_turns, timed
from daemons import run_kbd

ROWS = 100_000
HEADS = ["id", "name", "zip", "pay", "seen", "active"]


def _rows():
    pick, start = Random(0), datetime(2020, 1, 1)
    return [
        [
            n,
            f"Zoë {pick.getrandbits(30):x}",
            f"{pick.randrange(99_999):05}",
            pick.randrange(10**7) / 100,
            start + timedelta(seconds=pick.randrange(10**8)),
            n % 3 > 0,
        ]
        for n in range(ROWS)
    ]


def _delimited(path, rows, separator=","):
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=separator).writerows([HEADS[: len(rows[0])], *rows])


def _files(folder, rows):
    """Write the rows in each format, and return the files' names by label."""
    _delimited(folder / "t.csv", rows)
    continental = str.maketrans(",.", ".,")
    _delimited(
        folder / "de.csv",
        [[*r[:3], f"{r[3]:,.2f}".translate(continental), f"{r[4]:%d.%m.%Y %H:%M:%S}", r[5]] for r in rows],
        ";",
    )
    (folder / "t.jsonl").write_text(
        "".join(json.dumps(dict(zip(HEADS, r, strict=True)), default=str) + "\n" for r in rows)
    )
    for name, is_padded in (("t.xlsx", False), ("padded.xlsx", True)):
        book = openpyxl.Workbook()
        for row in [HEADS, *rows]:
            book.active.append(row)
        for cell in book.active["C"][1:] if is_padded else ():
            cell.value, cell.number_format = int(cell.value), "00000"
        book.save(folder / name)
    return {
        "CSV": "t.csv",
        "CSV with decimal commas and dotted dates": "de.csv",
        "JSON Lines": "t.jsonl",
        "xlsx": "t.xlsx",
        "xlsx with numbers shown with leading zeros": "padded.xlsx",
    }


def run(bench):
    folder, rows, serial = bench.folder, _rows(), count()
    facts = (
        f'p({n},"{name}","{zip_}",{pay},@time("{seen.isoformat()}Z"),{str(active).lower()}).\n'
        for n, name, zip_, pay, seen, active in rows
    )
    (folder / "t.lp").write_text("".join(facts))
    _delimited(folder / "narrow.csv", [[f"u{n}", n % 100] for n in range(ROWS)])
    (folder / "narrow.lp").write_text("".join(f'p("u{n}",{n % 100}).\n' for n in range(ROWS)))

    def command(*words, db=None, changed=ROWS):
        seconds, done = timed(run_kbd, *words, "--db", db or f"{next(serial)}.db", "--json", cwd=folder)
        assert json.loads(done.stdout)["counts"]["asserted"] == changed, done
        return seconds

    files = _files(folder, rows)
    work = {label: partial(command, "import", name, "--as", "p") for label, name in files.items()}
    command("load", "t.lp", db="full.db")
    work["CSV with `--sync`, where nothing differs"] = partial(
        command, "import", "t.csv", "--as", "p", "--sync", db="full.db", changed=0
    )
    got = in_turns(work | {"load": partial(command, "load", "t.lp")}, 3, 1)
    for label in work:
        bench.row(f"{ROWS:,} rows of six columns: {label}", got[label], "`kbd load`", got["load"])
    got = in_turns(
        {
            "import": partial(command, "import", "narrow.csv", "--as", "p"),
            "load": partial(command, "load", "narrow.lp"),
        },
        3,
        1,
    )
    bench.row(f"{ROWS:,} rows of two columns: CSV", got["import"], "`kbd load`", got["load"])
