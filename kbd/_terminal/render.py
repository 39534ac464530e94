"""Replies as lines for people. Users' text goes in as plain spans, and is never read as markup."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from rich.cells import cell_len
from rich.text import Text

from kbd._text import printable

Span = str | tuple[str, str]
TRUTH_STYLES = {
    "true": "green",
    "false": "red",
    "unknown": "yellow",
    "contradictory": "magenta",
    "inconsistent": "magenta",
}
Reply: TypeAlias = dict[str, Any]
_WIDEST_COLUMN = 60
_SHOWN_EFFECTS = 20
_DRY = " (dry run: nothing is stored)"
_CHANGES = ("gained", "lost")
_SIGNS = {
    "asserted": ("+", "green"),
    "retracted": ("-", "red"),
    "standing": ("@", "cyan"),
    "cancelled": ("x", "magenta"),
    "deadlines": ("deadline:", "cyan"),
    "skipped": ("skipped:", "yellow"),
    "moved": ("~", "yellow"),
    "gained": ("+", "green"),
    "lost": ("-", "red"),
}
_ABOUT_A_LITERAL = {
    "fact": ": a fact",
    "known": ": it asks for a known term",
    "no_value": ": its arithmetic has no value",
    "aggregate": ": its value is {value}, over {elements}",
    "every": ": it holds in {elements}, and fails in none",
    "exceptions": ": it fails in {elements}",
    "no_rule": ": no rule concludes {atom}",
    "blocked": ": every rule for {atom} is stopped",
    "undecided": ": these rules leave {atom} open",
    "contradiction": ": there is a proof each way",
    "disagreement": ": the models disagree",
    "cases": " in every model, for different reasons",
    "none": ": each instance fails",
    "instances": " for these instances",
    "unlisted": ": these instances hold only for a term inside the question, which is never an answer",
    "loop": ", which is the loop closing",
    "repeat": ", as shown above",
    "folded": "; ask why of it to go on",
}
_ABOUT_A_RULE = {
    "failed": "does not apply",
    "overridden": "is overridden",
    "retracted": "was retracted in state {until}",
    "expired": "was an event, gone in state {until}",
    "suspended": "is retracted for this state alone",
    "not_chosen": "allows it, but it is not chosen",
    "given_up": "is given up",
    "coherence": "is blocked by the strong complement",
}


def line(*spans: Span) -> Text:
    """Build a line from spans, each of which is text, or text and a style. Control characters are escaped."""
    return Text.assemble(
        *(printable(span) if isinstance(span, str) else (printable(span[0]), span[1]) for span in spans)
    )


def short_time(time: str) -> str:
    return time[:19].replace("T", " ")


def attribution(node: dict[str, Any], prefix: str = "") -> list[str]:
    """When and by whom something was done, from the fields whose names start with `prefix`."""
    time, author = node.get(prefix + "time"), node.get(prefix + "author")
    parts = ["assumed"] if node.get(prefix + "assumed") else [short_time(time)] if time else []
    return parts + ([f"by {author}"] if author else [])


def origin(node: dict[str, Any]) -> str:
    """Where a rule comes from: its state, time and author, the command that fired it, and its deadline."""
    parts = [("event of " if node.get("event") else "") + f"state {node['since']}", *attribution(node)]
    if "by" in node:
        parts.append(f"fired by `{node['by']}`")
    if "deadline" in node and "command" not in node:
        parts.append(f"until {node['deadline']}")
    return ", ".join(parts)


def lines(reply: Reply, *, enact: bool = False) -> Iterator[Text]:
    """Render a reply, whose kind is told by its fields. `enact` adds the updates to the reply of `optimal`."""
    kinds = {
        "holds": _answer,
        "explanation": lambda each: _explanation(each["explanation"]),
        "proven": lambda each: _optimum(each, enact),
        "models": models,
        "model": models,
        "revisions": _revisions,
        "changes": _history,
        "from": _diff,
        "asserted": _receipt,
        "rules": _rules,
        "predicates": _predicates,
        "stand_in": _erased,
        "pruned": _pruned,
    }
    return next(render(reply) for mark, render in kinds.items() if mark in reply)


def plain(reply: Reply) -> str:
    return "\n".join(each.plain for each in lines(reply))


def table(heads: Sequence[str], rows: Iterable[Sequence[object]], indent: str = "") -> Iterator[Text]:
    """Align the rows under their heads. Nothing is wrapped or cut, so that a row stays one line for grep."""
    cells = [[printable(str(cell)) for cell in row] for row in (heads, *rows)]
    widths = column_widths(cells)
    for number, row in enumerate(cells):
        yield line((indent + aligned(row, widths), "" if number else "bold"))


def column_widths(rows: Sequence[Sequence[str]]) -> list[int]:
    return [min(_WIDEST_COLUMN, max(map(cell_len, column))) for column in zip(*rows, strict=True)]


def aligned(row: Sequence[str], widths: Sequence[int]) -> str:
    return "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)).rstrip()


def _answers(answers: list[Reply], indent: str = "") -> Iterator[Text]:
    return table(list(answers[0]), (list(each.values()) for each in answers), indent) if answers else iter(())


def _answer(reply: Reply) -> Iterator[Text]:
    truth = reply["truth"]
    note = " (possible)" if reply["holds"] and truth == "unknown" else ""
    yield line((truth, TRUTH_STYLES[truth]), (f"{note} at state {reply['state']}", "dim"))
    yield from _answers(reply.get("answers", []))
    yield from _changed_answers(reply)


def _changed_answers(reply: Reply) -> Iterator[Text]:
    """The answers gained and lost. The empty answer of a question without variables is left out: its truth says it."""
    rows = [{"": _SIGNS[name][0]} | each for name in _CHANGES for each in reply.get(name, ()) if each]
    return _answers(rows)


def _changed_atoms(reply: Reply, heading: str) -> Iterator[Text]:
    yield line(heading + (":" if reply["gained"] or reply["lost"] else ": no change"))
    yield from _difference(reply, "gained")
    yield from _difference(reply, "lost")


def _difference(reply: Reply, name: str) -> Iterator[Text]:
    return _marked(name, reply[name], reply.get("totals", {}).get(name, 0) - len(reply[name]))


def _marked(name: str, texts: Iterable[str], left_out: int = 0) -> Iterator[Text]:
    """A line for each text, behind the sign of the list `name`, and one more if any were left out."""
    sign, style = _SIGNS[name]
    yield from (line((f"  {sign} ", style), text) for text in texts)
    if left_out > 0:
        yield line((f"  {sign} and {left_out:,} more", "dim"))


def _atoms(atoms: list[str]) -> str:
    return "{" + ", ".join(atoms) + "}"


def _optimum(reply: Reply, enact: bool) -> Iterator[Text]:
    if reply["models"]:
        sums = [each["decimal"] if isinstance(each, dict) else str(each) for each in reply["cost"]]
        levels = [f"{cost} at priority {level}" for cost, level in zip(sums, reply["priorities"], strict=True)]
        cost = ", ".join(levels if len(levels) > 1 else sums) or "0"
        yield line((f"cost {cost}", "bold"), ("" if reply["proven"] else " (the best so far, not proven)", "yellow"))
    yield from models(reply, reply["updates"] if enact else ())


def models(reply: Reply, updates: Sequence[str] = ()) -> Iterator[Text]:
    for truth, atoms in reply.get("model", {}).items():
        if atoms or truth == "true":
            yield line((f"{truth}: ", TRUTH_STYLES[truth]), _atoms(atoms))
    for number, model in enumerate(reply.get("models", ())):
        yield line(_atoms(model))
        if "given_up" in reply:
            for each in reply["given_up"][number]:
                yield line(("  gives up ", "dim"), each["rule"], (f" from state {each['since']}", "dim"))
        if number < len(updates):
            yield line((f"  {updates[number]}", "dim"))
    if reply.get("models") == []:
        yield line(("no model", "red"))


def _revisions(reply: Reply) -> Iterator[Text]:
    if not reply["revisions"]:
        yield line("no revision makes the state consistent")
        return
    if reply["revisions"] == [{}]:
        yield line("under wfsx the state is consistent as it is")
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
    attributed = [name for name in ("time", "author") if any(c.get(name) for c in changes)]

    def row(c: Reply) -> list[object]:
        known = {"time": c.get("time") and short_time(c["time"]), "author": c.get("author")}
        return [c["state"], c["truth"], *(cell(c, name) for name in names), *(known[name] or "" for name in attributed)]

    return table(["state", "truth", *names, *attributed], map(row, changes))


def _diff(reply: Reply) -> Iterator[Text]:
    yield line((f"from state {reply['from']} to state {reply['state']}", "bold"))
    if "moved" in reply:
        kinds = ("asserted", "retracted", "moved")
        yield line("rules" + (":" if any(reply[name] for name in kinds) else ": no change"))
        for name in kinds:
            yield from _difference(reply, name)
        yield from _changed_atoms(reply, "atoms")
    elif any(reply["gained"] + reply["lost"]):
        yield from _changed_answers(reply)
    else:
        yield line("it has come to hold" if reply["gained"] else "it no longer holds" if reply["lost"] else "no change")


def effects(reply: Reply) -> Iterator[Text]:
    optional = {
        name: reply.get(name + "_count", len(reply[name])) for name in ("deadlines", "skipped") if name in reply
    }
    for name, count in (reply["counts"] | optional).items():
        yield from _marked(name, reply[name][:_SHOWN_EFFECTS], count - _SHOWN_EFFECTS)


def all_effects(reply: Reply) -> Iterator[Text]:
    yield _heading(reply)
    for name, count in reply["counts"].items():
        if count:
            yield from _marked(name, reply[name])


def _receipt(reply: Reply) -> Iterator[Text]:
    yield line((f"state {reply['state']}", "bold"), (_DRY if "dry_run" in reply else "", "dim"))
    yield from effects(reply)
    if "gained" in reply:
        yield from _changed_atoms(reply, "conclusions")


def _heading(logged: Reply) -> Text:
    author = f"  {logged['author']}" if logged["author"] else ""
    return line((f"state {logged['state']}", "bold"), (f"  {logged['time']}", "dim"), (author, "cyan"))


def entry(logged: Reply) -> Iterator[Text]:
    """Render a log entry. If a search found it, only the matching effects are shown."""
    yield _heading(logged)
    yield from (line("    " + text.expandtabs(4)) for text in (logged["text"].strip() or "{}").split("\n"))
    if logged.get("cut"):
        yield line(("    ... (--json has the whole text)", "dim"))
    for name, value in logged["params"].items():
        shown = ", ".join(map(str, value.values())) if isinstance(value, dict) else repr(value)
        yield line((f"    ${name} = {shown}", "dim"))
    if not (matches := logged.get("matches")):
        yield from effects(logged["effects"])
        return
    rest = sum(logged["effects"]["counts"].values())
    for name, texts in matches.items():
        yield from _marked(name, texts[:_SHOWN_EFFECTS])
        rest -= min(len(texts), _SHOWN_EFFECTS)
    if rest > 0:
        yield line((f"  and {rest:,} more; `effects {logged['state']}` lists them all", "dim"))


def erasure(record: Reply) -> str:
    by = f" by {record['author']}" if record.get("author") else ""
    return f"{record['stand_in']} stands for what was erased on {short_time(record['time'])}{by}"


def _erased(reply: Reply) -> Iterator[Text]:
    states = ", ".join(map(str, reply["touched"][:_SHOWN_EFFECTS]))
    more = ", ..." if reply["states"] > _SHOWN_EFFECTS else ""
    verb = "would stand" if "dry_run" in reply else "stands"
    yield line(
        (reply["stand_in"], "bold"), f" {verb} in its place in {counted(reply['states'], 'state')} of {reply['kb']}"
    )
    if states:
        yield line(("  states: ", "dim"), states + more)
        yield line(("  in: ", "dim"), ", ".join(f"{name} ({count:,})" for name, count in reply["places"].items()))


def _pruned(reply: Reply) -> Iterator[Text]:
    verb, left = ("would lose", "would be") if "dry_run" in reply else ("has lost", "is")
    yield line(f"{reply['kb']} {verb} {counted(reply['pruned'], 'state')}; its oldest {left} state {reply['first']}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _rules(reply: Reply) -> Iterator[Text]:
    for field, heading in (("rules", "rules in force"), ("standing", "standing commands")):
        yield line((f"{heading} at state {reply['state']}: {reply['counts'][field]:,}", "bold"))
        for each in reply[field]:
            yield line("  " + _closed(each.get("rule", each.get("command"))), (f"  % {origin(each)}", "dim"))
            yield from (line(("    except ", "dim"), text) for text in each.get("except", ()))


def _closed(text: str) -> str:
    """End a rule with a full stop. A weak constraint has one already, before its weight."""
    return text if text.endswith("]") else text + "."


def _predicates(reply: Reply) -> Iterator[Text]:
    return table(["predicate", "facts", "rules"], (list(each.values()) for each in reply["predicates"]))


def _explanation(root: Reply) -> Iterator[Text]:
    """Render an explanation as an indented tree of sentences."""
    stack = [(root, "", "")]
    while stack:
        node, guide, inherited = stack.pop()
        yield Text.assemble((guide, "dim"), _sentence(node))
        children = node.get("children", [])
        if node.get("folded") and node["reason"] != "folded":
            children = [*children, {"reason": "more"}]
        for number, child in enumerate(reversed(children)):
            stack.append((child, inherited + ("├─ " if number else "└─ "), inherited + ("│  " if number else "   ")))


def _sentence(node: Reply) -> Text:
    reason = node["reason"]
    if reason == "more":
        return line(("... and more", "dim"))
    if reason == "model":
        return line(("in a model with ", "bold"), _atoms(node["model"]))
    if reason == "case":
        return line(("where ", "bold"), ", ".join(node["when"]) or "nothing else applies")
    if reason == "element":
        return line((node["literal"], "bold"))
    source = (f"  ({origin(node)})" if "since" in node else "", "dim")
    if reason in _ABOUT_A_RULE:
        verdict = _ABOUT_A_RULE[reason].format(until=node.get("until"))
        if reason in ("retracted", "suspended"):
            verdict = ", ".join([verdict, *attribution(node, "until_")])
            source = (f"  (asserted in {origin(node)})", "dim")
        return line((f"`{node.get('instance', node['rule'])}` ", "cyan"), verdict, source)
    atom = node["literal"].removeprefix("not ")
    negated = atom != node["literal"] and "rule" in node and not node["rule"].startswith("not ")
    spans: list[Span] = [(node["literal"], "bold"), " is ", (node["truth"], TRUTH_STYLES[node["truth"]])]
    if negated:
        spans.append(f", for {atom} holds")
    if reason in ("rule", "chosen"):
        spans += [" by " if reason == "rule" else ", chosen under ", (f"`{node['rule']}`", "cyan")]
    else:
        elements = counted(node.get("elements", 0), "tuple" if reason == "aggregate" else "case")
        spans.append(_ABOUT_A_LITERAL.get(reason, "").format(atom=atom, value=node.get("value"), elements=elements))
    return line(*spans, source, (f"  [{node['tree']}]" if "tree" in node else "", "dim"))
