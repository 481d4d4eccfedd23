import math
import re
from dataclasses import dataclass

from findfix.apps.driver import Driver, DriverConfig
from findfix.devices import diagnosis
from findfix.devices.links import Address, retry_wait_s
from findfix.devices.serial_magnetometers import Channel, Reading, Retimer, parse_line
from findfix.messages.magnetics import MAG_ALTITUDE, MAG_DEPTH, MAG_READING
from findfix.messages.team import SENSOR_HEALTH
from findfix.moos.process import entry_point
from findfix.params import param

# Nowhere at sea is the Earth's field outside these.
_FIELD_NT = (17_000, 105_000)
_LONGEST_LINE = 1000
_LONGEST_RETRY_S = 60.0


@dataclass(frozen=True)
class MagnetometerConfig(DriverConfig):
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
    timeout_s: float = param(5.0, doc="A fault after this long with no usable reading.", low=0.1)


class Magnetometer(Driver[MagnetometerConfig]):
    """Reads a Geometrics G-882, or a Marine Magnetics Explorer or SeaSPY, as its lines show."""

    program = "iMagnetometer"
    config_class = MagnetometerConfig
    publishes = (MAG_READING, MAG_DEPTH, MAG_ALTITUDE, SENSOR_HEALTH)
    device, log_stem, unit = diagnosis.MAGNETOMETER, "magnetometer", "readings"

    def start(self) -> None:
        self.open(self.config.source)
        self._retimer = Retimer()
        self._buffer = b""
        self._latest: Reading | None = None
        self._line_s = self._commanded_s = self.now_s
        self._is_first_line = True
        self._health = ""

    def iterate(self) -> None:
        for arrival_s, payload in self.tap.receive():
            *lines, self._buffer = re.split(rb"[\r\n]+", self._buffer[-_LONGEST_LINE:] + payload)
            for line in filter(None, lines):
                self._hear(line, arrival_s)
        for time_s, reading in self._retimer.take(self.now_s):
            self._post(time_s - self.config.latency_s, reading)
        self._check_health()

    def facts(self) -> dict[str, object]:
        if not (reading := self._latest):
            return {}
        values = (
            ("field", reading.field_nt, "{:.3f} nT"),
            ("signal", reading.signal, "{:.0f}"),
            ("depth", reading.depth_m, "{:.2f} m"),
            ("altitude", reading.altitude_m, "{:.2f} m"),
        )
        return {name: form.format(value) for name, value, form in values if math.isfinite(value)}

    def _hear(self, line: bytes, arrival_s: float) -> None:
        config, was_first, self._is_first_line = self.config, self._is_first_line, False
        try:
            reading = parse_line(
                line.decode("latin-1"), config.depth_channel, config.altitude_channel
            )
        except ValueError as error:
            # A port opens in mid-line, and an instrument may greet us or echo a command.
            if not was_first:
                self.reject(line, str(error), is_brief=True)
            return
        self._line_s, self._latest = self.now_s, reading
        self._retimer.add(arrival_s, reading)
        if self._flaw(reading):
            self.counts["out of lock"] += 1
        else:
            self.note_usable()
        self.warn_while("leak", "The fish reports a leak" if reading.leak > 0 else None)

    def _flaw(self, reading: Reading) -> str:
        if reading.signal < self.config.min_signal:
            return f"Weak signal, under min_signal ({self.config.min_signal:g})."
        return "" if _FIELD_NT[0] < reading.field_nt < _FIELD_NT[1] else "Not the Earth's field."

    def _post(self, time_s: float, reading: Reading) -> None:
        if not self._flaw(reading):
            self.post(MAG_READING, reading.field_nt, time_s)
        if math.isfinite(reading.depth_m):
            self.post(MAG_DEPTH, reading.depth_m, time_s)
        if reading.altitude_m > 0:
            self.post(MAG_ALTITUDE, reading.altitude_m, time_s)

    def _check_health(self) -> None:
        now_s, config = self.now_s, self.config
        if self.is_overdue(self._line_s, config.timeout_s):
            health = "silent"
            self.watch(f"No readings from {self.address}")
            wait_s = retry_wait_s(now_s - self._line_s, config.timeout_s, _LONGEST_RETRY_S)
            if config.command and abs(now_s - self._commanded_s) > wait_s:
                self._commanded_s = now_s
                self.tap.send(config.command.encode() + b"\r")
        elif self._latest and self.is_overdue(self.usable_s, config.timeout_s):
            health, hint = "no_reading", "Is it warming up, in its dead zone, or close to steel?"
            self.watch("Every reading is out of lock", f"{self._flaw(self._latest)} {hint}")
        else:
            health = "ok"
            self.watch(None)
        if health != self._health:
            self._health = health
            self.post(SENSOR_HEALTH, f"sensor=mag,state={health}")


main = entry_point(Magnetometer)
