"""An agent's memory: prices, dates, search, and facts that expire. Run it with `python examples/agent_memory.py`.

The base has a manual clock, so that the example need not wait. On an ordinary base, leave out each `time`.
"""

from datetime import UTC, date, datetime, timedelta

import kbd

RULES = """
#defined quote/3. #defined wants/2.

cheapest(Item,Shop,Price) <- quote(Item,Shop,Price), Price = #min{ Any : quote(Item,_,Any) }.
in_reach(Item) <- wants(Item,Most), cheapest(Item,_,Price), Price <= Most.
"""
MONDAY = datetime(2030, 3, 4, 9, tzinfo=UTC)


def remember_price(kb, item, shop, price, good_for, time):
    """A shop has one price for an item, and the agent trusts it only for a while."""
    text = "retract other quote($item,$shop,_). quote($item,$shop,$price) for $good_for."
    kb.update(text, {"item": item, "shop": shop, "price": price, "good_for": good_for}, time=time)


def report(kb, when):
    best = kb.holds('cheapest("kettle",Shop,Price)').answers
    offer = f"{best[0]['Price']} at {best[0]['Shop']}" if best else "no price"
    print(f"{when}: {offer}, {'within' if kb.holds('in_reach($item)', {'item': 'kettle'}) else 'out of'} reach")


with kbd.open(kb="memory") as kb:
    kb.create(clock="manual", on_warning="refuse")
    kb.update(RULES + 'wants("kettle",25).', time=MONDAY)
    for note in ("Prefers green Tea, no sugar", "The old kettle leaks"):
        kb.update("note($text,#now).", {"text": note})
    kb.update('due("insurance",$day). reminders($on).', {"day": date(2030, 3, 20), "on": True})

    remember_price(kb, "kettle", "market", 22.95, timedelta(days=1), MONDAY)
    remember_price(kb, "kettle", "store", 27.50, timedelta(days=7), MONDAY)
    report(kb, "Monday")
    kb.update('note("Asked about tea towels",#now).', time=MONDAY + timedelta(days=3))
    report(kb, "Thursday")

    for answer in kb.holds("note(Text,When), @contains(@lower(Text),$word) order by When desc", {"word": "tea"}):
        print(f"{answer['When']:%a}: {answer['Text']}")
    for answer in kb.holds("reminders(On), due(What,Day), Days = (Day - #now) / 1d, Days < 14", typed=True):
        if answer["On"]:
            print(f"{answer['What']} is due in {answer['Days']} days")
    # What has expired is gone from the present, and stays in the past.
    print(
        "on Monday evening it knew", len(kb.holds("quote(_,Shop,_)", at=MONDAY + timedelta(hours=10)).answers), "prices"
    )
