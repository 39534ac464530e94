"""The results of `kbd test`: as lines for people, as JSON, and as JUnit XML for CI servers."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from rich.text import Text

from kbd._terminal import render
from kbd._terminal.render import line
from kbd._testing.coverage import Coverage
from kbd._testing.runner import Outcome
from kbd._testing.scripts import Diagnostic, Location
from kbd._text import printable
from lups._api import clip


def junit(outcomes: Mapping[str, Sequence[Outcome]], errors: Mapping[str, Sequence[Diagnostic]]) -> bytes:
    """Both arguments are keyed by script. All text goes through `printable`, which leaves only what XML can hold."""
    root = Element("testsuites", name="kbd")
    for script in {**outcomes, **errors}:
        own, unread = outcomes.get(script, ()), errors.get(script, ())
        suite = SubElement(root, "testsuite", name=printable(script), time=f"{sum(each.seconds for each in own):.3f}")
        counts = {
            "tests": len(own) + len(unread),
            "failures": sum(bool(each.failures) for each in own),
            "errors": len(unread),
        }
        for name, number in counts.items():
            suite.set(name, str(number))
            root.set(name, str(int(root.get(name, 0)) + number))
        for each in own:
            case = _case(suite, f"{script}: {each.case}" if each.case else script, each.place, _one_line(each.text))
            case.set("time", f"{each.seconds:.3f}")
            if each.failures:
                _add(case, "failure", [*each.failures, f"at {each.place}"])
        for diagnostic in unread:
            _add(_case(suite, script, diagnostic.place, "reading it"), "error", str(diagnostic).split("\n"))
    indent(root)
    text: bytes = tostring(root, encoding="utf-8", xml_declaration=True)
    return text + b"\n"


def _one_line(text: str) -> str:
    return clip(" ".join(text.split()), 200)


def _case(suite: Element, group: str, place: Location, name: str) -> Element:
    names = {"classname": group, "name": f"line {place.line}: {name}", "file": place.file, "line": str(place.line)}
    return SubElement(suite, "testcase", {key: printable(value) for key, value in names.items()})


def _add(case: Element, tag: str, lines: list[str]) -> None:
    SubElement(case, tag, message=printable(lines[0])).text = "\n".join(map(printable, lines))


def failure_lines(outcome: Outcome) -> Iterator[Text]:
    if outcome.failures:
        case = f' in "{outcome.case}"' if outcome.case else ""
        yield line(f"{outcome.place}: ", ("failed", "red"), f"{case}: ", (_one_line(outcome.text), "bold"))
        yield from (line("  " + each) for each in outcome.failures)


def summary_lines(passed: int, failed: int, unread: int, covered: Coverage | None) -> Iterator[Text]:
    if covered:
        unused = covered.unused()
        yield from (line(f"{place}: ", ("unused", "yellow"), f": {text}") for place, text in unused)
        yield line(f"{covered.total - len(unused):,} of {render.counted(covered.total, 'rule')} used")
    with_errors = f", {render.counted(unread, 'file')} with errors" if unread else ""
    yield line((f"{passed:,} passed, {failed:,} failed{with_errors}", "red" if failed or unread else "green"))


def summary_map(
    passed: int, failed: list[Outcome], diagnostics: Iterable[Diagnostic], covered: Coverage | None
) -> dict[str, Any]:
    failures = [each.place._asdict() | {"test": each.case, "text": each.text, "why": each.failures} for each in failed]
    found = [each.as_map() for each in diagnostics]
    summary: dict[str, Any] = {
        "ok": not (failed or any(each["code"] for each in found)),
        "passed": passed,
        "failures": failures,
        "findings": found,
    }
    if covered:
        summary["unused"] = [place._asdict() | {"rule": text} for place, text in covered.unused()]
    return summary
