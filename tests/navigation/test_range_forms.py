"""Logs with ordinary faults. FINDFIX_FIELD_DATA has the scripts that make and run them."""

import runpy

import numpy as np
import pytest

import findfix
from tests.ranging_studies import scored

pytestmark = pytest.mark.long


@pytest.fixture
def form(field_data, tmp_path, monkeypatch):
    """Gives the script's variables, and what each of its calls of a function found."""
    monkeypatch.chdir(tmp_path)

    def form(number, name):
        function, results = getattr(findfix, name), []

        def kept(*arguments, **options):
            results.append(function(*arguments, **options))
            return results[-1]

        monkeypatch.setattr(findfix, name, kept)
        (script,) = (field_data / "forms" / "ranges").glob(f"{number}_*.py")
        return runpy.run_path(script), results

    return form


def said(found):
    return " ".join(found.notes)


def test_the_smoother_does_not_shrink_the_site(form):
    made, (filtered, smoothed) = form("01", "navigate")
    errors_m = [scored(one, made["t"], made["place"], 0)[0] for one in (filtered, smoothed)]
    assert errors_m[1] < errors_m[0] < 0.12
    assert "did not settle" not in said(smoothed)
    for words, percent in (("The ranges read ", 5), ("The odometry reads ", 0)):
        assert abs(float(said(smoothed).split(words)[1].split("%")[0]) - percent) < 3


def test_a_dvl_that_loses_the_bottom(form):
    made, tracks = form("02", "navigate")
    assert max(scored(one, made["t"], made["place"], 900)[0] for one in tracks) < 0.6
    assert all("from 600 to 719 s" in said(one) for one in tracks)
    assert "The speed is impossible, up to 32.77 m/s" in said(tracks[-1])


def test_a_start_that_is_wrong_or_not_given(form):
    made, tracks = form("03", "navigate")
    assert len(tracks) == 5
    assert max(scored(one, made["t"], made["place"], 180)[0] for one in tracks) < 0.8
    assert all("The start was out by about 300 m" in said(one) for one in tracks[:4])
    assert not any("Beacon" in said(one) for one in tracks)


def test_fast_ranges_from_observers_that_are_close_together(form):
    made, (track,) = form("05", "track")
    error_m, inside = scored(track, made["t"], made["target"], 20)
    assert error_m < 1.25 * np.sqrt(np.mean(abs(made["plain"] - made["target"])[made["late"]] ** 2))
    assert inside > 0.9


def test_a_slow_deep_contact(form):
    made, (shallow, deep, _) = form("06", "track")
    assert "The depth limit of 50 m may bind" in said(shallow)
    assert "may bind" not in said(deep)
    time_s, boat = made["t"], made["boat"]
    table = {"t_s": time_s, "x": boat.real, "y": boat.imag, "range_m": made["slant_m"]}
    assert scored(findfix.track(table, depth_m=300), time_s, made["target"], 1440)[0] < 20


def test_three_pings_and_a_known_depth(form):
    made, places = form("08", "locate")
    findfix.locate(made["table"], depth_m=600)
    assert len(places) == 4
    assert all(abs(complex(one.east_m, one.north_m) - made["anchor"]) < 3 for one in places)
    assert places[2].sigma_m == pytest.approx(places[0].sigma_m, rel=0.1)


def test_a_deck_units_table(form):
    _, (as_logged, renamed) = form("09", "locate")
    assert as_logged.lead == renamed.lead
    assert as_logged.lat_deg == pytest.approx(12.5 + 25 / 110_622, abs=2e-5)


def test_a_depth_of_the_wrong_sign_and_a_clock_offset(form):
    made, (sound, upturned, late) = form("10", "navigate")
    assert np.array_equal(sound["east_m"], upturned["east_m"])
    assert "sign was reversed" in said(upturned)
    assert scored(late, made["t"], made["place"], 0)[0] < 1
    assert float(said(late).split("clock is ")[1].split()[0]) == pytest.approx(18, abs=1)
    assert "clock" not in said(sound)
