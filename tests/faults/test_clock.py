# Loaded by the daemon's Python as it starts: the wall clock is off by the seconds written in a file.
SKEW = """
import pathlib, time
real, skew = time.time_ns, pathlib.Path(__file__).with_name("skew")
time.time_ns = lambda: real() + int(skew.read_text()) * 10**9
time.time = lambda: time.time_ns() / 1e9
"""


def test_times_keep_their_order_when_the_clock_steps_back(daemons, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SKEW)
    (skew := tmp_path / "skew").write_text("86400")
    daemon = daemons(env={"PYTHONPATH": str(tmp_path)})
    kb = daemon.client()
    times = [kb.update("p(1).").time]
    skew.write_text("0")
    times.append(kb.update("p(2).").time)
    daemon.restart()
    times.append(kb.update("p(3).").time)
    assert times == sorted(set(times)) and times[0].timestamp() > skew.stat().st_mtime + 3600
    assert [kb.holds("p(X)", at=time).state for time in times] == [1, 2, 3]
    assert kb.request("log", after=3, wait=0.05)["entries"] == []
