from collections import deque
from dataclasses import dataclass
from typing import get_args

from findfix.acoustics.receiver import Packet
from findfix.apps.config import SeedConfig
from findfix.apps.grid_watch import GridWatch
from findfix.apps.nav_memory import NavMemory
from findfix.geo.geometry import Point
from findfix.messages import stock, viewer
from findfix.messages.message import Fields, Message
from findfix.messages.navigation import (
    ACTUATORS,
    AHRS,
    DVL_VELOCITY,
    NAV_MEMORY,
    NAV_REPORT,
    NAV_START,
    PHASE_PACKET,
    PREFIX_X,
    PREFIX_Y,
    decode_packet,
)
from findfix.messages.tracking import NodeReport, TrackReport
from findfix.moos.app import App, on
from findfix.moos.process import entry_point
from findfix.navigation.acoustic import AcousticSettings, Use, hear_packet
from findfix.navigation.beacons import Beacon, sender_of
from findfix.navigation.hypotheses import Jump
from findfix.navigation.position import PositionFilter, PositionSettings
from findfix.navigation.reckoning import Reckoner, ReckoningSettings
from findfix.numerics.particles import Position
from findfix.params import param
from findfix.tracking.observers import Observers

_REPORT_PERIOD_S = 1.0
_SILENCE_S = 3.0
_MAX_WAIT_S = 60.0
_OWN = " own"


@dataclass(frozen=True)
class PhaseNavConfig(AcousticSettings, PositionSettings, ReckoningSettings, SeedConfig):
    use: Use = param("both", doc="Which measurements to use. phase needs no synchronised clock.")
    compare: bool = param(False, doc="Also run the other two choices, for the report.")
    prefix: str = param("PHASE", doc="NAV makes the estimate the vehicle's own NAV_X and NAV_Y.")
    start: Point | None = param(
        None, doc="Where we start, as east,north. Unset, NAV_START is awaited.", example="0,0"
    )
    start_half_width_m: float = param(15.0, doc="How far off that may be, on each axis.", low=0)


class PhaseNav(App[PhaseNavConfig]):
    """Navigates from one or more acoustic beacons, by travel time and carrier phase."""

    program = "pPhaseNav"
    config_class = PhaseNavConfig
    publishes = (PREFIX_X, PREFIX_Y, NAV_REPORT, NAV_MEMORY, stock.VIEW_SEGLIST, stock.VIEW_MARKER)

    def start(self) -> None:
        self._grid = GridWatch(self)
        config = self.config
        self._reckoner: Reckoner | None = None
        self._filters: dict[Use, PositionFilter] = {}
        self._start = config.start and (config.start, config.start_half_width_m)
        self._places = Observers()
        self._depth_m = self._reported_s = 0.0
        self._waiting: deque[tuple[Beacon, Packet]] = deque(maxlen=100)
        self._memory = NavMemory(self)
        self._heard = 0
        self._jumps: deque[Jump] = deque(maxlen=100)
        for name, position_m, *_ in config.beacon:
            if position_m:
                self.post(stock.VIEW_MARKER, viewer.marker(name, *position_m[:2], "cyan", name))

    @on(NAV_START)
    def _on_start(self, message: Message) -> None:
        east_m, north_m, half_width_m = map(Fields(message.text).number, ("x", "y", "half_width"))
        # After a restart the MOOSDB repeats the old one, and we are no longer there.
        if self._reckoner is None or message.time_s >= self.started_s:
            self._start = Point(east_m, north_m), abs(half_width_m)

    @on(AHRS)
    def _on_heading(self, message: Message) -> None:
        fields = Fields(message.text)
        heading_deg, rate_dps = (
            fields.number("heading"),
            fields.number("rate") if "rate" in fields else None,
        )
        self._reckoner = self._reckoner or Reckoner(self.config, message.time_s, heading_deg)
        self._reckoner.hear_heading(message.time_s, heading_deg, rate_dps)

    @on(DVL_VELOCITY)
    def _on_dvl(self, message: Message) -> None:
        surge_mps, sway_mps = map(Fields(message.text).number, ("surge", "sway"))
        if self._reckoner:
            self._reckoner.hear_dvl(message.time_s, surge_mps, sway_mps)

    @on(ACTUATORS)
    def _on_actuators(self, message: Message) -> None:
        rpm, rudder_deg = map(Fields(message.text).number, ("rpm", "rudder"))
        if self._reckoner:
            self._reckoner.thruster_rpm, self._reckoner.rudder_deg = rpm, rudder_deg

    @on(stock.NAV_DEPTH)
    def _on_depth(self, message: Message) -> None:
        self._depth_m = message.number
        self._places.add(_OWN, message.time_s, (0.0, 0.0, self._depth_m))

    @on(stock.NODE_REPORT)
    def _on_node(self, message: Message) -> None:
        fields = Fields(message.text)
        if any(one.name == fields["name"].lower() for one in self.config.beacon):
            report = NodeReport.decode(Fields(self._grid.placed(message).text))
            self._places.add(report.name.lower(), report.time_s, report[2:5])

    @on(PHASE_PACKET)
    def _on_packet(self, message: Message) -> None:
        packet, name = decode_packet(message.text), Fields(message.text).get("beacon", "").lower()
        beacons = [one for one in self.config.beacon if name in ("", one.name)]
        if not beacons:
            raise ValueError(f"no beacon is named {name}")
        self._waiting.append((sender_of(beacons, packet.arrival_s), packet))

    def iterate(self) -> None:
        reckoner, late = self._reckoner, self.is_overdue(self.started_s, _SILENCE_S)
        silent = reckoner is None or self.is_overdue(reckoner.odometer.latest.time_s, _SILENCE_S)
        self.fail_while("heading", "No recent AHRS" if late and silent else None)
        self.fail_while(
            "start",
            "No start or NAV_START" if late and not (self._start or self._filters) else None,
        )
        self.wait_while("start", None if self._filters else "Waiting for AHRS and a start")
        if reckoner is None or silent or not self._memory.is_settled:
            return
        self.warn_while("dvl", None if reckoner.has_bottom_lock else "No bottom lock")
        recalled = self._memory.take()
        if start := self._start or (recalled and (Point(0, 0), 0.0)):
            uses = dict.fromkeys([self.config.use, *get_args(Use) * self.config.compare])
            self._filters = {
                use: PositionFilter(
                    self.config, reckoner.odometer, *start, self.config.generator(use)
                )
                for use in uses
            }
            self._start = None
        if recalled:
            states = recalled.state
            for use, filter in self._filters.items():
                filter.recall(states.get(use) or next(iter(states.values())), *recalled[1:])
        for _ in range(len(self._waiting)):
            self._take(reckoner, *self._waiting.popleft())
        if self._filters:
            self._publish()
            self._watch(self._filters[self.config.use])

    def report(self) -> str:
        if not self._filters:
            return "Waiting for a heading and a starting position"
        main = self._filters[self.config.use]
        lines = [f"{name:26} {value:9.4g}" for name, value in main.errors.items()]
        return "\n".join([f"At {main.fix().point}; {main.refused} measurements refused", *lines])

    def _take(self, reckoner: Reckoner, beacon: Beacon, packet: Packet) -> None:
        """Use a packet, or keep it until the navigation and the beacon's position catch up."""
        times_s = [packet.arrival_s + after_s for after_s in (0.0, packet.from_s, packet.to_s)]
        places: dict[float, tuple[Position, float]] = {}
        for time_s in times_s:
            beacon_m = beacon.position_m or self._places.position_m(beacon.name, time_s)
            own_m = self._places.position_m(_OWN, time_s)
            if beacon_m and reckoner.odometer.covers(time_s):
                places[time_s] = beacon_m, own_m[2] if own_m else self._depth_m
        if all(time_s in places for time_s in times_s):
            for use, filter in self._filters.items():
                hear_packet(filter, use, self.config, beacon, packet, places.__getitem__)
        elif abs(self.now_s - packet.arrival_s) < _MAX_WAIT_S:
            self._waiting.append((beacon, packet))
        else:
            self.appcast.warn(
                "packet", f"Ignored a packet: no position for {beacon.name} or us then"
            )

    def _watch(self, filter: PositionFilter) -> None:
        self.warn_while("misfit", None if filter.fits else "Many packets do not fit the track")
        if filter.heard != self._heard:
            self._heard = filter.heard
            for jump in filter.jumps:
                if jump not in self._jumps and jump.words:
                    self._jumps.append(jump)
                    self.event(jump.words)

    def _publish(self) -> None:
        time_s, point, covariance_m2 = self._filters[self.config.use].fix()
        if self._memory.is_due:
            states = {use: filter.memory() for use, filter in self._filters.items()}
            self._memory.keep(complex(*point), states)
        for axis, value in zip("XY", point, strict=True):
            self.post(f"{self.config.prefix}_{axis}", value, time_s)
        if abs(time_s - self._reported_s) >= _REPORT_PERIOD_S - 1e-3:
            self._reported_s = time_s
            self.post(
                stock.VIEW_SEGLIST,
                viewer.ellipse(f"{self.community}_fix", point, covariance_m2, "cyan"),
            )
            for use, filter in self._filters.items():
                fix = filter.fix()
                report = TrackReport(use, time_s, *fix.point, self._depth_m, fix.covariance_m2, 1)
                self.post(NAV_REPORT, report.encode())


main = entry_point(PhaseNav)
