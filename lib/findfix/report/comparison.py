"""A target list against a list of known or seeded items."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from findfix.errors import InputError
from findfix.geo.geometry import Point, Polygon
from findfix.geo.output_grid import OutputGrid
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.numerics.arrays import Floats
from findfix.numerics.neighbours import distances
from findfix.readers.known_items import KnownItems
from findfix.report.tables import Row, worded_number
from findfix.survey.splitting import lane_spacing_m

Result = Literal["found", "merged", "missed", "outside", "unmatched"]
COLUMNS = (
    *("item", "result", "target_id", "off_m", "off_east_m", "off_north_m"),
    *("radius_95_m", "to_line_m"),
)
# A list with no item this near the survey is of another place, or in another frame.
_MOST_AWAY_M = 5000.0
# Further from every line than this many altitudes, and than the lanes are apart, is outside.
_OUTSIDE_ALTITUDES = 3.0
_MOST_NAMED = 10


class Match(NamedTuple):
    """A known item and the target that it is, or either alone."""

    result: Result
    place_m: Floats
    item: str | None = None
    target: Target | None = None
    off_m: Floats | None = None
    """East and north from the item to the nearest point of the target."""
    to_line_m: float | None = None

    @property
    def row(self) -> Row:
        off_m = [None] * 3 if self.off_m is None else [np.hypot(*self.off_m), *self.off_m]
        sizes_m = (*off_m, self.target.radius_95_m if self.target else None, self.to_line_m)
        rounded_m = (None if size is None else round(float(size), 2) for size in sizes_m)
        cells = self.item, self.result, self.target and self.target.id, *rounded_m
        return dict(zip(COLUMNS, cells, strict=True))


def place_items(items: KnownItems, grid: OutputGrid | None, track_m: Floats) -> Floats:
    """In the survey's frame. Unnamed east and north are in it or in the grid: whichever is near."""
    choices = []
    if grid and items.geodetic_deg is not None:
        choices.append(grid.geodetic_to_local(*items.geodetic_deg.T))
    elif items.places is None:
        raise InputError(f"{items.path}: it has only latitudes, and the survey none: give --crs")
    else:
        choices.append(items.places)
        if grid:
            choices.append(grid.to_local(items.places / (grid.unit_m if items.is_in_metres else 1)))
    if not len(track_m):
        return choices[0]
    low_m, high_m = track_m.min(axis=0), track_m.max(axis=0)
    away_m = [
        np.nan_to_num(np.hypot(*(one - one.clip(low_m, high_m)).T), nan=np.inf).min()
        for one in choices
    ]
    if min(away_m) > _MOST_AWAY_M:
        raise InputError(
            f"{items.path}: no item is within {_MOST_AWAY_M / 1000:g} km of the survey. Check the "
            "order and signs of its columns, and name their grid with --out-crs"
        )
    return choices[int(np.argmin(away_m))]


def compare(
    names: Sequence[str],
    places_m: Floats,
    targets: Sequence[Target],
    passes: Sequence[Readings],
    within_m: float | None = None,
) -> list[Match]:
    """Each item in turn, and then the targets that match none.

    An item may be a target's if it is `within_m` of it: by default, its 95% radius and its depth
    below the sensor together, which is about the size of its anomaly. As many as can be are paired,
    over the least distance. One that is left, but is near a target that is taken, is merged in it.
    """
    from scipy.optimize import linear_sum_assignment

    offs_m = np.reshape([_offs_m(one, places_m) for one in targets], (-1, len(names), 2))
    apart_m = np.linalg.norm(offs_m, axis=2)
    reach_m = [within_m or one.radius_95_m + abs(one.below_sensor_m) for one in targets]
    is_near = apart_m <= np.reshape(reach_m, (-1, 1))
    # A field says only that something is there, so it finds nothing.
    can_find = is_near & np.array([one.kind != "field" for one in targets], bool)[:, None]
    pairs = linear_sum_assignment(np.where(can_find, apart_m, 1 + apart_m[can_find].sum()))
    finders = {item: target for target, item in zip(*pairs, strict=True) if can_find[target, item]}
    track = Readings.joined(passes)
    edge_m = lane_spacing_m([one.horizontal_m for one in passes])
    edge_m = max(edge_m, _OUTSIDE_ALTITUDES * float(np.median(track.altitude_m))) if passes else 0.0
    matches = []
    for at, (name, place_m) in enumerate(zip(names, places_m, strict=True)):
        to_line_m = float(distances([place_m], track.horizontal_m).min(initial=np.inf))
        result: Result = "missed" if to_line_m <= edge_m else "outside"
        match = Match(result, place_m, name, to_line_m=to_line_m if to_line_m < np.inf else None)
        if is_near[:, at].any():
            own = finders.get(at, np.where(is_near[:, at], apart_m[:, at], np.inf).argmin())
            is_found = at in finders or targets[own].kind == "line"
            result = "found" if is_found else "merged"
            match = match._replace(result=result, target=targets[own], off_m=offs_m[own, at])
        matches.append(match)
    taken = {match.target.id for match in matches if match.target}
    left = (target for target in targets if target.id not in taken)
    return matches + [Match("unmatched", np.array(one.point), target=one) for one in left]


def comparison_lines(matches: Sequence[Match]) -> Iterator[str]:
    def labels(result: Result) -> list[str]:
        own = (match for match in matches if match.result == result)
        return [match.item or str(match.row["target_id"]) for match in own]

    found = [match.row for match in matches if match.result == "found"]
    count = len(found) + len(labels("merged")) + len(labels("missed"))
    line = f"Known items (comparison.csv): {len(found)} of the {count} in the survey were found"
    if found:
        offs_m = [row["off_m"] for row in found]
        inside = sum(row["off_m"] <= row["radius_95_m"] for row in found)
        line += (
            f", a median {worded_number(float(np.median(offs_m)), 2)} m off and at most "
            f"{worded_number(max(offs_m), 2)} m, with {inside} inside the 95% radius"
        )
    yield f"{line}."
    headings: dict[Result, str] = {
        "missed": "Known items that were missed",
        "merged": "Known items that were not told apart from a neighbour",
        "outside": "Known items outside the survey",
        "unmatched": "Targets that match no known item",
    }
    for result, heading in headings.items():
        if own := labels(result):
            more = f" and {len(own) - _MOST_NAMED} more" if len(own) > _MOST_NAMED else ""
            yield f"{heading}: {', '.join(own[:_MOST_NAMED])}{more}."


def _offs_m(target: Target, places_m: Floats) -> Floats:
    """From each place to the nearest point of a target, which may be long or wide."""
    corners = np.array([part.position_m[:2] for part in target.dipoles]) @ [1, 1j]
    corners = np.append(corners, corners[0] if target.kind == "field" else corners[-1])
    starts, sides = corners[:-1] - (places_m @ [1, 1j])[:, None], np.diff(corners)
    shares = -(starts * sides.conj()).real / np.maximum(np.abs(sides) ** 2, 1e-12)
    offs = starts + shares.clip(0, 1) * sides
    nearest = offs[np.arange(len(offs)), np.abs(offs).argmin(axis=1)]
    if target.kind == "field":
        outline = Polygon(tuple(Point(one.real, one.imag) for one in corners[:-1].tolist()))
        nearest[outline.holds(*places_m.T)] = 0
    return np.column_stack([nearest.real, nearest.imag])
