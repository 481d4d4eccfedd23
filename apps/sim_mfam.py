from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from findfix.apps.grid_watch import GridWatch
from findfix.apps.sim_port import own_address
from findfix.apps.sim_sea import SeaConfig, SimSea
from findfix.cython_ext import sim_field as kernel
from findfix.devices import mfam
from findfix.devices.links import Address, open_device_side
from findfix.geo.geodesy import LocalFrame
from findfix.geo.geometry import wrap_deg
from findfix.magnetics.dipole import Dipole
from findfix.messages import stock
from findfix.messages.message import Message
from findfix.messages.poses import POSE_VARIABLES, PoseGatherer
from findfix.moos.app import on
from findfix.moos.process import entry_point
from findfix.params import param
from findfix.sim.kinematics import RPM_PER_MPS
from findfix.sim.magnetometer import Magnetometer, MagnetometerSettings, Surrounding
from findfix.sim.messages import SIM_VEHICLE, Seabed, TrueVehicle

_MAX_GAP_S = 10.0
_WAIT_FOR_TRUTH_S = 1.0


@dataclass(frozen=True)
class SimMfamConfig(MagnetometerSettings, SeaConfig):
    app_tick: float = param(1.0, doc="How often the blocks so far are sent.", low=0.2, high=25)
    output: Address = param(
        Address("tcp", "127.0.0.1", 21000),
        doc="tcp:host:port to listen on, udp:host:port to send to, or serial:device:baud. If "
        "neither this nor iMFAM's source is set, both add ServerPort's last three digits to it.",
    )
    torn_block_chance: float = param(0.0, doc="Chance that a block is cut short.", low=0, high=1)
    lost_block_chance: float = param(0.0, doc="Chance that a block is not sent.", low=0, high=1)


class SimMfam(SimSea[SimMfamConfig]):
    """A simulated MFAM on the simulated vehicle: targets, platform noise, the vendor's blocks.

    With no SIM_VEHICLE it follows NAV_*, as from uSimMarine. With no SIM_SEABED the seabed is
    level, where the first NAV_ALTITUDE puts it.
    """

    program = "uSimMFAM"
    config_class = SimMfamConfig

    def start(self) -> None:
        super().start()
        self._address = own_address(self.config.output, self.context.mission)
        self._link = open_device_side(self.context.network, self._address)
        self._faults = self.config.generator(self.community + "faults")
        self._sensor: Magnetometer | None = None
        self._states: list[tuple[float, ...]] = []
        self._start_s = 0.0
        self._index = 0
        self._has_truth = False
        self._nav: dict[str, float] = defaultdict(float)
        self._poses = PoseGatherer()
        self._grid: GridWatch | None = None

    def on_sea(self, dipoles: list[Dipole], around: list[Surrounding]) -> None:
        config, purpose = self.config, self.community + "noise"
        rng = replace(config, dive=1).generator(purpose)
        later = config.generator(purpose) if config.dive > 1 else None
        self._sensor = Magnetometer(config, self.earth, dipoles, rng, around, later)

    @on(SIM_VEHICLE)
    def _on_vehicle(self, message: Message) -> None:
        self._has_truth = True
        self._follow(TrueVehicle.decode(message.text), message.time_s)

    @on(*POSE_VARIABLES, stock.NAV_SPEED, stock.NAV_DEPTH)
    def _on_nav(self, message: Message) -> None:
        if self._has_truth:
            return
        self._nav[message.name] = message.number
        if (fix := self._poses.add(message)) and self._has_waited:
            self._grid = self._grid or GridWatch(self, self._turn_field)
            at_s, (east_m, north_m, heading_deg) = fix
            rpm = self._nav[stock.NAV_SPEED.name] * RPM_PER_MPS
            depth_m = self._nav[stock.NAV_DEPTH.name]
            self._follow(TrueVehicle(east_m, north_m, depth_m, heading_deg, rpm), at_s)

    @on(stock.NAV_ALTITUDE)
    def _on_altitude(self, message: Message) -> None:
        if self.seabed is None and self._states and self._has_waited and message.number > 0:
            self.lay_out(Seabed(self._states[-1][3] + message.number, 0.0, 0.0))

    @property
    def _has_waited(self) -> bool:
        return self.now_s - self.started_s > _WAIT_FOR_TRUTH_S

    def _turn_field(self, frame: LocalFrame) -> None:
        """The targets stay as they were laid."""
        earth = self.config.earth(frame)
        if self._sensor and abs(earth.declination_deg - self.earth.declination_deg) > 0.2:
            self.earth = self._sensor.earth = earth

    def _follow(self, truth: TrueVehicle, at_s: float) -> None:
        if self._states and 0 <= at_s - self._states[-1][0] < _MAX_GAP_S:
            last_deg = self._states[-1][4]
            truth = truth._replace(heading_deg=last_deg + wrap_deg(truth.heading_deg - last_deg))
        else:
            self._states, self._start_s, self._index = [], at_s, 0
        angles_deg = truth.pitch_deg, truth.roll_deg, truth.rudder_deg
        if self._states and at_s == self._states[-1][0]:
            del self._states[-1]
        self._states.append((at_s, *truth[:5], *angles_deg))
        samples = int((at_s - self._start_s) * mfam.RATE_HZ + 0.5)
        if samples - self._index < mfam.RATE_HZ / self.config.app_tick:
            return
        first, self._index = self._index, samples - samples % mfam.SAMPLES_PER_BLOCK
        states, self._states = self._states, self._states[-3:]
        if self._sensor:
            known, state = np.array(states), np.zeros((len(states[0]) - 1, self._index - first))
            knots = (known[:, 0] - self._start_s) * mfam.RATE_HZ - first
            kernel.add_between(knots, known[:, 1:], 1, state.T)
            field_nt = self._sensor.read(state[:3].T, *state[3:])
            self._send(mfam.encode_blocks(mfam.Samples(first, field_nt)))

    def _send(self, stream: bytes) -> None:
        lost, torn = self.config.lost_block_chance, self.config.torn_block_chance
        if self.config.output.kind == "tcp" and not (lost or torn):
            return self._link.send(stream)
        for start in range(0, len(stream), mfam.BLOCK_BYTES):
            draw = self._faults.random()
            is_torn = draw < lost + torn
            length = (
                int(self._faults.integers(8, mfam.BLOCK_BYTES)) if is_torn else mfam.BLOCK_BYTES
            )
            if draw >= lost:
                self._link.send(stream[start : start + length])

    def iterate(self) -> None:
        self.fail_while("link", self._link.problem)
        waited = self.now_s - (self._states[-1][0] if self._states else self.started_s) > _MAX_GAP_S
        lost = "No SIM_VEHICLE or NAV_X: is the vehicle's simulator running?"
        self.warn_while("vehicle", lost if waited else None)
        sensed_s = self._index / mfam.RATE_HZ
        bottomless = "No SIM_SEABED or NAV_ALTITUDE: give uSimMarine a default_water_depth"
        self.warn_while("seabed", bottomless if not self.seabed and sensed_s > _MAX_GAP_S else None)
        if self._states:
            self.watch(self._states[-1][1], self._states[-1][2], sensed_s)

    def report(self) -> str:
        return f"Output:   {self._address}\nSamples:  {self._index}\n{super().report()}"


main = entry_point(SimMfam)
