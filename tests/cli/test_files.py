"""Files as people save them give the clean file's result, or a message that names the cause."""

import codecs
import gzip
import json
from pathlib import Path

import pytest

PROGRAM = '% Zoë wrote this\nname(z,"Zoë 日本").\nlow(X) <- n(X), X <= -1, X != -3.\nn(-3..0).\n'
MODEL = ["low(-1)", "low(-2)", "n(-1)", "n(-2)", "n(-3)", "n(0)", 'name(z,"Zoë 日本")']
SAVED = {
    "utf-8": str.encode,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 le with a mark": lambda text: codecs.BOM_UTF16_LE + text.encode("utf-16-le"),
    "utf-16 be with a mark": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 le": lambda text: text.encode("utf-16-le"),
    "utf-16 be": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "doubled cr": lambda text: text.replace("\n", "\r\r\n").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "blank lines and indents": lambda text: ("\n \n" + text.replace("\n", " \t\n\n  ")).encode(),
    "no-break spaces": lambda text: text.replace(", ", ",\xa0").replace("\n", "\u202f\n\xa0").encode(),
    "two files joined": lambda text: "\n\ufeff".join(text.split("\n", 1)).encode("utf-8-sig"),
    "dos end of file": lambda text: text.encode() + b"\x1a",
}
PASTED = {
    "curly quotes": lambda text: text.replace('"Z', "“Z").replace('本"', "本”").encode(),
    "arrows and signs": lambda text: text.replace("<-", "←").replace("<=", "≤").replace("!=", "≠").encode(),
    "dashes": lambda text: text.replace("<-", "<–").replace("-1", "−1").replace("-3", "–3").encode(),
    "unicode line ends": lambda text: text.replace("\n", "\u2028").encode(),
}


@pytest.mark.parametrize("save", (SAVED | PASTED).values(), ids=SAVED | PASTED)
@pytest.mark.parametrize("command", ["run", "load"])
def test_programs_and_scripts(cli, command, save):
    Path("file").write_bytes(save(PROGRAM))
    cli(command, "-" if command == "run" else "file", stdin=save(PROGRAM))
    assert json.loads(cli("query", "models", "--json").stdout)["models"] == [MODEL]


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_logs(cli, save):
    cli("run", "-", "--db", "first.db", stdin='name("Zoë"). n(1). retract n(X).')
    log = cli("log", "--json", "--db", "first.db").stdout
    cli("replay", "-", stdin=save(log))
    assert cli("log", "--json").stdout == log


def test_a_code_page_is_never_guessed(cli):
    Path("old.lp").write_bytes('a.\nname("Zoë").\n'.encode("cp1252"))
    stderr = cli("load", "old.lp", code=1).stderr
    assert "old.lp, line 2, column 9: the byte 0xEB" in stderr and "--encoding" in stderr
    assert 'name("Zoë")' in cli("load", "old.lp", "--encoding", "cp1252").stdout


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (gzip.compress(b"a.", mtime=0), "compressed"),
        ("a <- ¬b.".encode(), "either negation"),
        ("p(‘x’).".encode(), "quote"),
    ],
)
def test_what_cannot_be_read_is_named(cli, content, words):
    assert words in cli("load", "-", stdin=content, code=1).stderr


def test_a_log_with_typographic_quotes_is_named(cli):
    assert "typographic quotes" in cli("replay", "-", stdin="{“format”: “kbd-log”}\n", code=1).stderr
