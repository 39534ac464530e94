"""Nested tuples as msgpack behind a CRC-32, so that a damaged value is noticed and never believed."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any
from zlib import crc32

import msgpack

from kbd_storage._errors import Damaged

# A decimal is its digits, under this extension type. A time is msgpack's own timestamp.
_DECIMAL = 1
_AS_DATETIME = 3


def _extended(value: object) -> msgpack.ExtType:
    if not isinstance(value, Decimal):
        raise TypeError(f"{type(value).__name__} cannot be stored")
    return msgpack.ExtType(_DECIMAL, format(value, "f").encode())


def _read_extended(code: int, data: bytes) -> Decimal:
    if code != _DECIMAL:
        raise Damaged(f"a stored value has the unknown type {code}")
    return Decimal(data.decode())


def packer() -> Callable[[object], bytes]:
    """Return a `pack` for one thread to use many times. Making a packer costs more than packing a row with it."""
    plain = msgpack.Packer(default=_extended, datetime=True).pack

    def checked(value: object) -> bytes:
        data: bytes = plain(value)
        return crc32(data).to_bytes(4) + data

    return checked


def pack(value: object) -> bytes:
    return packer()(value)


def unpack(stored: bytes) -> Any:
    # The checksum of no bytes is 0, so an empty value would pass it.
    is_readable = isinstance(stored, bytes) and stored
    if not is_readable or crc32(data := memoryview(stored)[4:]) != int.from_bytes(stored[:4]):
        raise Damaged("a stored value fails its checksum")
    return msgpack.unpackb(data, use_list=False, ext_hook=_read_extended, timestamp=_AS_DATETIME)
