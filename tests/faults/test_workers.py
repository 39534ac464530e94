import signal

import psutil
import pytest

from daemons import endless, error_of, eventually, is_gone, metric, receive, send, workers_of
from kbd._core.scheduling.workers import _Worker


def searching(daemon, socket):
    """Start an endless search, and return the worker once it is well into it."""
    send(socket, **endless(timeout=100))
    return busy_worker(daemon)


def busy_worker(daemon):
    def found():
        return next((each for each in workers_of(daemon) if not is_gone(each) and each.cpu_times().user > 1), None)

    return eventually(found)


def still_searches(daemon):
    return daemon.ask(op="query", text="holds a", assume="a <- not b. b <- not a.")["truth"] == "unknown"


def test_a_worker_killed_while_idle_costs_no_request(daemons):
    daemon = daemons()
    assert still_searches(daemon)
    [worker] = workers_of(daemon)
    worker.kill()
    assert still_searches(daemon)


def test_a_search_whose_worker_is_killed_is_tried_once_more(daemons):
    daemon = daemons("--metrics", 0)
    socket = daemon.socket()
    (first := searching(daemon, socket)).kill()
    eventually(lambda: not psutil.pid_exists(first.pid))
    busy_worker(daemon).kill()
    error = error_of(receive(socket))
    assert error["code"] == "limit" and "killed" in error["message"]
    assert still_searches(daemon) and metric(daemon, "kbd_workers_busy") == 0


def test_a_worker_that_crashes_fails_its_own_request_alone(daemons):
    daemon = daemons()
    socket = daemon.socket()
    searching(daemon, socket).send_signal(signal.SIGSEGV)
    error = error_of(receive(socket))
    assert error["code"] == "limit" and "crashed" in error["message"]
    assert still_searches(daemon)


@pytest.mark.parametrize("work", [endless(timeout=100), endless(text="holds n(X)", assume="n(0). n(X+1) <- n(X).")])
def test_a_killed_daemon_leaves_no_orphans_whether_they_solve_or_ground(daemons, work):
    daemon = daemons()
    send(daemon.socket(), **work)
    busy_worker(daemon)
    assert still_searches(daemon)
    workers = workers_of(daemon)
    assert len(workers) >= 2
    daemon.stop(signal.SIGKILL)
    eventually(lambda: all(map(is_gone, workers)), seconds=20)


def test_a_worker_ends_quietly_if_the_daemon_goes_before_it_has_heard_from_it(capfd):
    worker = _Worker(1 << 32)
    try:
        assert worker.connection.poll(60)
        worker.connection.close()
        assert worker.process.wait(60) == 0
    finally:
        worker.stop()
    assert capfd.readouterr().err == ""
