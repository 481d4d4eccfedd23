from findfix.arrays import Complexes, Floats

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
