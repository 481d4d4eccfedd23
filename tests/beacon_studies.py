"""pPhaseNav's own error in mag_beacon's lanes, flown with no magnetometer.

python -m tests.beacon_studies [SEEDS] [APP.KEY=VALUE ...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from findfix.messages.tracking import TrackReport
from findfix.sim.messages import TrueVehicle
from tests.harness import Flight, stage

PROGRAMS = "MOOSDB uSimRemus pRemusRecon uSimHydrophone pPhaseRx pPhaseNav pPyBehaviors pHelmIvP"
# The 95% point of chi-square with two degrees of freedom.
ELLIPSE = 5.99


def fly(seed, settings):
    """Each second's error, stated RMS error and squared error over the stated variance."""
    with tempfile.TemporaryDirectory() as folder:
        runs = "ANTLER.Run=" + ";".join(PROGRAMS.split())
        staged = stage(Path(folder), "mag_beacon", runs, *settings, only=["remus"], seed=seed)
        flight = Flight(staged)
        flight.advance_until(lambda: flight.latest("SURVEY_DONE") == "true", 4000)
    truth = np.array(
        [(one.time_s, *TrueVehicle.decode(one.value)[:2]) for one in flight.mail["SIM_VEHICLE"]]
    )
    began_s = next(one.time_s for one in flight.mail["PYBHV_LANES"] if "on=true" in one.value)
    rows = []
    for fix in map(TrackReport.decode, flight.values("PHASE_FIX")[::4]):
        if fix.time_s > began_s:
            true_m = [np.interp(fix.time_s, truth[:, 0], axis) for axis in truth[:, 1:].T]
            error_m = np.subtract((fix.east_m, fix.north_m), true_m)
            squared = error_m @ np.linalg.solve(fix.covariance_m2, error_m)
            rows.append((np.hypot(*error_m), np.sqrt(np.trace(fix.covariance_m2)), squared))
    return np.array(rows)


def describe(rows):
    errors_m, stated_m, squared = rows.T
    return (
        f"median error {np.median(errors_m):.2f} m, RMS {np.sqrt(np.mean(errors_m**2)):.2f} m, "
        f"median stated {np.median(stated_m):.2f} m, in the 95% ellipse "
        f"{np.mean(squared < ELLIPSE):.1%}, NEES {squared.mean() / 2:.2f}"
    )


def main(seeds="5", *settings):
    flights = []
    for seed in range(1, int(seeds) + 1):
        flights.append(fly(seed, settings))
        print(f"seed {seed}: {describe(flights[-1])}", flush=True)
    print(f"all: {describe(np.concatenate(flights))}")


if __name__ == "__main__":
    main(*sys.argv[1:])
