"""A pytest plugin that keeps property tests from passing by doing nothing.

A suite is a test with a parameter named `seed`. A seed ends early by raising `OutOfReach`, and is then reported as
"ended early", never as passed. The run fails if more than a tenth of a suite's seeds end early. The tenth is taken of
all the seeds that the suite has, so a run of a few selected seeds fails only if the whole suite would.
"""

from collections import defaultdict

import pytest

from language.meaning import OutOfReach


def _seeds_of(item):
    return next((mark.args[1] for mark in item.iter_markers("parametrize") if mark.args[0] == "seed"), ())


class EarlyEnds:
    def __init__(self):
        # The key is the name of a suite with its number of seeds, and the value maps each seed to why it ended.
        self._ended = defaultdict(dict)

    def pytest_configure(self, config):
        config.addinivalue_line("markers", "seeded: a property test, to which `make fuzz` gives more seeds")

    def pytest_itemcollected(self, item):
        if _seeds_of(item):
            item.add_marker("seeded")

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item, call):
        """Under xdist this runs in a worker, so all that the controller needs travels in the report."""
        report = yield
        if call.when == "call" and call.excinfo and call.excinfo.errisinstance(OutOfReach) and _seeds_of(item):
            report.outcome, report.wasxfail = "skipped", str(call.excinfo.value)
            report.early_end = item.callspec.params["seed"], len(_seeds_of(item))
        return report

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(self, report):
        return ("ended early", "e", "ENDED EARLY") if hasattr(report, "early_end") else None

    def pytest_runtest_logreport(self, report):
        if hasattr(report, "early_end"):
            seed, count = report.early_end
            self._ended[report.nodeid.partition("[")[0], count][seed] = report.wasxfail

    def _failed_suites(self):
        return {suite for (suite, count), ended in self._ended.items() if 10 * len(ended) > count}

    def pytest_sessionfinish(self, session):
        if self._failed_suites() and session.exitstatus == pytest.ExitCode.OK:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter):
        if self._ended:
            terminalreporter.section("seeds that ended early")
        for (suite, count), ended in sorted(self._ended.items()):
            line = f"{suite}: {len(ended)} of {count}"
            if suite in self._failed_suites():
                terminalreporter.line(f"FAILED {line}, which is more than a tenth", red=True)
            else:
                terminalreporter.line(line)
            for seed, reason in sorted(ended.items()):
                terminalreporter.line(f"    seed {seed}: {reason}")
