"""The log or the page of a magnetic search, written rather than flown."""

from dataclasses import replace

import numpy as np

from findfix.geo.geodesy import LocalFrame
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Rejection, Target
from findfix.messages import magnetics as mag
from findfix.report.chart import Chart
from findfix.report.magnetic import Findings
from findfix.report.magnetic_page import describe_findings, draw_findings
from findfix.report.page import Page
from tests.synthetic import EARTH, dipole, power_law_noise, straight_pass

FRAME = LocalFrame(-33.86, -71.65)
START_S, SPEED_MPS, APART_M = 1_700_000_000.0, 1.5, 20.0
FIRST_FIT_OFF_M, REFIT_AFTER_S = 12.0, 20.0
SIGMA_M = 0.4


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


def target(number, east_m, north_m, moment_am2=20, **changes):
    source = dipole(east_m, north_m, moment_am2)
    covariance_m2 = np.eye(3) * SIGMA_M**2
    own = Target(number, "confirmed", source, covariance_m2, 3.5, 2, 900 / number, 0.03, 0, None)
    return replace(own, **changes)


def write_page(folder, targets, to_geodetic=FRAME.to_geodetic, draw=None, title="Survey"):
    rng = np.random.default_rng(0)
    passes = [straight_pass(rng, (8 * lane, 0, 0), 120, [], 0.4) for lane in range(7)]
    findings = Findings(targets, passes, EARTH, to_geodetic, np.array([[8, 10, 8, 45.0]]))
    page, chart = Page(title), Chart(np.array([[0, 0], [48, 120.0]]), to_geodetic=to_geodetic)
    draw_findings(findings, chart)
    if draw:
        draw(chart, page)
    page.chart(chart, "Chart")
    describe_findings(findings, page, [(0, [])])
    page.write(folder / "report.html")
    return folder / "report.html"
