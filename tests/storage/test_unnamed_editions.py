"""A log that is copied with only the fields which the first release documented, and so without `edition`."""

import json
import shutil
from itertools import count

import pytest

import kbd
from daemons import ROOT

SAMPLES = ROOT / "tests/formats"
FIELDS = ("state", "time", "text", "params", "author", "key", "digest")
# The first edition lost `r(2)` here, under the same digests. Only the last update shows whether it did.
OVERLAP = ["n(1). m(X+1) <- n(X). r(X) <- m(X).", "r(Y) <- m(X).", "saw when r(X), m(X), X > 1."]
REPEATING = ["always assert seen(X) when n(X).", "{}", "{}"]
_names = count()


@pytest.fixture(scope="module")
def client():
    with kbd.open() as opened:
        yield opened


def new_base(client, **settings):
    (kb := client.using(f"base{next(_names)}")).create(**settings)
    return kb


def written(client, *parts):
    """Each part is an edition and its texts."""
    kb = new_base(client)
    texts = [(edition, text) for edition, own in parts for text in own]
    entries = [
        {"state": state, "time": "2020-01-01", "text": text, "edition": edition}
        for state, (edition, text) in enumerate(texts, 1)
    ]
    kb.request("replay", entries=entries)
    return kb


def copy(client, logged, fields=FIELDS, page=1000, **settings):
    kb, replies = new_base(client, **settings), []
    for start in range(0, len(logged), page):
        entries = [{name: each[name] for name in fields} for each in logged[start : start + page]]
        replies.append(kb.request("replay", entries=entries))
    assert "diverged" not in replies[-1] and replies[-1]["hash"] == logged[-1]["hash"]
    assert kb.request("verify")["valid"]
    return kb, replies[-1]


def log(kb):
    return kb.request("log", limit=1000)["entries"]


def states(kb):
    return [(kb.models(at=at).models, kb.rules(at=at).rules) for at in range(1, kb.status().state + 1)]


@pytest.mark.parametrize("fields", [FIELDS, (*FIELDS[:-1], "hash")], ids=["digest", "hash"])
@pytest.mark.parametrize("first", [1, 2, 4])
@pytest.mark.parametrize("then", [None, 4])
def test_later_digests_tell_the_edition_of_an_entry_that_fits_two(client, first, then, fields):
    source = written(client, (first, OVERLAP), (then or first, REPEATING))
    assert bool(source.holds("saw")) == (first != 1)
    kb, reply = copy(client, log(source), fields)
    assert states(kb) == states(source) and reply.get("judged_differently") == ([2] if first == 1 else None)


@pytest.mark.parametrize("edition", [1, 4])
def test_a_base_keeps_its_edition_from_one_request_to_the_next(client, edition):
    source = written(client, (edition, [*REPEATING[:1], "n(0).", "{}", "{}", "cancel assert seen(X).", *OVERLAP]))
    assert states(copy(client, log(source), page=1)[0]) == states(source)


def test_the_reply_says_where_the_digests_leave_a_doubt(client):
    _, reply = copy(client, log(written(client, (4, OVERLAP[:2]))))
    assert reply["judged_differently"] == [2]
    _, reply = copy(client, log(written(client, (1, OVERLAP[:2]), (4, REPEATING))))
    assert "state 2 names no `edition`, and its digest fits two" in reply["warnings"][0]


def test_a_construct_that_the_first_release_lacked_rules_its_edition_out(client):
    source = written(client, (4, ["c(N) <- N = #count{ X : n(X) }.", *OVERLAP[:2]]))
    kb, reply = copy(client, log(source))
    assert states(kb) == states(source) and "warnings" not in reply


def test_an_entry_that_no_edition_gives_diverges_and_leaves_no_trace(client):
    logged = log(written(client, (4, [*OVERLAP, *REPEATING])))
    logged[4]["text"] = "other."
    kb = new_base(client)
    reply = kb.request("replay", entries=[{name: each[name] for name in FIELDS} for each in logged])
    assert (reply["state"], reply["diverged"]["state"]) == (4, 5) and "other" in reply["diverged"]["effects"][
        "asserted"
    ]
    assert kb.update("{}").state == 5 and kb.holds("saw, not other") and kb.request("verify")["valid"]


def test_entries_with_neither_digest_nor_hash_are_judged_by_todays_edition(client):
    kb, _ = copy(client, log(written(client, (4, [*OVERLAP, *REPEATING]))), FIELDS[:-1])
    assert {each["edition"] for each in log(kb)} == {4}


@pytest.mark.parametrize(
    ("name", "marks"),
    [
        ("overlaps-1", set()),
        ("repeats-1", set()),
        ("claims-1", set()),
        ("4e34cc3-names", set()),
        ("d032eca-undo", set()),
        ("d032eca-deadlines", {"clock"}),
        ("d032eca-values", {"load"}),
    ],
)
def test_the_samples_reach_their_hashes_and_the_copy_can_be_sent_again(client, name, marks):
    header, *logged = map(json.loads, (SAMPLES / f"{name}.jsonl").read_text().splitlines())
    settings = {each: header[each] for each in ("semantics", "dialect", "on_inconsistency", "clock") if each in header}
    kb, _ = copy(client, logged, **settings)
    assert {mark for each in log(kb) for mark in ("clock", "load") if mark in each} == marks
    assert kb.request("replay", entries=[{name: each[name] for name in FIELDS} for each in logged])["applied"] == 0


def test_a_base_of_the_first_release_that_has_gone_on_is_copied_whole(client, tmp_path):
    with kbd.open(shutil.copy(SAMPLES / "database-0001.db", tmp_path)) as source:
        for text in ["n(1).", *REPEATING]:
            source.update(text)
        kb, _ = copy(client, log(source), page=10)
        assert kb.models() == source.models()
