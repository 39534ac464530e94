import pytest
from typer.testing import CliRunner

from kbd._cli.app import build


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """The command in this process, in an empty folder, on the database `kbd.db` unless told otherwise."""
    monkeypatch.chdir(tmp_path)

    def run(*args, stdin=None, code=0, env=None):
        environment = {"KBD_DB": "kbd.db", "KBD_CONNECT": None, "KBD_KB": None, "COLUMNS": "200", **(env or {})}
        result = CliRunner().invoke(
            build(args[:1]), list(map(str, args)), input=stdin, env=environment, catch_exceptions=False
        )
        assert result.exit_code == code, result.output
        return result

    return run
