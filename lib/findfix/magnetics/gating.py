"""On board: places each reading with the vehicle's navigation, and gates it on the motion."""

import itertools
from collections import deque
from dataclasses import dataclass

import numpy as np

from findfix.arrays import Flags, Floats, true_runs
from findfix.magnetics.calibration import Calibration
from findfix.magnetics.heading_error import HeadingError
from findfix.magnetics.passes import PassCutter, PassPart
from findfix.magnetics.readings import Readings
from findfix.params import param

NAV_CHANNELS = ("east_m", "north_m", "depth_m", "altitude_m", "heading_deg")
TILT_CHANNELS = ("pitch_rad", "roll_rad")
# Navigation is averaged over these offsets: RECON rounds positions to about 0.2 m.
_SMOOTHING_S = np.linspace(-1.0, 1.0, 9)
_MAX_NAV_GAP_S = 3.0
_NAV_MEMORY_S = 30.0


@dataclass(frozen=True)
class GateSettings:
    sensor_forward_m: float = param(
        0.0, doc="How far the sensor is ahead of the point that NAV_X and NAV_Y describe."
    )
    max_turn_rate_dps: float = param(2.0, doc="Readings in faster turns are left out.", low=0)
    min_speed_mps: float = param(0.5, doc="Least speed over the ground.", low=0.01)
    max_climb_mps: float = param(0.25, doc="Greatest rate of climb or dive.", low=0)
    max_altitude_m: float = param(8.0, doc="Readings from higher up are left out.", low=0)
    learn_heading_error: bool = param(
        True, doc="Fit the platform's heading error in the turns, and take it out of the passes."
    )


class _Series:
    def __init__(self) -> None:
        self._points: deque[tuple[float, float]] = deque(maxlen=10_000)

    @property
    def last(self) -> tuple[float, float]:
        return self._points[-1] if self._points else (-np.inf, 0.0)

    def add(self, time_s: float, value: float) -> None:
        if time_s < self.last[0] - _MAX_NAV_GAP_S:
            self._points.clear()
        if time_s > self.last[0]:
            self._points.append((time_s, value))
        while self._points[0][0] < time_s - _NAV_MEMORY_S:
            self._points.popleft()

    def at(self, time_s: Floats) -> Floats:
        """Interpolated values; NaN where there is no navigation on both sides."""
        from_s = time_s.min() - _MAX_NAV_GAP_S
        recent = list(itertools.takewhile(lambda point: point[0] >= from_s, reversed(self._points)))
        known_s, values = np.array(recent[::-1] or [(0.0, np.nan)]).T
        result: Floats = np.interp(time_s, known_s, values, np.nan, np.nan)
        for gap in np.flatnonzero(np.diff(known_s) > _MAX_NAV_GAP_S):
            result[(time_s > known_s[gap]) & (time_s < known_s[gap + 1])] = np.nan
        return result


class Gate:
    def __init__(
        self,
        settings: GateSettings,
        spacing_m: float,
        first_pass_id: int = 1,
        calibration: Calibration | None = None,
    ) -> None:
        self._calibration = calibration
        self._tilt = {channel: _Series() for channel in TILT_CHANNELS}
        self.heading_error = HeadingError()
        self.reason = "no readings yet"
        """Why the latest reading was left out; empty if it was used."""
        self._settings = settings
        self._cutter = PassCutter(spacing_m, first_pass_id)
        self._nav = {channel: _Series() for channel in NAV_CHANNELS}
        self._waiting: Floats = np.empty((0, 2))

    def add_nav(self, channel: str, time_s: float, value: float) -> None:
        series = self._nav.get(channel) or self._tilt[channel]
        if channel == "heading_deg":
            previous_deg = series.last[1]
            value = previous_deg + (value - previous_deg + 180.0) % 360.0 - 180.0
        series.add(time_s, value)

    def push(self, time_s: Floats, field_nt: Floats) -> list[PassPart]:
        """Readings wait here until the navigation has caught up with them, or clearly will not."""
        waiting = np.concatenate([self._waiting, np.column_stack([time_s, field_nt])])
        if not len(waiting):
            return []
        nav_s = min(series.last[0] for series in self._nav.values())
        until_s = max(nav_s - _SMOOTHING_S[-1], waiting[-1, 0] - 2 * _MAX_NAV_GAP_S)
        ready = int(np.searchsorted(waiting[:, 0], until_s))
        self._waiting = waiting[ready:]
        return self._gate(*waiting[:ready].T) if ready else []

    def end_pass(self) -> list[PassPart]:
        """Call it at a break in the samples."""
        self._waiting = self._waiting[:0]
        return self._cutter.end_pass()

    def _gate(self, time_s: Floats, field_nt: Floats) -> list[PassPart]:
        around_s = time_s[:, None] + _SMOOTHING_S
        nav = np.array([series.at(around_s) for series in self._nav.values()])
        east_m, north_m, depth_m, altitude_m, _ = nav.mean(axis=2)
        heading_deg = nav[4, :, len(_SMOOTHING_S) // 2]
        usable = self._usable((nav[..., -1] - nav[..., 0]) / np.ptp(_SMOOTHING_S), altitude_m)
        if not np.isfinite(field_nt[-1]):
            self.reason = "no field (dead zone or lost samples)"
        usable &= np.isfinite(field_nt + east_m + north_m + depth_m + heading_deg)
        forward_m, heading_rad = self._settings.sensor_forward_m, np.radians(nav[4].mean(axis=1))
        east_m += forward_m * np.sin(heading_rad)
        north_m += forward_m * np.cos(heading_rad)
        if self._calibration:
            tilts_deg = [np.nan_to_num(np.degrees(s.at(around_s))) for s in self._tilt.values()]
            before, now, after = np.array([nav[4], *tilts_deg])[..., 3:6].transpose(2, 0, 1)
            rates_dps = (after - before) / (_SMOOTHING_S[5] - _SMOOTHING_S[3])
            field_nt = field_nt - self._calibration.error_nt(now, rates_dps)
        if self._settings.learn_heading_error:
            field_nt = self._corrected(time_s, heading_deg, field_nt, usable)
        rows = np.column_stack([time_s, east_m, north_m, depth_m, altitude_m, field_nt])
        return self._cutter.push(Readings(rows), usable)

    def _usable(self, rates: Floats, altitude_m: Floats) -> Flags:
        east_mps, north_mps, dive_mps, _, turn_dps = rates
        settings = self._settings
        tests = {
            "no navigation": np.isfinite(east_mps + north_mps + dive_mps + turn_dps),
            "no altitude": np.isfinite(altitude_m),
            "too slow": np.hypot(east_mps, north_mps) >= settings.min_speed_mps,
            "too high": altitude_m <= settings.max_altitude_m,
            "turning": np.abs(turn_dps) <= settings.max_turn_rate_dps,
            "changing depth": np.abs(dive_mps) <= settings.max_climb_mps,
        }
        self.reason = next((reason for reason, passed in tests.items() if not passed[-1]), "")
        return np.asarray(np.logical_and.reduce(list(tests.values())))

    def _corrected(
        self, time_s: Floats, heading_deg: Floats, field_nt: Floats, usable: Flags
    ) -> Floats:
        self.heading_error.observe(time_s, heading_deg, field_nt)
        corrected_nt = field_nt.copy()
        for run in true_runs(usable):
            if run.start > 0 or not self._cutter.in_pass:
                self.heading_error.refit()
            corrected_nt[run] -= self.heading_error.error_nt(heading_deg[run])
        return corrected_nt
