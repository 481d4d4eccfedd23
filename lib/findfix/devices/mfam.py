"""The Geometrics MFAM's 1 kHz network blocks. None of this has been tried on an instrument.

The kernel (mfam_blocks.pxi) finds, reads and writes the blocks, and holds their layout.
"""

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

BLOCK_MARK = struct.pack("<II", 0x0001001F, BLOCK_BYTES)
# Decimated records and heartbeats share the stream, and are passed over.
_MARKS = BLOCK_MARK + struct.pack("<IIII", 0x00010022, 88, 0x00010023, 108)


class Samples(NamedTuple):
    """Consecutive samples: one row each, one column a head, NaN where a head has no reading."""

    first_index: int
    field_nt: Floats


def encode_blocks(samples: Samples) -> bytes:
    """Whole blocks, as the instrument sends them. NaN is sent as the dead zone."""
    field_nt, mark = np.asarray(samples.field_nt, float), int.from_bytes(BLOCK_MARK, "little")
    return kernel.encode(field_nt, samples.first_index, NT_PER_COUNT, mark)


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
        buffer, counts = self._buffer + chunk, self.counts
        pieces, stray, torn, used = kernel.cut(buffer, _MARKS)
        self._buffer = buffer[used:]
        counts["stray bytes"] += stray
        counts["torn blocks"] += torn
        runs: list[tuple[int, list[Floats]]] = []
        for index, start, stop in pieces:
            if self._next_index is not None and index > self._next_index:
                counts["lost samples"] += index - self._next_index
            elif self._next_index is not None and index < self._next_index:
                counts["restarts"] += 1
            if not runs or index != self._next_index:
                runs.append((index, []))
            field_nt = np.empty(((stop - start) // BLOCK_BYTES * SAMPLES_PER_BLOCK, 2))
            dead, invalid = kernel.decode(buffer, start, NT_PER_COUNT, field_nt)
            counts["dead-zone samples"] += dead
            counts["invalid samples"] += invalid
            counts["samples"] += len(field_nt)
            runs[-1][1].append(field_nt)
            self._next_index = index + len(field_nt)
        return [
            Samples(index, parts[0] if len(parts) == 1 else np.concatenate(parts))
            for index, parts in runs
        ]
