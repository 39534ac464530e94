"""`verify` goes by what a stored effect means, and not by the rows that hold it."""

import re
import shutil

import pytest

import kbd
from faults.test_damage import execute, flip
from kbd._embedded import embedded_client
from kbd._options import Options
from kbd_storage._packing import pack, unpack
from language.choosing import Chooser
from language.driver import Base
from language.histories import Author, seeds
from language.overlapping import Overlapper
from lups._api import CURRENT, FIRST_EDITION, Effect, KbError, canonical_text, is_equivalent
from lups._state.keys import RuleUses
from lups._syntax.tree import KNOWN

STORY = [
    'q(1..3). name("Ann X"). p(X) <- q(X), not r(X).',
    "retract p(2) <- q(2), not r(2).",
    "lease(X) <- q(X) for 1d.",
    "assert event busy(X) <- q(X).",
    "always assert seen(X) when q(X).",
    "{}",
    "retract never(unheard). #defined later/1.",
    "1 { pick(X) : q(X) } 1.",
    "retract p(X) <- q(X), not r(X).",
    "undo 9.",
    "<- q(1).",
]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("story") / "kbd.db"
    with kbd.open(path) as client:
        for name, dialect, texts in (("story", "lups*", STORY), ("original", "lups", ["assert event a(X) <- b(X)."])):
            (kb := client.using(name)).create(on_inconsistency="keep", clock="manual", dialect=dialect)
            for text in texts:
                kb.update(text)
    return path


@pytest.fixture
def db(written, tmp_path):
    return shutil.copy(written, tmp_path)


def update_of(base, state):
    return f"base = (SELECT id FROM kbd_bases WHERE name = '{base}') AND state = {state}"


def edit(db, state, change, base="story"):
    """`change` gets an effect's removed rows, added rows, terms, undo journal and expiring rules."""
    where = f"WHERE {update_of(base, state)}"
    old = unpack(execute(db, f"SELECT effect FROM kbd_updates {where}")[0][0])
    new = (state, *change(*old[1:]))
    execute(db, f"UPDATE kbd_updates SET effect = ? {where}", pack(new))
    return unpack(pack(new)) != old


def mapped(value, change):
    """Apply a change to each nested tuple and value, from the inside out."""
    return change(tuple([mapped(each, change) for each in value]) if isinstance(value, tuple) else value)


def texts(pattern, replacement):
    def change(value):
        return re.sub(pattern, replacement, value) if isinstance(value, str) else value

    return lambda *effect: mapped(effect, change)


def added(change):
    return lambda removed, groups, *rest: (removed, change(groups), *rest)


def without(table):
    return added(lambda groups: [each for each in groups if each[0] != table])


def stamps(table, field, value):
    place = ("first", "layer", "event", "by", "due", "carried").index(field)
    return added(
        lambda groups: [
            (name, (*stamp[:place], value, *stamp[place + 1 :]) if name == table else stamp, rows)
            for name, stamp, rows in groups
        ]
    )


def rows(table, change):
    return added(lambda groups: [(t, stamp, list(map(change, own)) if t == table else own) for t, stamp, own in groups])


def with_row(table, state, row):
    return added(lambda groups: [*groups, (table, (state, state), [row])])


def verdict(db, base="story", **fields):
    with kbd.open(db, kb=base) as kb:
        return kb.request("verify", **fields)


def everything(db):
    with kbd.open(db, kb="story") as kb:
        listed = [kb.rules(at=state) for state in range(1, len(STORY) + 1)]
        rules = [sorted((canonical_text(each["rule"]), each["since"]) for each in own.rules) for own in listed]
        return rules, [kb.holds("p(X)", at=state).answers for state in range(1, len(STORY))], kb.status().raw["hash"]


RENAMED = texts(r"(?<=\()X(?=\))", "Other")
RENUMBERED = texts(r"^([rs]\d+)\.(\d)$", r"\1.7\2")


def edit_all(db, change):
    assert sum(edit(db, state, change) for state in range(1, len(STORY) + 1)) > 3


@pytest.mark.parametrize("change", [RENAMED, RENUMBERED], ids=["variables", "ids"])
def test_a_history_that_is_stored_under_other_names_is_sound(db, change):
    expected = everything(db)
    edit_all(db, change)
    stored = execute(db, "SELECT effect, report FROM kbd_updates")
    assert verdict(db, repair=True)["valid"] and execute(db, "SELECT effect, report FROM kbd_updates") == stored
    assert everything(db) == expected
    # The archive and the checkpoint are made from the stored rows.
    with embedded_client(db, kb="story", options=Options(cache=2)) as kb:
        kb.update("retract <- q(1). retract lease(2) <- q(2).")
    assert execute(db, "SELECT 1 FROM kbd_checkpoints") and verdict(db)["valid"]


@pytest.mark.parametrize("upkeep", [{"op": "erase", "term": '"Ann X"'}, {"op": "prune", "before": 4}], ids=str)
def test_such_a_history_can_be_erased_from_and_pruned(db, upkeep):
    edit_all(db, RENUMBERED)
    with kbd.open(db, kb="story") as kb:
        kb.request(**upkeep)
        assert kb.request("verify")["valid"] and kb.holds("p(X)", at=10).answers == [{"X": 1}, {"X": 3}]


@pytest.mark.parametrize("lost", ["effect", "report"])
def test_such_a_history_is_rebuilt_where_it_is_damaged(db, lost):
    expected = everything(db)
    edit_all(db, RENUMBERED)
    flip(db, "kbd_updates", lost, update_of("story", 1))
    with kbd.open(db, kb="story") as kb:
        assert len(kb.log()) == len(STORY)
    assert everything(db) == expected and verdict(db)["valid"]


def test_a_rule_that_is_renamed_in_one_state_only_is_repaired_where_it_is_next_touched(db):
    expected = everything(db)
    assert edit(db, 1, RENAMED)
    assert verdict(db).items() >= {"valid": False, "state": 1, "repairable": True}.items()
    assert verdict(db, repair=True)["valid"] and everything(db) == expected


HARMLESS = {
    "a dependency too many": (3, with_row("#schema", 3, ("edge", "lease/1", "r/1", False))),
    "a term that was known": (3, lambda removed, groups, terms, *rest: (removed, groups, [*terms, 1], *rest)),
    "the stamp of an index row": (3, stamps(">q/1", "due", None)),
    "a row that is put back as it was": (
        3,
        lambda removed, groups, *rest: ([*removed, ("q/1", [(1,)])], [*groups, ("q/1", (3, 1), [(1,)])], *rest),
    ),
}


@pytest.mark.parametrize("case", HARMLESS)
def test_a_detail_of_storage_is_no_fault(db, case):
    assert edit(db, *HARMLESS[case]) and verdict(db)["valid"]


FAULTS = {
    "another fact": (1, rows("q/1", lambda row: (row[0] % 3 + 2,))),
    "another string": (1, texts("Ann X", "Ann Y")),
    "another rule": (1, texts(r"not r\(X\)", "not r(1)")),
    "variables that are told apart": (3, texts(r"lease\(X\)", "lease(Y)")),
    "a missing hole": (2, without("~1")),
    "another hole": (2, rows("~1", lambda row: (3, row[1], ("h(3)", row[2][1])))),
    "a hole of no rule": (2, texts(r"^r1\.1$", "r1.2")),
    "a hole under another key": (2, rows("~1", lambda row: (3, *row[1:]))),
    "the layer of a fact": (1, stamps("q/1", "layer", 0)),
    "the layer of a rule": (3, stamps("<lease/1", "layer", 1)),
    "the layer of a choice's reference": (8, stamps("<pick/1", "layer", 1)),
    "a row that begins too early": (3, stamps("<lease/1", "first", 1)),
    "another deadline": (3, stamps("<lease/1", "due", 5)),
    "no deadline": (3, stamps("<lease/1", "due", None)),
    "an event that is not marked": (4, stamps("<busy/1", "event", False)),
    "an event that never ends": (4, lambda removed, groups, terms, _, expiring: (removed, groups, terms, (), expiring)),
    "another standing command": (5, texts("when q", "when r")),
    "no standing command": (5, without("@assert<seen/1")),
    "a fact of no standing command": (5, stamps("seen/1", "by", None)),
    "a repeat that is missing": (6, without("=assert<seen/1")),
    "a repeat of no command": (6, texts(r"^s5\.1$", "s5.2")),
    "a repeated fact that stays in its layer": (6, stamps("seen/1", "carried", False)),
    "a term that is not known": (7, lambda removed, groups, _, *rest: (removed, groups, (), *rest)),
    "a term too many": (3, lambda removed, groups, terms, *rest: (removed, groups, [*terms, "x"], *rest)),
    "a declaration too many": (3, with_row("#schema", 3, ("declared", "r/1"))),
    "a missing dependency": (3, without("#schema")),
    "a missing index row": (3, without(">q/1")),
    "a missing reference": (8, without("<pick/1")),
    "an index row under another key": (3, rows(">q/1", lambda row: (1, *row[1:]))),
    "an index row of no rule": (3, with_row(">q/1", 3, ("_", ("z <- q(X)", "r3.9", 0, "z/0")))),
    "an index row that is left behind": (9, lambda removed, *rest: ([e for e in removed if e[0] != ">q/1"], *rest)),
    "a rule under another key": (3, rows("<lease/1", lambda row: (1, *row[1:]))),
    "the id of an older rule": (3, texts(r"^r3\.1$", "r1.1")),
    "the id of a later rule": (3, texts(r"^r3\.1$", "r4.1")),
    "a text that is no rule": (3, texts("<- q", "<- <- q")),
}


@pytest.mark.parametrize("case", FAULTS)
def test_another_meaning_or_a_wrong_index_is_reported_and_repaired(written, db, case):
    state, change = FAULTS[case]
    assert edit(db, state, change)
    found = verdict(db)
    assert (found["valid"], found["state"], found["repairable"]) == (False, state - 1, True)
    assert found["fault"] == f"the stored layer of state {state} is not what its update gives"
    assert verdict(db, repair=True)["valid"]
    effects = "SELECT effect FROM kbd_updates"
    assert execute(db, effects) == execute(written, effects)


def test_an_event_of_the_original_dialect_must_expire(db):
    assert edit(db, 1, RENAMED, "original") and verdict(db, "original")["valid"]
    assert edit(db, 1, lambda *effect: (*effect[:-1], ()), "original") and not verdict(db, "original")["valid"]


@pytest.mark.parametrize("names", [texts("^$", ""), RENUMBERED], ids=["same ids", "other ids"])
def test_the_consistency_of_a_state_is_part_of_its_meaning(db, names):
    edit(db, len(STORY), names)
    assert edit(db, len(STORY), without("#inconsistent"))
    assert "not as consistent as the stored one says" in verdict(db)["fault"]


def test_only_variables_are_renamed_and_each_note_has_its_own():
    assert canonical_text('p(B,_A,"X \\" Y",aX,_,_b) <- q(_A,B\') % except p(Z)') == (
        'p(V0,V1,"X \\" Y",aX,_,_b) <- q(V1,V2) % except p(V0)'
    )


def lacking_one_row(effect):
    for field in ("removed", "added"):
        groups = getattr(effect, field)
        for place, (*head, own) in enumerate(groups):
            rest = [(*head, own[1:])] if own[1:] else []
            yield effect._replace(**{field: [*groups[:place], *rest, *groups[place + 1 :]]}), head[0]


@pytest.mark.parametrize("seed", seeds(8))
def test_a_random_effect_may_have_other_ids_but_may_lack_no_row(seed):
    kind, edition = [(Author, CURRENT), (Overlapper, CURRENT), (Chooser, CURRENT), (Overlapper, FIRST_EDITION)][
        seed % 4
    ]
    author = kind(f"equivalence {seed}")
    base, checked = Base(**author.settings), 0
    base.edition = edition
    for text in author.history(10):
        try:
            effect = base.update(text).effect
        except KbError:
            continue
        before = base.view(effect.state - 1)
        renumber = texts(rf"^([rs]{effect.state})\.(\d+)$", r"\1.7\2")
        assert is_equivalent(before, Effect.from_plain(renumber(*unpack(pack(effect.to_plain())))), effect), text
        for lacking, table in lacking_one_row(effect):
            # The first edition wrote index rows that nothing needs.
            is_surplus = edition is FIRST_EDITION and isinstance(table, RuleUses) and table.pred is KNOWN
            assert is_surplus or not is_equivalent(before, lacking, effect), (text, table)
            checked += 1
    assert checked
