from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast, get_args

from findfix.apps.nav_inputs import NavInputs
from findfix.apps.navigator import Navigator, NavigatorConfig
from findfix.messages import stock, viewer
from findfix.messages.inputs import Input, Reading
from findfix.messages.message import Fields, Message
from findfix.messages.navigation import (
    ACTUATORS,
    AHRS,
    DVL_VELOCITY,
    NAV_MEMORY,
    NAV_REPORT,
    NAV_START,
    PHASE_PACKET,
    PREFIX_FIX,
    PREFIX_X,
    PREFIX_Y,
    decode_packet,
)
from findfix.messages.team import ACOMMS_RANGE
from findfix.messages.tracking import NodeReport
from findfix.moos.app import App, on
from findfix.moos.process import entry_point
from findfix.navigation.acoustic import AcousticSettings, Travel, Use, hear_packet, hear_travel
from findfix.navigation.beacons import Beacon, sender_of
from findfix.navigation.position import PositionFilter, PositionSettings
from findfix.navigation.reckoning import ReckoningSettings
from findfix.numerics.particles import Position
from findfix.params import param

_OWN_LINES = ("heading=AHRS:heading,rate=AHRS:rate", "depth=NAV_DEPTH")
# Set by judgement: this many turns in a row may be lost with no word.
_PATIENCE_TURNS = 6

PlaceOf = Callable[[float], tuple[Position, float]]


@dataclass(frozen=True)
class PhaseNavConfig(NavigatorConfig, AcousticSettings, PositionSettings, ReckoningSettings):
    use: Use = param("both", doc="Which measurements to use. phase needs no synchronised clock.")
    compare: bool = param(False, doc="Also run the other two choices, for the report.")
    prefix: str = param("PHASE", doc="NAV makes the estimate the vehicle's own NAV_X and NAV_Y.")
    dvl_sigma_mps: float = param(
        None,
        doc="The DVL's noise. Unset, 0.003 for DVL_VELOCITY and 0.02 for any other.",
        low=1e-5,
        example="0.02",
    )
    heading_sigma_deg: float = param(
        None,
        doc="The heading's noise, apart from its bias. Unset, 0.1 for AHRS and 0.5 for any other.",
        low=1e-4,
        example="0.5",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for line in (one for one in self.input if one.quantity == "range"):
            if line.beacon and line.beacon not in (one.name for one in self.beacon):
                raise ValueError(f"an input is from {line.beacon}, and no beacon has that name")
            is_told = line.beacon or "id" in line.parts or "one_way" in line.parts
            if len(self.beacon) > 1 and not is_told:
                raise ValueError(f"say which beacon {line.variables[0]} is from, by beacon or id")
            if "bearing" in line.parts:
                raise ValueError("only pUsblNav takes a bearing")


class PhaseNav(App[PhaseNavConfig]):
    """Navigates from one or more acoustic beacons, by travel time and carrier phase."""

    program = "pPhaseNav"
    config_class = PhaseNavConfig
    publishes = (
        PREFIX_X,
        PREFIX_Y,
        PREFIX_FIX,
        NAV_REPORT,
        NAV_MEMORY,
        stock.VIEW_SEGLIST,
        stock.VIEW_MARKER,
    )

    def start(self) -> None:
        config = self.config
        self._inputs = NavInputs(self, config, _OWN_LINES, self._hear)
        sizes: dict[str, Any] = config.source_sizes
        settings = replace(config, **sizes)
        uses = list(dict.fromkeys([config.use, *get_args(Use) * config.compare]))
        self._navigator = Navigator(self, config, (settings, settings), uses, self._inputs)
        names = [line.variables[0] for line in config.input if line.quantity == "range"]
        names += [ACOMMS_RANGE.name] * any(one.modem_id for one in config.beacon)
        self._acoustics = " or ".join(names) or PHASE_PACKET.name
        self._patience_s = _PATIENCE_TURNS * max(one.period_s for one in config.beacon)
        for name, position_m, *_ in config.beacon:
            if position_m:
                self.post(stock.VIEW_MARKER, viewer.marker(name, *position_m[:2], "cyan", name))

    @on(AHRS, DVL_VELOCITY, stock.NAV_DEPTH)
    def _on_sensor(self, message: Message) -> None:
        self._inputs.hear(message)

    @on(NAV_START)
    def _on_start(self, message: Message) -> None:
        self._navigator.hear_start(message)

    @on(ACTUATORS)
    def _on_actuators(self, message: Message) -> None:
        self._navigator.hear_actuators(message)

    @on(stock.NODE_REPORT)
    def _on_node(self, message: Message) -> None:
        fields = Fields(message.text)
        if any(one.name == fields["name"].lower() for one in self.config.beacon):
            report = NodeReport.decode(Fields(self._inputs.grid.placed(message).text))
            self._navigator.places.add(report.name.lower(), report.time_s, report[2:5])

    @on(PHASE_PACKET)
    def _on_packet(self, message: Message) -> None:
        packet, name = decode_packet(message.text), Fields(message.text).get("beacon", "").lower()
        beacon = self._sender(name, packet.arrival_s)

        def hear(filter: PositionFilter, use: Use, place_of: PlaceOf) -> None:
            hear_packet(filter, use, self.config, beacon, packet, place_of)

        times_s = [packet.arrival_s + after_s for after_s in (0.0, packet.from_s, packet.to_s)]
        self._measure(beacon, times_s, hear)

    @on(ACOMMS_RANGE)
    def _on_modem(self, message: Message) -> None:
        fields = Fields(message.text)
        # The other nodes of a team are heard too, and need not be beacons.
        beacon = next((one for one in self.config.beacon if one.modem_id == fields["target"]), None)
        if beacon and fields.number("time") >= self.connected_s:
            is_one_way = fields["ambiguous"] == "true"
            self._travel(beacon, Travel(fields.number("time"), fields.number("travel"), is_one_way))

    def iterate(self) -> None:
        self._navigator.iterate(self._acoustics, self._patience_s)

    def report(self) -> str:
        return self._navigator.report()

    def _hear(self, line: Input, reading: Reading) -> None:
        if line.quantity != "range":
            self._navigator.hear(line, reading)
            return
        time_s, values = reading.time_s, reading.values
        if "one_way" in values:
            travel = Travel(time_s, values["one_way"], True)
        elif "round_trip" in values:
            # The two legs' mean is the range half-way through the exchange.
            travel_s = (values["round_trip"] - line.numbers.get("turnaround", 0.0)) / 2
            travel = Travel(time_s - values["round_trip"] / 2, travel_s, False)
        else:
            travel = Travel(time_s, values["range"] / self.config.sound_speed_mps, False)
        # Drivers give zero or less for a ping with no reply.
        if travel.travel_s > 0:
            self._travel(self._sender(line.beacon or reading.sender, time_s), travel)

    def _sender(self, name: str, arrival_s: float) -> Beacon:
        beacons = [one for one in self.config.beacon if name in ("", one.name, one.modem_id)]
        if not beacons:
            raise ValueError(f"no beacon is named {name}")
        return sender_of(beacons, arrival_s)

    def _travel(self, beacon: Beacon, travel: Travel) -> None:
        def hear(filter: PositionFilter, use: Use, place_of: PlaceOf) -> None:
            if use != "phase":
                hear_travel(filter, self.config, beacon, travel, *place_of(travel.time_s))

        self._measure(beacon, [travel.time_s], hear)

    def _measure(
        self,
        beacon: Beacon,
        times_s: list[float],
        hear: Callable[[PositionFilter, Use, PlaceOf], None],
    ) -> None:
        navigator = self._navigator

        def use() -> bool:
            places: dict[float, tuple[Position, float]] = {}
            for time_s in times_s:
                beacon_m = beacon.position_m or navigator.places.position_m(beacon.name, time_s)
                if beacon_m is None or (depth_m := navigator.depth_m(time_s)) is None:
                    return False
                places[time_s] = beacon_m, depth_m
            for name, filter in navigator.filters.items():
                hear(filter, cast(Use, name), places.__getitem__)
            return True

        navigator.measure(times_s[0], beacon.name, use)


main = entry_point(PhaseNav)
