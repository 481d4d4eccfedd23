from findfix.numerics.arrays import Floats

KINDS: dict[str, int]

def predict(
    state: Floats, covariance: Floats, imu: Floats, step_s: float, wander: Floats
) -> None: ...
def update(
    state: Floats,
    covariance: Floats,
    kind: int,
    given: Floats,
    measured: Floats,
    noise: Floats,
    gate: float,
) -> float: ...
