"""Parallel lanes cut into sections, so that they can be compared side by side."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Complexes, Flags, Floats

Indices = NDArray[np.intp]

# These are set by judgement, and checked by `tests.line_studies`.
_CELL_ALTITUDES = 2.0
_PARALLEL_DEG = 12.0
_LEAST_CELLS = 8
# After a pause this long, the level may be anything.
_PAUSE_S = 900.0


@dataclass(frozen=True)
class Cells:
    """One pass's readings in one section, pass by pass in the order flown."""

    axis: complex
    """The lanes' direction, as east + i north."""
    altitude_m: float
    length_m: float
    pass_id: Indices
    section: Indices
    across_m: Floats
    """To port of the axis."""
    way: Floats
    """1 along the axis, -1 against it."""
    flown_m: Floats
    pauses: Floats
    """How many came before."""
    level_nt: Floats
    bend_nt: Floats
    """RMS second difference at the scale of the altitude: large near any compact source."""

    def __len__(self) -> int:
        return len(self.section)

    def __getitem__(self, which: Flags | Indices) -> "Cells":
        return replace(self, **{f.name: getattr(self, f.name)[which] for f in fields(self)[3:]})

    @property
    def along_m(self) -> Floats:
        return (self.section + 0.5) * self.length_m

    @property
    def course_deg(self) -> float:
        return math.degrees(math.atan2(self.axis.real, self.axis.imag)) % 360

    def places_m(self, along_m: Floats, across_m: Floats) -> Complexes:
        return np.asarray((along_m + 1j * across_m) * self.axis)

    def sections(self) -> list[Indices]:
        """The cells of each section, from starboard to port."""
        order = np.lexsort((self.across_m, self.section))
        return np.split(order, np.flatnonzero(np.diff(self.section[order])) + 1)

    def lane_spacing_m(self) -> float:
        gaps_m = np.concatenate([np.diff(self.across_m[one]) for one in self.sections()])
        return float(np.median(gaps_m)) if len(gaps_m) else 0.0

    def second_differences(self, values: Floats, lag: int) -> Floats:
        """Along the passes; NaN at their ends."""
        return _second_differences(values, self.pass_id, lag)


def lane_groups(passes: Mapping[int, Readings]) -> Iterator[Cells]:
    """The cells of each set of parallel passes, the longest set first."""
    ids = np.array([number for number, one in passes.items() if len(one) > 2], dtype=np.intp)
    if not len(ids):
        return
    readings = Readings.joined(passes[number] for number in ids.tolist())
    counts = np.array([len(passes[number]) for number in ids.tolist()])
    places_m, ends = readings.horizontal_m @ np.array([1, 1j]), np.cumsum(counts)
    chords_m = places_m[ends - 1] - places_m[ends - counts]
    spacing_m = float(np.median(np.abs(np.diff(places_m[: counts.max()]))))
    altitude_m = float(np.median(readings.altitude_m))
    if not (altitude_m > 0 and spacing_m > 0):
        return
    length_m = max(_CELL_ALTITUDES * altitude_m, 3 * spacing_m)
    order = np.repeat(np.arange(len(ids)), counts)
    lag = max(round(0.8 * altitude_m / spacing_m), 1)
    bends_nt = _second_differences(readings.field_nt, order, lag)
    pauses = np.cumsum(np.diff(readings.time_s, prepend=readings.time_s[0]) > _PAUSE_S)

    def cut(axis: complex, members: Flags) -> Cells:
        at = np.flatnonzero(members[order])
        local_m = places_m[at] / axis
        sections = np.floor(local_m.real / length_m).astype(np.intp)
        is_first = np.append(True, (np.diff(sections) != 0) | (np.diff(order[at]) != 0))
        starts = np.flatnonzero(is_first)
        sizes, firsts = np.diff(starts, append=len(at)), at[starts]
        bent = np.add.reduceat(np.isfinite(bends_nt[at]), starts, dtype=int)
        cells = Cells(
            axis,
            altitude_m,
            length_m,
            pass_id=ids[order[firsts]],
            section=sections[starts],
            across_m=np.add.reduceat(local_m.imag, starts) / sizes,
            way=np.sign((chords_m / axis).real)[order[firsts]],
            flown_m=firsts * spacing_m,
            pauses=pauses[firsts].astype(float),
            level_nt=np.add.reduceat(readings.field_nt[at], starts) / sizes,
            bend_nt=np.sqrt(
                np.add.reduceat(np.nan_to_num(bends_nt[at]) ** 2, starts) / bent.clip(1)
            ),
        )
        is_whole = (sizes + 1) * spacing_m > 0.9 * length_m
        return cells[is_whole & (bent > 0) & np.isfinite(cells.level_nt)]

    # Squared, a direction and its reverse are the same.
    doubled = chords_m**2 / np.abs(chords_m).clip(1e-9)
    is_left = np.abs(chords_m) > 3 * length_m
    while np.abs(chords_m[is_left]).max(initial=0) > _LEAST_CELLS * length_m:
        longest = doubled[np.argmax(np.abs(doubled) * is_left)]
        members = is_left & (np.abs(np.angle(doubled / longest, deg=True)) < 2 * _PARALLEL_DEG)
        is_left &= ~members
        if len(cells := cut(np.exp(0.5j * np.angle(doubled[members].sum())), members)):
            yield cells


def _second_differences(values: Floats, passes: Indices, lag: int) -> Floats:
    result = np.full(len(values), np.nan)
    if len(values) > 2 * lag:
        bends = values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]
        result[lag:-lag] = np.where(passes[2 * lag :] == passes[: -2 * lag], bends, np.nan)
    return result
