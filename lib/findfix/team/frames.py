"""The layout of one modem frame. Each stands alone, since a packet may lose some and keep others.

Bits run from the most significant. A frame is a fingerprint of the declarations (8 bits), then
records. A record is its kind (5: the variable's place in the declarations, from 1; 31 is an
acknowledgement; 0 ends the frame), origin less one (3), serial number (14) and the nodes known to
hold it (8). A variable's record goes on with its life left, in 255ths of its ttl (8), and then
its fields.
"""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

from findfix.team.packing import Carried

MAX_VARIABLES = 30
ACKNOWLEDGEMENT = 31
SERIALS = 1 << 14
FULL_LIFE = 255
_FINGERPRINT_BITS = 8
_HEAD_BITS = (5, 3, 14, 8)
_LIFE_BITS = 8


class Record(NamedTuple):
    kind: int
    origin: int
    serial: int
    holders: int
    life: int = 0
    payload: int = 0


class Layout:
    def __init__(self, carried: Sequence[Carried], frame_bytes: int) -> None:
        self._carried = carried
        self.room_bits = 8 * frame_bytes - _FINGERPRINT_BITS
        shapes = [(one.variable, one.fields, one.ttl_s, one.reliable, one.key) for one in carried]
        self._fingerprint = zlib.crc32(repr(shapes).encode()) & 0xFF
        if len(carried) > MAX_VARIABLES or len({one.variable for one in carried}) < len(carried):
            raise ValueError(f"there may be {MAX_VARIABLES} variables, each declared once")
        for kind, one in enumerate(carried, 1):
            if self.bits(kind) > self.room_bits:
                raise ValueError(f"{one.variable} does not fit in a frame of {frame_bytes} bytes")

    def bits(self, kind: int) -> int:
        return sum(self._widths(kind))

    def encode(self, records: Sequence[Record]) -> bytes:
        number, length = self._fingerprint, _FINGERPRINT_BITS
        for record in records:
            values = record._replace(origin=record.origin - 1)
            for value, width in zip(values, self._widths(record.kind), strict=False):
                number, length = number << width | value, length + width
        return (number << -length % 8).to_bytes(-(-length // 8), "big")

    def decode(self, frame: bytes) -> list[Record]:
        if frame[:1] != bytes([self._fingerprint]):
            raise ValueError("its sender declares other variables than we do")
        number, left, records = int.from_bytes(frame, "big"), 8 * len(frame) - _FINGERPRINT_BITS, []
        while left >= sum(_HEAD_BITS) and (kind := number >> left - _HEAD_BITS[0] & 31):
            if (
                not (kind == ACKNOWLEDGEMENT or kind <= len(self._carried))
                or self.bits(kind) > left
            ):
                raise ValueError("it holds a record that cannot be read")
            values = []
            for width in self._widths(kind):
                left -= width
                values.append(number >> left & (1 << width) - 1)
            records.append(Record(kind, values[1] + 1, *values[2:]))
        return records

    def _widths(self, kind: int) -> tuple[int, ...]:
        if kind == ACKNOWLEDGEMENT:
            return _HEAD_BITS
        return (*_HEAD_BITS, _LIFE_BITS, self._carried[kind - 1].bits)
