"""What a magnetic search found, and its files."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from findfix.geo.output_grid import OutputGrid, ToGeodetic
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Outcome, Rejection, Target
from findfix.magnetics.seabed.settings import Surroundings
from findfix.numerics.arrays import Floats
from findfix.report import comparison, gis
from findfix.report.cautions import Caution, Cautions, about_spells, find_cautions
from findfix.report.delivery import Delivery
from findfix.report.detection_limit import DetectionLimit
from findfix.report.line_tables import LINE_COLUMNS, line_cells, write_readings
from findfix.report.rejections import outcome_layer, rejection_layer, rejection_lines
from findfix.report.tables import TARGET_COLUMNS, Cell, Row, target_row, write_csv
from findfix.report.target_list import sizes
from findfix.report.waypoints import write_waypoints
from findfix.survey.anomalies import measure_anomalies
from findfix.survey.lines import Line, Origin
from findfix.survey.unsearched import Unsearched

_BARRED = "too shallow, or outside the envelope"
_UNMET = "the least target could have been missed"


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
    turns: Sequence[Readings] = ()
    """The readings that were searched, but are in no pass."""
    origins: Sequence[Origin] = ()
    """Of each pass and then each turn, if they came from survey files."""
    channels: Mapping[str, Floats] = field(default_factory=dict)
    """Further columns for the passes' cleaned readings."""
    delivery: Delivery = field(default_factory=Delivery)
    limit: DetectionLimit | None = None
    """None if nothing was searched, or if a log is too old to hold it."""

    @cached_property
    def grid(self) -> OutputGrid | None:
        """None for a survey with no latitudes."""
        return self.delivery.grid(self.to_geodetic, Readings.joined(self.passes).horizontal_m)

    @cached_property
    def lines(self) -> list[Line]:
        """The passes, and then the turns."""
        readings = [*self.passes, *self.turns]
        names = [*map(str, range(1, len(self.passes) + 1)), *[""] * len(self.turns)]
        parts = zip(names, readings, self.origins or [Origin()] * len(readings), strict=True)
        return [Line(*part, self.altitude_is_known) for part in parts if len(part[1]) > 1]

    @cached_property
    def matches(self) -> list[comparison.Match]:
        """With the known items, if any were given."""
        if (known := self.delivery.known) is None:
            return []
        track_m = Readings.joined(self.passes).horizontal_m
        places_m = comparison.place_items(known, self.grid, track_m)
        within_m = self.delivery.known_within_m
        return comparison.compare(known.names, places_m, self.targets, self.passes, within_m)

    @property
    def delivery_lines(self) -> list[str]:
        """What became of the client's own requests."""
        lines = [f"The output grid is {self.grid}"] if self.delivery.crs else []
        if self.delivery.known:
            lines += [*self.delivery.known.notes, *comparison.comparison_lines(self.matches)]
        return lines

    @cached_property
    def cautions(self) -> Cautions:
        limit_am2 = self.limit.stated_am2 if self.limit else None
        found = find_cautions(
            self.targets, self.passes, self.earth, self.step_m, self.altitude_is_known, limit_am2
        )
        found.survey.extend(self.limit.cautions(self.targets) if self.limit else ())
        found.survey.extend(about_spells(self.outcomes))
        for number in (one.id for one in self.targets if one.id in self.restricted):
            text, is_absurd = found.targets.get(number, Caution(""))
            text = "; ".join(filter(None, ["restricted: it is not safe to fly over", text]))
            found.targets[number] = Caution(text, is_absurd)
        return found

    @cached_property
    def rows(self) -> list[Row]:
        cautions = self.cautions.targets
        anomalies = measure_anomalies(self.targets, self.lines, self.earth)
        return [
            target_row(
                one,
                self.earth,
                self.to_geodetic,
                cautions.get(one.id),
                anomalies.get(one.id),
                self.grid,
            )
            for one in self.targets
        ]

    def write_files(self, folder: Path) -> None:
        grid, cells = self.grid, [list(row.values()) for row in self.rows]
        write_csv(folder / "targets.csv", TARGET_COLUMNS, cells)
        if self.limit:
            self.limit.write_files(folder, grid)
        write_readings(folder / "cleaned_readings.csv", self.lines, grid, self.channels)
        points_m = (np.array([one.point]) for one in self.targets)
        targets = gis.Layer(
            "targets", "Point", TARGET_COLUMNS, list(zip(points_m, cells, strict=True))
        )
        flown = [(line.readings.horizontal_m, line_cells(line)) for line in self.lines]
        tracks = gis.Layer("tracks", "LineString", LINE_COLUMNS, flown)
        straight = [one for line, one in zip(self.lines, flown, strict=True) if line.name]
        gis.write_table(folder / "survey_lines.csv", tracks._replace(features=straight), grid)
        tabled = [rejection_layer(self.rejections), self._gap_layer()]
        if self.outcomes:
            tabled.append(outcome_layer(self.outcomes))
        if self.matches:
            matched = [(one.place_m[None], list(one.row.values())) for one in self.matches]
            tabled.append(gis.Layer("comparison", "Point", comparison.COLUMNS, matched))
        for layer in tabled:
            gis.write_table(folder / f"{layer.name}.csv", layer, grid)
        long = [one for one in self.targets if one.kind in ("line", "field")]
        outlines = [(outline_m(one), (one.id, one.kind)) for one in long]
        layers = [targets, tracks, *tabled]
        if outlines:
            layers.append(gis.Layer("outlines", "LineString", ("id", "kind"), outlines))
        gis.write_layers(folder, layers, grid)
        if grid:
            courses = [[grid.to_geodetic(*point) for point in line] for line, _ in outlines]
            write_waypoints(folder, self.rows, courses)

    def _gap_layer(self) -> gis.Layer:
        reason = _UNMET if self.limit and self.limit.required_am2 else "gap in a lane"
        gaps: list[tuple[Floats, Sequence[Cell]]] = [
            (gap_m.reshape(2, 2), (None, _BARRED if number in self.barred_gaps else reason))
            for number, gap_m in enumerate(self.gaps_m)
        ]
        gaps += [(one.path_m, (one.readings, one.reason)) for one in self.unsearched]
        return gis.Layer("gaps", "LineString", ("readings", "reason"), gaps)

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
        table = lines if self.targets else []
        return [*table, *rejection_lines(self.rejections), *self.delivery_lines, *cautions]


def outline_m(target: Target) -> Floats:
    """A field's is closed."""
    parts = target.parts + target.parts[:1] if target.kind == "field" else target.parts
    return np.array([part.position_m[:2] for part in parts])
