"""Random histories on a real database, and all that can be read of them."""

import json
import re
from contextlib import suppress

from daemons import run_kbd
from kbd._embedded import embedded_client
from kbd._options import Options
from kbd_client import KbdError
from language.choosing import Chooser
from language.driver import require_checked
from language.histories import Author
from language.overlapping import Overlapper


def opened(db, **options):
    """An embedded client with so small a cache that past states go to the archive at once."""
    return embedded_client(db, options=Options(**{"cache": 2, **options}))


def author_of(seed, name):
    author = [Author, Author, Overlapper, Chooser][seed % 4](
        f"{name} {seed}", ["dsm", "wfdy"][seed % 2 * (seed % 4 < 3)]
    )
    author.terms = ["a", "b"]
    return author


def texts_of(author, length=12):
    texts = []
    for text in author.history(length):
        texts.append(text)
        if author.random() < 0.3:
            texts.append(f"{author.choice(['undo', 'restore'])} {author.randint(1, len(texts)) // 2 + 1}.")
        texts += ["{}"] * author.choice([0, 0, 0, 2])
    return texts


def tell(kb, texts, spell=str):
    for number, text in enumerate(texts):
        with suppress(KbdError):
            kb.request(
                "update", text=spell(text), author=f"w{number % 3}", key=f"k{number}", time=f"2030-01-01T00:{number:02}"
            )
    require_checked(kb.status().state > 1, "pair of accepted updates")


def all_of(kb, first=0):
    """For every state, list the rules with their layers, authors and times, and what holds."""

    def state(at):
        listed = kb.request("rules", at=at)
        rules = sorted(json.dumps(each, ensure_ascii=False) for each in listed["rules"] + listed["standing"])
        model = kb.request("query", text=f"models at {at} under wfdy")["model"]
        return rules, {truth: sorted(atoms) for truth, atoms in model.items()}

    return [state(at) for at in range(first, kb.status().state + 1)]


def with_term(text, old, new):
    return re.sub(rf"(?<![\w%]){old}(?![\w(])", new, text)


def check_export(db, name, folder):
    """Export the log of a closed database and replay it. The copy must have the same hash and the same lineage."""
    exported = run_kbd("log", "--json", "--db", db, "--kb", name)
    assert exported.returncode == 0, exported.stderr
    done = run_kbd("replay", "-", "--db", folder / "replayed.db", stdin=exported.stdout)
    assert done.returncode == 0, done.stderr
    with opened(db) as original, opened(folder / "replayed.db") as copy:
        verdicts = [each.using(name).request("verify") for each in (original, copy)]
        verdicts[0].pop("forked_from", None)
        assert verdicts[0] == verdicts[1] and verdicts[0]["valid"]
        assert all_of(original.using(name), verdicts[0].get("first", 0)) == all_of(
            copy.using(name), verdicts[0].get("first", 0)
        )
    return exported.stdout
