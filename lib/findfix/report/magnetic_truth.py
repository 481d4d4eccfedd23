"""A simulated magnetic search against its truth: figures, a table and marks on the chart."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from findfix.files.alog import Alog
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.messages.magnetics import MAG_REACQUIRE
from findfix.messages.message import Fields, Variable
from findfix.messages.stock import NAV_X, NAV_Y
from findfix.numerics.arrays import Floats
from findfix.report.chart import Chart
from findfix.report.page import Page
from findfix.report.tables import write_csv
from findfix.sim.messages import SIM_CLUTTER, SIM_TARGET, SIM_VEHICLE, TrueTarget, TrueVehicle
from findfix.sim.scoring import (
    CLOSE_WITHIN_M,
    FINE_SURVEYS,
    FOUND_WITHIN_M,
    LoggedFrame,
    Match,
    centre_line_m,
    held_by,
    match_targets,
    time_by_target_s,
)

_REACQUIRING = Variable("REACQUIRING", "The missions' flag for being off the survey.", "true")
VARIABLES = (
    SIM_TARGET,
    SIM_CLUTTER,
    SIM_VEHICLE,
    NAV_X,
    NAV_Y,
    MAG_REACQUIRE,
    _REACQUIRING,
)
_NAMES = {"dipole": "compact", "extended": "hulls", "line": "cables"}
_COLOR = "#1d7a34"
_SIZED_WITHIN = 0.2


class MagneticTruth:
    def __init__(
        self, log: Alog, targets: list[Target], dropped: list[Target], passes: list[Readings]
    ) -> None:
        """`targets` were listed in the end, and `dropped` were taken back.

        The log's NAV_X and NAV_Y have had the track's correction.
        """
        self.truth = list(
            {t.id: t for t in log.values(SIM_TARGET.name, TrueTarget.decode)}.values()
        )
        self._log, self._targets, self._dropped = log, targets, dropped
        states = log.decoded(SIM_VEHICLE.name, TrueVehicle.decode) if self.truth else []
        moving = [(at_s, *state[:2]) for at_s, state in states if state.thruster_rpm > 0]
        track, logged = (
            np.reshape(sorted(moving), (-1, 3)),
            [log.series(n.name) for n in (NAV_X, NAV_Y)],
        )
        if not states and all(map(len, logged)):
            # A stock simulator's NAV_X and NAV_Y are its truth.
            track = np.column_stack([logged[0], np.interp(logged[0][:, 0], *logged[1].T)])
        self._time_s, true_m = track[:, 0], track[:, 1:]
        logged_m = true_m
        if all(map(len, logged)):
            logged_m = np.column_stack([np.interp(self._time_s, *one.T) for one in logged])
        # A turn or a transit over a target, perhaps long after, has no say in where it is put.
        is_searching = np.full(len(true_m), not passes)
        for one in passes:
            first, last = np.searchsorted(self._time_s + log.start_s, one.time_s[[0, -1]])
            is_searching[first:last] = True
        self._frame = LoggedFrame(true_m[is_searching], logged_m[is_searching])
        self._matches = {m.true_id: m for m in match_targets(targets, self.truth, self._frame)}
        self._held = {
            target.id: held_by(target, self.truth, self._frame)
            for target in targets
            if target.kind == "field"
        }
        self._in_fields = set[int]().union(*self._held.values()) - self._matches.keys()

    def summary(self) -> dict[str, object]:
        if not self.truth:
            return {}
        true_rows = {match.id for match in self._matches.values()}
        true_rows |= {number for number, held in self._held.items() if held}
        false_rows = [target for target in self._targets if target.id not in true_rows]
        close = match_targets(self._targets, self.truth, self._frame, CLOSE_WITHIN_M)
        summary: dict[str, object] = {
            "true_targets": len(self.truth),
            "found": len(self._matches),
            "false_targets": len(false_rows),
            "found_share": round(len(self._matches) / len(self.truth), 4),
            "closely_found_share": round(len(close) / len(self.truth), 4),
            "covered_by_fields": len(self._in_fields),
            "field_rows": len(self._held),
            "line_rows": sum(target.kind == "line" for target in self._targets),
            "clutter_rows": self._count_on_clutter(false_rows),
        }
        ids: dict[str, set[int]] = {name: set() for name in _NAMES.values()}
        for true in self.truth:
            name = "rods" if true.shape == "rod" else _NAMES.get(true.kind, "compact")
            ids.setdefault(name, set()).add(true.id)
        if len(ids["compact"]) < len(self.truth):
            for name, own in ids.items():
                found = own & self._matches.keys()
                summary |= {f"true_{name}": len(own), f"found_{name}": len(found)}
        compact = [match for match in self._matches.values() if match.true_id in ids["compact"]]
        return summary | {
            "median_position_error_m": _median([match.position_error_m for match in compact]),
            "median_logged_error_m": _median([match.logged_error_m for match in compact]),
            "median_position_sigma_m": _median([match.position_sigma_m for match in compact]),
            **self._time_shares(),
            "matches": list(map(_record, compact)),
        }

    def headline(self) -> str:
        if not self.truth:
            return ""
        in_fields = f", and {len(self._in_fields)} more inside fields" if self._in_fields else ""
        return (
            f"; {len(self._matches)} of the {len(self.truth)} simulated ones found within "
            f"{FOUND_WITHIN_M:g} m{in_fields}"
        )

    def write_file(self, path: Path) -> None:
        first = ("east_m", "north_m", "moment_am2", "depth_m", "remanent", "id")
        more = ("kind", "extent_m", "bearing_deg", "logged_east_m", "logged_north_m", "shape")
        rows = (
            (
                *(
                    t.east_m,
                    t.north_m,
                    t.moment_am2 or "",
                    t.depth_m,
                    str(t.remanent).lower(),
                    t.id,
                ),
                *(t.kind, t.extent_m, t.bearing_deg if t.extent_m else ""),
                *self._frame.place_m(np.array(t[1:3])).round(3).tolist(),
                t.shape,
            )
            for t in self.truth
        )
        write_csv(path, first + more, rows)

    def draw(self, chart: Chart) -> None:
        """In the logged frame, as the rest of the chart is."""
        lines_m = [self._frame.place_m(centre_line_m(true)) for true in self.truth]
        points_m = [line_m[0] for line_m in lines_m if len(line_m) == 1]
        chart.marks(points_m, "truth", _COLOR, "o", 12, hollow=True)
        low_m, high_m = chart.bounds_m
        if bodies_m := [line_m for line_m in lines_m if len(line_m) > 1]:
            shown_m = (one[((low_m < one) & (one < high_m)).all(axis=1)] for one in bodies_m)
            has_rods = any(true.shape == "rod" for true in self.truth)
            label = "true rod, hull or cable" if has_rods else "true hull or cable"
            chart.line(shown_m, label, _COLOR, 1.5)

    def describe(self, page: Page) -> None:
        if not self.truth:
            return
        page.heading("Against the simulator's truth")
        errors = ("Position error (m)", "As logged (m)", "Depth error (m)", "Moment error")
        page.table(
            ("True moment (A m²)", "Kind", "Reported as", *errors), map(self._row, self.truth)
        )
        page.paragraph(
            "As logged: from where the vehicle's own corrected track would put the target, at its "
            "closest pass. The chart shows it there. A long body's error is from its "
            "centre line."
        )

    def _row(self, true: TrueTarget) -> list[str]:
        compact = true.shape or ("remanent" if true.remanent else "induced")
        long = f"{true.shape or 'hull'} of {true.extent_m:g} m"
        kind = {"extended": long, "line": "cable"}.get(true.kind, compact)
        row = [f"{true.moment_am2:g}" if true.moment_am2 else "", kind]
        if not (match := self._matches.get(true.id)):
            return [*row, "in a field" if true.id in self._in_fields else "missed", "", "", "", ""]
        row += [str(match.id), f"{match.position_error_m:.2f}", f"{match.logged_error_m:.2f}"]
        sizes = [f"{match.depth_error_m:+.2f}", f"{match.moment_ratio - 1:+.0%}"]
        return row + (sizes if true.moment_am2 else ["", ""])

    def _count_on_clutter(self, rows: list[Target]) -> int:
        posted = self._log.values(SIM_CLUTTER.name, _places_m)
        if not posted:
            return 0
        scraps = KDTree(self._frame.place_m(posted[-1]))
        points = [row.point for row in rows if row.kind == "dipole"]
        return sum(bool(scraps.query(point)[0] <= CLOSE_WITHIN_M) for point in points)

    def _time_shares(self) -> dict[str, float]:
        """Of the time under way: on no target, on one under a dropped id, and on fine surveys."""
        phases = [(at_s, *one) for at_s, one in self._log.decoded(MAG_REACQUIRE.name, _phase)]
        back_s = [at_s for at_s, text in self._log.entries[_REACQUIRING.name] if text == "false"]
        start_s, end_s = self._time_s[[0, -1]].tolist() if len(self._time_s) else (0.0, 0.0)
        under_way_s = max(end_s - start_s, 1.0)
        spent_s = time_by_target_s(phases, back_s, end_s)
        visited = [one for one in self._dropped if one.id in spent_s]
        real = {one.id for one in visited if match_targets([one], self.truth, self._frame)}
        fine = spent_s.keys() & {FINE_SURVEYS}
        false = spent_s.keys() - real - fine - {match.id for match in self._matches.values()}
        spent_on = {"false_alarm": false, "dropped_true": real, "fine_survey": fine}
        return {
            f"{name}_share": round(sum(spent_s[number] for number in ids) / under_way_s, 4)
            for name, ids in spent_on.items()
        }


def _phase(text: str) -> tuple[int, str]:
    fields = Fields(text)
    return int(fields.number("id")), fields["phase"]


def _places_m(text: str) -> Floats:
    return np.reshape(Fields(text).numbers("places"), (-1, 2))


def _median(values: list[float]) -> float | None:
    return float(np.median(values)) if values else None


def _record(match: Match) -> dict[str, object]:
    return vars(match) | {
        "within_2_sigma": match.logged_error_m <= 2 * match.position_sigma_m,
        "truly_within_2_sigma": match.position_error_m <= 2 * match.position_sigma_m,
        "sized_within_20_percent": abs(match.moment_ratio - 1) <= _SIZED_WITHIN,
    }
