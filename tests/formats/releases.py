"""Random bases that each released commit writes must open, verify and replay with today's code.

    python tests/formats/releases.py [--bases N] [--seed S]

Each release is extracted under build/releases, and writes N bases there. Today's code then checks each of them:

- It has the release's hash, verifies, and gives the release's answers in every state.
- `kbd replay` of the release's exported log gives the same hash and answers.
- So does a copy through `log` and `replay` that has only the fields which the first release documented.
- All that holds again once today's code has added updates of its own.

The folders of bases that fail are kept.
"""

import argparse
import io
import json
import os
import random
import shutil
import subprocess
import sys
import tarfile
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from datetime import UTC, datetime, timedelta
from multiprocessing import get_context
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "tests"))

import kbd  # noqa: E402
from formats.writer import answers, run_cli, send  # noqa: E402
from language.choosing import Chooser  # noqa: E402
from language.figures import Accountant, Timekeeper  # noqa: E402
from language.histories import Author  # noqa: E402
from language.overlapping import Overlapper  # noqa: E402

FIRST_RELEASE = "4e34cc3"
# Each released commit, with the generators whose constructs it has.
RELEASES = {
    FIRST_RELEASE: [Author, Overlapper],
    "d032eca": [Author, Timekeeper, Overlapper, Chooser, Accountant],
}
DOCUMENTED_FIELDS = ("state", "time", "text", "params", "author", "key", "digest")
_BUILD = ROOT / "build/releases"
_BATCH, _UPDATES, _LATER_UPDATES, _FEWEST_STATES = 20, 10, 3, 3
_START = datetime(2020, 1, 1, tzinfo=UTC)


def extracted(commit):
    folder = _BUILD / commit
    shutil.rmtree(folder, ignore_errors=True)
    paths = ["kbd", "lups", "storage", "clients/python"]
    archive = subprocess.run(["git", "archive", commit, *paths], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder)
    return folder


def plan(commit, seed):
    """A base's settings, the requests that the release is sent, and the later ones that today's code is sent."""
    generator = RELEASES[commit][seed % len(RELEASES[commit])]
    author, choose = generator(f"release {seed}"), random.Random(f"upkeep {seed}")
    is_timed, requests = generator is Timekeeper, []
    texts = author.history(_UPDATES + _LATER_UPDATES)
    for number, text in enumerate(texts[:-_LATER_UPDATES], 1):
        requests.append({"op": "update", "text": text})
        if commit != FIRST_RELEASE and choose.random() < 0.2:
            way = choose.choice(["undo", "undo", "restore"])
            requests.append({"op": "update", "text": f"{way} {choose.randint(max(1, number - 4), number)}."})
    later = [{"op": "update", "text": text} for text in texts[-_LATER_UPDATES:]]
    time = _START
    for fields in [*requests, *later] if is_timed else []:
        time += timedelta(seconds=choose.randint(0, 2))
        fields["time"] = time.isoformat()
    # Only a name or a string can be erased, and a base that has neither refuses this.
    erased = '"a"' if '"a"' in author.terms else "a"
    erase, prune = {"op": "erase", "term": erased}, {"op": "prune", "before": choose.randint(2, 4)}
    for upkeep, chance in ((erase, 0.5), (prune, 0.25)):
        if commit != FIRST_RELEASE and choose.random() < chance:
            requests.insert(choose.randint(len(requests) - 3, len(requests)), upkeep)
    settings = author.settings | ({"clock": "manual"} if is_timed else {})
    return {"name": f"seed{seed}", "settings": settings, "requests": requests, "later": later}


def copy_by_documented_fields(source, target, settings, page=1000):
    """Copy a base as a program for the first release would. Returns `judged_differently` and the warnings."""
    target.request("create", **settings)
    after, named, warned = 0, [], []
    while logged := source.request("log", after=after, limit=page)["entries"]:
        reply = target.request("replay", entries=[{name: each[name] for name in DOCUMENTED_FIELDS} for each in logged])
        assert "diverged" not in reply, f"the copy diverges: {reply['diverged']}"
        after = reply["state"]
        named += reply.get("judged_differently", [])
        warned += reply.get("warnings", [])
    return named, warned


def assert_same(found, expected, what):
    assert found.keys() == expected.keys(), f"{what} has other states"
    for state in expected:
        assert found[state] == expected[state], f"{what}, state {state}:\n{found[state]}\nis not\n{expected[state]}"


class Check:
    """One batch of bases. `counts` says what was checked, and `failures` what went wrong, by base."""

    def __init__(self, commit, seeds):
        self.commit, self.folder = commit, _BUILD / f"{commit}-{seeds[0]}"
        self.plans = [plan(commit, seed) for seed in seeds]
        self.counts, self.failures = Counter(), {}
        self._expected = {}

    def run(self):
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(parents=True)
        written = self._written()
        db = shutil.copy(self.folder / "kbd.db", self.folder / "opened.db")
        with kbd.open(db) as client:
            self._for_each(lambda plan: self._open(client.using(plan["name"]), written[plan["name"]], plan))
        self._replay("released")
        with kbd.open(db) as client:
            self._for_each(lambda plan: self._go_on(client.using(plan["name"]), plan))
        for name in self._expected:
            assert run_cli(self.folder / f"{name}.jsonl", "log", "--json", "--db", db, "--kb", name) == 0
        self._replay("continued")
        if not self.failures:
            shutil.rmtree(self.folder)
        return self.counts, {f"{self.folder}, base {name}": what for name, what in self.failures.items()}

    def _written(self):
        release = _BUILD / self.commit
        (self.folder / "plans.json").write_text(json.dumps(self.plans, indent=1))
        path = os.pathsep.join(str(release / each) for each in (".", "storage", "clients/python"))
        script = Path(__file__).with_name("writer.py")
        subprocess.run([sys.executable, "-P", script, self.folder], env=os.environ | {"PYTHONPATH": path}, check=True)
        written = json.loads((self.folder / "written.json").read_text())
        assert Path(written["by"]).is_relative_to(release), f"{written['by']} wrote the bases, and not the release"
        return written["bases"]

    def _for_each(self, check):
        for plan in self.plans:
            if plan["name"] not in self.failures:
                try:
                    check(plan)
                except Exception:
                    self.failures[plan["name"]] = traceback.format_exc(limit=-2)

    def _open(self, kb, written, plan):
        assert kb.request("status")["hash"] == written["hash"], "the base opens with another hash"
        found, misjudged = self._verify_and_copy(kb, plan, "released")
        if misjudged:
            # Queries go by today's edition, which is documented to read the rules of such states otherwise.
            assert self.commit == FIRST_RELEASE, "a later release is said to have judged states differently"
            found = {state: each for state, each in found.items() if int(state) < misjudged[0]}
            self.counts["bases with mistakes of the first edition"] += 1
        assert_same(found, {state: written["answers"][state] for state in found}, "the opened base")
        self.counts["states held to the release's answers"] += len(found)
        self.counts["bases" if len(written["answers"]) >= _FEWEST_STATES else "bases too short to count"] += 1
        self.counts.update(f"{op} requests" for op in written["accepted"])

    def _go_on(self, kb, plan):
        self.counts["updates by today's code"] += len(send(kb, plan["later"]))
        self._verify_and_copy(kb, plan, "continued")

    def _verify_and_copy(self, kb, plan, stage):
        verdict, status = kb.request("verify"), kb.request("status")
        assert verdict["valid"] and verdict["hash"] == status["hash"], f"the {stage} base does not verify: {verdict}"
        found = answers(kb, range(status.get("first") or 1, status["state"] + 1))
        misjudged = verdict.get("judged_differently", [])
        self._expected[plan["name"]] = status["hash"], found
        # The fields that the first release documented cannot carry a state that is given.
        if not (status.get("first") or verdict.get("given")):
            copy = kb.using(f"{plan['name']}-{stage}")
            named, warned = copy_by_documented_fields(kb, copy, plan["settings"])
            assert copy.request("status")["hash"] == status["hash"], f"the copy of the {stage} base has another hash"
            # Where two editions give the same digests, nothing in those fields says which one wrote the source.
            doubtful = min(set(named) ^ set(misjudged), default=status["state"] + 1)
            assert warned or doubtful > status["state"], (
                f"the copy of the {stage} base is in doubt, and does not say so"
            )
            sure = {state: each for state, each in found.items() if int(state) < doubtful}
            assert_same(answers(copy, sure), sure, f"the copy of the {stage} base")
            self.counts["copies" if sure == found else "copies whose digests fit two editions"] += 1
        return found, misjudged

    def _replay(self, stage):
        db, output = self.folder / f"replayed-{stage}.db", self.folder / "reply.json"

        def replay(plan):
            with redirect_stderr(io.StringIO()):
                code = run_cli(output, "replay", self.folder / f"{plan['name']}.jsonl", "--json", "--db", db)
            reply = json.loads(output.read_text())
            assert (code, reply.get("hash")) == (0, self._expected[plan["name"]][0]), f"the {stage} log gives {reply}"

        def compare(plan):
            expected = self._expected[plan["name"]][1]
            assert_same(answers(client.using(plan["name"]), expected), expected, f"the replayed {stage} log")
            self.counts["replays"] += 1

        self._for_each(replay)
        with kbd.open(db) as client:
            self._for_each(compare)


def check_batch(commit, seeds):
    warnings.simplefilter("ignore")
    return commit, *Check(commit, seeds).run()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bases", type=int, default=20, help="how many each release writes")
    parser.add_argument("--seed", type=int, default=int(os.environ.get("KBD_TEST_SEED", "0")), help="the first seed")
    parser.add_argument("--release", choices=RELEASES, action="append", help="check only this release")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    counts = {commit: Counter() for commit in arguments.release or RELEASES}
    seeds = range(arguments.seed, arguments.seed + arguments.bases)
    for commit in counts:
        extracted(commit)
    failed = 0
    with ProcessPoolExecutor(arguments.jobs, mp_context=get_context("spawn")) as pool:
        starts = range(0, len(seeds), _BATCH)
        batches = [pool.submit(check_batch, commit, seeds[n : n + _BATCH]) for commit in counts for n in starts]
        for commit, own, failures in (batch.result() for batch in batches):
            counts[commit] += own
            failed += len(failures)
            for place, what in failures.items():
                print(f"FAILED: {place}\n{what}", flush=True)
    for commit, own in counts.items():
        print(f"{commit}: " + ", ".join(f"{count:,} {what}" for what, count in sorted(own.items())))
    if failed:
        sys.exit(f"{failed} bases failed")
    if not seeds or any(own["bases"] < 0.9 * len(seeds) for own in counts.values()):
        sys.exit("more than a tenth of a release's bases have too few states to check anything")


if __name__ == "__main__":
    main()
