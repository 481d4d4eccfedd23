from dataclasses import dataclass

import numpy as np

from findfix.apps.config import OriginConfig, SeedConfig
from findfix.devices import recon
from findfix.devices.diagnosis import quote
from findfix.devices.links import Endpoint
from findfix.messages.inertial import encode_rows
from findfix.messages.track import GPS_X, GPS_Y
from findfix.moos.app import App
from findfix.moos.process import entry_point
from findfix.params import param
from findfix.sim.dynamics import DynamicVehicle
from findfix.sim.front_seat import FrontSeat, VehicleSettings
from findfix.sim.messages import SIM_MOTION, SIM_SEABED, SIM_VEHICLE

_STEPS_PER_S = 10
_MAX_CATCH_UP_STEPS = 600


@dataclass(frozen=True)
class SimRemusConfig(VehicleSettings, SeedConfig, OriginConfig):
    app_tick: float = param(5.0, doc="State messages per second.", low=1, high=_STEPS_PER_S)
    listen: Endpoint = param(Endpoint("127.0.0.1", recon.PORT), doc="Where commands arrive.")
    payload: Endpoint = param(Endpoint("127.0.0.1", recon.PORT + 1), doc="Where states are sent.")


class SimRemus(App[SimRemusConfig]):
    """A simulated REMUS 100 that speaks RECON over UDP, with a watchdog, a current and GPS."""

    program = "uSimRemus"
    config_class = SimRemusConfig
    publishes = (SIM_VEHICLE, SIM_SEABED, SIM_MOTION, GPS_X, GPS_Y)

    def start(self) -> None:
        config = self.config
        rng = config.generator(self.community + "vehicle")
        seabed_seed = int(config.generator("seabed").integers(2**31))
        self._seat = FrontSeat(config, config.frame(), rng, seabed_seed)
        self._link = self.context.network.udp(config.listen, config.payload)
        self._step = self._due_step()
        self.post(SIM_SEABED, self._seat.seabed.encode())

    def iterate(self) -> None:
        trips, due = self._seat.watchdog_trips, self._due_step()
        motion = []
        for step in range(max(self._step, due - _MAX_CATCH_UP_STEPS) + 1, due + 1):
            self._seat.step(1 / _STEPS_PER_S)
            if fix_m := self._seat.fix_m:
                self.post(GPS_X, fix_m.east, step / _STEPS_PER_S)
                self.post(GPS_Y, fix_m.north, step / _STEPS_PER_S)
            if isinstance(self._seat.vehicle, DynamicVehicle):
                motion.append(self._seat.vehicle.motion)
        self._step, time_s = due, due / _STEPS_PER_S
        if motion:
            self.post(SIM_MOTION, encode_rows(1 / _STEPS_PER_S, np.array(motion)), time_s)
        if self._seat.watchdog_trips > trips:
            self.event("Watchdog: the payload went quiet, so the vehicle took control")
        for _, datagram in self._link.receive():
            for line in datagram.splitlines():
                self._answer(line, time_s)
        self._link.send(recon.frame(recon.encode_state(self._seat.state(time_s))))
        self.post(SIM_VEHICLE, self._seat.truth.encode(), time_s)
        self.fail_while("link", self._link.problem)

    def report(self) -> str:
        truth = self._seat.truth
        return (
            f"Control:   {'payload' if self._seat.payload_drives else 'vehicle'}\n"
            f"Position:  {truth.east_m:.1f} E, {truth.north_m:.1f} N, {truth.depth_m:.1f} m deep\n"
            f"Heading:   {truth.heading_deg:.0f} deg at {self._seat.vehicle.speed_mps:.2f} m/s\n"
            f"Watchdog:  tripped {self._seat.watchdog_trips} times"
        )

    def _due_step(self) -> int:
        return int(self.now_s * _STEPS_PER_S + 0.01)

    def _answer(self, line: bytes, time_s: float) -> None:
        try:
            if reply := self._seat.receive(recon.unframe(line), time_s):
                self._link.send(recon.frame(reply))
        except ValueError as error:
            self.appcast.warn("message", f"Ignored {quote(line)}: {error}")


main = entry_point(SimRemus)
