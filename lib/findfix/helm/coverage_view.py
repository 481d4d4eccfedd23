"""What a survey says and draws of the ground that it has searched."""

import itertools

from findfix.geo.geometry import Leg
from findfix.helm.behavior import Post
from findfix.helm.coverage import Coverage
from findfix.messages import viewer
from findfix.messages.helm import SURVEY_COVERAGE, Searched
from findfix.messages.magnetics import MAG_GAPS
from findfix.messages.message import Variable, joined
from findfix.messages.stock import VIEW_POLYGON, VIEW_SEGLIST
from findfix.numerics.arrays import true_runs


class CoverageView:
    """It posts only what has changed."""

    def __init__(self, label: str, post: Post) -> None:
        self.label, self._post = label, post
        self._told: dict[Variable, str] = {}
        self._patches: dict[int, list[str]] = {}
        self._gaps: list[str] = []

    def tell(self, searched: Searched) -> None:
        self._say(SURVEY_COVERAGE, searched.encode())

    def list_gaps(self, gaps: list[Leg], are_barred: list[bool]) -> None:
        ends = [metres for gap in gaps for end in gap.ends for metres in end]
        barred = [number for number, is_barred in enumerate(are_barred) if is_barred]
        which = f",barred={joined(barred, 'd')}" if barred else ""
        self._say(MAG_GAPS, f"gaps={joined(ends, '.1f')}{which}")

    def draw_gaps(self, gaps: list[Leg]) -> None:
        shapes = [
            viewer.seglist(f"{self.label}_gap_{n}", gap.ends, "red") for n, gap in enumerate(gaps)
        ]
        self._redraw(VIEW_SEGLIST, self._gaps, shapes)
        self._gaps = shapes

    def draw_searched(self, coverage: Coverage, least_m: float) -> None:
        half_m = coverage.spacing_m / 2
        while coverage.changed:
            lane, shapes = coverage.changed.pop(), list[str]()
            for run in true_runs(coverage.searched[lane]):
                if (last := run.stop) - (first := run.start) >= least_m:
                    corners = (first, -half_m), (first, half_m), (last, half_m), (last, -half_m)
                    points = [coverage.cores[lane].start.moved(*at).point for at in corners]
                    label = f"{self.label}_searched_{lane}_{len(shapes)}"
                    shapes.append(viewer.patch(label, points, "green"))
            self._redraw(VIEW_POLYGON, self._patches.get(lane, []), shapes)
            self._patches[lane] = shapes

    def erase(self) -> None:
        self._redraw(VIEW_POLYGON, list(itertools.chain(*self._patches.values())), [])
        self.draw_gaps([])
        self._patches, self._told = {}, {}

    def _say(self, variable: Variable, text: str) -> None:
        if self._told.get(variable) != text:
            self._told[variable] = text
            self._post(variable, text)

    def _redraw(self, variable: Variable, drawn: list[str], shapes: list[str]) -> None:
        fresh = (shape for shape in shapes if shape not in drawn)
        for shape in [*fresh, *map(viewer.erased, drawn[len(shapes) :])]:
            self._post(variable, shape)
