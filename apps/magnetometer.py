import math
import re
from collections import Counter
from dataclasses import dataclass

from findfix.devices.links import Address, open_host_side
from findfix.devices.serial_magnetometers import Channel, Reading, Retimer, parse_line
from findfix.messages.magnetics import MAG_ALTITUDE, MAG_DEPTH, MAG_READING
from findfix.messages.team import SENSOR_HEALTH
from findfix.moos.app import App, AppConfig
from findfix.moos.process import entry_point
from findfix.params import param

# Nowhere at sea is the Earth's field outside these.
_FIELD_NT = (17_000, 105_000)
_LONGEST_LINE = 300


@dataclass(frozen=True)
class MagnetometerConfig(AppConfig):
    app_tick: float = param(2.0, doc="How often readings are posted.", low=0.5, high=25)
    source: Address = param(
        doc="serial:device:baud, tcp:host:port to connect to, or udp:host:port to listen on.",
        example="serial:/dev/ttyUSB0:9600",
    )
    command: str = param(
        "", doc="Sent, with a CR, whenever the instrument is silent. 2 starts a SeaSPY at 2 Hz."
    )
    depth_channel: Channel | None = param(
        None, doc="G-882: number,scale,bias of its depth sensor.", example="2,0.01,0"
    )
    altitude_channel: Channel | None = param(
        None, doc="G-882: the same for its altimeter.", example="3,0.01,0"
    )
    min_signal: float = param(50.0, doc="A reading with a weaker signal is left out.", low=0)
    latency_s: float = param(
        0.0, doc="From the middle of a measurement to the end of its line.", low=0, high=10
    )
    timeout_s: float = param(5.0, doc="Warn after this long with no usable reading.", low=0.1)


class Magnetometer(App[MagnetometerConfig]):
    """Reads a Geometrics G-882, or a Marine Magnetics Explorer or SeaSPY, as its lines show."""

    program = "iMagnetometer"
    config_class = MagnetometerConfig
    publishes = (MAG_READING, MAG_DEPTH, MAG_ALTITUDE, SENSOR_HEALTH)

    def start(self) -> None:
        self._link = open_host_side(self.context.network, self.config.source)
        self._retimer = Retimer()
        self._buffer = b""
        self._counts: Counter[str] = Counter()
        self._line_s = self._reading_s = self._commanded_s = self.now_s
        self._health = self._junk = ""
        self.wait_while("device", f"No readings yet from {self.config.source}")

    def iterate(self) -> None:
        for arrival_s, payload in self._link.receive():
            *lines, self._buffer = re.split(rb"[\r\n]+", self._buffer[-_LONGEST_LINE:] + payload)
            for line in filter(None, lines):
                self._hear(line[:_LONGEST_LINE].decode("latin-1"), arrival_s)
        for time_s, reading in self._retimer.take(self.now_s):
            self._post(time_s - self.config.latency_s, reading)
        self._check_health()

    def report(self) -> str:
        period_s = self._retimer.period_s
        facts = {"source": self.config.source, "rate": f"{period_s and 1 / period_s:.1f} Hz"}
        return "\n".join(f"{name:14} {value}" for name, value in {**facts, **self._counts}.items())

    def _hear(self, line: str, arrival_s: float) -> None:
        try:
            reading = parse_line(line, self.config.depth_channel, self.config.altitude_channel)
        except ValueError as error:
            self._counts["other lines"] += 1
            self._junk = f": {error}"
            return
        self._line_s, self._junk = self.now_s, ""
        self._retimer.add(arrival_s, reading)
        self.warn_while("leak", "The fish reports a leak" if reading.leak > 0 else None)

    def _post(self, time_s: float, reading: Reading) -> None:
        is_locked = _FIELD_NT[0] < reading.field_nt < _FIELD_NT[1]
        is_good = is_locked and not reading.signal < self.config.min_signal
        self._counts["readings" if is_good else "out of lock"] += 1
        if is_good:
            self._reading_s = self.now_s
            self.wait_while("device", None)
            self.post(MAG_READING, reading.field_nt, time_s)
        if math.isfinite(reading.depth_m):
            self.post(MAG_DEPTH, reading.depth_m, time_s)
        if reading.altitude_m > 0:
            self.post(MAG_ALTITUDE, reading.altitude_m, time_s)

    def _check_health(self) -> None:
        now_s, config = self.now_s, self.config
        is_silent, is_lost = (
            self.is_overdue(at_s, config.timeout_s) for at_s in (self._line_s, self._reading_s)
        )
        silence = f"No readings from {self._link.problem or config.source}{self._junk}"
        self.fail_while("silence", silence if is_silent else None)
        self.fail_while("reading", "Weak signal, or no lock" if is_lost and not is_silent else None)
        if is_silent and config.command and abs(now_s - self._commanded_s) > config.timeout_s:
            self._commanded_s = now_s
            self._link.send(config.command.encode() + b"\r")
        health = "silent" if is_silent else "no_reading" if is_lost else "ok"
        if health != self._health:
            self._health = health
            self.post(SENSOR_HEALTH, f"sensor=mag,state={health}")


main = entry_point(Magnetometer)
