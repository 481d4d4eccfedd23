import math
from dataclasses import dataclass

from findfix.apps.config import OriginConfig
from findfix.apps.driver import Driver, DriverConfig
from findfix.devices import diagnosis, recon
from findfix.devices.clock import DeviceClock
from findfix.devices.links import Address, Endpoint
from findfix.devices.recon_control import ClockQuery, Control, ControlSettings
from findfix.messages import stock
from findfix.messages.message import Message, Variable
from findfix.messages.navigation import RECON_POSITION
from findfix.moos.app import on
from findfix.moos.process import entry_point
from findfix.params import param

RECON_CONTROL = Variable("RECON_CONTROL", "Who is driving: payload or vehicle.", "payload")
RECON_SHUTDOWN = Variable("RECON_SHUTDOWN", "The vehicle is about to cut the power.", "true")
RECON_CLOCK_OFFSET = Variable(
    "RECON_CLOCK_OFFSET", "The vehicle's clock less ours, in whole seconds, once a minute.", "-2"
)

_CLOCKS_APART_S = 5.0

_QUANTITIES: dict[str, recon.Quantity] = {
    stock.DESIRED_HEADING.name: "heading_deg",
    stock.DESIRED_SPEED.name: "speed_mps",
    stock.DESIRED_DEPTH.name: "depth_m",
}
_NAV = (
    stock.NAV_X,
    stock.NAV_Y,
    stock.NAV_LAT,
    stock.NAV_LONG,
    stock.NAV_DEPTH,
    stock.NAV_ALTITUDE,
    stock.NAV_HEADING,
    stock.NAV_SPEED,
    stock.NAV_PITCH,
    stock.NAV_ROLL,
)


@dataclass(frozen=True)
class RemusReconConfig(DriverConfig, ControlSettings, OriginConfig):
    app_tick: float = param(5.0, doc="Iterations per second.", low=1, high=100)
    listen: Endpoint = param(
        Endpoint("127.0.0.1", recon.PORT + 1),
        doc="Where states arrive. On a vehicle: this computer's address, and port 23456.",
    )
    vehicle: Endpoint = param(Endpoint("127.0.0.1", recon.PORT), doc="Where commands are sent.")
    post_position: bool = param(
        True, doc="false leaves NAV_X, NAV_Y, NAV_LAT and NAV_LONG to a navigation app."
    )


class RemusRecon(Driver[RemusReconConfig]):
    """Drives a REMUS through RECON: its state to NAV_*, and DESIRED_* to its autopilot.

    It takes control while the helm is making decisions, and releases it when the helm parks,
    stops or goes quiet, and on exit.
    """

    program = "pRemusRecon"
    config_class = RemusReconConfig
    publishes = (*_NAV, RECON_POSITION, RECON_CONTROL, RECON_SHUTDOWN, RECON_CLOCK_OFFSET)
    device, log_stem, unit = diagnosis.REMUS, "recon", "states"

    def start(self) -> None:
        self._frame = self.config.frame()
        # The vehicle's headings are true, and the helm's are the grid's.
        self._north_deg = self._frame.north_deg
        self.open(Address("udp", *self.config.listen), self.config.vehicle)
        self._control = Control(self.config, self.warp)
        self._clock, self._clock_query = DeviceClock(), ClockQuery()
        self._driver = ""
        self._state: recon.State | None = None

    @on(stock.IVPHELM_STATE)
    def _on_helm_state(self, message: Message) -> None:
        self._control.hear_helm_state(message.text)

    @on(stock.IVPHELM_ALLSTOP)
    def _on_all_stop(self, message: Message) -> None:
        self._control.hear_all_stop(message.text, message.time_s)

    @on(stock.DESIRED_HEADING, stock.DESIRED_SPEED, stock.DESIRED_DEPTH)
    def _on_goal(self, message: Message) -> None:
        quantity = _QUANTITIES[message.name]
        try:
            goal = message.number + (self._north_deg if quantity == "heading_deg" else 0.0)
        except ValueError:
            self._control.hear_bad_goal(quantity, message.time_s)
            raise
        self._control.hear_goal(quantity, goal, message.time_s)

    def iterate(self) -> None:
        for arrival_s, datagram in self.tap.receive():
            for line in datagram.splitlines():
                try:
                    self._hear(recon.unframe(line), arrival_s)
                except ValueError as error:
                    self.reject(line, str(error))
        self._send()
        self._check_health()

    def stop(self) -> None:
        self._control.shutting_down = True
        self._send()
        super().stop()

    def facts(self) -> dict[str, object]:
        why = f" ({self._control.obstacle})" if self._control.obstacle else ""
        facts: dict[str, object] = {"control": self._driver + why}
        if state := self._state:
            facts["position"] = f"{state.lat_deg:.6f}, {state.lon_deg:.6f}"
            for name, value, unit in (
                ("depth", state.depth_m, "m"),
                ("altitude", state.altitude_m, "m"),
                ("heading", state.heading_deg, "deg true"),
                ("speed", state.speed_mps, "m/s"),
            ):
                facts[name] = "unknown" if value is None else f"{value:.1f} {unit}"
            facts["mode"] = "unknown" if state.mode is None else f"0x{state.mode:02X}"
        if (offset_s := self._clock_query.offset_s) is not None:
            facts["clock"] = f"{round(offset_s):+d} s from ours"
        return facts

    def _check_health(self) -> None:
        config, now_s = self.config, self.now_s
        timeout_s = config.vehicle_timeout_s * self.warp
        is_silent = now_s - self.started_s > timeout_s and self._control.vehicle_is_silent(now_s)
        where = f"Is {config.vehicle} its address and port?"
        if is_silent:
            self.watch(f"No state on {self.address}")
        elif self._state and self._link.problem and not config.replay:
            self.watch(f"Cannot send to udp:{config.vehicle}")
        else:
            self.watch(None)
        is_refused = self._control.is_refused(now_s) and not config.replay
        self.fail_while("control", f"The vehicle gives no control. {where}" if is_refused else None)
        # Its firmware may just not know the query, so this alone is not a fault.
        is_deaf = self._clock_query.unanswered_s(now_s) > timeout_s and not is_silent
        if is_deaf and self._state and not self._state.payload_drives and not config.replay:
            self.fail_while("query", f"The vehicle does not answer us. {where}", is_yet=False)
        else:
            self.fail_while("query", None)
        offset_s = self._clock_query.offset_s or 0.0
        if abs(offset_s) > _CLOCKS_APART_S * self.warp and not config.replay:
            self.warn_while("offset", f"The vehicle's clock is {offset_s:+.0f} s from ours")
        else:
            self.warn_while("offset", None)

    def _send(self) -> None:
        bodies = self._control.messages(self.now_s)
        if not self._control.vehicle_is_silent(self.now_s):
            bodies += self._clock_query.messages(self.now_s)
        for body in bodies:
            self.tap.send(recon.frame(body))
        obstacle = self._control.obstacle
        if (driver := "vehicle" if obstacle else "payload") != self._driver:
            if self._driver:
                self.event(f"Released control: {obstacle}" if obstacle else "Took control")
            self._driver = driver
            self.post(RECON_CONTROL, driver)

    def _hear(self, body: str, arrival_s: float) -> None:
        if recon.is_state(body):
            self._hear_state(recon.decode_state(body), arrival_s)
        elif recon.is_time_reply(body):
            vehicle_s = recon.decode_time_reply(body)
            self._clock_query.hear(vehicle_s, arrival_s)
            self.post(RECON_CLOCK_OFFSET, round(vehicle_s - arrival_s))
        elif body == recon.SHUTDOWN:
            self._control.shutting_down = True
            self.post(RECON_SHUTDOWN, "true")

    def _hear_state(self, state: recon.State, arrival_s: float) -> None:
        self._state = state
        self.note_usable()
        self._control.hear_vehicle(state, arrival_s)
        time_s = self._clock.stamp(state.time_of_day_s, arrival_s)
        east_m, north_m = self._frame.to_local(state.lat_deg, state.lon_deg)
        lock = "false" if state.altitude_m is None else "true"
        self.post(RECON_POSITION, f"x={east_m:.2f},y={north_m:.2f},lock={lock}", time_s)
        values = (
            east_m,
            north_m,
            state.lat_deg,
            state.lon_deg,
            state.depth_m,
            state.altitude_m,
            None if state.heading_deg is None else (state.heading_deg - self._north_deg) % 360,
            state.speed_mps,
            state.pitch_deg and math.radians(state.pitch_deg),
            state.roll_deg and math.radians(state.roll_deg),
        )
        first = 0 if self.config.post_position else 4
        for variable, value in zip(_NAV[first:], values[first:], strict=True):
            if value is not None:
                self.post(variable.name, value, time_s)


main = entry_point(RemusRecon)
