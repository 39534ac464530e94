"""Replies as lines for people. Users' text goes in as plain spans, and is never read as markup."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from rich.cells import cell_len
from rich.text import Text

from kbd._terminal import trees
from kbd._terminal.spans import TRUTH_STYLES, line, origin
from kbd._text import printable

Reply: TypeAlias = dict[str, Any]
_WIDEST_COLUMN = 60
_SHOWN_EFFECTS = 20
_CHANGES = {"gained": "+", "lost": "-"}
_SIGNS = {
    "asserted": ("+", "green"),
    "retracted": ("-", "red"),
    "standing": ("@", "cyan"),
    "cancelled": ("x", "magenta"),
    "deadlines": ("deadline:", "cyan"),
    "skipped": ("skipped:", "yellow"),
    "moved": ("~", "yellow"),
}


def lines(reply: Reply) -> Iterator[Text]:
    """The reply to an update, a query, a watch or `rules`."""
    kinds = {
        "holds": _answer,
        "explanation": lambda each: trees.lines(each["explanation"]),
        "models": models,
        "model": models,
        "revisions": _revisions,
        "changes": _history,
        "from": _diff,
        "asserted": _receipt,
        "rules": _rules,
        "predicates": _predicates,
    }
    return next(render(reply) for mark, render in kinds.items() if mark in reply)


def plain(reply: Reply) -> str:
    return "\n".join(each.plain for each in lines(reply))


def table(heads: Sequence[str], rows: Iterable[Sequence[object]], indent: str = "") -> Iterator[Text]:
    """Nothing is wrapped or cut, so that a row stays one line for grep."""
    cells = [[printable(str(cell)) for cell in row] for row in (heads, *rows)]
    widths = [min(_WIDEST_COLUMN, max(map(cell_len, column))) for column in zip(*cells, strict=True)]
    for number, row in enumerate(cells):
        padded = (cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        yield line((indent + "  ".join(padded).rstrip(), "" if number else "bold"))


def _answers(answers: list[Reply], indent: str = "") -> Iterator[Text]:
    return table(list(answers[0]), (list(each.values()) for each in answers), indent) if answers else iter(())


def _answer(reply: Reply) -> Iterator[Text]:
    truth = reply["truth"]
    note = " (possible)" if reply["holds"] and truth == "unknown" else ""
    yield line((truth, TRUTH_STYLES[truth]), (f"{note} at state {reply['state']}", "dim"))
    yield from _answers(reply.get("answers", []))
    yield from _changed_answers(reply)


def _changed_answers(reply: Reply) -> Iterator[Text]:
    """A question without variables has the empty answer, and its truth says as much."""
    rows = [{"": sign} | each for name, sign in _CHANGES.items() for each in reply.get(name, ()) if each]
    return _answers(rows)


def _changed_atoms(reply: Reply, heading: str) -> Iterator[Text]:
    yield line(heading + (":" if reply["gained"] or reply["lost"] else ": no change"))
    for name, like in (("gained", "asserted"), ("lost", "retracted")):
        yield from _signed(reply, name, like)


def _signed(reply: Reply, name: str, like: str) -> Iterator[Text]:
    sign, style = _SIGNS[like]
    yield from (line((f"  {sign} ", style), text) for text in reply[name])
    if (left_out := reply.get("totals", {}).get(name, 0) - len(reply[name])) > 0:
        yield line((f"  {sign} and {left_out:,} more", "dim"))


def _atoms(atoms: list[str]) -> str:
    return "{" + ", ".join(atoms) + "}"


def models(reply: Reply) -> Iterator[Text]:
    for truth, atoms in reply.get("model", {}).items():
        if atoms or truth == "true":
            yield line((f"{truth}: ", TRUTH_STYLES[truth]), _atoms(atoms))
    for number, model in enumerate(reply.get("models", ())):
        yield line(_atoms(model))
        for each in reply["given_up"][number] if "given_up" in reply else ():
            yield line(("  gives up ", "dim"), each["rule"], (f" from state {each['since']}", "dim"))
    if reply.get("models") == []:
        yield line(("no model", "red"))


def _revisions(reply: Reply) -> Iterator[Text]:
    if reply["revisions"] in ([], [{}]):
        yield line(
            "under wfsx the state is consistent as it is"
            if reply["revisions"]
            else "no revision makes the state consistent"
        )
        return
    for number, (revision, update) in enumerate(zip(reply["revisions"], reply["updates"], strict=True), 1):
        yield line((f"{number}. ", "bold"), ", ".join(f"{literal} is {value}" for literal, value in revision.items()))
        yield line((f"   {update}", "dim"))


def _history(reply: Reply) -> Iterator[Text]:
    def cell(change: Reply, name: str) -> str:
        found = [", ".join(f"{var}={term}" for var, term in each.items()) for each in change.get(name, ())]
        is_cut = change.get("more") and len(found) == max(len(change.get(each, ())) for each in names)
        return "; ".join([*found, "..."] if is_cut else found)

    changes = reply["changes"]
    has_variables = any("answers" in c or any(c.get("gained", ())) for c in changes)
    names = [name for name in ("answers", *_CHANGES) if has_variables and any(name in c for c in changes)]
    return table(["state", "truth", *names], ([c["state"], c["truth"], *(cell(c, n) for n in names)] for c in changes))


def _diff(reply: Reply) -> Iterator[Text]:
    yield line((f"from state {reply['from']} to state {reply['state']}", "bold"))
    if "moved" in reply:
        kinds = ("asserted", "retracted", "moved")
        yield line("rules" + (":" if any(reply[name] for name in kinds) else ": no change"))
        for name in kinds:
            yield from _signed(reply, name, name)
        yield from _changed_atoms(reply, "atoms")
    elif any(reply["gained"] + reply["lost"]):
        yield from _changed_answers(reply)
    else:
        yield line("it has come to hold" if reply["gained"] else "it no longer holds" if reply["lost"] else "no change")


def effects(reply: Reply) -> Iterator[Text]:
    seldom = {name: reply.get(name + "_count", len(reply[name])) for name in ("deadlines", "skipped") if name in reply}
    for name, count in (reply["counts"] | seldom).items():
        sign, style = _SIGNS[name]
        yield from (line((f"  {sign} ", style), text) for text in reply[name][:_SHOWN_EFFECTS])
        if count > _SHOWN_EFFECTS:
            yield line((f"  {sign} and {count - _SHOWN_EFFECTS:,} more", "dim"))


def _receipt(reply: Reply) -> Iterator[Text]:
    yield line((f"state {reply['state']}", "bold"), (" (dry run: nothing is stored)" * ("dry_run" in reply), "dim"))
    yield from effects(reply)
    if "gained" in reply:
        yield from _changed_atoms(reply, "conclusions")


def entry(logged: Reply) -> Iterator[Text]:
    author = f"  {logged['author']}" if logged["author"] else ""
    yield line((f"state {logged['state']}", "bold"), (f"  {logged['time']}", "dim"), (author, "cyan"))
    yield from (line("    " + text.expandtabs(4)) for text in (logged["text"].strip() or "{}").split("\n"))
    if logged.get("cut"):
        yield line(("    ... (--json has the whole text)", "dim"))
    for name, value in logged["params"].items():
        shown = ", ".join(map(str, value.values())) if isinstance(value, dict) else repr(value)
        yield line((f"    ${name} = {shown}", "dim"))
    yield from effects(logged["effects"])


def _rules(reply: Reply) -> Iterator[Text]:
    for field, heading in (("rules", "rules in force"), ("standing", "standing commands")):
        yield line((f"{heading} at state {reply['state']}: {reply['counts'][field]:,}", "bold"))
        for each in reply[field]:
            yield line("  " + each.get("rule", each.get("command")) + ".", (f"  % {origin(each)}", "dim"))
            yield from (line(("    except ", "dim"), text) for text in each.get("except", ()))


def _predicates(reply: Reply) -> Iterator[Text]:
    return table(["predicate", "facts", "rules"], (list(each.values()) for each in reply["predicates"]))
