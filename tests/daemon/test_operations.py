import json
import signal

import kbd
from daemons import endless, error_of, eventually, is_gone, metric, receive, run_kbd, send, workers_of
from races import Race


def test_sigterm_answers_what_is_under_way_and_then_exits(daemons, own_workers):
    daemon = daemons("--metrics", 0, "--drain", 30)
    searching, waiting = daemon.socket(), daemon.socket()
    send(searching, **endless(timeout=1.5))
    send(waiting, op="watch", text="holds a", wait=600)
    eventually(lambda: metric(daemon, "kbd_workers_busy") and metric(daemon, "kbd_watchers"))
    workers = workers_of(daemon)
    daemon.process.send_signal(signal.SIGTERM)
    assert receive(waiting)["changed"] is False
    assert error_of(daemon.ask(op="update", text="late."))["code"] == "busy"
    assert "ran out of time" in error_of(receive(searching))["message"]
    assert daemon.process.wait(30) == 0
    assert all(map(is_gone, workers))


def test_a_drain_has_an_end(daemons):
    daemon = daemons("--metrics", 0, "--drain", 0.1)
    socket = daemon.socket()
    send(socket, **endless(timeout=600))
    eventually(lambda: metric(daemon, "kbd_workers_busy"))
    assert daemon.stop() == 0
    assert error_of(receive(socket))["code"] == "busy"


def test_flags_have_twins_in_the_environment(daemons):
    daemon = daemons(env={"KBD_MAX_RANGE": "3", "KBD_LOG_FORMAT": "json"})
    assert "--max-range" in error_of(daemon.ask(op="update", text="n(1..4)."))["message"]
    assert "serving" in json.loads(daemon.log.read_text().splitlines()[0])["message"]


def test_metrics_count_requests_refusals_and_latency(daemons):
    daemon = daemons(env={"KBD_METRICS": "0"})
    for text in ("a.", "b.", "oops("):
        daemon.ask(op="update", text=text)
    daemon.ask(op="nonsense\n")
    assert metric(daemon, 'kbd_requests_total{op="unknown"}') == 1
    assert (
        metric(daemon, 'kbd_requests_total{op="update"}')
        == metric(daemon, 'kbd_request_seconds_count{op="update"}')
        == 3
    )
    assert metric(daemon, 'kbd_refusals_total{code="syntax",op="update"}') == 1
    assert (metric(daemon, "kbd_workers_idle"), metric(daemon, "kbd_queued_updates")) == (1, 0)


def test_users_text_cannot_forge_a_log_line(daemons):
    for form in ("text", "json"):
        daemon = daemons("--log-level", "debug", "--log-format", form)
        daemon.ask(op="status", kb="x\n2030 ERROR forged \x1b[2J")
        daemon.stop()
        (line,) = (each for each in daemon.log.read_text().split("\n") if "forged" in each)
        assert "\x1b" not in line and "request" in line
    assert json.loads(line).items() >= {"level": "debug", "op": "status", "result": "bad_request"}.items()


def test_a_second_writer_is_refused_and_a_reader_is_not(daemons, tmp_path):
    daemon = daemons()
    daemon.ask(op="update", text="a.")
    (tmp_path / "alias.db").symlink_to(daemon.db)
    for args in (
        ["serve", "--bind", "tcp://127.0.0.1:*", "--db", daemon.db],
        ["update", "b.", "--db", tmp_path / "alias.db"],
    ):
        done = run_kbd(*args)
        assert done.returncode == 5 and f"already has a writer (process {daemon.process.pid})" in done.stderr
    with kbd.open(daemon.db, read_only=True) as reader:
        changes = reader.watch("b")
        assert reader.holds("a")
        daemon.ask(op="update", text="b.")
        assert next(changes).state == 2


def test_a_backup_taken_under_load_is_whole(daemons, database, tmp_path):
    daemon = daemons("--cache", 20, db=database)
    with Race([daemon.endpoint] * 2) as race:
        race.wait_for(100)
        acknowledged = max(call.state for call in race.calls)
        assert run_kbd("backup", tmp_path / "copy.db", "--db", database).returncode == 0
    verdict = json.loads(run_kbd("verify", "--json", "--db", tmp_path / "copy.db").stdout)
    assert verdict["valid"] and verdict["state"] >= acknowledged
    assert verdict["hash"] == daemon.client().log(verdict["state"] - 1, limit=1)[0].raw["hash"]
    assert daemons(db=tmp_path / "copy.db").client().update("more.").state == verdict["state"] + 1
    assert "exists already" in run_kbd("backup", tmp_path / "copy.db", "--db", database).stderr


def test_an_idle_base_is_unloaded_and_comes_back_whole(daemons, database):
    daemon = daemons("--metrics", 0, "--evict-after", 0.05, db=database)
    kb = daemon.client()
    kb.update("a. always assert b when c.")
    eventually(lambda: metric(daemon, "kbd_bases_loaded") == 0)
    kb.update("c.")
    kb.update("{}")
    assert kb.models().models == [["a", "b", "c"]]
