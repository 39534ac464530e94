"""Nested tuples as msgpack behind a CRC-32, so that a damaged value is noticed and never believed."""

from typing import Any
from zlib import crc32

import msgpack

from kbd_storage._errors import Damaged


def pack(value: object) -> bytes:
    data: bytes = msgpack.packb(value)
    return crc32(data).to_bytes(4) + data


def unpack(stored: bytes) -> Any:
    if not isinstance(stored, bytes) or crc32(data := memoryview(stored)[4:]) != int.from_bytes(stored[:4]):
        raise Damaged("a stored value fails its checksum")
    return msgpack.unpackb(data, use_list=False)
