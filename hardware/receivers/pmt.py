"""The header that a GNU Radio ZeroMQ sink puts before its samples when it passes tags."""

import struct
from dataclasses import dataclass

_HEADER = struct.Struct("<HBQQ")  # magic, version, the number of the first item, how many tags follow
_MAGIC, _VERSION = 0x5FF0, 1
# A tag's key, value and source are polymorphic types (PMTs): a type byte, then big-endian fields with no length.
_SYMBOL, _UNIFORM = 2, 10
_FIXED_BYTES = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}  # true, false, int32, double, complex, nil, 64-bit
_PAIRS, _LISTS = (7, 9), (8, 12)
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # u8, s8, u16, s16, u32, s32, u64, s64, f32, f64, c32, c64


@dataclass(frozen=True)
class Header:
    position: int  # of the message's first item, counted from the start of the flowgraph
    tags: list[tuple[int, bytes]]  # each one's item, and its key if that is a symbol
    size: int  # in bytes


def read_header(message: bytes) -> Header | None:
    """None if the message does not begin with a whole header."""
    try:
        magic, version, position, count = _HEADER.unpack_from(message)
        if (magic, version) != (_MAGIC, _VERSION):
            return None
        at, tags = _HEADER.size, []
        for _ in range(count):
            (item,) = struct.unpack_from("<Q", message, at)
            value_at = _skip(message, at + 8, 1)
            tags.append((item, message[at + 11 : value_at] if message[at + 8] == _SYMBOL else b""))
            at = _skip(message, value_at, 2)
    except (struct.error, LookupError):
        return None
    return Header(position, tags, at) if at <= len(message) else None


def _skip(message: bytes, at: int, count: int) -> int:
    """Where this many PMTs end. A container just adds its members to the count, so depth costs nothing."""
    while count:
        kind, at, count = message[at], at + 1, count - 1
        if kind == _SYMBOL:
            at += 2 + struct.unpack_from(">H", message, at)[0]
        elif kind in _PAIRS:
            count += 2
        elif kind in _LISTS:
            at, count = at + 4, count + struct.unpack_from(">I", message, at)[0]
        elif kind == _UNIFORM:
            element, length, padding = struct.unpack_from(">BIB", message, at)
            at += 6 + padding + length * _ELEMENT_BYTES[element]
        else:
            at += _FIXED_BYTES[kind]
    return at
