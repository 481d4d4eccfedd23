"""What pMagClassify tells of the track: the passes' correction, and the vehicle's own."""

import math
from collections.abc import Callable, Mapping

from findfix.geo.geometry import Point
from findfix.magnetics.track.facts import Correction
from findfix.magnetics.track.model import Track
from findfix.messages.message import Variable
from findfix.messages.track import MAG_TRACK, NAV_CORRECTION, NavCorrection, encode_correction

_PERIOD_S = 5.0


class TrackPoster:
    def __init__(self, track: Track, post: Callable[[Variable, str], None]) -> None:
        self._track, self._post = track, post
        self.dive: int | None = None
        """The present one."""
        self._corrections: Mapping[int, Correction] = track.corrections
        self._told = NavCorrection(Point(0.0, 0.0), 0.0)
        self._told_s = self._fixed_s = -math.inf
        self._jumps = 0

    def settle(self) -> None:
        """Call it when the targets and the map have caught up with the track."""
        self._fixed_s = self._track.fixed_s

    def post(self, now_s: float) -> None:
        track = self._track
        is_moved, self._corrections = track.corrections is not self._corrections, track.corrections
        for correction in track.corrections.values() if is_moved else ():
            self._post(MAG_TRACK, encode_correction(correction))
        is_news = is_moved or self._fixed_s != self._told.fixed_s or len(track.jumps) != self._jumps
        is_due = is_news or abs(now_s - self._told_s) >= _PERIOD_S
        if is_due and self.dive is not None:
            self._told = NavCorrection(*track.logged_error(self.dive, now_s), self._fixed_s)
            self._told_s, self._jumps = now_s, len(track.jumps)
            self._post(NAV_CORRECTION, self._told.encode())

    def status(self) -> str:
        (east_m, north_m), sigma_m, _ = self._told
        return (
            f"Track: moved {east_m:.1f} m east and {north_m:.1f} m north, good to {sigma_m:.1f} m. "
            f"It drifts {self._track.drift_m_per_h:.0f} m an hour"
        )
