"""Ranges, odometry and moving beacons from an .alog, as the tables that a user would write."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from findfix.errors import InputError
from findfix.files.alog import Alog
from findfix.messages.message import Fields
from findfix.messages.navigation import AHRS, DVL_VELOCITY, PHASE_PACKET
from findfix.messages.tracking import CRS_RANGE_REPORT, NodeReport
from findfix.numerics.arrays import Floats, interpolate_rows
from findfix.readers.quantities import Quantities, coded

_REPORTS = {"BRS_RANGE_REPORT": "id", CRS_RANGE_REPORT.name: "target"}
_NODES = ("NODE_REPORT_LOCAL", "NODE_REPORT")
_NAV = tuple(f"NAV_{name}" for name in ("X", "Y", "DEPTH", "SPEED", "HEADING"))


class RangingLog:
    """Times are in seconds since the log began."""

    def __init__(self, path: Path) -> None:
        ours = (AHRS.name, DVL_VELOCITY.name, PHASE_PACKET.name)
        self._log, self._source = Alog(path, {*_REPORTS, *_NODES, *_NAV, *ours}), str(path)

    def odometry(self) -> Quantities:
        """From the DVL and the heading sensor if they were logged, or else the vehicle's own."""
        log = self._log
        speeds = self._fields(DVL_VELOCITY.name, "surge", "sway")
        headings, used = self._fields(AHRS.name, "heading"), f"{DVL_VELOCITY.name} and {AHRS.name}"
        if not (len(speeds) and len(headings)):
            speeds, headings = log.series("NAV_SPEED"), log.series("NAV_HEADING")
            used = "NAV_SPEED and NAV_HEADING"
        if not (len(speeds) and len(headings)):
            raise InputError(f"{self._source}: neither {used}, nor DVL_VELOCITY and AHRS")
        time_s = headings[:, 0]
        columns = {"t_s": time_s, "heading_deg": headings[:, 1], **self._depths(time_s)}
        velocities = interpolate_rows(time_s, speeds)
        if speeds.shape[1] > 2 and len(speeds) > 1:
            # A DVL that has lost the bottom says nothing.
            latest = (np.searchsorted(speeds[:, 0], time_s, "right") - 1).clip(0)
            patience_s = max(5 * np.median(np.diff(speeds[:, 0])), 3.0)
            velocities[time_s - speeds[latest, 0] > patience_s] = np.nan
        columns |= zip(("speed_mps", "sway_mps"), velocities.T, strict=False)
        return Quantities(self._source, columns, remarks=[f"Reckoned from {used}."])

    def ranges(self) -> Quantities:
        """Those of the log's own vehicle."""
        reports = self._reports()
        if not reports and (packets := self._log.decoded(PHASE_PACKET.name, _packet)):
            arrivals_s = np.array([arrival_s for _, (arrival_s, _) in packets])
            columns = {"t_s": arrivals_s - self._log.start_s, "one_way_s": arrivals_s % 1}
            return self._table(columns, [sender for _, (_, sender) in packets])
        return self._ranges_of(self._own(reports))

    def sightings(self) -> Quantities:
        """Every observer's ranges, each with where the observer was."""
        reports, tracks = self._reports(), self._tracks()
        table = self._ranges_of(reports)
        places_m = np.full((len(reports), 3), np.nan)
        observers, time_s = np.array([report[2] for report in reports]), table.columns["t_s"]
        east, north = self._log.series("NAV_X"), self._log.series("NAV_Y")
        for observer in set(observers):
            own = observers == observer
            if observer in tracks:
                places_m[own] = interpolate_rows(time_s[own], tracks[observer])
            elif len(east) and len(north) and len(set(observers)) == 1:
                level_m = [interpolate_rows(time_s, rows)[:, 0] for rows in (east, north)]
                places_m[:] = np.column_stack(
                    [*level_m, *(self._depths(time_s).values() or [0 * time_s])]
                )
        table.columns |= zip(("east_m", "north_m", "depth_m"), places_m.T, strict=True)
        table.columns["observer"] = coded(observers)
        return table

    def beacons(self) -> Quantities:
        """Every vehicle that reported its place."""
        if not (tracks := self._tracks()):
            raise InputError(f"{self._source}: no NODE_REPORT places a beacon. Give --beacons")
        rows = np.concatenate(list(tracks.values()))
        columns = dict(zip(("t_s", "east_m", "north_m", "depth_m"), rows.T, strict=True))
        return self._table(columns, (name for name, track in tracks.items() for _ in track))

    def start(self) -> tuple[float, float] | None:
        east, north = self._log.series("NAV_X"), self._log.series("NAV_Y")
        return (float(east[0, 1]), float(north[0, 1])) if len(east) and len(north) else None

    def _table(self, columns: dict[str, Floats], labels: Iterable[str]) -> Quantities:
        remarks = [f"{count} values cannot be read." for count in [self._log.unreadable] if count]
        self._log.unreadable = 0
        return Quantities(self._source, columns, list(labels), remarks=remarks)

    def _reports(self) -> list[tuple[float, float, str, str]]:
        """The time, range, observer and beacon of each."""
        reports: set[tuple[float, float, str, str]] = set()
        for name, key in _REPORTS.items():
            for _, fields in self._log.decoded(name, Fields):
                try:
                    observer = fields.get("vname") or fields.get("name", "")
                    numbers = fields.number("time") - self._log.start_s, fields.number("range")
                    reports.add((*numbers, observer.lower(), fields[key].lower()))
                except ValueError:
                    self._log.unreadable += 1
        return sorted(reports)

    def _own(
        self, reports: list[tuple[float, float, str, str]]
    ) -> list[tuple[float, float, str, str]]:
        observers = {report[2] for report in reports}
        if len(observers) < 2:
            return reports
        names = self._log.values(_NODES[0], lambda text: Fields(text)["name"].lower())
        if not names or names[0] not in observers:
            listing = ", ".join(sorted(observers))
            raise InputError(f"{self._source}: has ranges from {listing}. Give one vehicle's log")
        return [report for report in reports if report[2] == names[0]]

    def _ranges_of(self, reports: list[tuple[float, float, str, str]]) -> Quantities:
        if not reports:
            raise InputError(f"{self._source}: no {' or '.join(_REPORTS)} that can be read")
        time_s, range_m = np.array([report[:2] for report in reports]).T
        return self._table({"t_s": time_s, "range_m": range_m}, (report[3] for report in reports))

    def _tracks(self) -> dict[str, Floats]:
        rows: dict[str, list[tuple[float, ...]]] = {}
        for name in _NODES:
            for node in self._log.values(name, lambda text: NodeReport.decode(Fields(text))):
                row = (node.time_s - self._log.start_s, *node[2:5])
                rows.setdefault(node.name.lower(), []).append(row)
        return {name: np.array(sorted(own)) for name, own in rows.items()}

    def _depths(self, time_s: Floats) -> dict[str, Floats]:
        depths = self._log.series("NAV_DEPTH")
        return {"depth_m": np.interp(time_s, *depths.T)} if len(depths) else {}

    def _fields(self, name: str, *keys: str) -> Floats:
        found = self._log.decoded(name, lambda text: list(map(Fields(text).number, keys)))
        return np.array(sorted((time_s, *values) for time_s, values in found))


def _packet(text: str) -> tuple[float, str]:
    fields = Fields(text)
    return fields.number("arrival"), fields.get("beacon", "").lower()
