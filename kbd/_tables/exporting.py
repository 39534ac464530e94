"""`kbd query --format`: every answer to a query, printed as its pages come."""

import sys
from collections.abc import Iterator
from itertools import chain
from typing import Any

from kbd._tables.writing import Layout, Page, written
from kbd._terminal.failure import failure
from kbd._terminal.output import note
from kbd._text import printable
from kbd_client import Client
from kbd_client._paging import Rest


def print_answers(client: Client, fields: dict[str, Any], layout: Layout) -> bool:
    """Returns whether the query holds. A `limit` among the `fields` bounds the whole."""
    fields = {**fields, "typed": True}
    first = client.request("query", **fields)
    if "holds" not in first:
        raise failure("usage", "--format is for `holds` and `possibly`; --json gives any other reply")
    for warning in first["warnings"]:
        note(f"warning: {warning}")
    answers: Page = first.get("answers", [{"holds": first["holds"]}])
    later: Iterator[Page] = iter(())
    if fields["limit"] is None:
        later = (
            reply["answers"] for reply in Rest(fields, first, lambda asked: client.request(**asked), None).replies()
        )
    heads = list(answers[0]) if answers else _variables(fields)
    for text in written(layout, heads, chain([answers], later)):
        if sys.stdout.isatty():
            sys.stdout.write(printable(text, keep="\n"))
        else:
            # A file is UTF-8 whatever the locale.
            sys.stdout.buffer.write(text.encode())
    sys.stdout.flush()
    if fields["limit"] is not None and first.get("more"):
        note("note: there is more; leave --limit out to get it all")
    return bool(first["holds"])


def _variables(fields: dict[str, Any]) -> list[str]:
    """A reply without answers does not name them."""
    from lups._api import LENIENT, answered, parse_params, parse_query

    query = parse_query(fields["text"], parse_params(fields["params"], LENIENT), LENIENT)
    return [each.name for each in answered(query)]
