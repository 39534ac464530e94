"""Iterating an answer goes through all of it, and warnings reach the caller."""

import asyncio
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import kbd
from kbd_client import AsyncClient, BadRequestError, KbdWarning, Name, UnmetError

ALL = list(range(1, 12_001))


def numbers(rows):
    return [row["X"] for row in rows]


@pytest.mark.parametrize("where", ["in process", "daemon", "tight daemon"])
def test_all_answers_come_from_one_state(where, daemons):
    with (
        kbd.open()
        if where == "in process"
        else daemons("--max-answers", 10**6 if where == "daemon" else 3000).client() as kb
    ):
        kb.update("n(1..12000).")
        answer, watched = kb.holds("n(X), X > $low", {"low": 0}), next(kb.watch("n(X)", after=0))
        kb.update("retract n(_).")
        with warnings.catch_warnings(action="error"):
            assert (
                numbers(answer) == numbers(answer) == numbers(watched) == numbers(kb.query("possibly n(X) at 1")) == ALL
            )
            assert numbers(kb.holds("n(X)", at=1, limit=5)) == ALL[:5]
        with pytest.warns(KbdWarning, match="only the first page"):
            assert len(answer.answers) == 1000 and answer.more
        assert pickle.loads(pickle.dumps(answer)) == answer


def test_with_asyncio_too(daemon, kb):
    async def both_ways():
        async with AsyncClient(daemon.endpoint, kb=kb.status().kb) as client:
            answer = await client.holds("n(X)")
            with pytest.warns(KbdWarning, match="never seen") as caught:
                await client.holds("m(X)")
            assert caught[0].filename == __file__
            return [row["X"] async for row in answer], numbers(answer)

    kb.update("n(1..12000).")
    assert asyncio.run(both_ways()) == (ALL, ALL)


def test_a_warning_is_raised_where_the_call_was_made(kb):
    with pytest.warns(KbdWarning, match="`Bob`") as caught:
        kb.update("admin(Bob).")
    assert [each.filename for each in caught] == [__file__]


def test_mistakes_in_a_call_are_named(kb):
    for call in (kb.update, kb.holds):
        with pytest.raises(BadRequestError, match="not a list"):
            call("p($x)", [{"x": 1}, {"x": 2}])
    with pytest.raises(ValueError, match="'-' cannot stand"):
        Name("worker-1")


def test_agents_that_claim_by_require_are_refused_only_for_a_job_that_is_taken(kb):
    def claim(agent):
        won = []
        for job in [*range(agent * 10, agent * 10 + 10), 80]:
            try:
                kb.update("require open($j). retract open($j). owner($j,$a).", {"j": job, "a": agent})
                won.append(job)
            except UnmetError:
                assert job == 80
        return won

    kb.update("open(0..80).")
    with ThreadPoolExecutor(8) as pool:
        assert sorted(job for won in pool.map(claim, range(8)) for job in won) == list(range(81))
