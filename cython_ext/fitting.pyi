import numpy as np
from numpy.typing import NDArray

from findfix.numerics.arrays import Floats

class Problem:
    def __init__(
        self,
        position_m: Floats,
        forward: Floats,
        field_nt: Floats,
        passes: NDArray[np.intp],
        direction: Floats,
        earth_nt: float,
        runs: Floats,
        root: Floats,
        firsts: NDArray[np.intp],
        dipoles: int,
        origin: Floats,
        scales: Floats,
    ) -> None: ...
    def refine(self, values: Floats, holds: Floats, steps: int, close_enough: float) -> float: ...
