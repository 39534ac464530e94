"""Choices and `optimal` on a real daemon: at the deadline, in the listings, and across a restart."""

import json

from daemons import run_kbd

PLAN = """job(1..2). worker(ann;bob). rate(ann,2). rate(bob,3).
1 { does(J,W) : worker(W) } 1 :- job(J).
late(J) | early(J) :- does(J,bob).
#minimize{ R,J : does(J,W), rate(W,R) }.
#show does/2. #show busy(W) : does(_,W)."""
BY_ANN = [["busy(ann)", "does(1,ann)", "does(2,ann)"]]


def test_at_its_deadline_the_best_model_so_far_is_given_as_not_proven(kb):
    # Any one pigeon may stay out, but to prove that one must takes for ever.
    kb.load("""{ in(P,1..24) } 1 :- P = 1..25. :- in(P,H), in(Q,H), P < Q.
               out(P) :- P = 1..25, not in(P,_). #minimize{ 1,P : out(P) }. #show out/1.""")
    best = kb.optimal(timeout=2)
    assert not best.proven and "time ran out" in best.warnings[0]
    assert best.cost == [len(best.models[0])]
    assert kb.models(assume=best.updates[0]).models == best.models


def test_the_listings_have_each_rule_once_as_it_was_written(kb):
    kb.load(PLAN)
    choice, weak = "1 <= { does(J,W) : worker(W) } <= 1 <- job(J)", ":~ does(J,W), rate(W,R). [R@0,J]"
    kb.update("retract 1 { does(2,W) : worker(W) } 1 <- job(2).")
    listed = {each["rule"]: each for each in kb.rules("does").rules}
    assert listed[choice]["except"] == [choice.replace("J", "2")]
    assert [each["rule"] for each in kb.about("bob").rules if "<-" in each["rule"]] == [
        "late(J) | early(J) <- does(J,bob)"
    ]
    edges = {(each["from"], each["to"]) for each in kb.graph().edges}
    assert edges >= {("job/1", "does/2"), ("worker/1", "does/2"), ("does/2", "late/1"), ("does/2", "early/1")}
    assert [each["predicate"] for each in kb.predicates() if "#" in each["predicate"]] == []
    assert [entry.state for entry in kb.log(predicate="does")] == [1, 2]
    assert set(kb.request("layer", at=1)["rules"]) >= {
        f"{choice}, N({choice}).",
        f":~ does(J,W), rate(W,R), N({weak}). [R@0,J].",
        "#show busy(W) : does(_,W), N(#show busy(W) : does(_,W)).",
    }


def test_plans_survive_the_archive_a_restart_and_a_replay(daemons, database, tmp_path):
    daemon = daemons("--cache", 1, db=database)
    kb = daemon.client()
    kb.load(PLAN)
    kb.update("not does(1,ann).")
    kb.update("retract :~ does(J,bob), rate(bob,R). [R,J]")
    kb.update("retract 1 { does(J,W) : worker(W) } 1 <- job(J).")
    daemon.restart()
    assert [kb.optimal(at=state).cost for state in (1, 2, 3, 4)] == [[4], [5], [0], []]
    assert kb.optimal(at=1).models == BY_ANN and kb.request("verify")["valid"]
    kb.restore(1)
    assert kb.optimal().models == BY_ANN
    log = run_kbd("log", "--json", "--connect", daemon.endpoint).stdout
    copied = run_kbd("replay", "-", "--json", "--db", tmp_path / "copy.db", stdin=log)
    assert json.loads(copied.stdout)["hash"] == kb.status().raw["hash"]
