"""Says when a survey is too coarse for its targets, or a result is physically absurd."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from findfix.magnetics.dipole import EarthField
from findfix.magnetics.pass_index import PassIndex
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Outcome, Target
from findfix.numerics.neighbours import Neighbours, distances
from findfix.numerics.solving import connected_labels
from findfix.survey.splitting import lane_spacing_m

# A dipole's anomaly holds wavelengths down to about its slant range.
_READINGS_A_RANGE = 2.0
_STEEL_KG_PER_M3 = 8000.0
# The steel in the largest ships afloat is of this order.
_HEAVIEST_SHIP_KG = 1e8
# Rough bounds: wrecks stand proud and sink into mud, but seldom by more.
_PROUD_ALTITUDES, _LEAST_PROUD_M = 0.4, 1.0
_BURIED_ALTITUDES, _LEAST_BURIED_M = 2.0, 8.0
_AT_SENSOR_ALTITUDES = 0.25
_QUIET_DEPTHS = 4.0
_SPELL_RANGES, _MOST_NAMED = 20.0, 12
# Lanes this many depths apart, or closer, part items as well as any can.
_FINE_LANE_DEPTHS = 1.5
_RING = np.exp(1j * np.linspace(0, math.tau, 16, endpoint=False)).view(float).reshape(-1, 2)
_SEVERAL, _MANY, _MANY_A_KM = 3, 10, 1.0


class Caution(NamedTuple):
    text: str
    is_absurd: bool = False
    """No lump of steel could be as fitted, so no mass is given."""


_UNRESOLVED = Caution(
    "a field that could not be separated into items, or told from shallow rock, so more may lie "
    "there than is listed; fly it lower or on closer lanes"
)


_CROWDED = Caution(
    "nearer to its neighbour than the lanes are apart, so it may be several items; fly closer lanes"
)


class Cautions(NamedTuple):
    survey: list[str]
    targets: dict[int, Caution]
    """By id."""

    def lines(self, most_ids: int = 8) -> list[str]:
        lines = list(self.survey)
        for caution in dict.fromkeys(self.targets.values()):
            ids = [str(number) for number, one in self.targets.items() if one == caution]
            more = f" and {len(ids) - most_ids} more" * (len(ids) > most_ids)
            named = f"Target{'s' * (len(ids) > 1)} {', '.join(ids[:most_ids])}{more}"
            lines.append(f"{named}: {caution.text}.{' No mass is given.' * caution.is_absurd}")
        return lines


def find_cautions(
    targets: Sequence[Target],
    passes: Sequence[Readings],
    earth: EarthField,
    step_m: float = 0.0,
    altitude_is_known: bool = True,
    limit_am2: float | None = None,
) -> Cautions:
    """`step_m` is between the sensor's own readings, if the passes' were interpolated from them."""
    passes = [one for one in passes if len(one) > 1]
    if not passes:
        return Cautions([], {})
    readings = Readings.joined(passes)
    spacing_m = float(np.median(np.hypot(*np.diff(readings.horizontal_m, axis=0).T)))
    step_m = step_m or spacing_m
    altitudes_m = readings.altitude_m if altitude_is_known else np.full(len(readings), np.nan)
    compact = [target for target in targets if target.kind in ("dipole", "extended")]
    by_id = {target.id: _UNRESOLVED for target in targets if target.kind == "field"}
    index = PassIndex(dict(enumerate(passes)))
    for target in compact:
        closest = index.closest(target.dipole.position_m)
        at, range_m = closest.nearest(target.dipole.position_m)
        below_m = float(closest.altitude_m[at]) if altitude_is_known else math.nan
        if caution := _about_target(target, range_m, below_m, step_m, earth):
            by_id[target.id] = caution
    by_id = dict.fromkeys(_crowded_between_lanes(compact, readings), _CROWDED) | by_id
    survey = list(_about_lanes(compact, passes, limit_am2))
    if _READINGS_A_RANGE * step_m > (altitude_m := np.median(altitudes_m)):
        survey.append(
            f"Readings are {step_m:.2g} m apart, too coarse for an altitude of {altitude_m:.2g} m: "
            "a small target may be missed or taken for a spike. Go slower or sample faster."
        )
    failed = sum(not target.is_explained for target in compact)
    per_km = 1000 * len(compact) / (len(readings) * spacing_m)
    if len(compact) >= _MANY and per_km > _MANY_A_KM and failed > len(compact) / 2:
        survey.append(
            f"There are {per_km:.1f} targets a km, and no fit explains {failed} of the "
            f"{len(compact)}: many may be geology, clutter or faults of the sensor."
        )
    return Cautions(survey, by_id)


def about_spells(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """Names the stretches on which the sensor was noisy."""
    spells = [one for one in outcomes if one.is_in_spell]
    if len(spells) < _SEVERAL:
        return
    points_m = np.array([one.point for one in spells])
    reach_m = _SPELL_RANGES * float(np.median([one.range_m for one in spells]))
    same_pass = np.equal.outer(*[[one.pass_id for one in spells]] * 2)
    labels = connected_labels(same_pass & (distances(points_m, points_m) < reach_m))
    stretches = sorted(
        (points_m[labels == one] for one in np.unique(labels)), key=len, reverse=True
    )
    named = []
    for own_m in stretches[:_MOST_NAMED]:
        ends_m = own_m[list(np.unravel_index(distances(own_m, own_m).argmax(), (len(own_m),) * 2))]
        named.append(
            " to ".join(dict.fromkeys(f"({east:.0f}, {north:.0f})" for east, north in ends_m))
        )
    more = f", and {len(stretches) - _MOST_NAMED} more" * (len(stretches) > _MOST_NAMED)
    yield (
        "The sensor was noisy in spells, where a small target may have been missed. East and "
        f"north, the stretches are {', '.join(named)}{more}."
    )


def _about_target(
    target: Target, range_m: float, altitude_m: float, step_m: float, earth: EarthField
) -> Caution | None:
    """The gravest caution. An unknown altitude is NaN, which fails every comparison."""
    least_kg, most_kg = earth.mass_range_kg(target.dipole.strength_am2)
    buried_m = target.below_sensor_m - altitude_m
    sigma_m = 2 * math.sqrt(target.covariance_m2[2, 2])
    if least_kg > _HEAVIEST_SHIP_KG:
        return Caution("heavier than any ship", True)
    if most_kg / _STEEL_KG_PER_M3 > 4 / 3 * math.pi * range_m**3:
        return Caution("too much steel to fit below the sensor", True)
    if range_m < _AT_SENSOR_ALTITUDES * altitude_m:
        return Caution("almost at the sensor, so probably the platform or a glitch", True)
    if buried_m - sigma_m > np.maximum(_BURIED_ALTITUDES * altitude_m, _LEAST_BURIED_M):
        return Caution("far below the seabed, so probably geology or a wrong altitude", True)
    if -buried_m - sigma_m > np.maximum(_PROUD_ALTITUDES * altitude_m, _LEAST_PROUD_M):
        return Caution("well above the seabed, unless the altitude is wrong")
    if _READINGS_A_RANGE * step_m > range_m:
        return Caution("readings too far apart for its range, so its size and depth are rough")
    # Items that lie about their depth apart have the field of one lumpy body.
    if target.kind == "extended" or not target.is_explained:
        return Caution("not one dipole, so it may be several items too close to be told apart")
    return None


def _crowded_between_lanes(targets: Sequence[Target], readings: Readings) -> Iterator[int]:
    """Where items are seen to lie closer than the lanes, two between lanes can fit as one."""
    if len(targets) < 2:
        return
    points_m = np.array([target.point for target in targets])
    neighbours_m = np.sort(distances(points_m, points_m), axis=1)[:, 1]
    track = Neighbours(readings.horizontal_m)
    for target, point_m, neighbour_m in zip(targets, points_m, neighbours_m, strict=True):
        below_m = target.below_sensor_m
        reach_m = _QUIET_DEPTHS * below_m
        if neighbour_m > reach_m:
            continue
        near_m = readings.horizontal_m[track.within(point_m, reach_m)]
        aside_m = distances(point_m + below_m * _RING, near_m).min(axis=1, initial=reach_m)
        if 2 * aside_m.max() > max(neighbour_m, _FINE_LANE_DEPTHS * below_m):
            yield target.id


def _about_lanes(
    targets: Sequence[Target], passes: Sequence[Readings], limit_am2: float | None
) -> Iterator[str]:
    lanes_m = lane_spacing_m([one.horizontal_m for one in passes])
    # Closer lanes would gain little.
    if not targets or lanes_m < 2 * np.median([target.below_sensor_m for target in targets]):
        return
    coarse = f"Lanes are mostly {lanes_m:.3g} m apart, too coarse for these targets:"
    once = sum(target.passes < 2 for target in targets)
    if len(targets) >= _SEVERAL and once > len(targets) / 2:
        yield f"{coarse} {once} of the {len(targets)} were seen on one pass only."
    if limit_am2 and np.median([target.dipole.strength_am2 for target in targets]) < limit_am2:
        yield f"{coarse} most are under the detection limit, so more like them may be missed."
