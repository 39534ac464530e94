"""Finding an update, undoing it, forking, deadlines and the graph, at both widths."""

import pytest
from playwright.sync_api import expect


@pytest.fixture
def phone(page):
    page.set_viewport_size({"width": 375, "height": 740})
    yield
    page.set_viewport_size({"width": 1280, "height": 800})


def test_an_update_is_found_previewed_and_undone(visit, building, writer):
    page = visit(building, writer, tab="search")
    page.get_by_label("Term").fill("ann")
    page.get_by_label("Author").fill("hr-sync")
    page.keyboard.press("Enter")
    expect(page.locator("#found section.card")).to_have_count(2)
    expect(page.locator("#found section.card").last.locator("li")).to_have_text(["member(ann,research)"])
    page.get_by_label("Undo 6").click()
    expect(page.locator("#preview").get_by_label("Gained")).to_contain_text("opens(ann,lab)")
    page.locator("#send").click()
    expect(page.locator("#receipt")).to_contain_text("It made state 7")
    assert building.holds("opens(ann,lab)") and building.log(6)[0].text == "undo 6."


def test_why_names_who_retracted_and_can_list_every_failure(visit, building):
    page = visit(building, q="opens(ann,lab)")
    expect(page.locator("#why")).to_contain_text("was retracted in state 6 by hr-sync, at 20")
    building.update("ok <- a, b.")
    page = visit(building, q="ok")
    page.get_by_text("All failures").click()
    expect(page.locator("#why [data-reason=no_rule]")).to_have_count(2)


def test_the_list_shows_parameters_and_both_time_and_author(visit, kb):
    for name in ("Ann", 'B"ob'):
        kb.update('p($p, "$p", $n).', {"p": name, "n": 2**60}, author="importer")
    rows = visit(kb).locator("#log li")
    expect(rows.locator("code")).to_have_text([f'p({each}, "$p", {2**60}).' for each in ('"B\\"ob"', '"Ann"')])
    expect(rows.first.locator(".author")).to_have_text("importer")
    expect(rows.first.locator("time")).to_be_visible()


def test_every_effect_can_be_listed(visit, kb):
    kb.update("p(1..620).")
    page = visit(kb)
    for count in (500, 620):
        page.get_by_text("Show more effects").click()
        expect(page.locator("#entry li")).to_have_count(count)


def test_a_fork_is_made_at_the_chosen_state_and_leads_back(visit, building, writer):
    name, page = building.status().kb, visit(building, writer, at=2)
    page.get_by_label("Name of the fork").fill(f"{name}-try")
    page.get_by_text("Fork here").click()
    expect(page.locator("#settings")).to_contain_text(f"fork of {name} at 2")
    page.locator("#forks").get_by_role("button", name=name).click()
    expect(page.locator("#forks")).to_have_text(f"Forks: {name}-try (state 2)")


def test_deadlines_come_soonest_first(visit, kb):
    kb.update("late for 30d. plain. soon for 1d. opens from #now + 2d.")
    rows = visit(kb, tab="deadlines").locator("#timetable tbody tr td:nth-child(2)")
    expect(rows).to_contain_text(["soon is retracted", "assert opens from", "late is retracted"])


def test_the_graph_is_drawn_without_overlap_and_explains_its_lines(visit, building):
    building.update("not opens(P,D) <- barred(P), grants(_,D). a <- b. b <- a, b. <- a, opens(_,_).")
    page = visit(building, tab="graph")
    page.get_by_label("barred/1 overrides opens/2").press("Enter")
    expect(page.locator("#drawing .card")).to_contain_text("not opens(P,D) <- barred(P)")
    boxes = [each.bounding_box() for each in page.locator(".box rect").all()]
    assert len(boxes) == 9 and not any(
        all(a[at] < b[at] + b[size] and b[at] < a[at] + a[size] for at, size in (("x", "width"), ("y", "height")))
        for n, a in enumerate(boxes)
        for b in boxes[:n]
    )
    page.get_by_label("barred/1", exact=True).click()
    expect(page.locator(".box")).to_have_count(3)


def test_a_pruned_base_starts_at_its_oldest_state(visit, building):
    building.prune(4)
    page = visit(building, at=1, q="opens(ann,lab)", tab="diff")
    expect(page.locator("#state")).to_have_value("4")
    expect(page.locator("#log li")).to_have_count(3)
    expect(page.locator("#strip")).to_contain_text("true in 4\N{EN DASH}5")
    expect(page.locator(".failure")).to_have_count(0)


@pytest.mark.parametrize("tool", ["ask", "search", "deadlines", "graph"])
def test_on_a_phone_nothing_scrolls_sideways_and_the_updates_are_in_sight(phone, visit, kb, tool):
    kb.update("n(0) for 9d. n(X+1) <- n(X), X < 20, not a_rather_long_name_for_a_predicate(X,X).")
    page = visit(kb, tab=tool, q="n(20)")
    expect(page.locator("main [aria-busy=true]")).to_have_count(0)
    if tool == "ask":
        page.get_by_text("Expand all").click()
        assert page.locator(".tree").evaluate("tree => tree.scrollWidth <= tree.clientWidth")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.locator("#log li").evaluate("row => row.getBoundingClientRect().bottom + scrollY") < 740
