"""On board: places each reading with the vehicle's navigation, and gates it on the motion."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from findfix.cython_ext import placing as kernel
from findfix.geo.geometry import BodyVector, Point
from findfix.magnetics.cleaning.glitches import Glitch
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.passes import PassCutter, PassPart
from findfix.magnetics.placing.calibration import Calibration
from findfix.magnetics.placing.heading_error import HeadingError
from findfix.magnetics.placing.motion import MAX_GAP_S, Motion, Navigation
from findfix.magnetics.placing.motion import NAV_CHANNELS as NAV_CHANNELS
from findfix.magnetics.placing.motion import TILT_CHANNELS as TILT_CHANNELS
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Rejection
from findfix.numerics.arrays import Floats
from findfix.params import param

# These are set by judgement, and checked in tests/magnetics/test_platform.py.
# No swell turns or lifts a vehicle this many times faster than its limit.
_NEVER_SWELL = 3.0
# In readings from a pass's start: a new heading soon shows terms that earlier ones hid.
_REFIT_AGES = (250, 600, 1500)
# These end a straight pass, but spoil no reading.
_TURNS = ("turning", "changing depth")


@dataclass(frozen=True)
class GateSettings:
    sensor_forward_m: float = param(
        0.0, doc="How far the sensor is ahead of the point that NAV_X and NAV_Y describe."
    )
    head_offset_m: BodyVector = param(
        BodyVector(),
        doc="The first head from the middle of the pair, as forward,starboard,down. The second is "
        "opposite. Heads that are apart also serve as a gradiometer.",
    )
    max_turn_rate_dps: float = param(
        2.0,
        doc="A faster turn ends a straight pass. Yaw to and fro may be 3 times as fast.",
        low=0,
    )
    min_speed_mps: float = param(0.5, doc="Least speed over the ground.", low=0.01)
    max_climb_mps: float = param(
        0.25,
        doc="Greatest rate of climb or dive. Heave, or following the seabed, may be 3 times that.",
        low=0,
    )
    max_altitude_m: float = param(8.0, doc="Readings from higher up are left out.", low=0)
    learn_heading_error: bool = param(
        True, doc="Learn the platform's error with heading, pitch and roll, and take it out."
    )


class _Corrector:
    """Takes out the error as learnt so far. It refits as a pass starts, and as it goes on."""

    def __init__(self, earth: EarthField | None) -> None:
        self.model = HeadingError(earth)
        self._age = 0
        self._level_nt = 0.0

    def push(self, time_s: Floats, motion: Motion, field_nt: Floats, starts: list[bool]) -> Floats:
        heading_deg = motion.attitude_deg[0]
        rest = np.concatenate([motion.attitude_deg[1:], motion.attitude_dps])
        refits = []
        for at, is_start in enumerate(starts):
            self._age = 0 if is_start else self._age + 1
            if self._age in _REFIT_AGES or self._age % _REFIT_AGES[-1] == 0:
                refits.append(at)
        corrected_nt = field_nt.copy()
        for start, stop in itertools.pairwise(sorted({0, *refits, len(starts)})):
            angles = heading_deg[start:stop], rest[:, start:stop]
            if start in refits:
                before_nt = self._level_nt + self.model.error_nt(*angles)[0]
                self.model.refit()
                # Within a pass, the new correction carries on from the old.
                level_nt = before_nt - self.model.error_nt(*angles)[0]
                self._level_nt = 0.0 if starts[start] else float(np.nan_to_num(level_nt))
            corrected_nt[start:stop] -= self._level_nt + self.model.error_nt(*angles)
            self.model.observe(time_s[start:stop], angles[0], field_nt[start:stop], angles[1])
        return corrected_nt


class Gate:
    def __init__(
        self,
        settings: GateSettings,
        spacing_m: float,
        first_pass_id: int = 1,
        calibration: Calibration | None = None,
        earth: EarthField | None = None,
    ) -> None:
        self._calibration = calibration
        self._mean, self._difference = _Corrector(earth), _Corrector(earth)
        self.heading_error = self._mean.model
        self.reason = "no readings yet"
        """Why the latest reading is in no straight pass; empty if it is in one."""
        self.speed_mps = 0.0
        """Over the ground, at the latest reading if it is in a straight pass."""
        self._settings = settings
        self._cutter = PassCutter(spacing_m, first_pass_id)
        self._nav = Navigation()
        self._lever_m = BodyVector(settings.sensor_forward_m)
        self._waiting: Floats = np.empty((0, 4))

    def add_nav(self, channel: str, time_s: float, value: float) -> None:
        self._nav.channels[channel].add(time_s, value)

    def push(self, time_s: Floats, field_nt: Floats, *pair: Floats) -> list[PassPart]:
        """Readings wait here until the navigation has caught up with them, or clearly will not.

        `pair` is the two further columns of `FrontEnd.push_rows`.
        """
        pair = pair or (np.full(len(time_s), np.nan), np.zeros(len(time_s)))
        waiting = np.concatenate([self._waiting, np.array([time_s, field_nt, *pair]).T])
        if not len(waiting):
            return []
        until_s = max(self._nav.known_until_s, waiting[-1, 0] - 2 * MAX_GAP_S)
        ready = int(waiting[:, 0].searchsorted(until_s))
        self._waiting = waiting[ready:]
        return self._gate(*waiting[:ready].T) if ready else []

    def end_pass(self) -> list[PassPart]:
        """Call it at a break in the samples."""
        self._waiting = self._waiting[:0]
        return self._cutter.end_pass()

    def respace(self, spacing_m: float) -> list[PassPart]:
        """End the pass, and cut those that follow at another spacing."""
        parts, self._cutter.spacing_m = self._cutter.end_pass(), spacing_m
        return parts

    def can_place(self, glitch: Glitch) -> bool:
        return glitch.at <= self._nav.known_until_s

    def place(self, glitch: Glitch) -> Rejection | None:
        """None with no navigation, or for what is to be expected between passes."""
        motion = self._nav.at(np.array([glitch.at]))
        point = Point(*motion.place_m(self._lever_m)[0, :2].tolist())
        is_in_pass = not self._faults(motion, np.zeros(1), np.zeros(1))[0]
        if math.isfinite(sum(point)) and (is_in_pass or not glitch.is_usual_in_turns):
            return Rejection(point, glitch.reason, glitch.size_nt)
        return None

    def _gate(
        self, time_s: Floats, field_nt: Floats, difference_nt: Floats, lean: Floats
    ) -> list[PassPart]:
        settings, motion = self._settings, self._nav.at(time_s)
        faults = self._faults(motion, field_nt, lean)
        usable = [not fault for fault in faults]
        self.reason = faults[-1]
        self.speed_mps = 0.0 if self.reason else motion.last_speed_mps
        if self._calibration:
            error_nt = self._calibration.error_nt(motion.attitude_deg, motion.attitude_dps)
            field_nt = field_nt - error_nt
        starts = [now > was for was, now in itertools.pairwise([self._cutter.in_pass, *usable])]
        if settings.learn_heading_error:
            field_nt = self._mean.push(time_s, motion, field_nt, starts)
        place_m = motion.place_m(self._lever_m)
        rows = np.concatenate([time_s[:, None], place_m, field_nt[:, None]], axis=1)
        if any(settings.head_offset_m):
            if settings.learn_heading_error:
                difference_nt = self._difference.push(time_s, motion, difference_nt, starts)
            offset_m = motion.place_m(settings.head_offset_m) - motion.place_m(BodyVector())
            rows[:, 1:5] += np.rint(lean)[:, None] * offset_m
            pair = np.column_stack([difference_nt, 2 * offset_m[:, :3]])
            rows = np.column_stack([rows, np.where(np.isfinite(pair[:, :1]), pair, 0.0)])
        # Behind a bent cable, the sensor's place is not known.
        turning = np.array([fault in _TURNS for fault in faults]) & ~motion.is_bent
        return self._cutter.push(Readings(rows), np.array(usable), turning)

    def _faults(self, motion: Motion, field_nt: Floats, lean: Floats) -> list[str]:
        return kernel.first_faults(motion.figures, field_nt, lean, self._settings, _NEVER_SWELL)
