"""How a contact may move."""

import math
from dataclasses import dataclass

import numpy as np

from findfix.cython_ext import particles as kernel
from findfix.numerics.particles import Singles

EAST, NORTH, DEPTH, COURSE, SPEED, TURN, LAST_TURN = range(7)
STATE_ROWS = 7
"""The rows of a contact's state: m, m, m, rad, m/s, rad/s and rad."""
PITCH = STATE_ROWS
"""One more row, for PitchedMotion: rad, nose down."""
_MAX_STEP_S = 5.0
_MAX_STEPS = 200


@dataclass(frozen=True)
class Motion:
    """A jump process: steady legs and turns, with sudden changes between them.

    The wanders are the spread that builds up in one second, and grow as its square root.
    """

    max_speed_mps: float
    max_depth_m: float
    # The defaults are set by judgement, and checked by `findfix sweep track_box`.
    mean_leg_s: float = 40.0
    jump_deg: float = 110.0
    turn_dps: float = 1.0
    course_wander_deg: float = 0.8
    speed_wander_mps: float = 0.004
    position_wander_m: float = 0.08
    depth_wander_m: float = 0.06
    speed_jump_share: float = 0.15
    depth_jump_share: float = 0.1
    habit_chance: float = 0.5
    """How often a turn repeats the last one, to the same side or (less often) the other."""
    corner_m: float = 3.0
    """A real turn takes room, so a jump also moves the contact by about this much."""

    def advance(self, state: Singles, elapsed_s: float, rng: np.random.Generator) -> None:
        steps = min(math.ceil(elapsed_s / _MAX_STEP_S), _MAX_STEPS)
        for _ in range(steps):
            kernel.predict(state, self.step(elapsed_s / steps), int(rng.integers(1 << 32)))

    def step(self, step_s: float) -> dict[str, float]:
        """One step's parameters, as the kernel takes them."""
        root_s = math.sqrt(step_s)
        return {
            "step_s": step_s,
            "position_m": self.position_wander_m * root_s,
            "depth_m": min(self.depth_wander_m * root_s, self.max_depth_m / 4),
            "course_rad": math.radians(self.course_wander_deg) * root_s,
            "speed_mps": min(self.speed_wander_mps * root_s, self.max_speed_mps / 4),
            "jump_chance": -math.expm1(-step_s / self.mean_leg_s),
            "jump_rad": math.radians(self.jump_deg),
            "jump_m": self.corner_m,
            "jump_mps": self.speed_jump_share * self.max_speed_mps,
            "jump_depth_m": self.depth_jump_share * self.max_depth_m,
            "habit_chance": self.habit_chance,
            "turn_rps": math.radians(self.turn_dps),
            "max_speed_mps": self.max_speed_mps,
            "max_depth_m": self.max_depth_m,
        }


class PitchedMotion(Motion):
    """Privette's eq. 2.10 to 2.12: the speed is along a pitch, which alone changes the depth.

    The thesis does not say what happens at the surface and the greatest depth. Here it rebounds.
    """

    def advance(self, state: Singles, elapsed_s: float, rng: np.random.Generator) -> None:
        start_m, pitch_rad = state[:DEPTH].copy(), state[PITCH]
        super().advance(state[:STATE_ROWS], elapsed_s, rng)
        state[:DEPTH] = start_m + (state[:DEPTH] - start_m) * np.cos(pitch_rad)
        depth_m = state[DEPTH] + state[SPEED] * elapsed_s * np.sin(pitch_rad)
        rebounds, rest_m = np.divmod(depth_m, max(self.max_depth_m, 1e-6))
        state[DEPTH] = np.where(rebounds % 2, self.max_depth_m - rest_m, rest_m)
        state[PITCH] = np.where(rebounds % 2, -pitch_rad, pitch_rad)
