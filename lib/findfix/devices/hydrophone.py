"""Hydrophone samples: our own stream format, and WAV files.

A stream is a run of blocks. Each has the mark `FFA1`, the sample rate (uint32), the index of its
first sample (uint64), that sample's time in seconds (float64), the number of samples (uint32),
and then the samples (int16), all little-endian. For travel times, the stamps must come from a
clock that is locked to the beacon's, such as one disciplined by GPS.
"""

import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from findfix.devices.wav import Wav
from findfix.numerics.arrays import Floats

MARK = b"FFA1"
_HEAD = struct.Struct("<4sIQdI")
MAX_BLOCK_SAMPLES = 30_000
"""So that a block fits in one datagram."""


class Audio(NamedTuple):
    rate_hz: int
    first_index: int
    time_s: float
    samples: Floats


def encode_block(audio: Audio) -> bytes:
    counts = np.clip(audio.samples, -32768, 32767).astype("<i2")
    return _HEAD.pack(MARK, *audio[:3], len(counts)) + counts.tobytes()


class Decoder:
    def __init__(self) -> None:
        self.stray_bytes = 0
        self._buffer = b""

    def feed(self, chunk: bytes) -> list[Audio]:
        buffer, at, blocks = self._buffer + chunk, 0, []
        while len(buffer) - at >= _HEAD.size:
            mark, rate_hz, index, time_s, count = _HEAD.unpack_from(buffer, at)
            if mark != MARK or count > MAX_BLOCK_SAMPLES or not math.isfinite(time_s):
                found = buffer.find(MARK, at + 1)
                skip_to = found if found >= 0 else len(buffer) - len(MARK) + 1
                self.stray_bytes += skip_to - at
                at = skip_to
            elif len(buffer) - at >= _HEAD.size + 2 * count:
                samples = np.frombuffer(buffer, "<i2", count, at + _HEAD.size).astype(np.float32)
                blocks.append(Audio(rate_hz, index, time_s, samples))
                at += _HEAD.size + 2 * count
            else:
                break
        self._buffer = buffer[at:]
        return blocks


def read_wav(path: Path, start_s: float, channel: int = 1) -> Iterator[Audio]:
    """One channel of a file, counted from 1, a quarter of a second at a time."""
    wav = Wav(path, channel)
    return (Audio(wav.rate_hz, at, start_s + at / wav.rate_hz, part) for at, part in wav.blocks())
