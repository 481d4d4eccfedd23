from collections.abc import Mapping

from findfix.numerics.arrays import Floats

def shear(cells: Floats, n: int, shears: list[tuple[int, int, Floats | float]]) -> None: ...
def project(
    cells: Floats, slopes: Mapping[int, Floats | float], cross: Floats, spread: Floats
) -> None: ...
def correct(
    means: Floats, cells: Floats, cross: Floats, innovation: Floats, precision: Floats
) -> None: ...
