"""The WHOI Micromodem-2's sentences. None of this has been tried on a modem."""

import datetime
import functools
import operator
import re
from typing import NamedTuple

from findfix.files.text import parse_number

MAX_SENTENCE_BYTES = 8192
BROADCAST = 0
DATA_TOO_LATE = "Our data came too late."
_BIT_FIELD_FIRMWARE = (2, 0, 26038)
# Source 4 is the modem's own clock, running free since the last pulse.
_EXTERNAL_PPS = 3
_MINI_PACKETS = (2, 4)
_TRANSMIT_FAILURES = {
    0: "",
    1: "Its amplifier is too hot.",
    2: "It has no sync pulse: connect the PPS, or set synchronous = false.",
    3: "Its transmitter is inhibited.",
    4: DATA_TOO_LATE,
}


class Rate(NamedTuple):
    frames: int
    frame_bytes: int


RATES = (
    Rate(1, 32),
    Rate(3, 64),
    Rate(3, 64),
    Rate(2, 256),
    Rate(2, 256),
    Rate(8, 256),
    Rate(6, 32),
)
FLEXIBLE_RATES = (1, 3, 5)


class Sentence(NamedTuple):
    kind: str
    fields: list[str]

    def whole(self, index: int) -> int:
        return int(self.number(index))

    def number(self, index: int) -> float:
        return parse_number(self.text(index))

    def text(self, index: int) -> str:
        if index >= len(self.fields):
            raise ValueError(f"{self.kind} has too few fields")
        return self.fields[index]

    @property
    def line(self) -> bytes:
        return frame(self.kind, *self.fields).rstrip()


def frame(kind: str, *fields: object) -> bytes:
    body = ",".join([kind, *map(str, fields)]).encode("ascii")
    return b"$%s*%02X\r\n" % (body, functools.reduce(operator.xor, body))


class Reader:
    """Cuts a byte stream into sentences. A checksum that is there must hold."""

    def __init__(self, needs_checksum: bool) -> None:
        self._needs_checksum = needs_checksum
        self._buffer = b""

    def feed(self, chunk: bytes) -> tuple[list[Sentence], list[tuple[bytes, str]]]:
        """The good sentences, and each piece that was not one, with the reason."""
        # A sentence torn off mid-line is followed straight away by the next one's $.
        *pieces, self._buffer = re.split(rb"[\r\n]+|(?=\$)", self._buffer + chunk)
        if len(self._buffer) > MAX_SENTENCE_BYTES:
            pieces, self._buffer = [*pieces, self._buffer.removeprefix(b"$")], b""
        sentences, faults = [], []
        for piece in filter(None, pieces):
            parts = re.fullmatch(rb"\$([A-Z0-9]{5,6}(?:,[ -)+-~]*)?)(?:\*([0-9A-Fa-f]{2}))?", piece)
            if parts is None:
                faults.append((piece, "not a sentence"))
            elif parts[2] is None and self._needs_checksum:
                faults.append((piece, "not a sentence, as it has no checksum"))
            elif parts[2] and int(parts[2], 16) != (
                xor := functools.reduce(operator.xor, parts[1])
            ):
                faults.append((piece, f"bad checksum, where we make it {xor:02X}"))
            else:
                kind, *fields = parts[1].decode().split(",")
                sentences.append(Sentence(kind, fields))
        return sentences, faults


class Statistics(NamedTuple):
    """Of one reception, from $CACST."""

    is_good: bool
    arrival_fraction_s: float
    """Past the second. With both clocks locked, it is the travel time less any whole seconds."""
    clock_is_locked: bool
    rate: int
    source: int
    frames: int
    bad_frames: int
    snr_in_db: float
    snr_out_db: float
    doppler_mps: float
    arrival_second: int = 0
    """Of the minute, by the modem's clock."""
    is_mini: bool = False
    """Such as a ping's reply, which is not sent on the second."""


def parse_statistics(sentence: Sentence, firmware: tuple[int, ...] | None) -> Statistics | None:
    """None for a timeout, which has nothing to report."""
    version = sentence.whole(0) if sentence.whole(0) >= 6 else 0
    rest = Sentence(sentence.kind, sentence.fields[1:] if version else sentence.fields)
    if rest.whole(0) == 2:
        return None
    clock = rest.whole(2)
    has_bit_field = clock > 3 or (firmware >= _BIT_FIELD_FIRMWARE if firmware else version >= 8)
    return Statistics(
        rest.whole(0) == 0,
        parse_number("0." + rest.text(1).partition(".")[2]),
        clock >> 2 & 7 == _EXTERNAL_PPS if has_bit_field else bool(clock & 2),
        rest.whole(12),
        rest.whole(13),
        rest.whole(17),
        rest.whole(18),
        rest.number(20),
        rest.number(21),
        rest.number(25),
        int(parse_number(rest.text(1).partition(".")[0][-2:] or "0")),
        rest.whole(16) in _MINI_PACKETS,
    )


def transmit_failure(sentence: Sentence) -> str:
    """From $CAXST: why nothing went into the water, or "" if it did."""
    # Older firmware has no version, and starts with the date.
    mode = sentence.whole(3 if sentence.whole(0) > 19_700_000 else 4)
    return _TRANSMIT_FAILURES.get(mode, f"It reports mode {mode}.")


def flexible_frames(sentence: Sentence) -> tuple[int, list[bytes | None]]:
    """From $CARDP or $CARFP: the source, and each frame, or None for one that failed its CRC."""
    source, first = (0, 5) if sentence.kind == "CARDP" else (2, 9)
    frames: list[bytes | None] = []
    for listed in (sentence.text(first), "".join(sentence.fields[first + 1 : first + 2])):
        cells = listed.split(";")
        for at in range(0, len(cells) - 2, 3):
            frames.append(bytes.fromhex(cells[at + 2]) if cells[at] == "1" else None)
    return sentence.whole(source), frames


def stamp(unix_s: float, layout: str) -> str:
    """`unix_s` may be a warped MOOS time, thousands of years ahead."""
    epoch = datetime.datetime(1970, 1, 1)
    return (epoch + datetime.timedelta(seconds=unix_s % 4_102_444_800)).strftime(layout)
