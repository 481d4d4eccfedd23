import math
from dataclasses import dataclass

import numpy as np

from findfix.apps.sim_sea import SeaConfig, SimSea
from findfix.devices.links import Address, open_device_side
from findfix.devices.serial_magnetometers import g882_line
from findfix.geo.geometry import Pose, bearing_deg
from findfix.magnetics.dipole import Dipole, dipole_field_nt, total_anomaly_nt
from findfix.messages.message import Message
from findfix.moos.app import on
from findfix.moos.process import entry_point
from findfix.numerics.arrays import Floats
from findfix.params import param
from findfix.sim.cable import Cable, CableSettings
from findfix.sim.kinematics import GaussMarkov
from findfix.sim.magnetometer import Surrounding
from findfix.sim.messages import SIM_FISH, SIM_VEHICLE, TrueVehicle

_STEPS_PER_S = 10
_MAX_GAP_S = 10.0
_COUNTS_PER_M, _SIGNAL = 100, 1200
_DEPTH_SIGMA_M, _ALTITUDE_SIGMA_M = 0.03, 0.05
_RED_MEMORIES_S = (1.0, 10.0, 100.0, 1000.0)


@dataclass(frozen=True)
class SimTowfishConfig(CableSettings, SeaConfig):
    app_tick: float = param(1.0, doc="How often it looks for trouble.", low=0.2, high=25)
    output: Address = param(
        Address("tcp", "127.0.0.1", 21000),
        doc="tcp:host:port to listen on, udp:host:port to send to, or pty:path.",
    )
    tow_point_m: float = param(-1.0, doc="How far the tow point is ahead of the boat's centre.")
    period_s: float = param(0.1, doc="Time between readings, in whole tenths.", low=0.1, high=10)
    white_noise_nt: float = param(0.02, doc="RMS of each reading's own noise.", low=0)
    red_noise_nt: float = param(0.03, doc="RMS of the 1/f noise in each decade.", low=0)
    heading_error_nt: float = param(1.0, doc="Amplitude of the heading error.", low=0)
    boat_am2: float = param(20.0, doc="The boat's own induced moment.", low=0)


class SimTowfish(SimSea[SimTowfishConfig]):
    """A simulated G-882 on a cable behind uSimBoat. Channel 2 is depth, 3 altitude, in cm."""

    program = "uSimTowfish"
    config_class = SimTowfishConfig
    publishes = (*SimSea.publishes, SIM_FISH)

    def start(self) -> None:
        super().start()
        self._link = open_device_side(self.context.network, self.config.output)
        self._rng = rng = self.config.generator(self.community + "fish")
        self._red = [GaussMarkov(self.config.red_noise_nt, one_s, rng) for one_s in _RED_MEMORIES_S]
        self._cable: Cable | None = None
        self._tow: tuple[float, Floats] = -math.inf, np.zeros(3)
        self._is_streamed = False
        self._count = 0

    def on_sea(self, dipoles: list[Dipole], around: list[Surrounding]) -> None:
        self._around = around
        self._places_m = np.reshape([one.position_m for one in dipoles], (-1, 3))
        moments_am2 = (one.moment_am2 for one in dipoles)
        self._moments_am2 = np.array([self.config.boat_am2 * self.earth.direction, *moments_am2])

    @on(SIM_VEHICLE)
    def _on_vehicle(self, message: Message) -> None:
        boat, (before_s, before_m) = TrueVehicle.decode(message.text), self._tow
        stern = Pose(boat.east_m, boat.north_m, boat.heading_deg).moved(self.config.tow_point_m)
        now_s, tow_m = self._tow = message.time_s, np.array([*stern.point, 0.0])
        if not (self._cable and self._is_streamed and 0 < now_s - before_s < _MAX_GAP_S):
            # The crew streams it as the boat gets under way.
            self._cable = Cable(self.config, tow_m, boat.heading_deg, self._rng)
            self._is_streamed = boat.thruster_rpm > 0
        if not (self.seabed and 0 < now_s - before_s < _MAX_GAP_S):
            return
        steps = (int(at_s * _STEPS_PER_S + 0.01) + 1 for at_s in (before_s, now_s))
        for step in range(*steps):
            seabed_m = float(self.seabed.depth_at(*self._cable.nodes_m[-1, :2].tolist()))
            if self._is_streamed:
                share = (step / _STEPS_PER_S - before_s) / (now_s - before_s)
                self._cable.step(before_m + share * (tow_m - before_m), seabed_m, 1 / _STEPS_PER_S)
            if step % round(self.config.period_s * _STEPS_PER_S) == 0:
                self._link.send(self._line(self._cable.nodes_m, seabed_m))
        self.post(
            SIM_FISH, "x={:.2f},y={:.2f},depth={:.2f}".format(*self._cable.nodes_m[-1]), now_s
        )

    def _line(self, nodes_m: Floats, seabed_m: float) -> bytes:
        config, earth, fish_m = self.config, self.earth, nodes_m[-1:]
        self._count += 1
        offsets_m = fish_m - np.vstack([nodes_m[:1], self._places_m])
        fields_nt = dipole_field_nt(offsets_m, self._moments_am2)
        anomaly_nt = total_anomaly_nt(fields_nt.sum(axis=0, keepdims=True), earth)
        for surrounding in self._around:
            anomaly_nt += surrounding.anomaly_nt(fish_m, np.array([self._count * config.period_s]))
        heading_rad = math.radians(bearing_deg(*(nodes_m[-2] - nodes_m[-1])[:2]))
        field_nt = earth.total_nt + anomaly_nt[0] + config.heading_error_nt * math.cos(heading_rad)
        white, depth, altitude = self._rng.standard_normal(3).tolist()
        field_nt += config.white_noise_nt * white + sum(r.step(config.period_s) for r in self._red)
        depth_m = fish_m[0, 2] + _DEPTH_SIGMA_M * depth
        altitude_m = seabed_m - fish_m[0, 2] + _ALTITUDE_SIGMA_M * altitude
        return g882_line(field_nt, _SIGNAL, depth_m * _COUNTS_PER_M, altitude_m * _COUNTS_PER_M)

    def iterate(self) -> None:
        self.fail_while("link", self._link.problem)
        is_late = self.now_s - self.started_s > _MAX_GAP_S and not (self.seabed and self._cable)
        self.warn_while("boat", "No boat or no seabed: set uSimBoat's seabed_depth_m" * is_late)
        if self._cable:
            east_m, north_m, _ = self._cable.nodes_m[-1].tolist()
            self.watch(east_m, north_m, self._count * self.config.period_s)

    def report(self) -> str:
        return f"Output:   {self.config.output}\nReadings: {self._count}\n{super().report()}"


main = entry_point(SimTowfish)
