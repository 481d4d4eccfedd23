"""pMagClassify's map of the detection limit, worked out and posted a step at a time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from findfix.magnetics.limit_map import LimitMap, Tile, cell_for
from findfix.magnetics.seabed.coverage import Coverage
from findfix.magnetics.seabed.model import Seabed
from findfix.messages import viewer
from findfix.messages.coverage import MAG_COVERAGE, CoverageNews
from findfix.messages.message import Variable
from findfix.messages.stock import VIEW_GRID
from findfix.moos.app import App
from findfix.moos.journal import Saved

# The viewer shows the worst of each square of so many cells. Its colours run from blue to red
# over these decimal logarithms of a moment in A m2.
_SHOWN_CELLS, _BLUE, _RED = 4, -0.5, 2.5


class CoveragePoster:
    def __init__(self, app: App[Any], seabed: Seabed) -> None:
        self._seabed, self._post, self._label = seabed, app.post, app.community
        self._saved = Saved(app, "coverage")
        self._earlier: LimitMap | None = None
        try:
            for text in self._saved.earlier.get("tiles", ()):
                self._earlier = CoverageNews.decode(text).added_to(self._earlier)
        except (ValueError, TypeError, AttributeError) as error:
            self._saved.set_aside(error)
        self._latest = LimitMap(self._earlier.cell_m if self._earlier else 0.0)
        """As posted."""
        self._latest.tiles |= self._earlier.tiles if self._earlier else {}
        self.has_lost_passes = False
        """Whether the earlier map holds passes that the model has had no room for."""
        self._is_unsaved = False
        self._coverage: Coverage | None = None
        self._told: dict[tuple[Variable, Tile], str] = {}
        self._steps: Iterator[None] = iter(())
        self._until_s = -math.inf

    def note_pass(self, ended_s: float) -> None:
        self._until_s = ended_s

    def begin(self) -> None:
        """Call it when the model has changed."""
        self._steps = self._refresh()

    def post_all_again(self) -> None:
        self._told.clear()
        for tile in self._latest.tiles:
            self._tell(tile)
        self.begin()

    def keep(self, is_last: bool = False) -> None:
        if self._is_unsaved:
            self._saved.keep(self._state, is_last)

    def _state(self) -> dict[str, Any]:
        self._is_unsaved = False
        return {"tiles": [self._told[MAG_COVERAGE, tile] for tile in self._latest.tiles]}

    def step(self) -> bool:
        """Call it with the model at rest. False if the map was already up to date."""
        return next(self._steps, True) is None

    def _refresh(self) -> Iterator[None]:
        if self._until_s == -math.inf:
            return
        until_s = self._until_s
        cell_m = cell_for(self._seabed.detecting.min_range_m)
        coverage = self._coverage = self._coverage or self._seabed.coverage(cell_m)
        for tile in self._seabed.refresh_coverage(coverage):
            if tile:
                self._take(coverage.map, tile)
            yield
        self._post(MAG_COVERAGE, CoverageNews(until_s).encode())

    def _take(self, limits: LimitMap, tile: Tile) -> None:
        if self._latest.cell_m != limits.cell_m:
            self._latest = LimitMap(limits.cell_m)
        limits_am2 = limits.tiles[tile]
        if self.has_lost_passes and self._earlier:
            limits_am2 = np.fmin(limits_am2.ravel(), self._earlier.at(*limits.places_m(tile).T))
        self._latest.put(tile, limits_am2)
        self._is_unsaved = True
        self._tell(tile)

    def _tell(self, tile: Tile) -> None:
        limits = self._latest
        limits_am2 = limits.tiles[tile]
        side = len(limits_am2) // _SHOWN_CELLS
        squares = limits_am2.reshape(side, _SHOWN_CELLS, side, _SHOWN_CELLS)
        decades = np.log10(squares.max(axis=(1, 3))).clip(_BLUE, _RED)
        label = f"{self._label}_limit_{tile[0]}_{tile[1]}"
        corner_m, square_m = limits.corner_m(tile), _SHOWN_CELLS * limits.cell_m
        texts = {
            MAG_COVERAGE: CoverageNews(None, tile, limits.cell_m, limits_am2).encode(),
            VIEW_GRID: viewer.grid(label, corner_m, square_m, decades, _BLUE, _RED),
        }
        for variable, text in texts.items():
            if text and self._told.get((variable, tile)) != text:
                self._told[variable, tile] = text
                self._post(variable, text)
