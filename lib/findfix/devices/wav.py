"""WAV files as recorders write them: long, with several channels, and often left unfinished."""

import os
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from findfix.errors import InputError
from findfix.numerics.arrays import Floats

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_CHUNK = re.compile(rb"\0?([\w ]{4}|ID3|TAG)")
"""What may follow the samples, after any byte of padding."""
_OTHER_KINDS = {
    b"fLaC": "FLAC",
    b"FORM": "AIFF",
    b"OggS": "Ogg",
    b"RIFX": "big-endian",
    b"riff": "Wave64",
}


class Wav:
    """One channel of a WAV file, counted from 1. `notes` says what was odd about it."""

    def __init__(self, path: Path, channel: int = 1) -> None:
        self.notes: list[str] = []
        self._path, self._channel = path, channel
        try:
            with path.open("rb") as file:
                layout, self._start, stated_bytes = _find_samples(file)
                held_bytes = file.seek(0, os.SEEK_END) - self._start
                file.seek(self._start + min(stated_bytes, held_bytes))
                after = file.read(9)
            self._read_layout(layout)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        except ValueError as error:
            raise InputError(f"{path}: not a WAV file that can be read: {error}") from None
        if not 1 <= channel <= self.channels:
            raise InputError(f"{path}: there is no channel {channel}; the file has {self.channels}")
        # A recorder that loses power leaves the length as it last wrote it.
        is_whole = stated_bytes <= held_bytes and (len(after) < 2 or _CHUNK.match(after))
        self.count = (stated_bytes if is_whole else held_bytes) // self._frame_bytes
        if not self.count:
            raise InputError(f"{path}: the file has no samples")
        if not is_whole:
            self.notes.append("The file is cut off or was never closed: read to its end.")

    def _read_layout(self, layout: bytes) -> None:
        if len(layout) < 16:
            raise ValueError("its samples come with no format")
        code, self.channels, self.rate_hz, _, self._frame_bytes = struct.unpack_from(
            "<HHIIH", layout
        )
        if code == _EXTENSIBLE:
            code = int.from_bytes(layout[24:26], "little")
        if code not in (_PCM, _FLOAT):
            raise ValueError(f"it is compressed (format {code:#x}); save it as PCM or float")
        width, spare = divmod(self._frame_bytes, self.channels or 1)
        self._is_float = code == _FLOAT
        widths = (4, 8) if self._is_float else (1, 2, 3, 4)
        if spare or width not in widths or self.rate_hz < 4 or not self.channels:
            raise ValueError(
                f"its header has {self.channels} channels in {self._frame_bytes} bytes, "
                f"at {self.rate_hz} Hz"
            )

    def blocks(self) -> Iterator[tuple[int, Floats]]:
        """A quarter of a second at a time, in the file's own units, after its first's index."""
        step = self.rate_hz // 4
        with self._path.open("rb") as file:
            file.seek(self._start)
            for at in range(0, self.count, step):
                raw = file.read(min(step, self.count - at) * self._frame_bytes)
                yield at, self._decode(raw)

    def _decode(self, raw: bytes) -> Floats:
        width = self._frame_bytes // self.channels
        own = np.frombuffer(raw, np.uint8).reshape(-1, self.channels, width)[:, self._channel - 1]
        if width == 1:
            return own[:, 0].astype(np.float32) - 128
        if width == 3:
            own, width = np.pad(own, ((0, 0), (1, 0))), 4
        values = np.ascontiguousarray(own).view(f"<{'f' if self._is_float else 'i'}{width}")[:, 0]
        return np.where(np.abs(values) < 2.0**32, values, 0).astype(np.float32)


def _find_samples(file: BinaryIO) -> tuple[bytes, int, int]:
    """The format chunk, where the samples start, and how many bytes they are said to fill."""
    head = file.read(12)
    chunks: dict[bytes, bytes] = {}
    if head[:4] not in (b"RIFF", b"RF64", b"BW64") or head[8:] != b"WAVE":
        kind = _OTHER_KINDS.get(head[:4])
        raise ValueError(
            f"it is {kind}; convert it" if kind else "it does not start with RIFF and WAVE"
        )
    while len(head := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", head)
        if name == b"data":
            if b"ds64" in chunks:
                size = int.from_bytes(chunks[b"ds64"][8:16], "little")
            return chunks.get(b"fmt ", b""), file.tell(), size
        end = file.tell() + size + size % 2
        chunks[name] = file.read(min(size, 40))
        file.seek(end)
    raise ValueError("it ends before its samples begin")
