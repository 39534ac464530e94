"""The property tests' own machinery: early ends are counted, and every threshold is lowered."""

import subprocess
import sys
from dataclasses import asdict

import pytest

from daemons import CLEAN_ENV, ROOT
from language.driver import Base, as_if_large, in_step
from language.histories import Author
from language.meaning import OutOfReach
from lups._thresholds import thresholds

# For these, a larger value leads to the algorithm that is meant for large bases.
RAISED = {"steps_per_pattern", "rows_per_new_rule"}


def test_every_threshold_is_lowered_by_one_of_the_first_seeds_and_then_put_back():
    usual, moved = asdict(thresholds), set()
    for seed in range(6):
        with as_if_large(seed):
            now = asdict(thresholds)
        moved |= {name for name in usual if (now[name] > usual[name] if name in RAISED else now[name] < usual[name])}
        assert asdict(thresholds) == usual
    assert moved == usual.keys()


@pytest.mark.parametrize("text", ["a. <- a.", "{}", "p(99)."], ids=["refused", "empty", "out of reach"])
def test_a_history_that_checks_nothing_ends_early(text):
    author = Author(0, "dsm", on_inconsistency="refuse")
    author.update = lambda: text
    with pytest.raises(OutOfReach):
        list(in_step(author, [], Base(**author.settings)))


SUITES = """
import pytest
from language.meaning import OutOfReach

@pytest.mark.parametrize("seed", range(10))
def test_seldom(seed):
    if seed < 1:
        raise OutOfReach("too large")

@pytest.mark.parametrize("seed", range(10))
def test_often(seed):
    if seed < 2:
        raise OutOfReach("too large")
"""


@pytest.mark.parametrize(
    "flags, status, printed",
    [
        (["-p", "xdist.plugin", "-n", "1"], 1, ["often: 2 of 10, which is more", "17 passed, 3 ended early"]),
        (["-k", "seldom and 0"], 0, ["seldom: 1 of 10\n    seed 0: too large", "19 deselected, 1 ended early"]),
    ],
    ids=["xdist", "one seed"],
)
def test_a_run_fails_if_more_than_a_tenth_of_a_suite_ends_early(tmp_path, flags, status, printed):
    (tmp_path / "test_suites.py").write_text(SUITES)
    (tmp_path / "conftest.py").write_text(
        "from early_ends import EarlyEnds\ndef pytest_configure(config): config.pluginmanager.register(EarlyEnds())"
    )
    env = CLEAN_ENV | {"PYTHONPATH": str(ROOT / "tests"), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", "-q", *flags]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == status and all(each in done.stdout for each in printed), done.stdout + done.stderr
