"""A replay that stops at a refusal has stored the entries before it, so it must not drop their warnings."""

import pytest

import kbd
from kbd_client import KbdError
from storage.test_unnamed_editions import FIELDS, OVERLAP, REPEATING, log, new_base, written


def test_a_refusal_names_the_doubtful_edition_of_a_state_that_was_stored():
    with kbd.open() as client:
        logged = log(written(client, (1, OVERLAP[:2]), (4, [*REPEATING, "{}"])))
        logged[-1]["text"] = "p("
        copy = new_base(client)
        with pytest.raises(KbdError, match="the update of state 6") as refusal:
            copy.request("replay", entries=[{name: each[name] for name in FIELDS} for each in logged])
        assert copy.status().state == 5
        assert "state 2 names no `edition`" in refusal.value.details["warnings"][0]
        assert refusal.value.details["warnings"][0] in refusal.value.message
