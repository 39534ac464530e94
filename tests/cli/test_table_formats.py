"""A file gives the right terms, or a message that names the cell and the flag."""

import codecs
import json
import random
import unicodedata
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import openpyxl
import pytest

from kbd._cli.testing import plan_import
from kbd_client import KbdError, parse_term

CLEAN = 'name,zip,pay,hired,active\nZoë Müller,02134,1234.5,2024-02-01,true\n"Lee, Ann",90210,-52000,2023-11-25,false\n'
FACTS = [
    ('"Zoë Müller"', '"02134"', "1234.5", '@time("2024-02-01T00:00:00Z")', "true"),
    ('"Lee, Ann"', '"90210"', "-52000", '@time("2023-11-25T00:00:00Z")', "false"),
]
HEADS = ["name", "zip", "pay", "hired", "active"]
ROWS = [["Zoë Müller", "02134", 1234.5, "2024-02-01", True], ["Lee, Ann", "90210", -52000, "2023-11-25", False]]
RECORDS = [dict(zip(HEADS, row, strict=True)) for row in ROWS]
GERMAN = (
    "name;zip;pay;hired;active\nZoë Müller;02134;1.234,50;01.02.2024;WAHR\nLee, Ann;90210;-52.000;25.11.2023;FALSCH\n"
)
TABS = GERMAN.replace(";", "\t")


@pytest.fixture
def read(tmp_path):
    def table(content, flags="", name="t.csv"):
        if isinstance(content, openpyxl.Workbook):
            content.save(tmp_path / name)
        else:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return plan_import(str(tmp_path / name), "p", flags).table

    return table


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.rstrip() + "\x1a",
        codecs.BOM_UTF8 + CLEAN.encode(),
        TABS.encode("utf-16"),
        TABS.encode("utf-16-be"),
        GERMAN.encode("cp1252"),
        unicodedata.normalize("NFD", CLEAN),
        CLEAN.replace("Zoë Müller", " Zoë\xa0Müller\0\0"),
        "sep=;\n" + GERMAN,
        GERMAN.replace(";", "|"),
        GERMAN.replace("\n", ";\n") + ";;;;;\n;;;;;\n",
        GERMAN.replace("1.234,50", "1 234,50 €").replace("-52.000", "−52\u202f000 €"),
        "Staff, as of today\n\n" + CLEAN,
        "Staff,,,,\nExported:,2024-01-01,,,\n,,,,\n" + CLEAN,
        "# one, two, three\n" + CLEAN,
        "Person,,Job,,\n" + CLEAN,
        "\n" + "".join(f",{line}\n  \n" for line in CLEAN.splitlines()),
        CLEAN.replace("true\n", "true\n" + ",".join(HEADS) + "\n"),
        CLEAN.replace(",", ", ").replace(",  Ann", ", Ann"),
        CLEAN.replace("1234.5", '"$1,234.50"').replace("-52000", '"($52,000)"'),
        CLEAN.replace("1234.5", "1.2345E+03").replace("-52000", "52000-"),
        CLEAN.replace("02134", '"=""02134"""').replace("true", "Yes").replace("false", "No"),
        CLEAN.replace("2024-02-01", "2/1/2024").replace("2023-11-25", "11/25/2023 12:00 AM"),
        CLEAN.replace("2024-02-01", "1 Feb 2024").replace("2023-11-25", '"November 25, 2023"'),
        CLEAN.replace("2024-02-01", "2024/02/01").replace("2023-11-25", "2023-11-25 01:00:00+0100"),
        json.dumps(RECORDS),
        json.dumps({"count": 2, "data": RECORDS}, indent=2).encode("utf-16"),
        json.dumps(ROWS),
        json.dumps({name: [each[name] for each in RECORDS] for name in HEADS}),
        json.dumps(RECORDS[0]) + "\r\n\r\n" + json.dumps(dict(reversed(RECORDS[1].items()))),
        json.dumps(
            [
                {"who": {"name": n, "zip": z}, "pay": {"decimal": str(p)}, "h": {"time": h}, "a": a}
                for n, z, p, h, a in ROWS
            ]
        ),
    ],
    ids=lambda _: "",
)
def test_a_file_as_people_save_it_gives_the_facts_of_a_clean_one(read, content):
    assert read(content).rows == FACTS


def column(*cells, name="x", separator=","):
    return "".join(f'{key}{separator}"{cell}"\n' for key, cell in zip("kabcdef", (name, *cells), strict=False))


@pytest.mark.parametrize(
    ("cells", "flags", "terms"),
    [
        (["1,234"], "--decimal point", ["1234"]),
        (["1,234"], "--decimal comma", ["1.234"]),
        (["1,234", "12,5"], "", ["1.234", "12.5"]),
        (["1,234", "12.5"], "", ["1234", "12.5"]),
        (["1.234", "12,5"], "", ["1234", "12.5"]),
        (["3.142", "-0.5", ".25", "+7", "1'000", "12,34,567"], "", ["3.142", "-0.5", "0.25", "7", "1000", "1234567"]),
        (["9007199254740993", "0.123456789012345678"], "", ["9007199254740993", "0.123456789012345678"]),
        (["9223372036854775808", "1"], "", ['"9223372036854775808"', '"1"']),
        (["+4915112345678"], "", ['"+4915112345678"']),
        (["192.168.100.200"], "", ['"192.168.100.200"']),
        (["12E3"], "", ['"12E3"']),
        (["1.2.10", "09:30"], "", ['"1.2.10"', '"09:30"']),
        (["12 Main", "7 Elm"], "", ['"12 Main"', '"7 Elm"']),
        (["NO", "NA", "-"], "", ['"NO"', '"NA"', '"-"']),
        (["02134"], "--types x=number", ["2134"]),
        (["41"], "--types text,text", ['"41"']),
        (["15%", "0.5 %"], "--types x=percent", ["0.15", "0.005"]),
        (["15 kg"], "--types x=number", ["15"]),
        (["1", "n"], "--types x=boolean", ["true", "false"]),
        (["ann"], "--types x=name", ["ann"]),
        (["car(red, 4)"], "--types x=term", ["car(red,4)"]),
        ([" a\xa0"], "--types x=verbatim", ['" a\xa0"']),
        (['a"").\nq(""b\\'], "", ['"a\\").\\nq(\\"b\\\\"']),
        (["1", "", "n/a"], "--empty x=0", ["1", "0", "0"]),
        (["1", "NULL"], "--empty skip", ["1"]),
        (["a", ""], "--empty ''", ['"a"', '""']),
        (["01/02/2024"], "--dates day-first", ['@time("2024-02-01T00:00:00Z")']),
        (["01/02/2024"], "--dates month-first", ['@time("2024-01-02T00:00:00Z")']),
        (["01/02/70"], "--dates %d/%m/%y", ['@time("1970-02-01T00:00:00Z")']),
        (["45323", "20240201"], "--types x=date", ['@time("2024-02-01T00:00:00Z")'] * 2),
        (["2024-07-01 13:00"], "--zone Europe/Lisbon", ['@time("2024-07-01T12:00:00Z")']),
    ],
)
def test_a_column_has_one_reading(read, cells, flags, terms):
    assert [row[1] for row in read(column(*cells), flags).rows] == terms


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (
            column("5", "1,234"),
            "",
            ["row 3, column x (cell B3)", "1234 with --decimal point", "1.234 with --decimal comma"],
        ),
        (column("1.234", separator=";"), "", ["B2", "--decimal"]),
        (column("1.5", "2,5"), "", ["B3", "decimal comma"]),
        (column("1.5"), "--decimal comma", ["B2", "decimal comma"]),
        (column("01/02/2024"), "", ["B2", "2024-02-01 with --dates day-first"]),
        (column("13/02/2024", "02/13/2024"), "", ["B3", "day-first"]),
        (column("13/02/24"), "", ["B2", "--dates '%d/%m/%y'"]),
        (column("13-Feb-24"), "", ["B2", "--dates '%d-%b-%y'"]),
        (column("2024-02-01", "2024-02-30"), "", ["B3", "is no time"]),
        (column("2024-03-31 01:30"), "--zone Europe/Lisbon", ["B2", "daylight saving"]),
        (column("45323", name="Start Date"), "", ["B2", "--types 'Start Date=time'"]),
        (column("1", ""), "", ["B3", "--empty x=skip"]),
        (column("a", "#N/A"), "", ["B3", "--empty"]),
        (column("1", "2", "three"), "", ["B4", "--types x=text"]),
        (column("15%"), "", ["B2", "x=percent"]),
        (column("15 kg"), "", ["B2", "x=number"]),
        (column("$1", "€1"), "", ["unlike others"]),
        (column("1.23457E+11"), "", ["B2", "lost digits"]),
        (column("1e-30"), "", ["B2", "18 decimal places"]),
        (column("1e+30"), "", ["B2", "64-bit"]),
        (column("a\0b"), "", ["B2", "no string can"]),
        (column("Ann"), "--types x=name", ["B2", "is no name"]),
        (column("a). q(b"), "--types x=term", ["B2", "is no term"]),
        ("ann,41\nbob,42\n", "", ["row 1", "--no-header"]),
        ("ann,staff\nbob,staff\n", "", ["row 1", "--no-header"]),
        ("price\n1,5\n2,5\n", "", ["--header-row"]),
        ("Staff\n\nname\nann\n", "", ["row 1", "title"]),
        (",a\n0,x\n1,y\n", "", ["column 1 has no name", "--columns a"]),
        ("a,a\nx,y\n", "", ["several columns"]),
        ("a,b\nLee, Ann,Oslo\nKim, Bo,Rome\n", "", ["C2", "beyond"]),
        ("a,b\nann,hi\nbob,p,q,r\ncy,s,t,u\n", "", ["C3", "beyond"]),
        ("a,b\nx,1\nTotal,1\n", "", ["row 3", "--skip-rows last"]),
        ('a,b\nx,1\n"y,2\nz,3\n', "", ["row 3", "quote"]),
        ("a,b;c\nd,e;f\n", "", ["--separator"]),
        (CLEAN, "--columns nmae", ["'nmae'", "name, zip"]),
        (CLEAN, "--types pay=money", ["--types knows"]),
        (CLEAN, "--dates %d", ["--dates takes"]),
        ("a\nDvořák\n".encode("cp1250"), "", ["line 2", "--encoding"]),
        ("a\nна\n".encode("cp1251"), "", ["line 2", "--encoding"]),
        (" \n", "", ["is empty"]),
        ("<html><table>", "", ["HTML"]),
        (b"PK\x03\x04cut", "", ["cannot be read as a workbook"]),
        ('[{"a": 1}, {"a": null}]', "", ["record 2, column a", "--empty"]),
        ('[{"a": 1}, {"a": "1"}]', "", ["record 2, column a", "is no number"]),
        ('[{"a": [1]}]', "", ["record 1, column a", "--columns"]),
        ('[{"a": 1, "a": 2}]', "", ["'a' twice"]),
        ('[{"a": 1},\n{"a": ', "", ["line 2", "cut off"]),
        ('{"a": [{"x": 1}], "b": [{"x": 2}]}', "", ["--sheet"]),
        ('[{"a": "\\ud800"}]', "", ["record 1", "no string can"]),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_place(read, content, flags, words):
    with pytest.raises(KbdError) as refusal:
        read(content, flags)
    assert [each for each in words if each not in refusal.value.message] == []


def test_flags_say_where_the_table_is(read):
    assert read("ann,41\nbob,42\n", "--no-header --columns 2").rows == [("41",), ("42",)]
    assert read("ann,41\n", "--no-header --columns who,age --types age=text").rows == [('"ann"', '"41"')]
    assert read("x,2024\nkg,g\na,1\nSum,1\n", "--header-row 1 --skip-rows 2,last").rows == [('"a"', "1")]
    assert read("a,b,c\nNAME ,Age,c\nann,41,\n", "--columns age,name").rows == [("41", '"ann"')]
    assert read('[{"a": "41"}]').rows == [('"41"',)]


def workbook(rows, *formats):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, pattern in formats:
        book.active[cell].number_format = pattern
    return book


def test_a_workbook_gives_what_its_cells_show(read):
    rows = [[None, name, int(zip_), pay, date.fromisoformat(day), active] for name, zip_, pay, day, active in ROWS]
    book = workbook([["Staff"], [], [None, *HEADS], *rows], ("C4", "00000"), ("C5", "00000"))
    book.create_sheet("Notes", 0).append(["Ask HR"])
    assert read(book, name="t.xlsx").rows == FACTS
    odd = workbook([list("abcd"), [0.1 + 0.2, datetime(2024, 2, 1, 9, 30), time(9, 30), timedelta(hours=25)]])
    assert read(odd, name="t.xlsx").rows == [("0.3", '@time("2024-02-01T09:30:00Z")', '"09:30"', "90000")]
    assert read(workbook([["a"], [0.15]], ("A2", "0%")), "--types percent", "t.xlsx").rows == [("0.15",)]


def test_a_workbook_with_two_tables_or_an_uncomputed_formula_is_refused(read, tmp_path):
    book = workbook([["a", "b"], [1, "=A2+1"]])
    book.copy_worksheet(book.active)["B2"] = 2
    with pytest.raises(KbdError, match="pick one with --sheet"):
        read(book, name="t.xlsx")
    with pytest.raises(KbdError, match="cell B2"):
        read(book, "--sheet 1", "t.xlsx")
    assert read(book, "--sheet 'sheet copy'", "t.xlsx").rows == [("1", "2")]
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN)
    with pytest.raises(KbdError, match="workbook"):
        read((tmp_path / "other.zip").read_bytes())


@pytest.mark.parametrize("seed", range(4))
def test_no_convention_is_ever_misread(read, seed):
    """Whatever is accepted without flags has the values that were written, and with them it is always accepted."""
    pick, accepted = random.Random(seed), 0
    for _ in range(150):
        separator, (mark, groups) = (
            pick.choice(",;\t"),
            pick.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0")]),
        )
        order, pattern = pick.choice(
            [("day-first", "%d/%m/%Y"), ("month-first", "%m/%d/%Y"), ("day-first", "%d.%m.%Y")]
        )
        rows = [
            (
                Decimal(pick.randrange(-(10 ** pick.randint(1, 7)), 10 ** pick.randint(1, 7))).scaleb(
                    -pick.randint(0, 4)
                ),
                datetime(2024, pick.randint(1, 12), pick.randint(1, 15), tzinfo=UTC),
            )
            for _ in range(pick.randint(1, 3))
        ]
        spelt = [f"{number:,f}".translate(str.maketrans({",": groups, ".": mark})) for number, _ in rows]
        text = f"n{separator}d\n" + "".join(
            f'"{n}"{separator}{d:{pattern}}\n' for n, (_, d) in zip(spelt, rows, strict=True)
        )
        flags = f"--dates {order} --decimal {'point' if mark == '.' else 'comma'}"
        assert [tuple(map(parse_term, row)) for row in read(text, flags).rows] == rows
        # Outside a file with semicolons, a lone 1.234 is taken as a program writes it.
        if groups == "." and separator != ";" and not any("," in each or each.count(".") > 1 for each in spelt):
            continue
        try:
            assert [tuple(map(parse_term, row)) for row in read(text).rows] == rows, text
            accepted += 1
        except KbdError as error:
            assert "--decimal" in error.message or "--dates" in error.message
    assert accepted > 50
