"""The report that CI servers read."""

from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from kbd._testing.runner import Outcome
from kbd._testing.scripts import Finding, Place
from kbd._text import printable
from lups._api import clip


def report(outcomes: Mapping[str, Sequence[Outcome]], errors: Mapping[str, Sequence[Finding]]) -> bytes:
    """Both are by script. `printable` leaves nothing that XML cannot hold."""
    root = Element("testsuites", name="kbd")
    for script in {**outcomes, **errors}:
        own, unread = outcomes.get(script, ()), errors.get(script, ())
        suite = SubElement(root, "testsuite", name=printable(script), time=f"{sum(each.seconds for each in own):.3f}")
        counts = {
            "tests": len(own) + len(unread),
            "failures": sum(bool(each.faults) for each in own),
            "errors": len(unread),
        }
        for name, number in counts.items():
            suite.set(name, str(number))
            root.set(name, str(int(root.get(name, 0)) + number))
        for each in own:
            case = _case(suite, f"{script}: {each.case}" if each.case else script, each.place, summary(each.text))
            case.set("time", f"{each.seconds:.3f}")
            if each.faults:
                _add(case, "failure", [*each.faults, f"at {each.place}"])
        for finding in unread:
            _add(_case(suite, script, finding.place, "reading it"), "error", str(finding).split("\n"))
    indent(root)
    text: bytes = tostring(root, encoding="utf-8", xml_declaration=True)
    return text + b"\n"


def summary(text: str) -> str:
    """A statement on one short line."""
    return clip(" ".join(text.split()), 200)


def _case(suite: Element, group: str, place: Place, name: str) -> Element:
    names = {"classname": group, "name": f"line {place.line}: {name}", "file": place.file, "line": str(place.line)}
    return SubElement(suite, "testcase", {key: printable(value) for key, value in names.items()})


def _add(case: Element, tag: str, lines: list[str]) -> None:
    SubElement(case, tag, message=printable(lines[0])).text = "\n".join(map(printable, lines))
