"""The log of a magnetic search of any length, written rather than flown."""

from dataclasses import replace

import numpy as np

from findfix.geo.geodesy import LocalFrame
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Rejection, Target
from findfix.messages import magnetics as mag
from tests.synthetic import EARTH, dipole, power_law_noise

FRAME = LocalFrame(-33.86, -71.65)
START_S, SPEED_MPS, APART_M = 1_700_000_000.0, 1.5, 20.0
FIRST_FIT_OFF_M, REFIT_AFTER_S = 12.0, 20.0


def write_log(path, lanes, lane_m, places, vehicle="remus"):
    """Lanes go north and back, with fixes at 4 Hz. Targets are numbered from 1 as in `places`.

    Each is first fitted FIRST_FIT_OFF_M too far north, as the nearest lane passes it.
    """
    rng, lines = np.random.default_rng(0), []
    dipoles = [dipole(*place, 10 + 5 * (at % 7)) for at, place in enumerate(places)]
    along_m, lane_s = np.arange(0, lane_m, SPEED_MPS / 4), (lane_m + APART_M) / SPEED_MPS
    for lane in range(lanes):
        time_s = lane * lane_s + along_m / SPEED_MPS
        east_m = lane * APART_M + rng.normal(0, 0.01, len(along_m)).cumsum()
        position_m = np.column_stack([east_m, along_m[:: -1 if lane % 2 else 1], 0 * along_m])
        field_nt = EARTH.total_nt + power_law_noise(rng, len(along_m), 1, 0.04)
        for number, true in enumerate(dipoles, 1):
            aside_m = abs(true.position_m[0] - lane * APART_M)
            field_nt += true.anomaly_nt(position_m, EARTH) if aside_m < 5 * APART_M else 0
            if aside_m < APART_M / 2:
                at_s = time_s[np.argmin(np.abs(position_m[:, 1] - true.position_m[1]))]
                fit = Target(
                    number, "confirmed", true, np.eye(3) / 25, 3.5, 2, 900 / number, 0.03, 0, None
                )
                off = dipole(true.position_m[0], true.position_m[1] + FIRST_FIT_OFF_M, 5)
                first = replace(fit, status="candidate", dipole=off)
                lines += [
                    (at_s + after_s, "MAG_TARGET", mag.encode_target(one, EARTH))
                    for after_s, one in ((0, first), (REFIT_AFTER_S, fit))
                ]
        rows = np.column_stack([START_S + time_s, position_m, 3 + 0 * along_m, field_nt])
        lines += [
            (part[-1, 0] - START_S, "MAG_PROFILE", mag.encode_profile(lane, Readings(part), False))
            for part in np.array_split(rows, len(rows) // 50)
        ]
        fixes = np.column_stack([time_s, position_m[:, :2], *FRAME.to_geodetic(*position_m.T[:2])])
        report = f"NAME={vehicle}," + "X={:.2f},Y={:.2f},LAT={:.8f},LON={:.8f}"
        lines += [(at_s, "NODE_REPORT_LOCAL", report.format(*fix)) for at_s, *fix in fixes.tolist()]
    spike = mag.encode_rejection(Rejection((0.0, 5.0), "spike", 9.0))
    lines += [(0, "MAG_EARTH_FIELD", "46450,58,11"), (4, "MAG_REJECTED", spike)]
    lines += [(9, "MAG_GAPS", "gaps=0:10:0:14")]
    entries = (f"{at_s:.2f} {name} app {value}\n" for at_s, name, value in sorted(lines))
    path.write_text(f"%% LOGSTART {START_S}\n" + "".join(entries), "utf-8")
    return path
