"""The Geometrics MFAM's 1 kHz network blocks. None of this has been tried on an instrument.

The kernel frontend.pyx reads the samples, and holds their layout too.
"""

import itertools
import re
import struct
from collections import Counter
from typing import NamedTuple

import numpy as np

from findfix.cython_ext import frontend as kernel
from findfix.numerics.arrays import Floats

RATE_HZ = 1000.0
SAMPLES_PER_BLOCK = 40
BLOCK_BYTES = 1296
NT_PER_COUNT = 5e-5

_SAMPLE = np.dtype(
    [
        ("frame_id", "<u2"),
        ("system", "<u2"),
        ("field_1", "<u4"),
        ("status_1", "<u2"),
        ("status_2", "<u2"),
        ("field_2", "<u4"),
        ("aux", "<u2", 4),
        ("adc", "<u2", 4),
    ]
)
_BLOCK = np.dtype([("mark", "<u8"), ("index", "<u8"), ("samples", _SAMPLE, SAMPLES_PER_BLOCK)])
_BLOCK_MARK = struct.pack("<II", 0x0001001F, BLOCK_BYTES)
# Decimated records and heartbeats share the stream, and are passed over.
_RECORD_BYTES = {
    _BLOCK_MARK: BLOCK_BYTES,
    struct.pack("<II", 0x00010022, 88): 88,
    struct.pack("<II", 0x00010023, 108): 108,
}
_ANY_MARK = re.compile(b"|".join(map(re.escape, _RECORD_BYTES)))
_MARK_BYTES = len(_BLOCK_MARK)
_FRAME_IDS = struct.Struct("<16x" + "H30x" * SAMPLES_PER_BLOCK)

_HEAD_VALID = np.array([0x4000, 0x8000], dtype=np.uint16)
_FIDUCIAL = 0x03FF  # the sources disagree about an eleventh bit
_MEASURING = 0x0004


class Samples(NamedTuple):
    """Consecutive samples: one row each, one column a head, NaN where a head has no reading."""

    first_index: int
    field_nt: Floats


def encode_blocks(samples: Samples) -> bytes:
    """Whole blocks, as the instrument sends them. NaN is sent as the dead zone."""
    field_nt = samples.field_nt.reshape(-1, SAMPLES_PER_BLOCK, 2)
    dead = np.isnan(field_nt)
    # fmax takes NaN to zero.
    counts = np.minimum(np.fmax(np.rint(field_nt / NT_PER_COUNT), 0.0), 2.0**32 - 1)
    blocks = np.zeros(len(field_nt), _BLOCK)
    indices = samples.first_index + np.arange(len(samples.field_nt)).reshape(field_nt.shape[:2])
    blocks["mark"], blocks["index"] = int.from_bytes(_BLOCK_MARK, "little"), indices[:, 0]
    rows, frame_ids = blocks["samples"], (indices % 1000).astype(np.uint16)
    for head, valid in enumerate(_HEAD_VALID):
        rows[f"field_{head + 1}"], rows[f"status_{head + 1}"] = counts[..., head], dead[..., head]
        frame_ids |= valid * ~dead[..., head]
    rows["frame_id"], rows["system"] = frame_ids, _MEASURING
    # As plain bytes, or they are copied a field at a time.
    return blocks.view(np.uint8).tobytes()


class Decoder:
    """Finds blocks in a byte stream, however it is cut up or damaged.

    `counts` totals the samples read, and each kind of fault: `torn blocks`, `stray bytes`,
    `lost samples`, `restarts`, `dead-zone samples` and `invalid samples`.
    """

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._buffer = b""
        self._next_index: int | None = None

    def feed(self, chunk: bytes) -> list[Samples]:
        """The samples that `chunk` completes, split wherever some are missing."""
        runs: list[tuple[int, list[memoryview]]] = []
        for block in self._cut(chunk):
            index = int.from_bytes(block[8:16], "little")
            if self._next_index is not None and index > self._next_index:
                self.counts["lost samples"] += index - self._next_index
            elif self._next_index is not None and index < self._next_index:
                self.counts["restarts"] += 1
            if not runs or index != self._next_index:
                runs.append((index, []))
            runs[-1][1].append(block)
            self._next_index = index + _sample_count(block)
        return [Samples(index, self._fields(blocks)) for index, blocks in runs]

    def _cut(self, chunk: bytes) -> list[memoryview]:
        """Single blocks, and runs of them that are plainly whole."""
        buffer, at, blocks = self._buffer + chunk, 0, []
        view = memoryview(buffer)
        while found := _ANY_MARK.search(buffer, at):
            self.counts["stray bytes"] += found.start() - at
            at, end = found.start(), found.start() + _RECORD_BYTES[found[0]]
            if found[0] == _BLOCK_MARK and (count := kernel.whole_blocks(view[at:])):
                blocks.append(view[at : at + count * BLOCK_BYTES])
                at += count * BLOCK_BYTES
                continue
            # There is no checksum. A torn record shows as the next one starting inside it,
            # or as a break in the sample counter with no record following on.
            if inner := _ANY_MARK.search(buffer, found.end(), end + _MARK_BYTES - 1):
                self.counts["torn blocks"] += 1
                at = inner.start()
                continue
            if end > len(buffer):
                break
            if found[0] == _BLOCK_MARK:
                record, following = view[at:end], buffer[end : end + _MARK_BYTES]
                if following in _RECORD_BYTES or _counts_steadily(record):
                    blocks.append(record)
                elif len(following) < _MARK_BYTES:
                    break
                else:
                    self.counts["torn blocks"] += 1
            at = end
        else:
            keep_from = max(at, len(buffer) - _MARK_BYTES + 1)
            self.counts["stray bytes"] += keep_from - at
            at = keep_from
        self._buffer = buffer[at:]
        return blocks

    def _fields(self, pieces: list[memoryview]) -> Floats:
        field_nt, row = np.empty((sum(map(_sample_count, pieces)), 2)), 0
        for piece in pieces:
            end = row + _sample_count(piece)
            dead, invalid = kernel.decode(piece, NT_PER_COUNT, field_nt[row:end])
            self.counts["dead-zone samples"] += dead
            self.counts["invalid samples"] += invalid
            row = end
        self.counts["samples"] += row
        return field_nt


def _sample_count(blocks: memoryview) -> int:
    return len(blocks) // BLOCK_BYTES * SAMPLES_PER_BLOCK


def _counts_steadily(block: memoryview) -> bool:
    """Whether the fiducial steps by one, apart from going back to its start at a pulse."""
    ticks = [frame_id & _FIDUCIAL for frame_id in _FRAME_IDS.unpack(block)]
    breaks = [b for a, b in itertools.pairwise(ticks) if b != a + 1]
    return not breaks or (len(breaks) == 1 and breaks[0] <= 1 and breaks[0] != ticks[-1])
