"""The keyword arguments that several calls share are declared once, and still behave as each call's own."""

import inspect

import pytest

import kbd
from kbd_client import AsyncClient, Client


@pytest.mark.parametrize(
    ("name", "arguments", "keyword"),
    [
        ("update", ["p."], "dryrun"),
        ("load", ["p."], "dryrun"),
        ("insert", ["p", [1]], "sync"),
        ("undo", [1], "at"),
        ("holds", ["p"], "all"),
        ("models", [], "typed"),
    ],
)
def test_a_keyword_that_a_call_does_not_take_is_refused(name, arguments, keyword):
    with kbd.open() as kb:
        with pytest.raises(TypeError, match=f"unexpected keyword argument '{keyword}'"):
            getattr(kb, name)(*arguments, **{keyword: True})
        assert kb.status().state == 0


@pytest.mark.parametrize("client", [Client, AsyncClient])
def test_help_shows_each_shared_keyword_with_its_default(client):
    update, undo = (inspect.signature(each).parameters for each in (client.update, client.undo))
    assert "options" not in update
    assert (update["key"].default, update["impact"].default, undo["impact"].default) == (None, False, None)
