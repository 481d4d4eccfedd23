"""The detection limit, as it is sent round a vehicle."""

import base64
import binascii
import zlib
from typing import NamedTuple

import numpy as np

from findfix.magnetics.limit_map import TILE_CELLS, LimitMap, Tile
from findfix.messages.message import Fields, Variable, joined
from findfix.numerics.arrays import Floats

MAG_COVERAGE = Variable(
    "MAG_COVERAGE",
    "A tile of the detection limit, when it changes. It is 48 cells square, and `tile` counts such "
    "tiles east and north from the origin. `limits` is base 64 of zlib of a little-endian uint16 "
    "for each cell, north first: 1000 plus 100 times the decimal logarithm of the least moment in "
    "A m2, or 0 where nothing was searched. A post with only `until` says that the map now holds "
    "every pass that had ended by that time.",
    "tile=0:-1,cell=1.5,limits=eJzt...",
)
MAG_COVERAGE_REQUEST = Variable("MAG_COVERAGE_REQUEST", "Asks for every tile again.", "all")
_UNIT_CODE, _CODES_A_DECADE = 1000, 100


class CoverageNews(NamedTuple):
    """A tile, or the time up to which the map is whole."""

    until_s: float | None = None
    tile: Tile = (0, 0)
    cell_m: float = 0.0
    limits_am2: Floats = np.empty(0)

    def encode(self) -> str:
        if self.until_s is not None:
            return f"until={self.until_s:.2f}"
        codes = _UNIT_CODE + _CODES_A_DECADE * np.log10(self.limits_am2, dtype=float)
        packed = np.nan_to_num(codes.round().clip(1, 2**16 - 1)).astype("<u2").tobytes()
        limits = base64.b64encode(zlib.compress(packed)).decode().rstrip("=")
        return f"tile={joined(self.tile, 'd')},cell={self.cell_m:g},limits={limits}"

    @classmethod
    def decode(cls, text: str) -> "CoverageNews":
        fields, size = Fields(text), 2 * TILE_CELLS**2
        if "until" in fields:
            return cls(fields.number("until"))
        try:
            packed = zlib.decompressobj().decompress(
                base64.b64decode(fields["limits"] + "=="), size
            )
        except (zlib.error, binascii.Error) as error:
            raise ValueError(f"its limits are torn: {error}") from None
        (east, north), cell_m = fields.numbers("tile", 2), fields.number("cell")
        if len(packed) != size or not 0 < cell_m < 1e4 or max(abs(east), abs(north)) > 1e6:
            raise ValueError("it should hold a whole tile, near the origin")
        codes = np.frombuffer(packed, "<u2").astype(float)
        decades = ((codes - _UNIT_CODE) / _CODES_A_DECADE).clip(max=30)
        return cls(None, (int(east), int(north)), cell_m, np.where(codes, 10**decades, np.nan))

    def added_to(self, limits: LimitMap | None) -> LimitMap | None:
        """A tile with another size of cell starts a new map."""
        if self.until_s is None:
            limits = limits if limits and limits.cell_m == self.cell_m else LimitMap(self.cell_m)
            limits.put(self.tile, self.limits_am2)
        return limits
