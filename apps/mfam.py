import math
from dataclasses import dataclass

import numpy as np

from findfix.apps.driver import Driver, DriverConfig
from findfix.apps.sim_port import own_address
from findfix.devices import diagnosis, mfam
from findfix.devices.clock import DeviceClock
from findfix.devices.links import Address, Chunk
from findfix.messages.magnetics import MAG_FIELD, MAG_SAMPLES, SampleBlock
from findfix.messages.message import Message
from findfix.messages.team import MISSION_START, SENSOR_HEALTH, SENSOR_MFAM, is_enabled
from findfix.moos.app import on
from findfix.moos.process import entry_point
from findfix.params import param

_LINK_FAULTS = ("torn blocks", "stray bytes", "lost samples")
_SENSOR_FAULTS = ("invalid samples", "restarts")


@dataclass(frozen=True)
class MfamConfig(DriverConfig):
    app_tick: float = param(2.0, doc="Blocks of samples posted per second.", low=0.1, high=25)
    source: Address = param(
        Address("tcp", "127.0.0.1", 21000),
        doc="tcp:host:port to connect to, udp:host:port to listen on, or serial:device:baud.",
    )
    raw_log: bool = param(True, doc="Keep every byte received: about 117 MB an hour.")
    timeout_s: float = param(5.0, doc="A fault after this long with no usable reading.", low=0.1)


class Mfam(Driver[MfamConfig]):
    """Reads a Geometrics MFAM's 1 kHz blocks, and posts both heads with their sample times."""

    program = "iMFAM"
    config_class = MfamConfig
    publishes = (MAG_SAMPLES, MAG_FIELD, SENSOR_HEALTH)
    device, log_stem, unit = diagnosis.MFAM, "mfam", "samples"

    def start(self) -> None:
        self.open(own_address(self.config.source, self.context.mission))
        self._decoder = mfam.Decoder()
        self._clock = DeviceClock()
        self._block_s, self._dead_zone_s = self.now_s, -math.inf
        self._heads_nt: list[float] = []
        self._is_enabled = True
        self._health = ""

    @on(SENSOR_MFAM)
    def _on_settings(self, message: Message) -> None:
        self._is_enabled = self.tap.is_logging = is_enabled(message.text)

    @on(MISSION_START)
    def _on_mission(self, message: Message) -> None:
        self.tap.close_log()

    def iterate(self) -> None:
        for time_s, samples in self._decode(self.tap.receive()):
            if self._is_enabled:
                self.post(MAG_SAMPLES, SampleBlock(mfam.RATE_HZ, *samples).encode(), time_s)
            self._block_s, self._heads_nt = self.now_s, samples.field_nt[-1].tolist()
            if len(valid_nt := samples.field_nt[np.isfinite(samples.field_nt)]):
                self.note_usable(len(samples.field_nt))
                middle_s = time_s + len(samples.field_nt) / (2 * mfam.RATE_HZ)
                self.post(MAG_FIELD, valid_nt.mean(), middle_s)
        self._count_faults()
        if (health := self._check_health()) != self._health:
            self._health = health
            self.post(SENSOR_HEALTH, f"sensor=mfam,state={health}")

    def facts(self) -> dict[str, object]:
        return {
            f"head {number}": "no reading" if math.isnan(field_nt) else f"{field_nt:.2f} nT"
            for number, field_nt in enumerate(self._heads_nt, 1)
        }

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

    def _count_faults(self) -> None:
        for fault in (*_LINK_FAULTS, *_SENSOR_FAULTS, "dead-zone samples"):
            if new := self._decoder.counts[fault] - self.counts[fault]:
                self.counts[fault] += new
                if fault in _LINK_FAULTS:
                    self.warn_of_stream(fault, new)
                elif fault in _SENSOR_FAULTS:
                    self.appcast.warn(fault, f"MFAM stream: {fault}", new)
                else:
                    self._dead_zone_s = self.now_s

    def _check_health(self) -> str:
        timeout_s, no_reading = self.config.timeout_s, "Neither head has a reading"
        is_silent = self.is_overdue(self._block_s, timeout_s)
        is_lost = self.is_overdue(self.usable_s, timeout_s)
        is_in_dead_zone = not self.is_overdue(self._dead_zone_s, timeout_s)
        health = "silent" if is_silent else "no_reading" if is_lost else "ok"
        warning = None
        if not self._is_enabled:
            health = "off"
            self.wait_while("device", None)
        if health == "silent":
            self.watch(f"No samples from {self.address}")
        elif health != "no_reading":
            self.watch(None)
        elif not is_in_dead_zone:
            self.watch(no_reading, "Is the sensor still warming up, or has it failed?")
        elif not self.usable.total:
            self.watch(no_reading, "It is in its dead zone: turn it.")
        else:
            # A sensor that works is blind on some headings. pMagDetect says if that is on a lane.
            self.watch(None)
            warning = f"{no_reading}: dead zone"
        self.warn_while("reading", warning)
        return health


main = entry_point(Mfam)
