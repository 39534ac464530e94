"""Document sharing: grants that end, office hours, and a network. Run it with `python examples/document_sharing.py`.

The base has a manual clock, so that the example need not wait. On an ordinary base, leave out each `time`.
"""

from datetime import UTC, datetime, timedelta

import kbd

RULES = """
#defined owner/2. #defined shared/2. #defined confidential/1.

reads(User,Doc) <- owner(User,Doc).
reads(User,Doc) <- shared(User,Doc).

% The time and the address come with each question. Their underscores say that they may be any term.
office_hours(_T) <- @weekday(_T,"Europe/Lisbon") <= 5, @hour(_T,"Europe/Lisbon") = 9..17.
inside(_Address) <- @in_network(_Address,"10.0.0.0/8").

may_open(User,Doc,_T,_Address) <- reads(User,Doc), not confidential(Doc).
may_open(User,Doc,T,Address) <- reads(User,Doc), office_hours(T), inside(Address).
"""
MONDAY = datetime(2030, 7, 1, tzinfo=UTC)


def check(kb, user, doc, address, hours):
    time = MONDAY + timedelta(hours=hours)
    kb.update("{}", time=time)
    allowed = kb.holds("may_open($user,$doc,#now,$address)", {"user": user, "doc": doc, "address": address})
    print(f"{time:%a %H:%M} {user} opens {doc} from {address}: {'yes' if allowed else 'no'}")


with kbd.open(kb="documents") as kb:
    kb.create(clock="manual", on_warning="refuse")
    kb.update(RULES + 'owner("legal","contract"). confidential("contract").', time=MONDAY)
    kb.update('shared("auditor","contract") for 2d. shared("archive","contract") for 7305d.')
    kb.update('shared("press","brochure") from $embargo.', {"embargo": MONDAY + timedelta(days=1)})

    check(kb, "press", "brochure", "203.0.113.9", 7)
    check(kb, "auditor", "contract", "10.1.2.3", 7)
    check(kb, "auditor", "contract", "10.1.2.3", 8)
    check(kb, "auditor", "contract", "203.0.113.9", 9)
    check(kb, "press", "brochure", "203.0.113.9", 25)

    # A newer rule overrides the older ones, for as long as it lasts.
    kb.update('not reads(User,"contract") <- shared(User,"contract") for 1h.', time=MONDAY + timedelta(hours=33))
    check(kb, "auditor", "contract", "10.1.2.3", 33.5)
    check(kb, "auditor", "contract", "10.1.2.3", 34)
    check(kb, "auditor", "contract", "10.1.2.3", 58)

    for rule in kb.rules("shared").rules:
        print(rule["rule"], "until", rule.get("deadline", "further notice"))
