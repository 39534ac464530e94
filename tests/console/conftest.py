import os
import shutil
import signal
import subprocess
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect, sync_playwright

from daemons import CLEAN_ENV, KBD

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
]
STORY = [
    (
        "facilities",
        "opens(P, D) <- member(P, G), grants(G, D), not suspended(P).\ngrants(staff, lobby). grants(research, lab).",
    ),
    ("hr-sync", "member(ann, research). member(bob, research). member(bob, staff)."),
    ("security", "always assert suspended(P) when lost_badge(P)."),
    ("helpdesk", "assert event lost_badge(bob)."),
    ("clock", "{}"),
    ("hr-sync", "retract member(ann, research). assert member(ann, staff)."),
]


class Console:
    """`kbd console` in a process."""

    def __init__(self, *flags, log):
        self.log = log
        with log.open("w") as errors:
            command = [*KBD, "console", "--port", "0", *map(str, flags)]
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True, env=CLEAN_ENV)
        line = self.process.stdout.readline()
        assert line.startswith("kbd console is at "), log.read_text()
        self.address = line.split()[-1]
        self.origin, self.token = self.address.split("/#token=")
        self.port = int(self.origin.rpartition(":")[2])

    def stop(self, how=signal.SIGTERM):
        """The exit status, and all that was printed after the address."""
        self.process.send_signal(how)
        printed, _ = self.process.communicate(timeout=30)
        return self.process.returncode, printed + self.log.read_text()


@pytest.fixture(scope="session")
def consoles(tmp_path_factory):
    started = []

    def start(*flags):
        started.append(Console(*flags, log=tmp_path_factory.mktemp("console") / "errors.log"))
        return started[-1]

    yield start
    for console in started:
        if console.process.poll() is None:
            console.stop()


@pytest.fixture(scope="session")
def reader(consoles, daemon):
    return consoles("--connect", daemon.endpoint)


@pytest.fixture(scope="session")
def writer(consoles, daemon):
    return consoles("--connect", daemon.endpoint, "--allow-updates", "--author", "night-shift")


# Playwright keeps an event loop running in this thread, so it must end before other folders' asyncio tests begin.
@pytest.fixture(scope="module")
def browser():
    chromium = os.environ.get("KBD_TEST_CHROMIUM") or shutil.which("chromium")
    assert chromium, "the console's tests need Chromium: install it, or name it in KBD_TEST_CHROMIUM"
    expect.set_options(timeout=20_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture(scope="module")
def tab(browser):
    """One tab for all tests, since a new one costs a process. It comes with the faults that its scripts make."""
    tab = browser.new_page(viewport={"width": 1280, "height": 800}, permissions=["clipboard-read", "clipboard-write"])
    faults = []
    tab.on("pageerror", lambda error: faults.append(str(error)))
    tab.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
    return tab, faults


@pytest.fixture
def page(tab, reader):
    """Fails the test if a script throws or breaks the content security policy."""
    page, faults = tab
    faults.clear()
    yield page
    page.goto(f"{reader.origin}/blank")
    page.evaluate("localStorage.clear()")
    assert faults == []


@pytest.fixture
def visit(page, reader):
    """Opens a base, with the given fields in the address."""

    def go(base, console=reader, **fields):
        page.goto(f"{console.address}&{urlencode({'kb': base.status().kb, **fields})}")
        expect(page.locator("#connection")).to_have_text("Connected")
        return page

    return go


@pytest.fixture
def building(kb):
    for author, text in STORY:
        kb.update(text, author=author)
    return kb
