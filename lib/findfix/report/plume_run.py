"""The mapped plume, as part of a run's results."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from findfix.files.alog import Alog
from findfix.geo.geodesy import LocalFrame
from findfix.geo.geometry import Polygon
from findfix.messages.message import Fields
from findfix.messages.plume import (
    PLUME_BOX,
    PLUME_EDGE,
    PLUME_EDGE_LOCAL,
    PLUME_MAP,
    PLUME_SEARCH,
    decode_edge,
    decode_map,
)
from findfix.numerics.arrays import Floats
from findfix.plume.boundary import area_and_centre
from findfix.report.chart import AT_END, Chart, in_turn
from findfix.report.page import Page
from findfix.report.plume import CHART_KEY, draw_plume, extent, write_boundary
from findfix.report.section import RunLogs, Section, Tracks
from findfix.report.tables import write_csv
from findfix.sim.messages import SIM_PLUME
from findfix.sim.plume_scoring import lawnmower_path_m, overlap

VARIABLES = (PLUME_BOX, PLUME_EDGE, PLUME_EDGE_LOCAL, PLUME_MAP, PLUME_SEARCH, SIM_PLUME)
# Enough outlines for the plume to move smoothly as the chart is scrubbed.
_MOST_SCRUBBED = 150
_ENDINGS = {
    "closed": "The vehicle went all the way round the edge",
    "empty": "No plume was met",
    "gave_up": "The vehicle gave up before it had gone round",
    "searching": "Still searching when the log ended",
    "following": "Still following the edge when the log ended",
    "lost": "The edge was lost",
}


class PlumeRun(Section):
    variables = VARIABLES

    @classmethod
    def of(cls, run: RunLogs) -> Section | None:
        log = run.first_with(PLUME_SEARCH)
        return cls(log, run.vehicles, run.frame) if log else None

    def __init__(self, log: Alog, vehicles: Tracks, frame: LocalFrame | None) -> None:
        self._frame = frame
        ended_s, self._ending = log.entries[PLUME_SEARCH.name][-1]
        maps = log.decoded(PLUME_MAP.name, decode_map)
        outlines = log.values(SIM_PLUME.name, Fields)
        self._outlines = outlines[:: len(outlines) // _MOST_SCRUBBED + 1]
        if self._ending == "closed":
            # Readings on the way home may show a different plume, or the same one changed.
            maps = [(at_s, one) for at_s, one in maps if one.is_closed and at_s <= ended_s + 1]
        self._map = maps[-1][1] if maps else None
        history = [(log.start_s + at_s, one) for at_s, one in maps]
        self._history = history[:: len(history) // _MOST_SCRUBBED + 1]
        self._edges = log.values(PLUME_EDGE_LOCAL.name, decode_edge)
        self._edges += log.values(PLUME_EDGE.name, decode_edge)
        flown = [rows[rows[:, 0] <= ended_s, 1:3][::5] for rows in vehicles.values()]
        self._path_m = math.fsum(np.hypot(*np.diff(one, axis=0).T).sum() for one in flown)
        self._true_m = self._truth(log)
        self._scores = self._score(log)

    def summary(self) -> dict[str, object]:
        summary: dict[str, object] = {"plume": self._ending, "closed": self._ending == "closed"}
        if plume := self._map:
            summary |= {"area_m2": plume.area_m2, "area_sigma_m2": plume.area_sigma_m2}
            summary["drifting"] = any(plume.drift_mps)
            summary |= {f"lag_s_{name}": lag.time_s for name, lag in plume.lags.items()}
        return {**summary, "path_m": round(self._path_m), **self._scores}

    def summary_lines(self) -> list[str]:
        if self._ending == "empty":
            return [f"No plume: the box was searched for {self._path_m:.0f} m, and none was met."]
        if (plume := self._map) is None:
            return [f"No boundary could be mapped (last state: {self._ending.replace('_', ' ')})."]
        line = (
            f"{'The plume' if plume.is_closed else 'The loop did NOT close. So far the plume'} "
            f"{extent(plume)}, and "
            f"{'drifts with the current' if any(plume.drift_mps) else 'lies still'}."
        )
        if "overlap" in self._scores:
            line += f" Overlap with the truth: {self._scores['overlap']}."
        return [line]

    def write_files(self, folder: Path) -> None:
        if self._true_m is not None:
            write_csv(folder / "true_boundary.csv", ("east_m", "north_m"), self._true_m.round(2))
        write_boundary(folder, self._map, self._frame, self.summary())

    def draw(self, chart: Chart) -> None:
        if self._true_m is not None:
            outlines_m = [np.reshape(one.numbers("corners"), (-1, 2)) for one in self._outlines]
            when_s = np.vstack([in_turn([one.number("time") for one in self._outlines]), AT_END])
            chart.area([*outlines_m, self._true_m], "plume: true extent", "#1d7a34", when_s=when_s)
        draw_plume(chart, self._map, self._edges, self._history)

    def describe(self, page: Page) -> None:
        page.heading("Plume")
        if self._map:
            truth = "" if self._true_m is None else " The green area is the simulator's true plume."
            page.paragraph(CHART_KEY + truth)
        page.facts(self._facts())

    def _facts(self) -> Iterator[tuple[str, str]]:
        yield "Outcome", _ENDINGS.get(self._ending, self._ending)
        if plume := self._map:
            yield (
                "Area",
                f"{plume.area_m2:,.0f} m², with a standard error of {plume.area_sigma_m2:,.0f} m²",
            )
            drift = "{:.2f} m/s east, {:.2f} m/s north".format(*plume.drift_mps)
            yield "Drift", drift if any(plume.drift_mps) else "None found"
            for name, lag in plume.lags.items():
                yield f"Lag of the sensor on {name}", f"{lag.time_s:.1f} s"
        yield "Distance flown", f"{self._path_m:,.0f} m"
        if scores := self._scores:
            yield "Overlap with the true plume", f"{scores['overlap']:.1%}"
            yield "Error of the area", f"{scores['area_miss_sigmas']:g} standard errors"
        if share := scores.get("share_of_lawnmower"):
            yield "Distance, against even lanes that map it as well", f"{share:.0%}"

    def _truth(self, log: Alog) -> Floats | None:
        """As it lay when the map was made."""
        outlines = log.values(SIM_PLUME.name, Fields)
        if not outlines:
            return None
        last = outlines[-1]
        since_s = self._map.time_s - last.number("time") if self._map else 0.0
        moved_m = since_s * np.array(last.numbers("drift", 2))
        return np.asarray(np.reshape(last.numbers("corners"), (-1, 2)) + moved_m)

    def _score(self, log: Alog) -> dict[str, float]:
        if self._map is None or self._true_m is None:
            return {}
        true_m2, _ = area_and_centre(self._true_m)
        scores = {
            "overlap": round(overlap(self._map.corners_m, self._true_m), 3),
            "area_miss_sigmas": round(
                abs(self._map.area_m2 - true_m2) / max(self._map.area_sigma_m2, 1), 2
            ),
        }
        boxes = log.values(PLUME_BOX.name, Polygon.parse)
        box_m = np.array(boxes[0].corners) if boxes else None
        # As it lay at the start: by the end it may have drifted out of the box.
        first_m = np.reshape(log.values(SIM_PLUME.name, Fields)[0].numbers("corners"), (-1, 2))
        if box_m is not None and (mown_m := lawnmower_path_m(first_m, box_m, scores["overlap"])):
            scores["share_of_lawnmower"] = round(self._path_m / mown_m, 3)
        return scores
