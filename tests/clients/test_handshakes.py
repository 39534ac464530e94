"""A client that is refused says why."""

import pytest

from kbd_client import DeadlineError, DeniedError


def test_a_key_names_the_author_and_bounds_the_rights(connect, guarded):
    client = connect(guarded.endpoint, key_file=guarded.ann, author="someone else")
    assert client.log(client.update("p.").state - 1)[0].author == "ann"
    with pytest.raises(DeniedError, match="no admin right"):
        client.create("other")


@pytest.mark.parametrize(
    ("key", "reason"), [("unknown", "not on the allow-list"), (None, "needs a key"), ("misled", "another server key")]
)
def test_a_refused_handshake(connect, guarded, dead_endpoint, key, reason):
    for endpoints in (guarded.endpoint, [dead_endpoint, guarded.endpoint]):
        client = connect(endpoints, key_file=key and getattr(guarded, key))
        with pytest.raises(DeniedError, match=reason):
            client.status()
        with pytest.raises(DeniedError, match=reason):
            next(client.follow(0))


def test_a_key_for_a_daemon_without_keys(connect, guarded, daemon):
    with pytest.raises(DeniedError, match="takes no keys"):
        connect(daemon.endpoint, key_file=guarded.ann).status()


def test_one_endpoint_that_refuses_does_not_shut_out_the_next(connect, guarded, daemon):
    assert connect([guarded.endpoint, daemon.endpoint]).status().kb == "default"


def test_a_revoked_key(connect, guarded):
    client = connect(guarded.endpoint, key_file=guarded.keys.generate("brief", {"*": "read"}))
    client.status()
    guarded.keys.change("brief", None)
    with pytest.raises(DeniedError, match="revoked"):
        client.status()


def test_a_proxy_with_no_daemon_behind_it_is_no_refusal(connect, guarded, proxy):
    network = proxy(None)
    client = connect(network.endpoint, key_file=guarded.ann)
    with pytest.raises(DeadlineError):
        client.status(timeout=0.3)
    network.target = guarded.endpoint
    assert client.status().kb == "default"


def test_the_environment_gives_the_defaults(connect, guarded, monkeypatch):
    monkeypatch.setenv("KBD_CONNECT", guarded.endpoint)
    monkeypatch.setenv("KBD_KEY_FILE", str(guarded.ann))
    assert connect(None).status().kb == "default"


@pytest.mark.parametrize("content", [None, "", "[]", '{"public": "a", "secret": "b", "server": "c"}'])
def test_a_bad_key_file(connect, dead_endpoint, tmp_path, content):
    if content is not None:
        (tmp_path / "key").write_text(content)
    with pytest.raises(DeniedError, match="key file"):
        connect(dead_endpoint, key_file=tmp_path / "key")
