import numpy as np
from numpy.typing import NDArray

from findfix.numerics.arrays import Floats

TILE: int

def scan(
    signal: Floats,
    basis: NDArray[np.float32],
    weights: NDArray[np.float32],
    spans: NDArray[np.intp],
    templates: int,
    group: int,
    best_score: Floats,
    best_template: NDArray[np.intc],
) -> None: ...
def best_match(mix: NDArray[np.float32], weights: NDArray[np.float32]) -> tuple[float, int]: ...
