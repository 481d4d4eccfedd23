"""What a magnetic search found, and its files."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from findfix.magnetics.dipole import EarthField
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Outcome, Rejection, Target
from findfix.magnetics.seabed.settings import Surroundings
from findfix.numerics.arrays import Floats
from findfix.report.cautions import Caution, Cautions, about_spells, find_cautions
from findfix.report.rejections import (
    rejection_lines,
    write_outcomes,
    write_rejections,
)
from findfix.report.tables import TARGET_COLUMNS, Row, ToGeodetic, target_row, write_csv
from findfix.report.target_list import sizes
from findfix.report.waypoints import write_waypoints
from findfix.survey.unsearched import Unsearched

_BARRED = "too shallow, or outside the envelope"


@dataclass(frozen=True)
class Findings:
    targets: list[Target]
    """Best score first."""
    passes: list[Readings]
    earth: EarthField
    to_geodetic: ToGeodetic | None
    gaps_m: Floats
    """Stretches of lane that were not searched, as rows of from and to."""
    rejections: Sequence[Rejection] = ()
    step_m: float = 0.0
    """Between the sensor's own readings; by default, those of the passes."""
    altitude_is_known: bool = True
    restricted: Collection[int] = ()
    """The ids of those that the envelope allowed no pass over."""
    unsearched: Sequence[Unsearched] = ()
    history: Sequence[tuple[float, Target]] = ()
    """In a mission, each fit and its time, in order."""
    surroundings: Surroundings | None = None
    """With the noise, if it need not be learnt again."""
    outcomes: Sequence[Outcome] = ()
    """What became of each anomaly."""
    barred_gaps: Collection[int] = ()
    """The rows of `gaps_m` that the vehicle was not allowed to fly."""

    @cached_property
    def cautions(self) -> Cautions:
        found = find_cautions(
            self.targets, self.passes, self.earth, self.step_m, self.altitude_is_known
        )
        found.survey.extend(about_spells(self.outcomes))
        for number in (one.id for one in self.targets if one.id in self.restricted):
            text, is_absurd = found.targets.get(number, Caution(""))
            text = "; ".join(filter(None, ["restricted: it is not safe to fly over", text]))
            found.targets[number] = Caution(text, is_absurd)
        return found

    @property
    def rows(self) -> list[Row]:
        cautions = self.cautions.targets
        return [
            target_row(one, self.earth, self.to_geodetic, cautions.get(one.id))
            for one in self.targets
        ]

    def write_files(self, folder: Path) -> None:
        rows, geodetic = self.rows, self.to_geodetic
        write_csv(folder / "targets.csv", TARGET_COLUMNS, (list(row.values()) for row in rows))
        write_rejections(folder / "rejected.csv", self.rejections, geodetic)
        if self.outcomes:
            write_outcomes(folder / "detections.csv", self.outcomes, geodetic)
        ends = ("from_east_m", "from_north_m", "to_east_m", "to_north_m")
        gaps = [
            [*gap, None, _BARRED if number in self.barred_gaps else "gap in a lane"]
            for number, gap in enumerate(self.gaps_m.round(1).tolist())
        ]
        for path_m, *rest in self.unsearched:
            ends_m = path_m[[0, -1]].round(1).ravel().tolist() if len(path_m) else [None] * 4
            gaps.append([*ends_m, *rest])
        write_csv(folder / "gaps.csv", (*ends, "readings", "reason"), gaps)
        lines = [outline_m(one) for one in self.targets if one.kind in ("line", "field")]
        courses = [[geodetic(*point) for point in line] for line in lines] if geodetic else []
        write_waypoints(folder, rows if geodetic else None, courses)

    def summary_lines(self, most: int = 10) -> list[str]:
        """The best targets, as a table for the terminal."""
        lines = ["  id    east_m   north_m  below_m     A m2      steel kg  sigma_m  passes  "]
        lines[0] += "status     kind"
        lines += [
            "{id:4} {east_m:9.1f} {north_m:9.1f} {below_sensor_m:8.1f} {moment:>8} {mass:>13} "
            "{position_sigma_m:8g} {passes:7}  {status:9}  {kind}".format(**row, **sizes(row))
            for row in self.rows[:most]
        ]
        more = len(self.targets) - most
        lines += [f"  and {more} more"] * (more > 0)
        cautions = [f"Caution: {line}" for line in self.cautions.lines()]
        return (lines if self.targets else []) + rejection_lines(self.rejections) + cautions


def outline_m(target: Target) -> Floats:
    """A field's is closed."""
    parts = target.parts + target.parts[:1] if target.kind == "field" else target.parts
    return np.array([part.position_m[:2] for part in parts])
