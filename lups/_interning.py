"""Immutable objects of which there is one for each set of fields, so that they hash and compare by identity."""

from dataclasses import fields
from threading import Lock
from typing import Any
from weakref import WeakValueDictionary


class _Interning(type):
    def __init__(cls, *args: Any) -> None:
        super().__init__(*args)
        cls._instances: WeakValueDictionary[tuple[object, ...], object] = WeakValueDictionary()
        cls._lock = Lock()

    def __call__(cls, *values: object) -> Any:
        found = cls._instances.get(values)
        if found is None:
            with cls._lock:
                found = cls._instances.setdefault(values, super().__call__(*values))
        return found


class Interned(metaclass=_Interning):
    """Subclass it as `@dataclass(frozen=True, eq=False)`, without defaults, and pass the fields by position."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple([getattr(self, each.name) for each in fields(self)])  # type: ignore[arg-type]
