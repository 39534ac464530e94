"""What the samples named figures-* were made from: `python -m formats.figures FILE`, and then `kbd log --json`."""

import sys

from daemons import run_kbd

UPDATES = [
    ("00:00", "price(tea,19.99). stamp(1766200000000,#now,(1,#sup)). total(S) <- S = #sum{ P,I : price(I,P) } for 2h."),
    ("00:01", "guest(eve) for 1min. open from #now + 3h for 1h. stuck for 1min. <- not stuck."),
    *((f"00:1{n}", f"retract other price(cake,_). price(cake,{n}.5) for 1d.") for n in range(6)),
    ("00:20", "retract event price(cake,5.5)."),
]

if __name__ == "__main__":
    where = ["--db", sys.argv[1], "--kb", "figures"]
    run_kbd("create", "--clock", "manual", *where)
    for time, text in UPDATES:
        run_kbd("update", text, "--time", f"2030-01-01T{time}", *where, env={"KBD_CACHE": "2"})
