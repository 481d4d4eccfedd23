"""A map of the detection limit, in square tiles, so that it can grow and be sent in pieces."""

import itertools
import math

import numpy as np

from findfix.numerics.arrays import Floats

Tile = tuple[int, int]
"""Counted east and north from the origin."""
TILE_CELLS = 48
MARGIN = 1.15
"""Lanes aim this many times under a required moment, as they wander and the noise varies."""
_CELL_STEPS = np.array([1, 1.5, 2, 3, 5, 7.5, 10])


def cell_for(least_range_m: float, area_m2: float = 0.0, most_cells: int = 500_000) -> float:
    """A round number near half the altitude, or more if the area would need too many."""
    wanted_m = max(0.6 * least_range_m, math.sqrt(area_m2 / most_cells))
    steps_m = _CELL_STEPS * 10.0 ** math.floor(math.log10(wanted_m))
    return float(f"{steps_m[np.abs(np.log(steps_m / wanted_m)).argmin()]:.2g}")


class LimitMap:
    """Each cell has the limit at its middle in A m2, or NaN if nothing was searched there."""

    def __init__(self, cell_m: float, origin_m: tuple[float, float] = (0.0, 0.0)) -> None:
        self.cell_m, self.origin_m = cell_m, origin_m
        self.tiles: dict[Tile, Floats] = {}
        """Each is indexed by east, then north."""

    def put(self, tile: Tile, limits_am2: Floats) -> None:
        self.tiles[tile] = limits_am2.astype(np.float32).reshape(TILE_CELLS, TILE_CELLS)

    def corner_m(self, tile: Tile) -> Floats:
        """The south-west one."""
        return np.asarray(np.multiply(tile, TILE_CELLS * self.cell_m) + self.origin_m)

    def places_m(self, tile: Tile) -> Floats:
        cells = np.indices((TILE_CELLS, TILE_CELLS)).reshape(2, -1).T
        return np.asarray(self.corner_m(tile) + (cells + 0.5) * self.cell_m)

    def tiles_near(self, points_m: Floats, reach_m: float) -> set[Tile]:
        side_m = TILE_CELLS * self.cell_m
        offsets_m = points_m - self.origin_m
        spans = np.floor(np.hstack([offsets_m - reach_m, offsets_m + reach_m]) / side_m).astype(int)
        return {
            tile
            for west, south, east, north in set(map(tuple, spans.tolist()))
            for tile in itertools.product(range(west, east + 1), range(south, north + 1))
        }

    def at(self, east_m: Floats, north_m: Floats) -> Floats:
        """The limit of the cell that holds each place."""
        whole, (west_m, south_m) = self.whole()
        # A rim of NaN takes all that lies outside.
        rimmed = np.pad(whole, 1, constant_values=np.nan)
        columns = np.floor((east_m - west_m) / self.cell_m + 1).clip(0, len(rimmed) - 1)
        rows = np.floor((north_m - south_m) / self.cell_m + 1).clip(0, rimmed.shape[1] - 1)
        return np.asarray(rimmed[columns.astype(int), rows.astype(int)])

    def whole(self) -> tuple[Floats, Floats]:
        """All the tiles as one array, by east and then north, and its south-west corner."""
        tiles = np.reshape(list(self.tiles) or [(0, 0)], (-1, 2))
        first = tiles.min(axis=0)
        whole = np.full((np.ptp(tiles, axis=0) + 1) * TILE_CELLS, np.nan, np.float32)
        for tile, limits_am2 in self.tiles.items():
            column, row = (tile - first) * TILE_CELLS
            whole[column : column + TILE_CELLS, row : row + TILE_CELLS] = limits_am2
        return whole, self.corner_m(tuple(first))
