from findfix.numerics.arrays import Complexes, Floats

def run(
    signal: Complexes,
    training: Complexes,
    is_bpsk: bool,
    taps: Complexes,
    forward_count: int,
    gains: tuple[float, float, float],
    rate_rad: float,
    samples_per_rad: float,
    line: Complexes,
    retimed: Complexes,
    symbols: Complexes,
    errors: Floats,
    phases_rad: Floats,
) -> int: ...
def retime(
    signal: Complexes,
    first_symbol: int,
    phases_rad: Floats,
    samples_per_rad: float,
    retimed: Complexes,
) -> None: ...
def soften(
    steps: Complexes,
    known: int,
    is_bpsk: bool,
    width: int,
    symbols: Complexes,
    variances: Floats,
    misses: Complexes,
) -> float: ...
