"""Judges whether an expectation is met, and explains why if it is not."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from kbd._terminal import render
from kbd_client import Client, KbdError
from kbd_client._paging import Rest
from lups._api import Expectation, ExpectedModels, ExpectedRefusal, Query, answered, instance_text, show_value

Terms = tuple[str, ...]
_EXPLAINED, _LISTED = 3, 20


class Verdict(NamedTuple):
    """`failures` is empty if the expectation is met. `rules` are the rules that an expected refusal named."""

    failures: list[str]
    warnings: list[str]
    rules: tuple[str, ...] = ()


def all_answers(client: Client, text: str, params: dict[str, Any]) -> tuple[dict[str, Any], list[Terms]]:
    """The first reply, and the answers of all pages. A question without variables has one empty answer if it holds."""
    first = client.request("query", **(fields := {"text": text, "params": params}))
    replies = [first, *Rest(fields, first, lambda asked: client.request(**asked)).replies()]
    found = [tuple(each.values()) for reply in replies for each in reply.get("answers", [{}] * reply["holds"])]
    return first, found


def judge_expectation(client: Client, expected: Expectation, params: dict[str, Any]) -> Verdict:
    (reply, found), query = all_answers(client, expected.text, params), expected.query
    if expected.rows is None:
        return Verdict([] if reply["holds"] else list(_why(client, query, ())), reply["warnings"])
    wanted = [tuple(map(show_value, row)) for row in expected.rows]
    has, wants = set(found), set(wanted)
    differences = {
        "missing": [each for each in wanted if each not in has],
        "unexpected": [each for each in found if each not in wants],
    }
    failures = []
    for heading, rows in differences.items():
        if rows and rows[0]:
            failures.append(f"{heading}: {_shown(query, rows)}")
        failures += [line for row in rows[:_EXPLAINED] for line in _why(client, query, row)]
    if not failures and query.order and wanted != found:
        failures.append(f"the order is: {_shown(query, found)}")
    return Verdict(failures, reply["warnings"])


def _shown(query: Query, rows: list[Terms]) -> str:
    names = [each.name for each in answered(query)]
    texts = [", ".join(map("=".join, zip(names, row, strict=True))) for row in rows[:_LISTED]]
    return "; ".join(texts) + f"; and {len(rows) - _LISTED:,} more" * (len(rows) > _LISTED)


def _why(client: Client, query: Query, row: Terms) -> Iterator[str]:
    try:
        reply = client.why(instance_text(query, row), at=query.at, under=query.under, limit=200).raw
    except KbdError as error:
        yield f"it cannot be explained: {error.message}"
    else:
        yield from (each.plain for each in render.lines(reply))


def judge_models(client: Client, expected: ExpectedModels, params: dict[str, Any]) -> Verdict:
    reply = client.request("query", text=expected.text, params=params, limit=len(expected.models) + _LISTED)
    if "models" not in reply:
        return Verdict(["a well-founded semantics lists no models; expect its atoms one by one"], [])
    wanted, found = {tuple(sorted(map(show_value, each))) for each in expected.models}, set(map(tuple, reply["models"]))
    # If the list of models was cut, a model that is not in it may still exist.
    differences = {"missing": set() if reply.get("more") else wanted - found, "unexpected": found - wanted}
    failures = [
        f"{heading}: {{{', '.join(each)}}}" for heading, models in differences.items() for each in sorted(models)
    ]
    if reply.get("proven") is False:
        failures.append("time ran out before the best models were proven")
    return Verdict(failures, reply["warnings"])


def judge_refusal(client: Client, expected: ExpectedRefusal, params: dict[str, Any]) -> Verdict:
    """Send the update as a dry run, so that one that is wrongly accepted does not spoil the later steps."""
    on_warning = "refuse" if "suspect" in expected.codes else "accept"
    try:
        reply = client.request(
            "update",
            text=expected.update,
            params=params,
            dry_run=True,
            impact=True,
            limit=_LISTED,
            on_warning=on_warning,
        )
    except KbdError as error:
        if error.code in expected.codes:
            return Verdict([], [], tuple(error.details.get("rules", ())))
        return Verdict(
            f"it is refused as {error.code}, and not as {' or '.join(expected.codes)}: {error.message}".split("\n"), []
        )
    lines = [each.plain for each in render.lines(reply)][1:]
    return Verdict(["it is accepted:", *lines, *(f"warning: {each}" for each in reply["warnings"])], [])
