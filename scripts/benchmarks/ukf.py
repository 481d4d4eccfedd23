"""The inertial filter."""

from typing import Any

import numpy as np

from benchmarks import filter_libraries as libraries
from benchmarks.timing import Result, Step, compare, installed
from findfix.cython_ext import inertial
from findfix.navigation import inertial_twin
from findfix.navigation.unscented import Unscented
from findfix.navigation.usbl import InstrumentSettings
from findfix.numerics.arrays import Floats

_STATES = 22


def ukf() -> Result:
    """The inertial filter's 22 states: one IMU step, and an update on four arrival times."""
    rng, receivers_m = np.random.default_rng(1), np.array(InstrumentSettings().receiver)
    # The speed of sound and its gradient are shares, and known far better than the rest.
    sigmas = np.full(_STATES, 0.1)
    sigmas[18:20] = 1e-3, 1e-5
    start, spread, wander = rng.normal(0, 3 * sigmas), np.diag(sigmas**2), sigmas**2 / 100
    imu, transponder_m = np.array([0.1, 0.2, -9.8, 0.01, 0.02, 0.1]), np.array([300.0, -200, 2])
    given, noise, gained = (
        np.append(transponder_m, receivers_m),
        np.eye(4) / 100,
        np.diag(wander / 100),
    )
    measured = inertial_twin.ranges_m(start, transponder_m, receivers_m) + 0.1

    def ranges_m(states: Floats) -> Floats:
        return inertial_twin.ranges_m(states, transponder_m, receivers_m)

    def onward(states: Floats, step_s: float = 0.01) -> Floats:
        return inertial_twin.onward(states, imu, step_s)

    def ours() -> Any:
        state, covariance = start.copy(), spread.copy()
        inertial.predict(state, covariance, imu[None], 0.01, wander)
        inertial.update(state, covariance, inertial.KINDS["ranges"], given, measured, noise, np.inf)
        return state

    def numpy() -> Step:
        filter = Unscented(start, spread)

        def step() -> Any:
            filter.state, filter.covariance = start, spread
            filter.predict(onward, gained)
            filter.update(ranges_m, measured, noise)
            return filter.state

        return step

    def numba() -> Step:
        from benchmarks.loops.ukf import ukf_step

        sighting = transponder_m, receivers_m, measured, noise
        return lambda: ukf_step(start, spread, imu, 0.01, gained, *sighting)[0]

    def filterpy() -> Step:
        return libraries.filterpy_step(
            (start, spread), (onward, ranges_m), (gained, noise), measured
        )

    peers = installed(numpy, numba, filterpy)
    for name, peer in peers.items():
        # FilterPy updates with the points from before the process noise was added.
        np.testing.assert_allclose(peer(), ours(), atol=1e-3 if name == "filterpy" else 1e-8)
    return compare(ours, peers, None, calls=100)
