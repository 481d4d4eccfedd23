"""What a detection amounts to, once the targets so far are taken out."""

from typing import NamedTuple

from findfix.magnetics.fitting.locate import Located, Locator, Search
from findfix.magnetics.fitting.verdicts import pass_score, roughness
from findfix.magnetics.results import Detection

ROUGH, UNEVEN = 1.3, 1.5
"""Ground this many times the survey's noise is rough. A patch is uneven, so there the threshold is
raised by more than its median says."""
# A detection starts a target if it keeps this much of the threshold once the others are taken out.
_START_THRESHOLDS = 0.95
# It is their flank if it keeps less than this share of its score.
_FLANK_SHARE = 0.6


class Inquiry(NamedTuple):
    score: float
    is_flank: bool
    is_lost_in_rough: bool = False
    found: Located | None = None
    """Only if it was worth a fit. Its target has no number yet."""


def inquire(locator: Locator, detection: Detection, search: Search) -> Inquiry:
    known, number = locator.known, detection.pass_id
    where = number, locator.passes[number], search.sensor_m, search.range_m
    score = pass_score(*where, known)
    is_flank = score < _FLANK_SHARE * pass_score(*where, known._replace(others=(), lines=()))
    # What a poor fit leaves is not a second target, unless a joint fit finds it so.
    is_remnant = is_flank and any(
        search.is_over(one) for one in known.others if not one.is_explained
    )
    if is_remnant or not score > _START_THRESHOLDS * detection.threshold:
        return Inquiry(score, is_flank)
    if is_lost_in_rough(locator, search, score, detection.threshold):
        return Inquiry(score, is_flank, True)
    return Inquiry(score, is_flank, False, locator.locate(0, search))


def is_lost_in_rough(locator: Locator, search: Search, score: float, threshold: float) -> bool:
    rough = roughness(locator.passes, search.sensor_m[:2], search.range_m, score, locator.known)
    return rough > ROUGH and score / rough < UNEVEN * threshold
