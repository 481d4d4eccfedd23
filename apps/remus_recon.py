import math
from dataclasses import dataclass

from findfix.apps.config import OriginConfig
from findfix.devices import recon
from findfix.devices.clock import DeviceClock
from findfix.devices.links import Endpoint
from findfix.devices.recon_control import Control, ControlSettings
from findfix.messages import stock
from findfix.messages.message import Message, Variable
from findfix.moos.app import App, on
from findfix.moos.process import entry_point
from findfix.params import param

RECON_CONTROL = Variable("RECON_CONTROL", "Who is driving: payload or vehicle.", "payload")
RECON_SHUTDOWN = Variable("RECON_SHUTDOWN", "The vehicle is about to cut the power.", "true")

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
class RemusReconConfig(ControlSettings, OriginConfig):
    app_tick: float = param(5.0, doc="Iterations per second.", low=1, high=100)
    listen: Endpoint = param(
        Endpoint("127.0.0.1", recon.PORT + 1),
        doc="Where states arrive. On a vehicle: this computer's address, and port 23456.",
    )
    vehicle: Endpoint = param(Endpoint("127.0.0.1", recon.PORT), doc="Where commands are sent.")
    post_position: bool = param(
        True, doc="false leaves NAV_X, NAV_Y, NAV_LAT and NAV_LONG to a navigation app."
    )


class RemusRecon(App[RemusReconConfig]):
    """Drives a REMUS through RECON: its state to NAV_*, and DESIRED_* to its autopilot.

    It takes control while the helm is making decisions, and releases it when the helm parks,
    stops or goes quiet, and on exit.
    """

    program = "pRemusRecon"
    config_class = RemusReconConfig
    publishes = (*_NAV, RECON_CONTROL, RECON_SHUTDOWN)

    def start(self) -> None:
        self._frame = self.config.frame()
        # The vehicle's headings are true, and the helm's are the grid's.
        self._north_deg = self._frame.north_deg
        self._link = self.context.network.udp(self.config.listen, self.config.vehicle)
        self._control = Control(self.config, self.warp)
        self._clock = DeviceClock()
        self._driver = ""
        self._states = 0
        self.wait_while("device", f"No state yet on udp:{self.config.listen}")

    @on(stock.IVPHELM_STATE)
    def _on_helm_state(self, message: Message) -> None:
        self._control.hear_helm_state(message.text)

    @on(stock.IVPHELM_ALLSTOP)
    def _on_all_stop(self, message: Message) -> None:
        self._control.hear_all_stop(message.text, message.time_s)

    @on(stock.DESIRED_HEADING, stock.DESIRED_SPEED, stock.DESIRED_DEPTH)
    def _on_goal(self, message: Message) -> None:
        goal = message.number + self._north_deg * (message.name == stock.DESIRED_HEADING.name)
        self._control.hear_goal(_QUANTITIES[message.name], goal, message.time_s)

    def iterate(self) -> None:
        for arrival_s, datagram in self._link.receive():
            for line in datagram.splitlines():
                try:
                    self._hear(recon.unframe(line), arrival_s)
                except ValueError as error:
                    self.appcast.warn("message", f"Ignored a message: {error}")
        self._send()
        self.warn_while("link", self._link.problem)
        settled = self.now_s - self.started_s > self.config.vehicle_timeout_s * self.warp
        silent = settled and self._control.vehicle_is_silent(self.now_s)
        self.fail_while("silence", f"No state on udp:{self.config.listen}" if silent else None)

    def stop(self) -> None:
        self._control.shutting_down = True
        self._send()

    def report(self) -> str:
        why = f" ({self._control.obstacle})" if self._control.obstacle else ""
        return f"Control:  {self._driver}{why}\nStates:   {self._states} from {self.config.vehicle}"

    def _send(self) -> None:
        for body in self._control.messages(self.now_s):
            self._link.send(recon.frame(body))
        obstacle = self._control.obstacle
        if (driver := "vehicle" if obstacle else "payload") != self._driver:
            if self._driver:
                self.event(f"Released control: {obstacle}" if obstacle else "Took control")
            self._driver = driver
            self.post(RECON_CONTROL, driver)

    def _hear(self, body: str, arrival_s: float) -> None:
        if recon.is_state(body):
            self._hear_state(recon.decode_state(body), arrival_s)
        elif body == recon.TIME_QUERY:
            self._link.send(recon.frame(recon.time_reply(self.now_s)))
        elif body == recon.SHUTDOWN:
            self._control.shutting_down = True
            self.post(RECON_SHUTDOWN, "true")

    def _hear_state(self, state: recon.State, arrival_s: float) -> None:
        self._states += 1
        self.wait_while("device", None)
        self._control.hear_vehicle(state, arrival_s)
        time_s = self._clock.stamp(state.time_of_day_s, arrival_s)
        values = (
            *self._frame.to_local(state.lat_deg, state.lon_deg),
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
