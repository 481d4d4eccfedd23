"""The host's side of the conversation with a Micromodem. Bytes and times go in; bytes come out."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from findfix.devices import micromodem
from findfix.devices.diagnosis import quote
from findfix.devices.links import retry_wait_s
from findfix.devices.micromodem import BROADCAST, RATES, Sentence, Statistics, frame
from findfix.params import param

_QUIET_S = 1.5
_ANSWER_S = 4.0
_CYCLE_S = 10.0
_CHECK_S = 30.0
_LONGEST_RETRY_S = 60.0
# With nothing more to send, a transmitter cannot show that it has recovered.
_FORGET_FAILURE_S = 300.0
_FAILURES_FOR_FAULT = 3
# The modem keeps its settings, and its last user may have turned these sentences off.
_NEEDED_SENTENCES = ("CST", "XST", "TXP", "TXF", "RXD")
# Firmware that is too old to have these behaves as if they were 0.
_NEWER_SETTINGS = ("psk.packet.mod_hdr_version", "recv.base64data")


@dataclass(frozen=True)
class ModemSettings:
    modem_id: int = param(doc="This node's address.", low=1, high=8, example="1")
    rate: int = param(1, doc="The modem's rate. At 1 a packet holds 192 bytes.", low=0, high=6)
    packets: Literal["legacy", "flexible"] = param(
        "legacy", doc="Cycles, or flexible packets. All nodes must agree."
    )
    synchronous: bool = param(
        True, doc="Send on the second, so that locked clocks give travel times."
    )

    def __post_init__(self) -> None:
        if self.packets == "flexible" and self.rate not in micromodem.FLEXIBLE_RATES:
            raise ValueError("flexible packets need rate 1, 3 or 5")


@dataclass
class Heard:
    frames: list[tuple[int, bytes]] = field(default_factory=list)
    """Each with its source."""
    statistics: list[Statistics] = field(default_factory=list)
    pings: list[tuple[int, float]] = field(default_factory=list)
    """Each reply's source, and one-way travel time."""
    faults: list[str] = field(default_factory=list)
    rejected: list[tuple[bytes, str]] = field(default_factory=list)
    """Each line that was not understood, and why."""
    answers: int = 0
    """How many sentences were the modem's own, and no complaint."""
    has_sent: bool = False
    is_sending: list[bool] = field(default_factory=list)
    """Each start and end of a transmission."""


class ModemDriver:
    def __init__(
        self, settings: ModemSettings, write: Callable[[bytes], None], warp: float = 1.0
    ) -> None:
        """The wait for an answer is stretched by `warp`."""
        self.firmware: tuple[int, ...] | None = None
        self.was_configured = False
        self._settings, self._write = settings, write
        self._answer_s = max(_ANSWER_S, warp)
        self._reader = micromodem.Reader(needs_checksum=True)
        self._wanted = {
            "SRC": str(settings.modem_id),
            "SNV": str(int(settings.synchronous)),
            **dict.fromkeys(_NEEDED_SENTENCES, "1"),
            "psk.packet.mod_hdr_version": str(int(settings.packets == "flexible")),
            "recv.base64data": "0",
        }
        self._unset = dict(self._wanted)
        self._unproven = {name for name in _NEWER_SETTINGS if self._wanted[name] == "0"}
        """Settings that the modem may lack with no harm, until it shows that it has them."""
        self._heard_s = self._config_s = self._asked_s = self._sent_s = -math.inf
        self._awaited: set[str] = set()
        """The settings that we have asked about, and not yet heard as we want them."""
        self._was_answered, self._refusal = False, ""
        """Since we last asked: whether the modem has spoken, and its latest objection."""
        self._setup_problem: tuple[str, str] | None = None
        self._setup_failed_s = 0.0
        self._sending: list[bytes] | None = None
        self._reports_due = 0
        self._is_on_air = False
        self._failures, self._failure, self._first_failure_s = 0, "", 0.0

    @property
    def problem(self) -> tuple[str, str] | None:
        """Why the modem is of no use: a headline, and the cause if the modem has given one."""
        if self._setup_problem or self._failures < _FAILURES_FOR_FAULT:
            return self._setup_problem
        return "The modem cannot transmit", self._failure

    def is_ready(self, now_s: float) -> bool:
        """Not while a configuration dump is still arriving: the modem would miss our sentence."""
        if self._unset or self._sending is not None or abs(now_s - self._config_s) < _QUIET_S:
            return False
        rest_s = retry_wait_s(now_s - self._first_failure_s, 0.0, 2 * _LONGEST_RETRY_S)
        return not self._failures or abs(now_s - self._sent_s) >= rest_s

    def send(self, frames: list[bytes], now_s: float) -> None:
        settings = self._settings
        self._sending, self._sent_s = frames, now_s
        # At rate 0 the cycle's start is a transmission of its own.
        self._reports_due = 2 if settings.rate == 0 else 1
        if settings.packets == "legacy":
            self._write(
                frame("CCCYC", 0, settings.modem_id, BROADCAST, settings.rate, 0, len(frames))
            )
        else:
            size = RATES[settings.rate].frame_bytes
            payload = b"".join(part.ljust(size, b"\0") for part in frames[:-1]) + frames[-1]
            # Firmware before 2.0.35490 mishandles an odd length, and a spare zero harms no frame.
            payload += b"\0" * (len(payload) % 2)
            self._write(frame("CCTDP", BROADCAST, settings.rate, 0, 0, payload.hex().upper()))

    def ping(self, destination: int) -> None:
        self._write(frame("CCMPC", self._settings.modem_id, destination))

    def feed(self, chunk: bytes, now_s: float) -> Heard:
        """Call it on every tick, with or without bytes."""
        sentences, rejected = self._reader.feed(chunk)
        heard = Heard(rejected=rejected)
        # A GPS, or an echo of our own words, is no sign of a modem.
        for sentence in (one for one in sentences if one.kind.startswith("CA")):
            self._was_answered = True
            try:
                self._hear(sentence, now_s, heard)
            except ValueError as error:
                heard.rejected.append((sentence.line, str(error)))
        if self._sending is not None and abs(now_s - self._sent_s) > _CYCLE_S:
            heard.faults.append("a transmission did not finish")
            self._fail("Its transmissions do not finish.", now_s, heard)
            self._unset = dict(self._wanted)
        if self._failures and now_s - max(self._sent_s, self._first_failure_s) > _FORGET_FAILURE_S:
            self._failures = 0
        self._keep_configured(now_s)
        return heard

    def _keep_configured(self, now_s: float) -> None:
        is_late = abs(now_s - self._asked_s) > self._answer_s
        if self._awaited and (self._refusal or is_late) and self._can_do_without(self._awaited):
            for name in self._awaited:
                self._unset.pop(name, None)
            self._awaited = set()
        if self._awaited and is_late:
            self._give_up_asking(now_s)
        if not (self._awaited or self._unset):
            self._setup_problem, self.was_configured = None, True
        if self._awaited or abs(now_s - self._config_s) < _QUIET_S:
            return
        if self._unset:
            self._ask_for_settings(now_s)
        elif abs(now_s - self._heard_s) > _CHECK_S:
            self._ask(frame("CCCFQ", "SRC"), {"SRC"}, now_s)

    def _can_do_without(self, names: set[str]) -> bool:
        return names <= self._unproven

    def _ask_for_settings(self, now_s: float) -> None:
        names = list(self._unset)
        if self._setup_problem:
            wait_s = retry_wait_s(now_s - self._setup_failed_s, _ANSWER_S, _LONGEST_RETRY_S)
            if abs(now_s - self._asked_s) < wait_s:
                return
            if self._was_answered:
                # One at a time, in case it was the burst that the modem could not take.
                names = names[:1]
        lines = b"".join(frame("CCCFG", name, self._unset[name]) for name in names)
        self._ask(lines, set(names), now_s)

    def _ask(self, lines: bytes, names: set[str], now_s: float) -> None:
        self._awaited, self._asked_s, self._was_answered, self._refusal = names, now_s, False, ""
        self._write(lines)

    def _give_up_asking(self, now_s: float) -> None:
        if not self._setup_problem:
            self._setup_failed_s = now_s
        if self._was_answered:
            name = next(name for name in self._wanted if name in self._awaited)
            cause = self._refusal or "It speaks but does not answer: is the wire to it connected?"
            self._setup_problem = f"The modem does not take {name} = {self._wanted[name]}", cause
            self._unset.setdefault(name, self._wanted[name])
        else:
            # It may have lost power, and its settings with it.
            self._setup_problem, self._unset = ("No modem answers", ""), dict(self._wanted)
        self._awaited = set()

    def _hear(self, sentence: Sentence, now_s: float, heard: Heard) -> None:
        kind = sentence.kind
        if kind == "CAERR":
            self._hear_error(sentence, now_s, heard)
            return
        if kind == "CACFG":
            self._hear_setting(sentence.text(0), sentence.text(1), now_s)
        elif kind == "CAREV":
            if sentence.text(1) == "INIT":
                self._sending, self._unset = None, dict(self._wanted)
            if sentence.text(1) != "COPROC" and (
                digits := re.match(r"v?(\d+)\.(\d+)\.(\d+)", sentence.text(2))
            ):
                self.firmware = tuple(map(int, digits.groups()))
        elif kind == "CADRQ":
            number, frames = sentence.whole(5), self._sending or []
            payload = frames[number - 1] if 1 <= number <= len(frames) else b""
            self._write(
                frame("CCTXD", sentence.whole(1), sentence.whole(2), 0, payload.hex().upper())
            )
        elif kind in ("CATXP", "CATXF"):
            self._is_on_air = kind == "CATXP"
            heard.is_sending.append(self._is_on_air)
        elif kind == "CAXST":
            self._hear_transmission(sentence, now_s, heard)
        else:
            self._hear_reception(sentence, heard)
        self._heard_s = now_s
        heard.answers += 1

    def _hear_setting(self, name: str, value: str, now_s: float) -> None:
        self._config_s = now_s
        self._unproven.discard(name)
        if self._wanted.get(name) == value:
            self._unset.pop(name, None)
            if name in self._awaited and self._setup_problem:
                # It is back, so the next setting need not wait.
                self._setup_failed_s, self._asked_s = now_s, -math.inf
            self._awaited.discard(name)
        elif name in self._wanted:
            self._unset[name] = self._wanted[name]
            self._refusal = f"It keeps {name} at {value}."

    def _hear_error(self, sentence: Sentence, now_s: float, heard: Heard) -> None:
        self._refusal = "It answers $CAERR: is it another model or firmware, or is the line noisy?"
        # Old firmware objects to a newer setting at every start, and that is no news.
        if not (self._awaited and self._can_do_without(self._awaited)):
            heard.faults.append(f"it reports {quote(sentence.line)}")
        if self._sending is not None:
            self._fail(f"It reports {','.join(sentence.fields[1:])}.", now_s, heard)

    def _hear_transmission(self, sentence: Sentence, now_s: float, heard: Heard) -> None:
        if failure := micromodem.transmit_failure(sentence):
            self._fail(failure, now_s, heard)
            # Being late is our own slip. The rest are the modem's state, and need no repeating.
            if failure != micromodem.DATA_TOO_LATE:
                self._failures = max(self._failures, _FAILURES_FOR_FAULT)
            return
        self._failures, self._reports_due = 0, self._reports_due - 1
        if self._sending is not None and self._reports_due == 0:
            heard.has_sent, self._sending = True, None

    def _fail(self, cause: str, now_s: float, heard: Heard) -> None:
        """The transmission is over, and its messages stay in the queue."""
        if not self._failures:
            self._first_failure_s = now_s
        self._failures, self._failure, self._sending = self._failures + 1, cause, None
        if self._is_on_air:
            self._is_on_air = False
            heard.is_sending.append(False)

    def _hear_reception(self, sentence: Sentence, heard: Heard) -> None:
        if sentence.kind == "CARXD":
            # An empty frame answers a request for data that came too late.
            if payload := bytes.fromhex(sentence.text(4)):
                heard.frames.append((sentence.whole(0), payload))
        elif sentence.kind in ("CARDP", "CARFP"):
            source, parts = micromodem.flexible_frames(sentence)
            size = RATES[self._settings.rate].frame_bytes
            good = [part for part in parts if part is not None]
            # The modem may cut a packet differently from us, so of a damaged one only whole
            # frames of our own size are safe.
            payload = b"".join(
                part for part in good if len(good) == len(parts) or len(part) == size
            )
            heard.frames += [
                (source, payload[at : at + size]) for at in range(0, len(payload), size)
            ]
        elif sentence.kind == "CACST":
            heard.statistics += filter(None, [micromodem.parse_statistics(sentence, self.firmware)])
        elif sentence.kind == "CAMPR" and sentence.text(2):
            heard.pings.append((sentence.whole(0), sentence.number(2)))
        elif sentence.kind == "CACMR" and sentence.text(0) == "PNR":
            # A bystander hears the reply too, but did not time it.
            is_ours = sentence.whole(3) == self._settings.modem_id
            if is_ours and sentence.text(4):
                heard.pings.append((sentence.whole(2), sentence.number(4)))
