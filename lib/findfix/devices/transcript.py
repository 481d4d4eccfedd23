"""A link's traffic as lines for a person to read."""

import re
from collections.abc import Callable

from findfix.devices.diagnosis import escape, is_text
from findfix.devices.raw_log import Record

_HELD_S = 1.0
_ROW_BYTES = 24


class Transcript:
    """Text is joined into its lines, however the link cut it up. Other bytes are shown in hex."""

    def __init__(self, show: Callable[[float, str], None], is_hex: bool = False) -> None:
        """`show` is given each line with its time. `is_hex` shows every byte, even of text."""
        self._show, self._is_hex = show, is_hex
        self._held: dict[bool, Record] = {}

    def add(self, record: Record) -> None:
        self.flush(record.time_s)
        time_s, raw, is_sent = record
        if self._is_hex or (len(raw) > _ROW_BYTES and not is_text(raw)):
            self.flush()
            self._write(record)
            return
        since_s, start, _ = self._held.pop(is_sent, Record(time_s, b""))
        *lines, rest = re.split(rb"[\r\n]+", start + raw)
        for line in filter(None, lines):
            self._write(Record(time_s, line, is_sent))
        if rest:
            self._held[is_sent] = Record(time_s if lines else since_s, rest, is_sent)

    def flush(self, now_s: float = float("inf")) -> None:
        """Show what has waited too long for the end of its line."""
        for is_sent, held in list(self._held.items()):
            if abs(now_s - held.time_s) > _HELD_S:
                self._write(self._held.pop(is_sent))

    def _write(self, record: Record) -> None:
        time_s, raw, is_sent = record
        arrow = ">" if is_sent else "<"
        if self._is_hex:
            for at in range(0, len(raw), _ROW_BYTES):
                row = raw[at : at + _ROW_BYTES]
                letters = re.sub(rb"[^ -~]", b".", row).decode()
                self._show(time_s, f"{arrow} {row.hex(' '):{3 * _ROW_BYTES}} {letters}")
        elif is_text(raw):
            self._show(time_s, f"{arrow} {escape(raw)}")
        else:
            more = " ..." if len(raw) > _ROW_BYTES else ""
            self._show(time_s, f"{arrow} [{len(raw)} bytes] {raw[:_ROW_BYTES].hex(' ')}{more}")
