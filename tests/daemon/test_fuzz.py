"""Whatever bytes arrive, a real daemon gives one reply: a result or a typed error."""

import os

import msgpack
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from daemons import receive
from kbd._core.operations.table import OPERATIONS

SEEDED = settings(
    max_examples=300 * int(os.environ.get("KBD_TEST_SCALE", 1)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
CODES = {"syntax", "unsafe", "unsupported", "clash", "inconsistent", "no_such_state", "no_such_kb", "exists", "stale"}
CODES |= {"limit", "bad_request"}
WORDS = """assert retract always cancel event when not constraint holds possibly models why history diff revise at to
from under wfsx strict p q(X) p(a) -p n(1..3) X _ 0 1 -1 2147483647 "s" "2030-01-01" $x ( ) { } . ? , <- | = < + * / ..
#undefined % \\ \0 é""".split(" ")  # noqa: SIM905

scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**64 - 1),
    st.integers(0, 5),
    st.floats(),
    st.text(max_size=8),
    st.binary(max_size=4),
    st.just(msgpack.ExtType(5, b"x")),
    st.just(msgpack.Timestamp(1)),
)
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3),
    max_leaves=6,
)
texts = st.lists(st.sampled_from(WORDS), max_size=8).map(" ".join) | st.sampled_from(
    [
        "p(a).",
        "retract p(X).",
        "holds p(X)",
        "why p(a)",
        "models",
        "history p(X)",
        "diff 0 to $x",
        "revise p(X)",
        "holds p($x)",
    ]
)
times = st.sampled_from(["2030-01-01T00:00Z", "0001-01-01T00:00+23:00", "9999-12-31T23:59:59.999999", "soon"])
params = st.dictionaries(st.just("x"), values | st.fixed_dictionaries({"term": texts | values}))
entries = st.fixed_dictionaries({"state": st.integers(0, 3), "time": times, "text": texts}, optional={"params": params})
LIKELY = {
    "text": texts,
    "assume": texts,
    "params": params,
    "at": times,
    "entries": st.lists(entries | values, max_size=2),
}


def requests_for(op):
    fields = {name: LIKELY.get(name, st.integers(0, 3) | st.booleans()) for name in OPERATIONS[op].all_fields}
    for name in ("op", "kb", "wait", "timeout", "v"):
        fields.pop(name, None)
    required = {name: fields.pop(name) for name in ("text", "entries") if name in fields}
    extras = st.lists(st.sampled_from(sorted(fields)), max_size=2).flatmap(
        lambda names: st.fixed_dictionaries({name: fields[name] | fields[name] | values for name in names})
    )
    return st.builds(lambda some, more: {"op": op, **some, **more}, st.fixed_dictionaries(required), extras)


requests = st.sampled_from([*OPERATIONS, *["update", "query"] * 5]).flatmap(requests_for)


@pytest.fixture
def exchange(daemons):
    socket = daemons("--timeout", 3, "--max-timeout", 3).socket()

    def exchange(frame):
        socket.send(frame)
        reply = receive(socket)
        assert reply["ok"] or reply["error"]["code"] in CODES, reply

    yield exchange
    assert not socket.poll(50)


@SEEDED
@given(
    frame=st.binary(max_size=40)
    | values.map(msgpack.packb)
    | st.integers(1, 3000).map(lambda n: b"\x81\xa2id" + b"\x91" * n + b"\x00")
)
def test_any_bytes(exchange, frame):
    exchange(frame)


@SEEDED
@given(request_=requests)
def test_any_fields(exchange, request_):
    exchange(msgpack.packb(request_))


@SEEDED
@given(request_=requests, place=st.integers(0, 200), patch=st.binary(max_size=2))
def test_damaged_requests(exchange, request_, place, patch):
    frame = msgpack.packb(request_)
    place %= len(frame)
    exchange(frame[:place] + patch + frame[place + 1 :])
