import numpy as np
from numpy.typing import NDArray

def predict(state: NDArray[np.float32], motion: dict[str, float], key: int) -> None: ...
def weigh(
    state: NDArray[np.float32],
    weights: NDArray[np.float32],
    origin_m: tuple[float, float, float],
    range_m: float,
    sigma_m: float,
    square_limits: tuple[float, float],
    tail: float,
) -> None: ...
def total(weights: NDArray[np.float32]) -> float: ...
def resample(
    state: NDArray[np.float32],
    weights: NDArray[np.float32],
    offset: float,
    picks: NDArray[np.intc],
    out: NDArray[np.float32],
) -> None: ...
