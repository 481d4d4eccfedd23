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

    @property
    def bounds_m(self) -> Floats:
        """West, south, east and north of the cells that were searched. There must be some."""
        places_m = np.vstack(
            [self.places_m(tile)[np.isfinite(own).ravel()] for tile, own in self.tiles.items()]
        )
        return np.concatenate([places_m.min(axis=0), places_m.max(axis=0)])

    @property
    def is_blank(self) -> bool:
        return not any(np.isfinite(own).any() for own in self.tiles.values())

    def axes_m(self, bounds_m: Floats, most_cells: int) -> tuple[Floats, Floats, float]:
        """The easts and norths of the cells within bounds, or of every few, and their step."""
        first, last = np.floor((bounds_m.reshape(2, 2) - self.origin_m) / self.cell_m)
        stride = math.ceil(math.sqrt(np.prod(last - first + 1) / most_cells))
        east_m, north_m = (
            origin_m + (np.arange(start, stop + 1, stride) + 0.5) * self.cell_m
            for origin_m, start, stop in zip(self.origin_m, first, last, strict=True)
        )
        return east_m, north_m, stride * self.cell_m

    def at(self, east_m: Floats, north_m: Floats) -> Floats:
        """The limit of the cell that holds each place."""
        offsets_m = east_m - self.origin_m[0], north_m - self.origin_m[1]
        tiles, cells = np.divmod(
            np.floor(np.divide(offsets_m, self.cell_m)).astype(int), TILE_CELLS
        )
        first = tiles.reshape(2, -1).min(axis=1)
        numbers = np.zeros(tiles.reshape(2, -1).max(axis=1) - first + 1, int)
        stack = [np.full((TILE_CELLS, TILE_CELLS), np.nan, np.float32)]
        for tile, limits_am2 in self.tiles.items():
            column, row = tile[0] - first[0], tile[1] - first[1]
            if 0 <= column < numbers.shape[0] and 0 <= row < numbers.shape[1]:
                numbers[column, row] = len(stack)
                stack.append(limits_am2)
        owners = numbers[tiles[0] - first[0], tiles[1] - first[1]]
        return np.asarray(np.array(stack)[owners, cells[0], cells[1]], float)
