import numpy as np
from numpy.typing import NDArray

from findfix.numerics.arrays import Floats

class Bank:
    def __init__(
        self,
        basis: NDArray[np.float32],
        weights: NDArray[np.float32],
        spans: NDArray[np.intp],
        templates: int,
        group: int,
    ) -> None: ...
    def scan(self, signal: Floats, best_score: Floats, best_template: NDArray[np.intc]) -> None: ...
