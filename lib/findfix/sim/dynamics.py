"""The six-degree-of-freedom REMUS under its autopilot, in a current that may wander."""

import math

import numpy as np

from findfix.geo.geometry import Point, Pose
from findfix.navigation import remus
from findfix.navigation.remus import RemusModel, body_to_world
from findfix.numerics.arrays import Floats
from findfix.sim.autopilot import PERIOD_S, Autopilot
from findfix.sim.kinematics import GaussMarkov, Goals, Vehicle

_STEPS = round(PERIOD_S / remus.STEP_S)
_GUST_RAD, _GUST_S = math.radians(0.3), 2.0
_FLOW_MEMORY_S = 3600.0
# Of Prestero's hull: its radius, the stiffness in pitch of a waterplane 1.33 m by 0.06 m, and its
# inertia with the water that it moves.
_RADIUS_M, _WATERPLANE_NM_PER_RAD, _PITCH_INERTIA_KG_M2 = 0.095, 120.0, 8.3


class DynamicVehicle(Vehicle):
    """Gusts act as small unseen fin angles."""

    def __init__(
        self,
        start: Pose,
        current_mps: Point,
        wander_mps: float,
        model_error: float,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(start)
        self.model = RemusModel()
        self._felt: Floats = np.tile([0, 0, -9.81, 0, 0, 0], (_STEPS, 1))
        self._sink_mps = 0.0
        self._autopilot = Autopilot()
        self._gusts = [GaussMarkov(_GUST_RAD, _GUST_S, rng) for _ in range(2)]
        self._wanders = [GaussMarkov(wander_mps, _FLOW_MEMORY_S, rng) for _ in range(2)]
        self._shaft, self._lift = (1 + model_error * rng.standard_normal(2)).tolist()
        state = self.model.state
        state[[remus.EAST, remus.NORTH, remus.HEADING]] = *start.point, math.radians(start[2])
        state[remus.FLOW_EAST :] = np.add(current_mps, [one.value for one in self._wanders])
        # It is held still until it is launched, so the water flows past it.
        state[remus.SURGE : remus.ROLL_RATE] = (
            -state[remus.FLOW_EAST :] @ body_to_world(*state[3:6])[:2]
        )

    @property
    def motion(self) -> Floats:
        """A row of SIM_MOTION, for the last step."""
        moving = (*self.velocity_mps, self._sink_mps)
        driving = (self.thruster_rpm, self.rudder_deg, self.stern_deg)
        state = self.model.state
        return np.concatenate([state[:3], moving, state[3:6], driving, self._felt.ravel()])

    def step(self, goals: Goals, step_s: float) -> None:
        assert step_s == PERIOD_S
        model = self.model
        rpm, rudder_rad, stern_rad = self._autopilot.control(model.state.tolist(), goals)
        yaw_rad, pitch_rad = (gust.step(step_s) for gust in self._gusts)
        fins_rad = self._lift * rudder_rad + yaw_rad, self._lift * stern_rad + pitch_rad
        model.command(self._shaft * rpm, *fins_rad)
        before_mps = [one.value for one in self._wanders]
        changes = zip(self._wanders, before_mps, strict=True)
        model.change_flow(*((one.step(step_s) - old_mps) / step_s for one, old_mps in changes))
        self._drop_bare_nose(step_s)
        self._felt = model.advance(_STEPS)
        self.thruster_rpm = rpm
        self.rudder_deg, self.stern_deg = math.degrees(rudder_rad), math.degrees(stern_rad)
        state, rate = model.state.tolist(), model.derivative().tolist()
        self.east_m, self.north_m, self.depth_m, self.roll_rad, self.pitch_rad = state[:5]
        self.heading_deg = math.degrees(state[remus.HEADING]) % 360.0
        self.speed_mps = state[remus.SURGE]
        self.velocity_mps, self._sink_mps = Point(*rate[:2]), rate[remus.DEPTH]
        self.turn_rate_dps = math.degrees(rate[remus.HEADING])

    def _drop_bare_nose(self, step_s: float) -> None:
        """The part that is out of the water has no buoyancy. The model is of a submerged hull, and
        would otherwise plough on for ever with its nose in the air.
        """
        state = self.model.state
        if state[remus.DEPTH] < _RADIUS_M and state[remus.PITCH] > 0:
            moment_nm = _WATERPLANE_NM_PER_RAD * state[remus.PITCH]
            state[remus.PITCH_RATE] -= moment_nm / _PITCH_INERTIA_KG_M2 * step_s
