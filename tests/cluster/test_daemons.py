import json
import signal

import psycopg
import pytest

from daemons import error_of, eventually, metric, receive, run_kbd, send
from postgres import PASSWORD, Postgres, free_port
from races import Race


def rotations(daemons, agents):
    endpoints = [each.endpoint for each in daemons]
    return [endpoints[n % len(endpoints) :] + endpoints[: n % len(endpoints)] for n in range(agents)]


def test_daemons_that_start_together_migrate_once(cluster):
    daemons = cluster(3)
    assert sum(each.log.read_text().count("set up the tables") for each in daemons) == 1
    assert [each.client().update("a.").state for each in daemons] == [1, 2, 3]


def test_each_daemon_sees_what_another_has_acknowledged(cluster):
    one, two = (each.client() for each in cluster(2))
    one.create("orders", semantics="wfdy")
    assert two.using("orders").status().semantics == "wfdy"
    one.update("<- bad, a. always assert seen(X) when ping(X).")
    for number in range(2, 30, 2):
        one, two = two, one
        one.update(f"assert event ping({number}).")
        assert two.holds(f"ping({number})", at=number if number % 4 else None)
        assert two.update("{}").asserted == [f"seen({number})"]
    assert two.query("holds seen(2)", local=True)


def test_keys_if_state_and_refusals_go_by_the_true_state(cluster):
    one, two = cluster(2)
    two.ask(op="update", text="<- a, b. b.")
    first = one.ask(op="update", text="retract b.", key="k")
    assert two.ask(op="update", text="retract b.", key="k") == first
    assert error_of(two.ask(op="update", text="other.", key="k"))["code"] == "bad_request"
    assert error_of(two.ask(op="update", text="c.", if_state=1))["state"] == 2
    assert two.ask(op="update", text="a.", if_state=2)["state"] == 3
    assert error_of(one.ask(op="update", text="b."))["code"] == "inconsistent"


@pytest.mark.parametrize("notified", [True, False])
def test_a_watcher_hears_of_another_daemons_update(cluster, notified):
    one, two = cluster(2, "--metrics", 0)
    socket = two.socket()
    send(socket, op="watch", text="holds a", wait=50)
    eventually(lambda: metric(two, "kbd_watchers"))
    with psycopg.connect(one.db, autocommit=True) as admin:
        listeners = "SELECT pid FROM pg_stat_activity WHERE query LIKE 'LISTEN%' AND datname = current_database()"
        eventually(lambda: len(admin.execute(listeners).fetchall()) == 2)
        if not notified:
            admin.execute(f"SELECT pg_terminate_backend(pid) FROM ({listeners}) AS listeners")
    one.ask(op="update", text="a.")
    assert receive(socket).items() >= {"changed": True, "state": 1}.items()


def test_a_follower_keeps_up_without_being_asked(cluster):
    one, two = (each.client() for each in cluster(2))
    two.status()
    eventually(lambda: one.update("a.") and two.request("status", local=True)["state"])


def test_racing_writers_on_three_daemons_are_linearizable_though_daemons_are_killed(cluster):
    daemons = cluster(3, "--cache", 30)
    with Race(rotations(daemons, 6)) as race:
        for victim in daemons[:2]:
            race.wait_for(150)
            victim.stop(signal.SIGKILL)
            race.wait_for(50)
            victim.start()
        race.wait_for(100)
    race.check(daemons[0].client())
    assert len({each.client().status().raw["hash"] for each in daemons}) == 1


def test_a_slow_update_wins_in_the_end_against_quick_ones(cluster):
    one, two = cluster(2)
    quick, slow = one.socket(sndhwm=0, rcvhwm=0), two.socket()
    send(slow, op="update", text="n(1..30000).")
    for _ in range(20_000):
        send(quick, op="update", text="{}")
        assert receive(quick)["ok"]
        if slow.poll(0):
            break
    assert slow.poll(0) and receive(slow)["ok"]


def test_postgresql_crashes_and_restarts_under_load(cluster):
    with Postgres() as server:
        daemons = cluster(2, url=server.new_database())
        with Race(rotations(daemons, 4)) as race:
            for _ in range(2):
                race.wait_for(100)
                server.stop()
                server.start()
            race.wait_for(100)
        race.check(daemons[0].client())
        server.stop()
        error = error_of(daemons[0].ask(op="query", text="models"))
        assert error["code"] == "storage" and error["retry"]
        assert daemons[0].ask(op="query", text="holds next(1) at 1")["holds"]
    assert not any(PASSWORD in each.log.read_text() for each in daemons)


def test_a_base_moves_to_postgresql_and_back_with_the_same_hashes(postgres, tmp_path):
    places = [tmp_path / "first.db", postgres.new_database(), tmp_path / "last.db"]
    run_kbd("create", "moved", "--dialect", "lups", "--db", places[0])
    script = 'said($x). always event b when a. a. {} retract event a. said("日本\\n").'
    assert (
        run_kbd(
            "run", "-", "-p", "x=Zoë", "--author", "ann", "--kb", "moved", "--db", places[0], stdin=script
        ).returncode
        == 0
    )
    log = run_kbd("log", "--json", "--kb", "moved", "--db", places[0]).stdout
    for place in places[1:]:
        assert run_kbd("replay", "-", "--db", place, stdin=log).returncode == 0
        assert run_kbd("log", "--json", "--kb", "moved", "--db", place).stdout == log
        verdict = json.loads(run_kbd("verify", "--json", "--kb", "moved", "--db", place).stdout)
        assert verdict.items() >= {"valid": True, "state": 6, "hash": json.loads(log.splitlines()[-1])["hash"]}.items()


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://kbd:hunter2@127.0.0.1:{port}/postgres",
        "postgresql://kbd:hunter2@127.0.0.1:{closed}/postgres",
        "postgresql://kbd@127.0.0.1:{port}/postgres?password=hunter2",
        "postgresql://kbd:x@hunter2@127.0.0.1:{port}/postgres",
        "postgresql://kbd:hunter2@127.0.0.1:port/postgres",
        "postgresql:/kbd:hunter2@127.0.0.1/postgres",
        "mysql://kbd:hunter2@127.0.0.1/kbd",
        "host=127.0.0.1 password=hunter2",
    ],
)
def test_a_password_appears_in_no_error(postgres, url, tmp_path):
    done = run_kbd(
        "serve", "--bind", "tcp://127.0.0.1:*", "--db", url.format(port=postgres.port, closed=free_port()), cwd=tmp_path
    )
    assert done.returncode == 5 and "hunter2" not in done.stdout + done.stderr and "Traceback" not in done.stderr
