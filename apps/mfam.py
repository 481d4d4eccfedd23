from collections import Counter
from dataclasses import dataclass

import numpy as np

from findfix.devices import mfam
from findfix.devices.clock import DeviceClock
from findfix.devices.links import Address, Chunk, open_host_side
from findfix.devices.raw_log import RawLog
from findfix.messages.magnetics import MAG_FIELD, MAG_SAMPLES, SampleBlock
from findfix.messages.message import Message
from findfix.messages.team import MISSION_START, SENSOR_HEALTH, SENSOR_MFAM, is_enabled
from findfix.moos.app import App, AppConfig, on
from findfix.moos.process import entry_point
from findfix.params import param

_FAULTS = ("torn blocks", "stray bytes", "lost samples", "invalid samples", "restarts")


@dataclass(frozen=True)
class MfamConfig(AppConfig):
    app_tick: float = param(2.0, doc="Blocks of samples posted per second.", low=0.1, high=25)
    source: Address = param(
        Address("tcp", "127.0.0.1", 21000),
        doc="tcp:host:port to connect to, udp:host:port to listen on, or serial:device:baud.",
    )
    raw_log: bool = param(True, doc="Keep every byte received: about 117 MB an hour.")
    raw_log_dir: str = param("logs", doc="Where mfam_001.raw, mfam_002.raw, ... are written.")
    timeout_s: float = param(5.0, doc="Warn after this long with no usable reading.", low=0.1)


class Mfam(App[MfamConfig]):
    """Reads a Geometrics MFAM's 1 kHz blocks, and posts both heads with their sample times."""

    program = "iMFAM"
    config_class = MfamConfig
    publishes = (MAG_SAMPLES, MAG_FIELD, SENSOR_HEALTH)

    def start(self) -> None:
        self._link = open_host_side(self.context.network, self.config.source)
        self._decoder = mfam.Decoder()
        self._clock = DeviceClock()
        self._log: RawLog | None = None
        self._warned: Counter[str] = Counter()
        self._sample_s = self._reading_s = self.now_s
        self._is_enabled = True
        self._health = ""
        self.wait_while("device", f"No samples yet from {self.config.source}")

    @on(SENSOR_MFAM)
    def _on_settings(self, message: Message) -> None:
        self._is_enabled = is_enabled(message.text)

    @on(MISSION_START)
    def _on_mission(self, message: Message) -> None:
        if self._log:
            self._log.close()
        self._log = None

    def iterate(self) -> None:
        chunks = self._link.receive()
        if chunks and self.config.raw_log and self._is_enabled:
            self._keep(chunks)
        for time_s, samples in self._decode(chunks):
            if self._is_enabled:
                self.post(MAG_SAMPLES, SampleBlock(mfam.RATE_HZ, *samples).encode(), time_s)
            self._sample_s = self.now_s
            self.wait_while("device", None)
            if len(valid_nt := samples.field_nt[np.isfinite(samples.field_nt)]):
                self._reading_s = self.now_s
                middle_s = time_s + len(samples.field_nt) / (2 * mfam.RATE_HZ)
                self.post(MAG_FIELD, valid_nt.mean(), middle_s)
        for fault in _FAULTS:
            if new := self._decoder.counts[fault] - self._warned[fault]:
                self._warned[fault] += new
                self.appcast.warn(fault, f"MFAM stream: {fault}", new)
        health, problem = self._check_health()
        # A dead zone is a fault only on a lane, which is for pMagDetect to say.
        self.fail_while("silence", problem if health == "silent" else None)
        self.warn_while("reading", problem if health == "no_reading" else None)
        if health != self._health:
            self._health = health
            self.post(SENSOR_HEALTH, f"sensor=mfam,state={health}")

    def stop(self) -> None:
        if self._log:
            self._keep(self._link.receive())
            self._log.close()

    def report(self) -> str:
        counts = self._decoder.counts
        lines = [f"{name:18} {counts[name]}" for name in ("samples", "dead-zone samples", *_FAULTS)]
        log = self._log.path if self._log else "off"
        return "\n".join([f"{'source':18} {self.config.source}", f"{'raw log':18} {log}", *lines])

    def _decode(self, chunks: list[Chunk]) -> list[tuple[float, mfam.Samples]]:
        """Unbroken runs of samples, each with the time of its first."""
        runs: list[tuple[float, mfam.Samples]] = []
        for arrival_s, payload in chunks:
            for first, field_nt in self._decoder.feed(payload):
                end_s = self._clock.stamp((first + len(field_nt)) / mfam.RATE_HZ, arrival_s)
                if runs and runs[-1][1].first_index + len(runs[-1][1].field_nt) == first:
                    first, earlier_nt = runs.pop()[1]
                    field_nt = np.concatenate([earlier_nt, field_nt])
                runs.append((end_s - len(field_nt) / mfam.RATE_HZ, mfam.Samples(first, field_nt)))
        return runs

    def _keep(self, chunks: list[Chunk]) -> None:
        try:
            self._log = self._log or RawLog(self.context.folder / self.config.raw_log_dir, "mfam")
            self._log.write(chunks)
            self.warn_while("log", None)
        except OSError as error:
            self.warn_while("log", f"Cannot write the raw log: {error}")

    def _check_health(self) -> tuple[str, str | None]:
        if not self._is_enabled:
            return "off", None
        if self.is_overdue(self._sample_s, self.config.timeout_s):
            return "silent", f"No samples from {self._link.problem or self.config.source}"
        if self.is_overdue(self._reading_s, self.config.timeout_s):
            return "no_reading", "Neither head has a reading: dead zone, or still starting"
        return "ok", None


main = entry_point(Mfam)
