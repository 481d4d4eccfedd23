"""What every driver shares: its link's log and replay, its report, and when it is faulty."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import ClassVar, TypeVar

from findfix.devices import diagnosis
from findfix.devices.links import Address, Endpoint, Link, open_host_side
from findfix.devices.raw_log import Origin, RawLog, RawLogReader
from findfix.devices.traffic import Meter, Playback, Tap
from findfix.errors import InputError
from findfix.moos.app import App, AppConfig
from findfix.params import param

# A fault's byte count is brought up to date this seldom, since each change is sent to the shore.
_RECOUNT_S = 30.0
_SHOWN_BINARY_BYTES = 16


@dataclass(frozen=True)
class DriverConfig(AppConfig):
    raw_log: bool | None = param(
        None, doc="Keep every byte, both ways. Unset, it does unless embedded.", example="true"
    )
    raw_log_dir: str = param("logs", doc="Where the numbered .raw files are written.")
    replay: str = param(
        "", doc="Play this raw log in place of the device. Nothing is sent.", example="a_001.raw"
    )


ConfigT = TypeVar("ConfigT", bound=DriverConfig)


class Driver(App[ConfigT]):
    """A subclass calls `open` as it starts, and then reads and writes `tap`.

    It calls `note_usable` and `reject` as it decodes, and `watch` at the end of each iteration.
    """

    device: ClassVar[diagnosis.Device]
    log_stem: ClassVar[str]
    unit: ClassVar[str]
    """What the device gives, in the plural."""

    def open(self, address: Address, peer: Endpoint | None = None) -> None:
        """`peer` is where datagrams are sent."""
        config, context = self.config, self.context
        self._link: Link
        if config.replay:
            log = RawLogReader(context.folder / config.replay)
            if log.origin.program not in ("", self.program):
                raise InputError(f"{log.path}: {log.origin.program} kept it, not {self.program}")
            self._link = Playback(log, context.port.now_s)
            address = log.origin.address or address
            # So that a line left over from the bench is not taken for a working device.
            self.fail_while("replay", f"Playing {config.replay}, not the device", is_yet=False)
        elif peer:
            self._link = context.network.udp(address.endpoint, peer)
        else:
            self._link = open_host_side(context.network, address)
        is_logged = not context.embedded if config.raw_log is None else config.raw_log
        start_log = self._start_log if is_logged and not config.replay else None
        self.tap = Tap(self._link, context.port.now_s, start_log)
        self.address, self.usable = address, Meter()
        self.counts: Counter[str] = Counter()
        self.usable_s = self.now_s
        self._used_bytes = 0
        self._fault, self._fault_gist, self._fault_s = "", ("", ""), -math.inf
        self.wait_while("device", f"No {self.unit} yet from {address}")

    def facts(self) -> dict[str, object]:
        """The device's live values, for the report."""
        return {}

    def note_usable(self, count: int = 1) -> None:
        self.usable.add(self.tap.received.latest_s, count)
        self.usable_s, self._used_bytes = self.now_s, self.tap.received.total
        self.wait_while("device", None)

    def reject(self, line: bytes, reason: str, is_brief: bool = False) -> None:
        self.counts["bad lines"] += 1
        cause = diagnosis.likely_cause(line, self.address, self.device, self.tap.last_sent)
        warn = self.warn_briefly if is_brief else self.appcast.warn
        warn("line", f"Ignored {diagnosis.quote(line)}: {reason}. {cause}")

    def warn_of_stream(self, fault: str, count: int) -> None:
        """For a binary stream, which has no line to quote."""
        cause = diagnosis.likely_cause(self.tap.last_received, self.address, self.device)
        self.appcast.warn(fault, f"{fault.capitalize()} from {self.address}. {cause}", count)

    def watch(self, headline: str | None, cause: str = "") -> None:
        """Be faulty while there is a `headline`. With no `cause`, the traffic suggests one."""
        self.warn_while("log", self.tap.log_problem)
        if not headline:
            self._fault = ""
            self.fail_while("device", None)
            return
        unused = self.tap.received.total - self._used_bytes
        recent = self.tap.last_received[-unused:] if unused else b""
        is_counted = bool(unused) or not (cause or self._link.problem)
        if problem := self._link.problem:
            cause = f"{problem.removeprefix(f'{self.address}: ')}. {diagnosis.link_cause(problem)}"
        elif not cause:
            cause = diagnosis.likely_cause(recent, self.address, self.device, self.tap.last_sent)
        is_current = self._fault_gist == (headline, cause)
        if not (self._fault and is_current and abs(self.now_s - self._fault_s) < _RECOUNT_S):
            self._fault_gist, self._fault_s = (headline, cause), self.now_s
            self._fault = f"{headline}: {cause.strip()}"
            if is_counted:
                self._fault += f" {unused} bytes came in {abs(self.now_s - self.usable_s):.0f} s"
                self._fault += f", ending {self._show(recent)}" if recent else ""
        self.wait_while("device", None)
        self.fail_while("device", self._fault)

    def stop(self) -> None:
        # So that the log has the last bytes too.
        self.tap.receive()
        self.tap.close_log()

    def report(self) -> str:
        tap, now_s = self.tap, self.now_s
        facts = {
            "link": f"replay of {self.config.replay}" if self.config.replay else self.address,
            self.unit: f"{self.usable.total}, at {self.usable.per_s(now_s):.1f} Hz",
            **self.facts(),
            **{name: count for name, count in self.counts.items() if count},
            "bytes in": f"{tap.received.total}, at {tap.received.per_s(now_s):.0f} a second",
            "bytes out": f"{tap.sent.total}, at {tap.sent.per_s(now_s):.0f} a second",
            "last in": self._show(tap.last_received),
            "last out": self._show(tap.last_sent),
            "raw log": tap.log.path if tap.log else "",
        }
        return "\n".join(f"{name:18} {value}" for name, value in facts.items() if value != "")

    def _show(self, raw: bytes) -> str:
        if raw and (self.device.is_text or diagnosis.is_text(raw)):
            return diagnosis.quote(diagnosis.last_line(raw))
        return raw[-_SHOWN_BINARY_BYTES:].hex(" ")

    def _start_log(self) -> RawLog:
        settings = self.context.mission.settings_for(self.context.alias, self.config_class)
        pairs = tuple((setting.key, setting.value) for setting in settings)
        origin = Origin(self.program, self.address, pairs)
        return RawLog(self.context.folder / self.config.raw_log_dir, self.log_stem, origin)
