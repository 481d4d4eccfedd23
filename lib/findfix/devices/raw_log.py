"""A device's bytes exactly as they arrived, with their arrival times.

The file is the line `findfix-raw 1`, then records: arrival time in MOOS seconds (float64),
length (uint32), both little-endian, and that many bytes.
"""

import struct
from collections.abc import Iterator
from pathlib import Path

from findfix.devices.links import Chunk
from findfix.errors import InputError

_HEADER = b"findfix-raw 1\n"
_RECORD = struct.Struct("<dI")
_MAX_RECORD_BYTES = 64 << 20


class RawLog:
    def __init__(self, folder: Path, stem: str) -> None:
        """Starts the first `STEM_001.raw`, `STEM_002.raw`, ... that does not exist yet."""
        folder.mkdir(parents=True, exist_ok=True)
        number = 1
        while (path := folder / f"{stem}_{number:03d}.raw").exists():
            number += 1
        self.path = path
        self._file = path.open("xb", buffering=0)
        self._whole_bytes = 0
        self._append(_HEADER)

    def write(self, chunks: list[Chunk]) -> None:
        self._append(b"".join(_RECORD.pack(time_s, len(raw)) + raw for time_s, raw in chunks))

    def close(self) -> None:
        self._file.close()

    def _append(self, raw: bytes) -> None:
        # After a short write to a full disk, the next one starts over the broken record.
        self._file.seek(self._whole_bytes)
        if self._file.write(raw) != len(raw):
            self._file.truncate(self._whole_bytes)
            raise OSError("the disk is full")
        self._whole_bytes += len(raw)


def is_raw_log(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_HEADER)).startswith(_HEADER.split()[0])


def read_raw_log(path: Path) -> Iterator[Chunk]:
    """The chunks of a log. A last record that was cut short gives what there is of it."""
    with path.open("rb") as file:
        if file.read(len(_HEADER)) != _HEADER:
            raise InputError(f"{path}: not a findfix raw log of version 1")
        while len(head := file.read(_RECORD.size)) == _RECORD.size:
            time_s, length = _RECORD.unpack(head)
            if length > _MAX_RECORD_BYTES or not abs(time_s) < 1e15:
                raise InputError(f"{path}: the log is damaged at byte {file.tell()}")
            yield Chunk(time_s, file.read(length))
