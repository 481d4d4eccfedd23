"""A behaviour's copy of the detection limit, as pMagClassify posts it."""

import math

from findfix.helm.requirement import Mowing, Requirement
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.limit_map import LimitMap
from findfix.messages.coverage import MAG_COVERAGE, CoverageNews
from findfix.messages.magnetics import MAG_DETECTOR, decode_detector
from findfix.messages.message import Message

# Readings reach us up to this long after they were taken.
_LATE_S = 10.0
# Past its greatest range the detector soon fails, so no ground lies more than so many from a lane.
_WIDEST_RANGES = 1.25


class LimitWatch:
    variables = (MAG_DETECTOR, MAG_COVERAGE)

    def __init__(self) -> None:
        self._detecting = DetectorSettings()
        self._limits: LimitMap | None = None
        self._until_s = -math.inf
        self._judged: dict[tuple[float, Mowing], Requirement] = {}

    def hear(self, message: Message) -> None:
        if message.name == MAG_DETECTOR.name:
            self._detecting = decode_detector(message.text)
            return
        news = CoverageNews.decode(message.text)
        self._limits = news.added_to(self._limits)
        if news.until_s is not None:
            self._until_s, self._judged = news.until_s, {}

    @property
    def spacings_m(self) -> tuple[float, float]:
        """The closest and the widest lanes that are worth flying with this detector."""
        return self._detecting.min_range_m, 2 * _WIDEST_RANGES * self._detecting.max_range_m

    def holds(self, heard_s: float) -> bool:
        """Whether the map has the pass whose last readings were heard at this time."""
        return self._until_s >= heard_s - _LATE_S

    def against(self, least_moment_am2: float, mowing: Mowing) -> Requirement | None:
        """None until there is a map."""
        key = least_moment_am2, mowing
        if self._limits and key not in self._judged:
            self._judged = {key: Requirement(self._limits, *key)}
        return self._judged.get(key)
