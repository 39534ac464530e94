"""A Python agent. It bids for the open task, and does it if it wins. worker.mjs is its twin."""

import sys

from kbd_client import Client, Name, UnmetError

ME = Name("python")

with Client(sys.argv[1], author=ME) as kb:
    seen = next(answer for answer in kb.watch("stage(T, open)", after=0) if answer)
    task = seen.answers[0]["T"]
    print(f"sees {task} open at state {seen.state}", flush=True)
    # run.py holds both agents here, so that they do race.
    sys.stdin.readline()
    try:
        kb.update("require stage($task, open). assert owner($task, $me).", {"task": task, "me": ME})
    except UnmetError:
        owner = kb.holds("owner($task, A)", {"task": task}).answers[0]["A"]
        print(f"lost {task} to {owner}")
    else:
        kb.update("assert event finished($task).", {"task": task})
        print(f"won {task} and finished it")
