"""Rewriting a base's history as it would be stored if a stand-in had been written wherever one term was.

Each update from the first that changes is judged again. Where that gives another effect than the old one with the term
replaced, the outcome depended on the spelling. The old effect then stays, and the entry is marked as `given`.

Effects are compared row by row here, and not by their meaning as in `verify`. A replay of the exported log has to
arrive at the very rows that were stored, ids included, because a later given effect names the rows that it removes.
"""

import re
from collections import Counter
from collections.abc import Iterable
from math import inf

from kbd._core.history.derivation import Derived, LogWalk
from kbd._core.log import entries, given
from kbd._core.protocol.wire import Message
from kbd_storage._errors import Damaged
from kbd_storage._log import Entry, Log
from kbd_storage._packing import pack, unpack
from kbd_storage._upkeep import Rewriting
from lups._api import (
    LENIENT,
    Action,
    Budget,
    Context,
    Effect,
    Fired,
    KbError,
    Renaming,
    Settings,
    Transition,
    has_model,
    impose,
    parse_params,
    quote,
    renamed_part,
)

_SAMPLES = 10
_COUNTS = (Action.REPEATED_COUNT, Action.WITHHELD_COUNT)
_TOKENS = re.compile(r"""\"(?:[^"\\\n]|\\.)*+\"|[\w']++""")
_KEYWORDS = frozenset([
    "assert", "retract", "always", "event", "cancel", "other", "when", "not", "require", "constraint", "from", "until",
    "for",
])  # fmt: skip
_COMPUTING = re.compile(r"when|require|@(?!time\(\"[-+:.\dTZ]+\"\))")
_DRAWN_KEY = re.compile(r"[0-9a-f]{32}")


class Eraser(LogWalk):
    """Works out a `rewriting`. `touched` has the states that change, and `places` counts them by what changes.

    `given` has the states that keep an effect which their text no longer gives, and `flipped` the states that lose or
    gain their consistency. `leftovers` samples the words that merely contain the term's letters, and so stay.
    """

    def __init__(self, log: Log, settings: Settings, context: Context, renaming: Renaming) -> None:
        super().__init__(log, settings, context)
        self._renaming, self._new_hash = renaming, self._hash
        self._old, self._new = renaming.old.encode(), renaming.new.encode()
        self._has_diverged = False
        self.rewriting = Rewriting()
        self.touched: list[int] = []
        self.given: list[int] = []
        self.flipped: list[int] = []
        self.places = Counter[str]()
        self.leftovers: dict[str, None] = {}

    def run(self, newest: int) -> None:
        """Rewrite the entries up to a state. Call it again to go on when the log has grown."""
        for _ in self.up_to(newest):
            if self.should_forget:
                self.forget()
        self.rewriting.newest = newest

    def _begin(self, entry: Entry, packed: bytes) -> Derived:
        renaming = self._renaming
        for state, _, author, _ in self._log.headings(0, entry.state - 1):
            if author and (new := renaming.author(author)) != author:
                self.rewriting.authors.append((state, new))
            self._look_for_leftovers([author and renaming.author(author)])
        old = list(map(pack, self._log.origin()))
        self._refuse_a_known_stand_in(entry, b"".join([*old, packed]))
        parts = [pack(renamed_part(unpack(each), renaming)) if self._old in each else each for each in old]
        stored = Effect.from_plain(unpack(packed))
        effect, self._has_diverged = stored.renamed(renaming), parts != old
        self.memory.restore(map(unpack, parts), lambda _: effect.to_plain())
        self._look_for_leftovers(map(str, self.memory.terms))
        if self._has_diverged:
            self.rewriting.origin = parts
            if has_model(view := self.memory.at(entry.state), self._settings, self._context) != view.consistent:
                raise _inconsistent(entry.state, "its consistency would change")
        is_changed = self._has_diverged or bool(self.rewriting.authors)
        self._store(entry, self._sent(entry), stored, effect, self._fired(entry), is_changed=is_changed)
        return Derived(entry, effect)

    def _derive(self, entry: Entry, packed: bytes) -> Derived:
        self._refuse_a_known_stand_in(entry, packed)
        effect = stored = Effect.from_plain(unpack(packed))
        new, fired = self._sent(entry), self._fired(entry)
        if self._old in packed and _differ(renamed := stored.renamed(self._renaming), stored):
            effect = renamed
        self._has_diverged |= effect is not stored or (new.text, new.params) != (entry.text, entry.params)
        if not self._has_diverged or self._ignores_spelling(new, effect):
            self._store(entry, new, stored, effect, fired)
            return self._apply_stored(entry, effect)
        if given.is_given(entry, self._log.first):
            transition = self._imposed(entry, effect)
        elif judged := self._judged(new, effect):
            transition, fired = judged, judged.fired
        else:
            transition, new = self._imposed(entry, effect), new._replace(params=_with_given(new, ""))
            self.given.append(entry.state)
        if transition.effect.changes_verdict != effect.changes_verdict:
            self.flipped.append(entry.state)
            effect = transition.effect
        self._store(entry, new, stored, effect, fired)
        return self._apply_derived(entry, transition)

    def _ignores_spelling(self, entry: Entry, effect: Effect) -> bool:
        """Whether no spelling can bear on an update: it only matched facts, and nothing was computed or checked."""
        memory = self.memory
        is_plain = effect.has_only_facts and not _COMPUTING.search(entry.text)
        return is_plain and not memory.dependencies.watched and not memory.has_had_commands

    def _judged(self, entry: Entry, effect: Effect) -> Transition | None:
        """Judge a rewritten entry again, and return the transition if it still has that effect."""
        try:
            transition = self._step(entry, entries.edition_of(entry))[1]
        except KbError as error:
            self._context.interrupt()
            if error.code in ("busy", "denied"):
                raise
            return None
        is_same = transition.effect.without_verdict().contents() == effect.without_verdict().contents()
        return transition if is_same else None

    def _imposed(self, entry: Entry, effect: Effect) -> Transition:
        view = self.memory.at(self.memory.state, entries.edition_of(entry))
        try:
            with Budget(inf, self._context.interrupt):
                return impose(view, self._agenda, effect, self._settings, self._context)
        except KbError as error:
            if error.code != "inconsistent":
                raise
            raise _inconsistent(entry.state, error.message.partition(": ")[2], error.details) from None

    def _sent(self, entry: Entry) -> Entry:
        """Return an entry with the term replaced in its text, parameters, author and key."""
        renaming, fields = self._renaming, entries.sent(entry)
        params = {renaming.parameter(name): self._parameter(value) for name, value in fields["params"].items()}
        text = entry.text
        if renaming.is_in(text):
            is_loaded = entries.is_loaded(fields, entries.edition_of(entry))
            text = renaming.update(text, parse_params(fields["params"], LENIENT), is_loaded=is_loaded)
        author, key = entry.author and renaming.author(entry.author), entry.key and renaming.key(entry.key)
        self._look_for_leftovers([text, author, _chosen_key(entry) and key, *_texts_in(params)])
        stored = entry.params if params == fields["params"] else entries.stored_params(fields | {"params": params})
        return entry._replace(text=text, params=stored, author=author, key=key)

    def _parameter(self, value: object) -> object:
        match value:
            case str():
                return self._renaming.string(value)
            case {"term": str(text)}:
                return {"term": self._renaming.term(text)}
            case _:
                return value

    def _fired(self, entry: Entry) -> list[Fired]:
        if entry.report is None:
            raise Damaged(f"the receipt of update {entry.state} fails its checksum", entry.state)
        stored = self._renaming.stored
        return [
            Fired(Action(action), by and stored(by), list(texts if action in _COUNTS else map(stored, texts)))
            for action, by, texts in entries.fired_in(entry)
        ]

    def _store(
        self, old: Entry, new: Entry, stored: Effect, effect: Effect, fired: list[Fired], *, is_changed: bool = False
    ) -> None:
        """Note an entry's new form and hash. `stored` is its old effect. `is_changed` says its state differs."""
        was = [Fired(Action(action), by, list(texts)) for action, by, texts in entries.fired_in(old)]
        is_same = effect is stored or not _differ(effect, stored)
        if "given" in entries.sent(new):
            new = new._replace(params=_with_given(new, given.digest_of((stored if is_same else effect).to_plain())))
        changes = {
            "texts": new.text != old.text,
            "params": entries.sent(new)["params"] != entries.sent(old)["params"],
            "effects": is_changed or not is_same or (fired != was and _unordered(fired) != _unordered(was)),
            "authors": new.author != old.author,
            "keys": new.key != old.key,
        }
        changes["effects"] |= new.params != old.params and not changes["params"]
        is_touched, warnings = any(changes.values()), list(old.report[1])
        # A warning may quote just the start of a long string.
        kept = [each for each in warnings if not (self._renaming.is_in(each) or (self._has_diverged and "..." in each))]
        self._look_for_leftovers(text for each in fired for text in each.texts)
        if is_touched or kept != warnings:
            new = new._replace(digest=entries.digest_of(fired), report=(fired, kept, *old.report[2:]))
            self.rewriting.replace(new, (stored if is_same else effect).to_plain())
        if is_touched:
            self.touched.append(old.state)
            self.places.update(name for name, differs in changes.items() if differs)
        self._new_hash = entries.hash_of(self._new_hash, new)
        if self.rewriting.hashes or self._new_hash != old.hash:
            self.rewriting.hashes.append(self._new_hash)

    def _look_for_leftovers(self, texts: Iterable[str | None]) -> None:
        renaming = self._renaming
        for text in texts if len(self.leftovers) <= _SAMPLES else ():
            if text and renaming.is_in(text := text.replace(renaming.new_word, "")):
                found = [each for each in _TOKENS.findall(text) if renaming.is_in(each)] or [text]
                self.leftovers.update(dict.fromkeys([each for each in found if each not in _KEYWORDS][: _SAMPLES + 1]))

    def _refuse_a_known_stand_in(self, entry: Entry, packed: bytes) -> None:
        word = self._renaming.new_word
        if self._new in packed or any(word in each for each in (entry.text, entry.author, _chosen_key(entry)) if each):
            raise KbError(
                "bad_request", f"the stand-in occurs in state {entry.state}; choose one that is new to the base"
            )


def _differ(effect: Effect, other: Effect) -> bool:
    """Whether two effects differ in any way, the order of their rows included."""
    return pack(effect.to_plain()) != pack(other.to_plain())


def _chosen_key(entry: Entry) -> str | None:
    """Return an entry's key, unless a client drew it at random, and so it may contain any short word by chance."""
    return None if _DRAWN_KEY.fullmatch(entry.key or "") else entry.key


def _unordered(fired: list[Fired]) -> object:
    return {(action, by, text) for action, by, texts in fired for text in texts}


def _with_given(entry: Entry, digest: str) -> str | None:
    return entries.stored_params(entries.sent(entry) | {"given": digest})


def _texts_in(params: Message) -> list[str]:
    terms = [each.get("term", "") for each in params.values() if isinstance(each, dict)]
    return [*params, *terms, *(quote(each) for each in params.values() if isinstance(each, str))]


def _inconsistent(state: int, how: str, details: Message | None = None) -> KbError:
    advice = "Nothing was changed. Give a `stand_in` that these rules accept, or prune the states that have them."
    message = f"with the stand-in, state {state} would be inconsistent: {how}\n{advice}"
    return KbError("inconsistent", message, {**(details or {}), "state": state})
