"""Slips that someone who knows Python and SQL makes. None is silent, and the text that was meant gets no warning."""

import unicodedata

import pytest

from daemons import error_of
from kbd_client import KbdError, SuspectError
from language.histories import seeds
from language.sentences import Babbler

BASE = """
    staff(ann). staff(bob). blocked(bob). admin(root). role(ann,admin). trained(ann). open(1). age(ann,41).
    login(ann,"ann1"). ends(ann,"2020-01-01"). now(1900000000). city("Zoë"). owner(user("cy"),d1). code("7").
    size("9"). size("10").
    let_in(U) <- staff(U), not blocked(U). <- age(_,A), A < 18."""
NFD = unicodedata.normalize("NFD", "Zoë")

# What was written, a part of the warning, and what was meant.
UPDATES = [
    (
        "admin(Bob).",
        'column 7: nothing binds the variable `Bob`, so it stands for every term; write bob or "Bob"',
        "admin(_Bob).",
    ),
    ("vip(bob,True).", "write true for one value", "vip(bob,true)."),
    ("may(Usr) <- staff(User), trained(User).", "did you mean User?", "may(User) <- staff(User), trained(User)."),
    ("mine(Job) <- open(J).", "did you mean J?", "mine(J) <- open(J)."),
    ("not let_in(U).", "`U`", "not let_in(U) when staff(U)."),
    ("always assert seen(X,Y) when open(X).", "`Y`", "always assert seen(X,Y) when open(X), Y = X+1."),
    ("require open(J). taken(J).", "nothing binds the variable `J`", "require open(_). taken(J) when open(J)."),
    ("retract admin(Bob).", "retracts every match", "retract admin(X)."),
    ("retract role(ann,ADMIN).", "retracts every match", "retract role(ann,Role) when role(ann,Role)."),
    (
        "retract let_in(Ann) <- staff(Ann), not blocked(Ann).",
        "`Ann`",
        "retract let_in(User) <- staff(User), not blocked(User).",
    ),
    ("retract let_in(ann).", "does not undo what a rule concludes", "not let_in(ann)."),
    ("may(U) <- role(U,Admin).", "write admin for that value", "may(U) <- role(U,Role)."),
    ("may(User) <- staff(User), trained(Usr).", "did you mean User?", "may(Doc1) <- staff(Doc1), trained(Doc2)."),
    ("may(U) <- role(U,None).", "`None` is a variable", "may(U) <- staff(U), not role(U,_)."),
    ("born(zoe,1990-05-17).", "column 10: `1990-05-17` reads like a date", 'born(zoe,"1990-05-17").'),
    ("due(zoe,12/20/2026).", "reads like a date", "due(zoe,2026-1)."),
    ("card(zoe,12/2026).", "reads like a date", "half(zoe,7/2)."),
    ("phone(zoe,555-1234).", "a phone number or a code", "n(555 - 1234)."),
    ("phone(zoe,617-555-1234).", "a phone number or a code", "n(10-3-2)."),
    ("zip(zoe,02134).", "is read as the number 2134", "zip(zoe,0)."),
    ("price(lamp,1,000).", "no commas", "price(lamp,1000)."),
    ("share(ann,1/2).", "is 0", "share(ann,50)."),
    ("long(L) <- login(_,L), len(L) > 3.", "no function is called", "long(L) <- login(_,L), L = pair(a,b)."),
    ("total(sum(A)) <- age(_,A).", "no function is called", "total(sum(1,2))."),
    ("has(U) <- role(U,R), R != null.", "`not p(X,_)`", "role(U,none) <- blocked(U). has(U) <- role(U,R), R != none."),
    ("valid(U) <- ends(U,E), E > now.", "#now", 'valid(U) <- ends(U,E), E > "2030".'),
    ('boss(U) <- role(U,R), R = "admin".', 'knows admin and not "admin"', "boss(U) <- role(U,R), R = admin."),
    ("n(5..1).", "is empty", "n(1..5)."),
    ("lives(al,new-york).", 'as "new-york"', 'lives(al,"new-york").'),
    ("on(U,worker-1) <- staff(U).", "arithmetic on a name", "on(U,-worker) <- staff(U)."),
    ('full(F+" "+L) <- login(F,L).', "@concat", "full(F,L) <- login(F,L)."),
    ("next(A) <- age(_,A), A = A + 1.", "does not assign", "next(B) <- age(_,A), B = A + 1."),
    ("odd(Y) <- open(X), Y = X % 2.", "starts a comment", "odd(Y) <- open(X), Y = X \\ 2. % 2 is the divisor"),
    ("-- note\n.", "negates twice", "% note\nnote."),
    ("doc.owner(d1,ann).", "is two commands", "a.b."),
    ('blocked("$who").', "not filled in inside quotes", 'said("$5", $who).'),
    ('blocked("{who}").', "not filled in inside quotes", 'said("{}").'),
    (
        "may(U) <- staff(U), not blokced(U).",
        "column 25: no fact or rule gives blokced/1, so this is always true; did you mean blocked/1?",
        "#defined banned/1. may(U) <- staff(U), not banned(U).",
    ),
    ("x(U) <- staff(U), not blocked(U,now).", "did you mean blocked/1?", "x(U) <- y(U). y(U) <- staff(U), not -x(U)."),
    ("taken(1) when opne(1).", "did you mean open/1?", "taken(1) when open(2)."),
    ('x(L) <- login(_,L), startswith(L,"a").', "startswith/2", "always assert y when open(1). x <- y."),
    ("require not blokced(ann). a.", "blokced/1", "require not blocked(ann). a."),
    ("<- staff(U), not traind(U), false.", "traind/1", "<- staff(U), not staff(U)."),
    ("may(U) <- staff(U), -blocked(U).", "write `not blocked`", "may(U) <- staff(U), not -blocked(U)."),
    ("blokced(ann).", "a new predicate; did you mean blocked/1?", "locked(ann). owned(ann)."),
    ("assert event blocked(ann,today).", "did you mean blocked/1?", "#defined blocked/2. blocked(ann,today)."),
    ("admins(ann).", "did you mean admin/1?", "admin2(ann)."),
    ("delete(admin(root)).", "the commands are `assert` and `retract`", "delete(file(a))."),
    ("blocked($who).", 'knows ann and not "ann"', "nickname(root,$who)."),
    ('may(U) <- role(U,"admin").', 'knows admin and not "admin"', 'role(bob,"boss"). may(U) <- role(U,"boss").'),
    (f'city("{NFD}").', "Unicode normal forms", 'city("Zoë").'),
    ('open("1").', 'knows 1 and not "1"', "open(2)."),
    ('age(bob,"17").', 'orders "17" against 18', "age(bob,19)."),
    ("age(bob,unknown).", "orders unknown against 18", "-age(bob,0)."),
    (
        "valid(U) <- ends(U,E), now(T), T < E.",
        'orders 1900000000 against "2020-01-01"',
        'valid(U) <- ends(U,E), E > "2019".',
    ),
    ("valid(U) when ends(U,E), now(T), T < E.", "every number comes before", "valid(U) when age(U,A), now(T), A < T."),
    ('small <- code(C), C < "10".', "go by their characters", 'small <- code(C), C < "8".'),
    ("more(C+1) when code(C).", 'computes with "7"', "more(A+1) when age(_,A)."),
    ("late(E+1d) when ends(_,E).", "store it as a time", "late(@time(E)+1d) when ends(_,E)."),
    ('late(T*2) when T = @time("2030-01-31").', "a time takes only", "late(T+2) when T = #now."),
    ("low(@lower(U)) when staff(U).", "@lower has no value for ann", "low(@lower(L)) when login(_,L)."),
    ("n(1..2.5).", "must be whole numbers", "n(1..2.0)."),
    ("n(N) <- N = #count{ staff(ann) }.", "is not looked up", "n(N) <- N = #count{ 1 : staff(ann) }."),
    (
        "n(U,N) <- staff(U), N = #count{ U : staff(U) }.",
        "also stands outside",
        "n(U,N) <- staff(U), N = #count{ V : staff(V) }.",
    ),
]
QUERIES = [
    ('holds staff("bob")', 'column 13: this base knows bob and not "bob"', 'holds staff("cy")'),
    ("holds login(_,ann1)", 'knows "ann1" and not ann1', "holds login(_,zed)"),
    ("holds owner(user(cy),D)", 'knows user("cy")', 'holds owner(user("cy"),D)'),
    ('holds not blocked("Bob")', "knows bob", "holds not blocked(ann)"),
    ('holds login(U,"ann1 ")', 'knows "ann1"', 'holds login(U,"ann2")'),
    (f'holds city("{NFD}")', "Unicode normal forms", 'holds city("Zoë")'),
    ('why age(ann,"41")', "knows 41", "why age(ann,42)"),
    ('holds login(U,"ann%")', "matches only itself", 'holds login(U,"50%")'),
    ("holds admin(Root)", "write root for that value", "holds admin(Who)"),
    ("holds ends(U,2020-01-01)", "reads like a date", 'holds ends(U,"2020-01-01")'),
    ("holds ends(U,E), now(T), T < E", "every number comes before", "holds age(U,A), now(T), A < T"),
    ("holds valid(ann)", "`valid(U) <- ends(U,E), now(T), T < E` orders", "holds valid(bob)"),
    ("history valid(U)", "orders", "history let_in(U)"),
    ("holds valid(bob) at 1", "first appears in state 2", "holds staff(bob) at 1"),
    ('holds staff(ann) at "2999-01-01"', "has not come", "holds staff(ann) at 2"),
    ('diff 1 to "2999-01-01"', "has not come", "diff 0 to 1"),
    ("holds sees(root,Doc)", "`Doc` can be any term, by `reads(U,_Doc) <- admin(U)`", "holds sees(ann,Doc)"),
    ("holds reads(U,Doc)", "can be any term", "holds reads(U,Doc), open(Doc)"),
    ("holds M = #max{ A : age(_,A); C : code(C) }", 'orders 41 against "7"', "holds M = #max{ A : age(_,A) }"),
    ("holds size(S) order by S", "go by their characters", "holds staff(U) order by U"),
]


@pytest.fixture(scope="session")
def office(daemon):
    kb = daemon.client().using("office")
    kb.create(on_warning="refuse")
    kb.update(BASE)
    later = "valid(U) <- ends(U,E), now(T), T < E. reads(U,_Doc) <- admin(U). reads(ann,d1). sees(U,D) <- reads(U,D)."
    kb.update(later, on_warning="accept")
    return kb


@pytest.mark.parametrize(("slip", "words", "meant"), UPDATES)
def test_an_update(office, slip, words, meant):
    with pytest.raises(SuspectError) as refusal:
        office.update(slip, {"who": "ann"})
    accepted = office.update(slip, {"who": "ann"}, dry_run=True, on_warning="accept")
    assert accepted.warnings == refusal.value.details["warnings"] and any(words in each for each in accepted.warnings)
    assert office.update(meant, {"who": "ann"}, dry_run=True).warnings == []


@pytest.mark.parametrize("engine", ["auto", "clingo"])
@pytest.mark.parametrize(("slip", "words", "meant"), QUERIES)
def test_a_query(office, slip, words, meant, engine):
    assert any(words in each for each in office.query(slip, engine=engine).warnings)
    assert office.query(meant, engine=engine).warnings == []


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("mail(zoe,zoe@example.com).", 'in double quotes: "zoe@example.com"'),
        ("opens(shop,10:30).", 'in double quotes: "10:30"'),
        ("late <- opens(_,T), T > 10:30.", 'in double quotes: "10:30"'),
        ("site(https://example.com/a).", '"https://example.com/a"'),
        ("lives(al,New York).", 'in double quotes: "New York"'),
        ("a <- p(X) : q(X), #count{ Y : r(Y) } > 1.", "give it a rule of its own"),
        ("n(N) <- N = #count{ staff(U) }.", "put it after `:`"),
        ("n(N) <- N = count(staff(U)).", "#count{ X : p(X) }"),
        ("n(N) <- N = #count{ U : staff(U) } / 2.", "name its value first"),
        ("ttl(5 min).", "straight after the number"),
        ("a <- @f(X).", "no function `@f`"),
        ("may(U) <- staff(U) and trained(U).", "write `,` for and"),
        ("may(U) <- staff(U) or admin(U).", "one rule for each alternative"),
        ("may(U) if staff(U).", "`head <- body.`"),
        ("may(U) <= staff(U).", "the arrow of a rule"),
        ("limit = 5.", "write a value as a fact"),
        ("a, b.", "write `.` between facts"),
        ("may(U) <- staff(U) & admin(U).", "write `,` for and"),
        ("well-known(ann).", "join the words of a name with `_`"),
        ("#count{ U : staff(U) ; U } > 1.", "an aggregate in a head chooses atoms"),
        ("delete admin(root).", "write `retract`"),
        ("# a note", "a comment starts with `%`"),
        ("always require a.", "stands alone"),
        ("#defined blocked.", "#defined blocked/1"),
        ("retract age(ann,_). age(ann,42).", "write `retract other age(ann,_)`"),
        ("retract age(ann,41). age(ann,41).", "write `retract other age(ann,_)`"),
    ],
)
def test_an_error_points_to_the_mend(office, text, words):
    with pytest.raises(KbdError) as refusal:
        office.update(text)
    assert words in refusal.value.message


def test_a_warning_has_its_line_and_is_kept_for_a_retry(kb):
    text = "a.\r\n  b <- a.\r\n  n(007). admin(Bob)."
    first = kb.update(text, key="k")
    assert [each.split(":")[0] for each in first.warnings] == ["line 3, column 5", "line 3, column 17"]
    assert kb.update(text, key="k", on_warning="refuse") == first
    assert len(kb.update(" ".join(f"p{n}(Bob)." for n in range(50))).warnings) == 11


def test_what_is_odd_about_a_standing_command_does_not_make_later_updates_suspect(new_base):
    kb = new_base(on_warning="refuse")
    kb.update(
        "#defined v/1. always assert big(X) when v(X), X > 5. always assert p when big(_). <- p, q. #defined q/0."
    )
    kb.update('v("a").')
    assert [kb.update(text).warnings for text in ("{}", "q when not v(_).")] == [[], []]
    with pytest.raises(KbdError) as refusal:
        kb.update("q.")
    assert kb.update(refusal.value.details["cancel"]).state == 5


def test_a_careful_base_replays_whatever_it_accepted_with_the_hashes_of_any_other(new_base):
    careful, copy = new_base(on_warning="refuse"), new_base(on_warning="refuse")
    assert careful.status().on_warning == "refuse" and careful.status().raw["hash"] == new_base().status().raw["hash"]
    careful.update("admin(Bob).", on_warning="accept")
    entry = {name: careful.log()[0].raw[name] for name in ("state", "time", "text", "key", "hash")}
    assert copy.request("replay", entries=[entry])["applied"] == 1


def test_effects_list_all_that_went_and_what_was_skipped(kb):
    kb.update("admin(root). admin(alice). staff(cy).")
    kb.update("admin(Bob).")
    kb.update("retract admin(cy).")
    receipt = kb.update("retract admin(Bob). a when staff(zed). b when staff(cy). always assert c when staff(zed).")
    assert (
        sorted(receipt.retracted) == ["admin(Bob)", "admin(alice)", "admin(root)"] and receipt.counts["retracted"] == 3
    )
    assert receipt.skipped == kb.log()[-1].effects["skipped"] == ["assert a when staff(zed)"]
    many = kb.update(" ".join(f"n({n}) when staff(zed)." for n in range(150))).raw
    assert (len(many["skipped"]), many["skipped_count"]) == (100, 150) and kb.request("verify")["valid"]


def test_revise_says_which_semantics_it_went_by(new_base):
    kb = new_base(on_inconsistency="keep")
    kb.update("#defined ab/0. p <- not p, not ab.")
    (warning,) = kb.revise("ab").warnings
    assert "wfsx" in warning and "under dsm" in warning


def test_a_cursor_stays_with_its_state_and_its_question(daemons, database):
    daemon = daemons(db=database)
    for name in ("default", "twin"):
        daemon.ask(op="create", kb=name)
        daemon.ask(op="update", kb=name, text="n(1..5).")
    asked = {"op": "query", "text": "holds n(X), X > $low", "params": {"low": 0}, "assume": "n(6).", "limit": 2}
    pages = [daemon.ask(**asked)]
    while "cursor" in pages[-1]:
        daemon.ask(op="update", text="retract n(_).")
        pages.append(daemon.restart().ask(**asked, cursor=pages[-1]["cursor"]))
    assert [(each["state"], [row["X"] for row in each["answers"]]) for each in pages] == [
        (2, list(p)) for p in ("12", "34", "56")
    ]
    cursor = pages[0]["cursor"]
    changes = [{"kb": "twin"}, {"text": "holds n(X)"}, {"params": {"low": 1}}, {"assume": None}]
    edits = ["", "x", "2" + cursor[1:], "9" + cursor[1:], "0" + cursor, cursor.replace(".2.", ".3."), cursor[:-1] + "g"]
    for change in changes + [{"cursor": each} for each in edits]:
        assert error_of(daemon.ask(**asked | {"cursor": cursor} | change))["code"] == "bad_request"


@pytest.mark.parametrize("seed", seeds(20))
def test_looking_for_slips_never_fails_and_changes_nothing(new_base, seed):
    babbler = Babbler(seed, [("p", 0), ("q", 1), ("other", 1), ("require", 2), ("event", 0)])
    careful, plain = new_base(on_warning="refuse"), new_base()
    for _ in range(12):
        text = babbler.update().replace("retract ", babbler.choice(["retract ", "retract other "]), 1)
        text += f" require {babbler.question()}." * (babbler.random() < 0.2)
        outcomes = [outcome(kb.update, text, dry_run=True) for kb in (careful, plain)]
        doubted = not isinstance(outcomes[1], str) and outcomes[1].warnings
        assert outcomes[0] == ("suspect" if doubted else outcomes[1]), text
        for kb in (careful, plain):
            outcome(kb.update, text, on_warning="accept")
        outcome(plain.query, babbler.query(), assume=babbler.choice([None, text]))
    assert plain.request("verify")["valid"]


def outcome(call, text, **fields):
    try:
        return call(text, **fields)
    except KbdError as error:
        assert error.code != "internal", text
        return error.code
