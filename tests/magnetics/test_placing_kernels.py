"""The kernels that place, judge and resample readings, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy.signal import savgol_filter
from scipy.spatial.transform import Rotation

from findfix.cython_ext import placing, platform_terms, resampling
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.placing.gating import GateSettings
from findfix.magnetics.placing.motion import Navigation

EARTH = EarthField(46_000, 58, 11)
TIME_S = np.arange(0, 100, 0.125)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def navigation(**channels):
    level = {"east_m": 0, "north_m": 1.5 * TIME_S, "depth_m": 5, "altitude_m": 3, "heading_deg": 0}
    nav = Navigation()
    for name, values in (level | channels).items():
        for time_s, value in zip(TIME_S, values + 0 * TIME_S, strict=True):
            if np.isfinite(value):
                nav.channels[name].add(time_s, value)
    return nav


def turns(attitude_deg):
    """From the body's axes to east, north and down."""
    return Rotation.from_euler("ZYX", attitude_deg.T, degrees=True).as_matrix()[:, [1, 0, 2]]


def test_attitude_is_smoothed_as_scipy_smooths_it_and_a_heading_unwrapped(rng):
    heading_deg, pitch_deg = 7 * TIME_S + rng.normal(0, 1, 800), rng.normal(0, 1, 800)
    nav = navigation(heading_deg=heading_deg % 360, pitch_rad=np.radians(pitch_deg))
    motion, given = nav.at(TIME_S[600:780]), np.array([heading_deg, pitch_deg, 0 * TIME_S])
    for order, got in enumerate([motion.attitude_deg, motion.attitude_dps]):
        expected = savgol_filter(given, 17, 4, order, 0.125)[:, 600:780]
        np.testing.assert_allclose(got, expected, atol=1e-7)


def test_a_gap_the_future_and_the_forgotten_past_have_no_place():
    nav = navigation(east_m=np.where(np.abs(TIME_S - 80) < 2, np.nan, TIME_S))
    east_m = nav.at(np.array([30.0, 76.9, 77.2, 80.0, 83.1, 98.8, 99.5])).place_m((0, 0, 0))[:, 0]
    np.testing.assert_allclose(east_m, [np.nan, 76.9, np.nan, np.nan, 83.1, 98.8, np.nan])


def test_a_flood_keeps_the_latest_points_and_a_clock_set_back_starts_afresh():
    series = Navigation().channels["east_m"]

    def middles(*times_s):
        offsets_s, taps = np.array([-0.001, 0.001]), np.full((1, 2, 2), 0.5)
        return placing.describe([series], np.array(times_s, float), offsets_s, np.zeros(1), taps)[
            0, 0
        ]

    for time_s in np.arange(0, 35, 0.001):
        series.add(time_s, 2 * time_s)
    series.add(34, 0)
    np.testing.assert_allclose(middles(24, 26, 34), [np.nan, 52, 68])
    series.add(1, 7), series.add(2, 9)
    np.testing.assert_allclose(middles(1.5, 34), [8, np.nan])


@pytest.mark.parametrize(
    ("channels", "fault"),
    [
        ({}, ""),
        ({"depth_m": np.nan}, "no navigation"),
        ({"altitude_m": np.nan}, "no altitude"),
        ({"north_m": 0.4 * TIME_S}, "too slow"),
        ({"altitude_m": 8.1}, "too high"),
        ({"heading_deg": 2.1 * TIME_S}, "turning"),
        ({"heading_deg": 4 * np.sin(TIME_S - 90)}, ""),
        ({"depth_m": 0.3 * TIME_S, "altitude_m": 30 - 0.3 * TIME_S}, "changing depth"),
        ({"depth_m": 0.3 * TIME_S}, ""),
        ({"is_bent": 1}, "the tow cable is bent"),
    ],
)
def test_each_reason_to_leave_a_reading_out(channels, fault):
    figures = navigation(**channels).at(np.full(3, 90.0)).figures
    field_nt, lean = np.array([1, np.nan, 1]), np.array([1, 0, 0.5])
    assert placing.first_faults(figures, field_nt, lean, GateSettings(), 3) == [
        fault,
        "no field (dead zone or lost samples)",
        "changing heads",
    ]


def test_a_lever_turns_as_scipy_turns_it(rng):
    attitude_deg, places_m = rng.uniform(-80, 80, (3, 20)), rng.normal(0, 9, (4, 20))
    moved_m = (turns(attitude_deg) @ [1.5, 0.2, -0.3])[:, [0, 1, 2, 2]] * [1, 1, 1, -1]
    got_m = placing.on_lever(places_m, attitude_deg, (1.5, 0.2, -0.3))
    np.testing.assert_allclose(got_m, places_m.T + moved_m)


def test_the_platforms_terms_are_tolles_and_lawsons(rng):
    attitude_deg, rates_dps = rng.uniform(-80, 80, (3, 20)), rng.normal(0, 3, (3, 20))
    before, now, after = (
        (EARTH.direction @ turns(attitude_deg + time_s * rates_dps)).T
        for time_s in (-1e-4, 0, 1e-4)
    )
    (x, y, z), heading_rad = now, np.radians(attitude_deg[0])
    expected = [wave(n * heading_rad) for n in (1, 2) for wave in (np.cos, np.sin)]
    expected += [x, y, z, x * x, x * y, x * z, y * y, y * z]
    expected += [one * rate for one in now for rate in (after - before) / 2e-4]
    motion = np.vstack([attitude_deg[1:], rates_dps])
    terms = platform_terms.terms(attitude_deg[0], motion, EARTH.direction)
    np.testing.assert_allclose(terms.T, expected, atol=3e-5)


def test_rows_are_filtered_as_numpy_filters_them(rng):
    rows, taps, starts = rng.normal(size=(50, 22)), rng.normal(size=9), np.array([0, 3, 41])
    expected = np.array([np.correlate(column, taps) for column in rows.T]).T[starts]
    np.testing.assert_allclose(platform_terms.filtered(rows, taps, starts), expected)


def test_resampling_is_exact_for_a_quintic_and_blanks_a_lost_baseline():
    north_m, quintic = 0.15 * np.arange(40), np.polynomial.Polynomial([3, 1, -2, 0.5, 0.3, -0.1])
    rows = np.ones((40, 10))
    rows[:, 0], rows[:, 2], rows[:, 5], rows[-1, 7:] = north_m / 1.5, north_m, quintic(north_m), 0
    even, next_m = resampling.resample(rows, 0.1, 0.4, True)
    wanted_m = np.arange(0.1, north_m[-1], 0.4)
    np.testing.assert_allclose(even[:, [0, 2, 5]].T, [wanted_m / 1.5, wanted_m, quintic(wanted_m)])
    np.testing.assert_allclose(even[-2:, 6:], [[1] * 4, [0] * 4])
    assert next_m == pytest.approx(wanted_m[-1] + 0.4 - north_m[-resampling.STENCIL])


def test_the_kernels_refuse_arrays_that_do_not_match():
    table, row = np.zeros((4, 3)), np.zeros(3)
    for call in (
        lambda: placing.describe([], row, row, row, np.zeros((1, 2, 3))),
        lambda: placing.on_lever(table, table, (0, 0, 0)),
        lambda: placing.first_faults(np.zeros((4, 8, 2)), row, row, GateSettings(), 3),
        lambda: platform_terms.terms(row, table, row),
        lambda: platform_terms.filtered(table, row, np.array([2])),
        lambda: resampling.resample(table, 0, 1, True),
    ):
        with pytest.raises(ValueError, match=r"needs|must"):
            call()
