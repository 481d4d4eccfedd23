import numpy as np
from numpy.typing import NDArray

TILE: int

def scan(
    signal: NDArray[np.float32],
    basis: NDArray[np.float32],
    mix: NDArray[np.float32],
    scratch: NDArray[np.float32],
    best_score: NDArray[np.float32],
    best_template: NDArray[np.intc],
) -> None: ...
def best_match(mix: NDArray[np.float32], weights: NDArray[np.float32]) -> tuple[float, int]: ...
