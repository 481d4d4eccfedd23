"""The REMUS 100's dynamic model, which the simulator flies and the inertial filter leans on."""

import math

import numpy as np

from findfix.cython_ext import remus as kernel
from findfix.numerics.arrays import Floats

EAST, NORTH, DEPTH, ROLL, PITCH, HEADING, SURGE, SWAY, HEAVE = range(9)
ROLL_RATE, PITCH_RATE, YAW_RATE, FLOW_EAST, FLOW_NORTH = range(9, 14)
"""The state's entries, in metres, radians and seconds. The body's velocity is through the water."""
STEP_S = 0.01
# Prestero's values, as public implementations of his model give them.
FIN_LIMIT_RAD = math.radians(13.6)
BUOYANCY_N = 306.0


class RemusModel:
    """Positive rudder turns the nose to port, and positive stern plane puts it down."""

    def __init__(self, buoyancy_n: float = BUOYANCY_N) -> None:
        self.state = np.zeros(14)
        self._inputs = {"buoyancy_n": buoyancy_n}
        self.command(0.0, 0.0, 0.0)
        self.change_flow(0.0, 0.0)

    def command(self, rpm: float, rudder_rad: float, stern_rad: float) -> None:
        self._inputs["rpm"] = rpm
        self._inputs["rudder_rad"] = max(-FIN_LIMIT_RAD, min(FIN_LIMIT_RAD, rudder_rad))
        self._inputs["stern_rad"] = max(-FIN_LIMIT_RAD, min(FIN_LIMIT_RAD, stern_rad))

    def change_flow(self, east_mps2: float, north_mps2: float) -> None:
        self._inputs["flow_east_mps2"], self._inputs["flow_north_mps2"] = east_mps2, north_mps2

    def derivative(self) -> Floats:
        rate = np.empty_like(self.state)
        kernel.derivative(self.state, self._inputs, rate)
        return rate

    def advance(self, steps: int) -> Floats:
        """Gives what a perfect IMU reads over each step: specific force, then angular rate."""
        felt = np.empty((steps, 6))
        kernel.advance(self.state, self._inputs, STEP_S, felt)
        return felt


def body_to_world(roll_rad: float, pitch_rad: float, heading_rad: float) -> Floats:
    """From forward, starboard and down to east, north and depth."""
    sr, sp, sh = math.sin(roll_rad), math.sin(pitch_rad), math.sin(heading_rad)
    cr, cp, ch = math.cos(roll_rad), math.cos(pitch_rad), math.cos(heading_rad)
    return np.array(
        [
            [sh * cp, sh * sp * sr + ch * cr, sh * sp * cr - ch * sr],
            [ch * cp, ch * sp * sr - sh * cr, ch * sp * cr + sh * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )
