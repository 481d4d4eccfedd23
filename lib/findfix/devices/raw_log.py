"""A link's bytes exactly as they passed, each way, with their times. See docs/formats.md."""

import itertools
import json
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from findfix.devices.links import Address, Chunk
from findfix.errors import InputError

_NAME = b"findfix-raw"
_RECORDS = {1: struct.Struct("<dI"), 2: struct.Struct("<dIB")}
_MAX_RECORD_BYTES = 64 << 20
_LONGEST_TICK_S, _LONGEST_PAUSE_S = 10.0, 600.0


class Record(NamedTuple):
    time_s: float
    payload: bytes
    is_sent: bool = False


class Origin(NamedTuple):
    """Who kept a log. The settings let it be replayed with no mission file."""

    program: str
    address: Address | None = None
    settings: tuple[tuple[str, str], ...] = ()


class RawLog:
    def __init__(self, folder: Path, stem: str, origin: Origin) -> None:
        """Starts the first `STEM_001.raw`, `STEM_002.raw`, ... that does not exist yet."""
        folder.mkdir(parents=True, exist_ok=True)
        for number in itertools.count(1):
            self.path = folder / f"{stem}_{number:03d}.raw"
            try:
                self._file = self.path.open("xb", buffering=0)
            except FileExistsError:
                continue
            break
        self._whole_bytes = 0
        program, address, settings = origin
        about = {"program": program, "link": str(address or ""), "settings": settings}
        try:
            self._append(b"%s 2\n%s\n" % (_NAME, json.dumps(about).encode()))
        except OSError:
            # Each retry on a full disk would leave another empty file.
            self.close()
            self.path.unlink()
            raise

    def write(self, records: Iterable[Record]) -> None:
        pack = _RECORDS[2].pack
        self._append(b"".join(pack(at_s, len(raw), sent) + raw for at_s, raw, sent in records))

    def close(self) -> None:
        self._file.close()

    def _append(self, raw: bytes) -> None:
        # After a short write to a full disk, the next one starts over the broken record.
        self._file.seek(self._whole_bytes)
        if self._file.write(raw) != len(raw):
            self._file.truncate(self._whole_bytes)
            raise OSError(f"{self.path}: the disk is full")
        self._whole_bytes += len(raw)


class RawLogReader:
    """Reads either version. Each call of `records` goes on from where the last one stopped."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as file:
                version, self.origin = self._read_head(file)
                self._offset = file.tell()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        self._layout = _RECORDS[version]

    def records(self, is_growing: bool = False) -> Iterator[Record]:
        """A last record that was cut short gives what there is of it, unless more may come."""
        with self.path.open("rb") as file:
            file.seek(self._offset)
            while len(head := file.read(self._layout.size)) == self._layout.size:
                time_s, length, *sent = self._layout.unpack(head)
                if length > _MAX_RECORD_BYTES or not abs(time_s) < 1e15 or sum(sent) > 1:
                    raise InputError(f"{self.path}: the log is damaged at byte {self._offset}")
                payload = file.read(length)
                if is_growing and len(payload) < length:
                    return
                self._offset += len(head) + len(payload)
                yield Record(time_s, payload, any(sent))

    def paced(self) -> Iterator[tuple[float, Record]]:
        """Each record with the time since the first, leaving out any step of the logger's clock."""
        since_s, last_s = 0.0, None
        for record in self.records():
            # They are in order of writing, which may be a tick out from the order of their times.
            if last_s is not None and -_LONGEST_TICK_S < record.time_s - last_s < _LONGEST_PAUSE_S:
                since_s += record.time_s - last_s
            last_s = record.time_s
            yield since_s, record

    def _read_head(self, file: BinaryIO) -> tuple[int, Origin]:
        first = file.readline(len(_NAME) + 8)
        if first == _NAME + b" 1\n":
            return 1, Origin("iMFAM")
        if first != _NAME + b" 2\n":
            raise InputError(f"{self.path}: not a findfix raw log of version 1 or 2")
        try:
            about = json.loads(file.readline(_MAX_RECORD_BYTES))
            settings = tuple((str(key), str(value)) for key, value in about["settings"])
            address = Address.parse(str(about["link"])) if about["link"] else None
            return 2, Origin(str(about["program"]), address, settings)
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.path}: the log's second line is damaged") from None


def is_raw_log(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_NAME)) == _NAME


def read_raw_log(path: Path) -> Iterator[Chunk]:
    """What was received."""
    return (Chunk(at_s, raw) for at_s, raw, is_sent in RawLogReader(path).records() if not is_sent)
