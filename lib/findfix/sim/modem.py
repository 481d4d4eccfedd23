"""A Micromodem-2 as its host sees it."""

import base64
import math
from collections.abc import Callable
from dataclasses import dataclass, field

from findfix.devices import micromodem
from findfix.devices.micromodem import RATES, Sentence, frame, stamp

_DATA_TIMEOUT_S = 2.0
_HEADER_S, _FULL_PACKET_S, _MINI_S = 0.5, 3.0, 0.8
_MINI_BYTES = 90
_LOCKED_TO_GPS = 3 | 3 << 2
_FLEXIBLE, _BASE64 = "psk.packet.mod_hdr_version", "recv.base64data"
# Each is printed only while the setting of its name is 1.
_SWITCHED = ("CST", "XST", "TXP", "TXF", "RXD")
_TRANSMIT_MODES = {"hot": 1, "no_sync": 2, "inhibited": 3}
FAULTS = (*_TRANSMIT_MODES, "errors", "odd_lengths")
"""With errors it refuses everything. odd_lengths is the fault of firmware before 2.0.35490."""


@dataclass
class Burst:
    """One transmission. `kind` is legacy, flexible, ping or reply."""

    kind: str
    source: int
    destination: int
    rate: int = 1
    frames: list[bytes] = field(default_factory=list)
    start_s: float = 0.0
    wants_ack: int = 0
    outbound_s: float = 0.0
    """Of a reply: the travel time of the ping that it answers."""

    @property
    def air_s(self) -> float:
        share = len(self.frames) / RATES[self.rate].frames
        return _HEADER_S + _FULL_PACKET_S * share if self.frames else _MINI_S


class Modem:
    def __init__(self, address: int, transmit: Callable[[Burst], None]) -> None:
        self.output = b""
        self.fault = ""
        self.config = {"SRC": str(address), "SNV": "0", _FLEXIBLE: "0", _BASE64: "0", "DTO": "2"}
        self.config |= dict.fromkeys(_SWITCHED, "1")
        self._transmit = transmit
        self._reader = micromodem.Reader(needs_checksum=False)
        self._filling: tuple[Burst, int, float] | None = None
        self._sending: Burst | None = None
        self._announcing: tuple[Burst, int, float] | None = None
        self._received = 0

    @property
    def address(self) -> int:
        return int(self.config["SRC"])

    def feed(self, chunk: bytes, now_s: float) -> None:
        """Bytes from the host, if any; call it on every tick."""
        sentences, faults = self._reader.feed(chunk)
        for _ in faults:
            self._error(now_s, "NMEA", 12, "Unknown command")
        for sentence in sentences:
            try:
                self._obey(sentence, now_s)
            except ValueError:
                self._error(now_s, "NMEA", 11, "Bad arguments")
        if self._announcing and now_s >= self._announcing[2]:
            (announced, count, _), self._announcing = self._announcing, None
            self._say("CATXF", 0)
            self._report(announced, 0)
            self._ask(announced, count, now_s)
        if self._filling and now_s > self._filling[2]:
            self._error(now_s, "DATA_TIMEOUT", len(self._filling[0].frames) + 1, "")
            self._filling = None
        if (burst := self._sending) and now_s >= burst.start_s + burst.air_s:
            self._sending = None
            self._say("CATXF", sum(map(len, burst.frames)))
            self._report(burst, 0)

    def hear(
        self, burst: Burst, good: list[bool], travel_s: float, snr_db: float, now_s: float
    ) -> None:
        """`good` says which frames came through."""
        if burst.kind == "ping":
            self._say("CAMPA", burst.source, burst.destination)
            if burst.destination == self.address and self._sending is None:
                self._send(Burst("reply", self.address, burst.source, outbound_s=travel_s), now_s)
            return
        if burst.kind == "reply":
            for_us = burst.destination == self.address
            one_way_s = (burst.outbound_s + travel_s) / 2
            self._say("CAMPR", burst.source, burst.destination, f"{one_way_s:.4f}" * for_us)
            return
        if (burst.kind == "flexible") != (self.config[_FLEXIBLE] == "1"):
            return
        ends, frames = (burst.source, burst.destination), list(zip(burst.frames, good, strict=True))
        if burst.kind == "legacy":
            self._say("CACYC", 0, *ends, burst.rate, 0, len(frames))
            for number, (payload, is_good) in enumerate(frames, 1):
                if is_good:
                    self._say("CARXD", *ends, burst.wants_ack, number, payload.hex().upper())
            if not all(good):
                self._say("CAMSG", "BAD_CRC", good.count(False))
        else:
            listed = "".join(
                f"{int(ok)};{len(part)};{self._spell(part) * ok};" for part, ok in frames
            )
            lists = (listed, "") if sum(map(len, burst.frames)) <= _MINI_BYTES else ("", listed)
            self._say("CARDP", *ends, burst.rate, burst.wants_ack, 0, *lists)
        self._received += 1
        bad, kind = good.count(False), 3 if burst.kind == "legacy" else 5
        arrival = stamp(burst.start_s + travel_s, "%Y%m%d%H%M%S.%f")
        self._say(
            *("CACST", 8, int(bad > 0), arrival, _LOCKED_TO_GPS, 1500, 25, 100, 150, 0, 0, 0, 0, 0),
            *(burst.rate, *ends, 3 * (bad > 0), kind, len(good), bad, 150),
            *(
                f"{snr_db:.1f}",
                f"{snr_db - 3:.1f}",
                -100,
                f"{3 - snr_db:.1f}",
                -1,
                0.0,
                40,
                25_000,
                5000,
            ),
            *(self._received, burst.rate, len(good), bad),
        )

    def _obey(self, sentence: Sentence, now_s: float) -> None:
        kind = sentence.kind
        if self.fault == "errors":
            self._error(now_s, "NMEA", 12, "Unknown command")
        elif kind == "CCCFG":
            name = sentence.text(0)
            self.config[name] = str(sentence.whole(1)) if name in self.config else sentence.text(1)
            self._say("CACFG", name, self.config[name])
        elif kind == "CCCFQ":
            for name in self.config if sentence.text(0) == "ALL" else sentence.fields[:1]:
                self._say("CACFG", name, self.config.get(name, ""))
        elif kind == "CCTXD" and self._filling:
            self._fill(bytes.fromhex(sentence.text(3)), sentence.whole(2), now_s)
        elif kind not in ("CCCYC", "CCTDP", "CCMPC"):
            self._error(now_s, "NMEA", 12, "Unknown command")
        elif self._sending or self._filling or self._announcing:
            self._error(now_s, "TX", 1, "Busy")
        else:
            self._begin(sentence, now_s)

    def _begin(self, sentence: Sentence, now_s: float) -> None:
        if sentence.kind == "CCMPC":
            self._say("CAMPC", sentence.whole(0), sentence.whole(1))
            self._send(Burst("ping", self.address, sentence.whole(1)), now_s)
        elif sentence.kind == "CCCYC":
            source, destination, rate, _, count = map(sentence.whole, range(1, 6))
            if not (0 <= rate < len(RATES) and 1 <= count <= RATES[rate].frames):
                raise ValueError
            self._say("CACYC", *sentence.fields)
            burst = Burst("legacy", source, destination, rate)
            if rate == 0 and self.fault not in _TRANSMIT_MODES:
                # The cycle's start is a transmission of its own, before the data are asked for.
                self._say("CATXP", 0)
                burst.start_s = now_s
                self._announcing = burst, count, now_s + _MINI_S
            else:
                self._ask(burst, count, now_s)
        else:
            rate, payload = sentence.whole(1), bytes.fromhex(sentence.text(4))
            if rate not in micromodem.FLEXIBLE_RATES or not 0 < len(payload) <= math.prod(
                RATES[rate]
            ):
                raise ValueError
            if self.fault == "odd_lengths" and len(payload) % 2:
                # What the real fault does is not published. Here it spoils the last byte.
                payload = payload[:-1] + bytes([payload[-1] ^ 0xFF])
            size = RATES[rate].frame_bytes
            frames = [payload[at : at + size] for at in range(0, len(payload), size)]
            self._say("CATDP", 0, 0, sentence.whole(0), rate, 0, 0, len(payload))
            self._send(Burst("flexible", self.address, sentence.whole(0), rate, frames), now_s)

    def _ask(self, burst: Burst, count: int, now_s: float) -> None:
        self._filling = burst, count, now_s + _DATA_TIMEOUT_S
        size, number = RATES[burst.rate].frame_bytes, len(burst.frames) + 1
        self._say("CADRQ", stamp(now_s, "%H%M%S"), burst.source, burst.destination, 0, size, number)

    def _fill(self, payload: bytes, wants_ack: int, now_s: float) -> None:
        assert self._filling
        burst, count, _ = self._filling
        if len(payload) > RATES[burst.rate].frame_bytes:
            raise ValueError
        burst.frames.append(payload)
        burst.wants_ack, self._filling = wants_ack, None
        self._say("CATXD", burst.source, burst.destination, wants_ack, len(payload))
        if len(burst.frames) < count:
            self._ask(burst, count, now_s)
        else:
            self._send(burst, now_s)

    def _send(self, burst: Burst, now_s: float) -> None:
        burst.start_s = math.floor(now_s) + 1.0 if self.config["SNV"] == "1" else now_s
        if self.fault in _TRANSMIT_MODES:
            self._report(burst, _TRANSMIT_MODES[self.fault])
            return
        self._sending = burst
        self._say("CATXP", sum(map(len, burst.frames)))
        self._transmit(burst)

    def _report(self, burst: Burst, mode: int) -> None:
        when = stamp(burst.start_s, "%Y%m%d"), stamp(burst.start_s, "%H%M%S.%f")
        route = burst.rate, burst.source, burst.destination, burst.wants_ack
        count, size = len(burst.frames), sum(map(len, burst.frames))
        sent = (count, count, 3, size) if mode == 0 else (count, 0, 3, 0)
        self._say("CAXST", 6, *when, _LOCKED_TO_GPS, mode, 200, 5000, 25_000, *route, *sent)

    def _spell(self, payload: bytes) -> str:
        is_base64 = self.config[_BASE64] == "1"
        return base64.b64encode(payload).decode() if is_base64 else payload.hex().upper()

    def _error(self, now_s: float, module: str, number: int, text: str) -> None:
        self._say("CAERR", stamp(now_s, "%H%M%S"), module, number, text)

    def _say(self, *parts: object) -> None:
        kind = str(parts[0])
        if kind[2:] not in _SWITCHED or self.config[kind[2:]] == "1":
            self.output += frame(kind, *parts[1:])
