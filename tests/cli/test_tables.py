"""`kbd import` and `kbd query --format`, from the file to the base and back."""

import csv
import io
import json
from decimal import Decimal
from pathlib import Path

import pytest

PRICES = "day,item,price\n2024-02-01,tea,5\n2024-01-01,tea,4.5\n2024-01-01,cake,3\n"


def answers(cli, query, *flags):
    return cli("query", query, "--format", "csv", *flags).stdout.splitlines()[1:]


def test_a_dry_run_shows_the_columns_and_needs_no_database(cli):
    shown = cli("import", "-", "--as", "staff", "--dry-run", stdin="name;zip;pay\nAnn;02134;1,5\n").stdout
    assert 'staff(name, zip, pay): 1 row  (separated by ";", header in row 1)' in shown
    assert "number, decimal comma" in shown and '+ staff("Ann","02134",1.5)' in shown
    assert not Path("kbd.db").exists()


def test_a_refused_file_stores_nothing(cli):
    error = json.loads(cli("import", "-", "--as", "p", "--json", stdin="a,b\nx,1\ny,\n", code=1).stdout)["error"]
    assert (error["row"], error["column_name"]) == (3, "b") and not Path("kbd.db").exists()
    assert "cannot name a predicate" in cli("import", "-", "--as", "retract", stdin="a\nx\n", code=1).stderr
    assert "no rows" in cli("import", "-", "--as", "p", stdin="a,b\n", code=1).stderr


def test_sync_changes_only_what_differs_and_replays(cli, database):
    def sync(text):
        reply = json.loads(cli("import", "-", "--as", "may", "--sync", "--json", "--db", database, stdin=text).stdout)
        return reply["asserted"], reply["retracted"]

    sync("who\nann\nbob\n")
    cli("update", 'not may("ann").', "--db", database)
    assert sync("who\nann\ncy\n") == (['may("cy")'], ['may("bob")'])
    # Asserting it again would have put it above its exception.
    assert answers(cli, "holds may(P)", "--db", database) == ["cy"]
    assert sync("who\ncy\nann\n") == ([], [])
    assert sync("who\n") == ([], ['may("ann")', 'may("cy")'])
    cli("verify", "--db", database)
    cli("replay", "-", "--db", "copy.db", stdin=cli("log", "--json", "--db", database).stdout)
    assert (
        len({json.loads(cli("status", "--json", "--db", each).stdout)["hash"] for each in (database, "copy.db")}) == 1
    )


def test_columns_that_have_moved_and_rows_that_repeat_are_noticed(cli):
    assert "1 of the rows repeat" in cli("import", "-", "--as", "p", "--sync", stdin="a,b\nx,y\nx,y\n").stderr
    assert "--columns a,b" in cli("import", "-", "--as", "p", "--sync", stdin="B,a\ny,x\n", code=1).stderr
    assert cli("import", "-", "--as", "p", "--sync", "--columns", "a,b", stdin="B,a\ny,x\n").stdout.endswith(
        "state 2\n"
    )


@pytest.mark.parametrize(
    ("flags", "now"),
    [([], ["cake,3", "tea,4.5", "tea,5"]), (["--sync"], ["tea,5"]), (["--replace-by", "item"], ["cake,3", "tea,5"])],
)
def test_a_dated_history_is_imported_in_order_and_only_once(cli, flags, now):
    for text in (PRICES, PRICES):
        assert (
            "3 rows at 2 times"
            in cli("import", "-", "--as", "price", "--time-column", "day", *flags, stdin=text).stdout
        )
        assert json.loads(cli("status", "--json").stdout)["state"] == 2
    assert answers(cli, 'holds price(I,P) at "2024-01-15"') == ["cake,3", "tea,4.5"]
    assert answers(cli, "holds price(I,P)") == now
    cli("import", "-", "--as", "price", "--time-column", "day", *flags, stdin=PRICES + "2024-03-01,jam,2\n")
    assert json.loads(cli("status", "--json").stdout)["state"] == 3


def test_a_history_that_does_not_fit_the_clock_stores_nothing(cli):
    cli("update", "a.")
    for text, words in ((PRICES, "earlier than"), (PRICES + "2999-01-01,jam,2\n", "has not come")):
        assert words in cli("import", "-", "--as", "price", "--time-column", "day", stdin=text, code=1).stderr
    assert json.loads(cli("status", "--json").stdout)["state"] == 1


def test_every_answer_is_printed_with_its_plain_value(cli):
    cli(
        "update",
        'n(1..2500). v("Zoë, \\"Z\\"",ann,-0.123456789012345678,9007199254740993,true,@time("2030-01-31"),f(a)).',
    )
    assert answers(cli, "holds n(X)") == list(map(str, range(1, 2501)))
    assert answers(cli, "holds n(X) order by X desc", "--limit", 2) == ["2500", "2499"]
    assert len(cli("query", "holds n(X)", "--format", "table").stdout.splitlines()) == 2501
    line = cli("query", "holds v(A,B,C,D,E,F,G)", "--format", "jsonl").stdout
    values = [
        'Zoë, "Z"',
        "ann",
        Decimal("-0.123456789012345678"),
        9007199254740993,
        True,
        "2030-01-31T00:00:00Z",
        "f(a)",
    ]
    assert list(json.loads(line, parse_float=Decimal).values()) == values
    assert cli("query", "holds n(X), Y = X, Y < 0", "--format", "csv", "--check", code=6).stdout == "X,Y\n"
    assert cli("query", "holds n(1)", "--format", "csv").stdout == "holds\ntrue\n"
    assert "is for `holds`" in cli("query", "models", "--format", "csv", code=2).stderr


def test_a_formula_stays_text_and_comes_back_as_it_was(cli):
    texts = ["=1+1", "+a", "-b", "@c", "'=d", "'e", "\tf", 'g,"\nh']
    for text in texts:
        cli("update", "p($x,-1).", "-p", f"x={text}")
    written = cli("query", "holds p(X,N)", "--format", "csv").stdout
    cells = list(csv.reader(io.StringIO(written)))[1:]
    assert {row[1] for row in cells} == {"-1"} and not any(row[0][0] in "=+-@\t" for row in cells)
    assert cli("import", "-", "--as", "p", "--sync", stdin=written).stdout.endswith(f"state {len(texts) + 1}\n")
