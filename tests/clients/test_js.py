"""Runs the JavaScript client's own tests, and checks its package."""

import json
import re
import subprocess

import pytest

import kbd
import kbd_client
from clients.peers import refusal
from daemons import CLEAN_ENV, KBD


def node(*args, cwd, **env):
    done = subprocess.run(["node", *args], cwd=cwd, env=CLEAN_ENV | env, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("name", ["calls", "retries"])
def test_against_real_daemons(name, js_client, daemon, guarded, dead_endpoint, proxy, scripted, tmp_path):
    lossy = proxy(daemon.endpoint)
    lossy.lose_replies = 2
    setup = {
        "kbd": KBD,
        "folder": str(tmp_path),
        "daemon": daemon.endpoint,
        "guarded": guarded.endpoint,
        "keys": {key: str(getattr(guarded, key)) for key in ("ann", "unknown", "misled")},
        "dead": dead_endpoint,
        "busy": scripted(refusal("busy")).endpoint,
        "hangsUp": proxy(None).endpoint,
        "losesTwoReplies": lossy.endpoint,
    }
    report = node("--test", "--test-reporter=tap", f"test/{name}.test.mjs", cwd=js_client, TEST_SETUP=json.dumps(setup))
    assert re.search(r"# pass [1-9]\d*\n# fail 0\n# cancelled 0\n# skipped 0", report)


def test_the_same_calls_and_errors_as_python(js_project):
    code = """import * as kbd from "kbd-client";
        const errors = Object.entries(kbd).filter(([name]) => name.endsWith("Error")).map(([n, e]) => [n, e.code]);
        console.log(JSON.stringify([Object.fromEntries(errors), Object.getOwnPropertyNames(kbd.Client.prototype)]));"""
    errors, calls = json.loads(node("--input-type=module", "-e", code, cwd=js_project))
    assert errors == {name: getattr(kbd_client, name).code for name in kbd_client.__all__ if name.endswith("Error")}
    assert set(calls) >= {name for name in vars(kbd_client.Client) if name[0] != "_"}


TYPED = """
import { Client, StaleError, type Answer } from "kbd-client";
export async function use(kb: Client): Promise<number | undefined> {
  const answer: Answer = await kb.holds("p(X)", { n: 1 }, { at: new Date() });
  // @ts-expect-error
  await kb.update("p.", {}, { if_state: answer.state });
  return new StaleError("").line;
}
"""


def test_the_installed_package_has_types(js_client, js_project):
    (js_project / "typed.ts").write_text(TYPED)
    flags = ["--strict", "--noEmit", "--module", "nodenext", "--target", "es2022", "--skipDefaultLibCheck"]
    assert node(js_client / "node_modules/typescript/bin/tsc", *flags, "typed.ts", cwd=js_project) == ""


def test_the_package_has_kbds_version_and_names_no_registry(js_client):
    lock = json.loads((js_client / "package-lock.json").read_text())
    assert lock["version"] == json.loads((js_client / "package.json").read_text())["version"] == kbd.__version__
    assert not [name for name, package in lock["packages"].items() if "resolved" in package]
