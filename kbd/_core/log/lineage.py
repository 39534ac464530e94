"""Where a base comes from, and what has been taken out of its history."""

from kbd._core.protocol.wire import Message
from kbd_storage._bases import BaseRecord

# These are keys of `BaseRecord.notes`.
ERASURES, FORKED_FROM, _FAMILY = "erasures", "forked_from", "family"


def lineage(record: BaseRecord) -> Message:
    """The fields that `status`, `bases` and `verify` give about a base's origin, pruning and erasures."""
    return {
        "first": record.first,
        **{name: record.notes[name] for name in (FORKED_FROM, ERASURES) if name in record.notes},
    }


def notes_for_a_fork(parent: BaseRecord, at: int) -> Message:
    """A fork inherits its parent's family, so that `erase` can name all the bases that share history."""
    erasures = {ERASURES: parent.notes[ERASURES]} if ERASURES in parent.notes else {}
    return {FORKED_FROM: {"kb": parent.name, "state": at}, _FAMILY: _family(parent), **erasures}


def _family(record: BaseRecord) -> object:
    return record.notes.get(_FAMILY, list(record.birth))


def relatives(record: BaseRecord, records: list[BaseRecord]) -> list[str]:
    return [each.name for each in records if each.id != record.id and _family(each) == _family(record)]
