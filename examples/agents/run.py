"""Starts a daemon and three agents, and announces a task that only one of the two workers can get.

Run it as `python examples/agents/run.py`, with kbd installed and Node 20 or later on the path.
"""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from kbd_client import Client

HERE = Path(__file__).resolve().parent
JS_CLIENT = HERE.parent.parent / "clients" / "js"


def build_js_client() -> None:
    if not shutil.which("node") or not shutil.which("npm"):
        sys.exit("This example needs Node 20 or later, with npm.")
    for made, command in (("node_modules", ["npm", "ci"]), ("dist/index.js", ["npm", "run", "build"])):
        if not (JS_CLIENT / made).exists():
            subprocess.run(command, cwd=JS_CLIENT, stdout=sys.stderr, check=True)


def start(stack: ExitStack, *command: str | Path) -> subprocess.Popen[str]:
    pipe = subprocess.PIPE
    process = stack.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True))
    stack.callback(process.terminate)
    return process


def next_line(process: subprocess.Popen[str]) -> str:
    if not process.stdout or not (line := process.stdout.readline()):
        sys.exit(f"{process.args!r} ended early")
    return line.strip()


def main(stack: ExitStack) -> None:
    # Settings meant for another daemon do not apply to this one.
    for name in [name for name in os.environ if name.startswith("KBD_")]:
        del os.environ[name]
    db = Path(stack.enter_context(TemporaryDirectory())) / "agents.db"
    daemon = start(stack, sys.executable, "-P", "-m", "kbd", "serve", "--db", db, "--bind", "tcp://127.0.0.1:*")
    endpoint = next_line(daemon).split()[-1]
    kb = stack.enter_context(Client(endpoint, author="boss"))
    kb.update((HERE / "rules.lups").read_text())

    watcher = start(stack, sys.executable, HERE / "watcher.py", endpoint)
    workers = {
        "python": start(stack, sys.executable, HERE / "worker.py", endpoint),
        "javascript": start(stack, "node", HERE / "worker.mjs", endpoint),
    }
    kb.update("assert event requested(report).")
    for name, worker in workers.items():
        print(f"{name}: {next_line(worker)}")
    for worker in workers.values():
        assert worker.stdin
        worker.stdin.close()
    for name, worker in workers.items():
        print(f"{name}: {next_line(worker)}")
    for _stage in ("open", "taken", "done"):
        print(f"watcher: {next_line(watcher)}")
    if any(agent.wait(30) for agent in (watcher, *workers.values())):
        sys.exit("an agent failed")

    print("\nThe log after the rules:")
    for entry in kb.log(after=1):
        print(f"{entry.state}  {entry.author:<10}  {entry.text:<54}  {', '.join(entry.effects['asserted'])}")


if __name__ == "__main__":
    build_js_client()
    with ExitStack() as resources:
        main(resources)
