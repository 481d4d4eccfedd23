"""pMagClassify, as it takes up a record that the test writes."""

import numpy as np
import pytest

from findfix.files.record import Search, journal_line, open_record
from findfix.files.saved_state import SavedState
from findfix.messages.magnetics import decode_targets, encode_profile, encode_targets
from tests.harness import Bench
from tests.magnetics.test_site_list import target
from tests.synthetic import EARTH, dipole, straight_pass


def flown(number, start):
    readings = straight_pass(np.random.default_rng(number), start, 120, [dipole(5, 60, 20)])
    return encode_profile(number, readings, True)


def carry_on(folder, judged, targets=()):
    record = open_record(folder / "logs", "test", Search("", (32.867, -117.265), "tmerc", None), 0)
    lines = (f"MAG_PROFILE {flown(n, (east_m, 0, 0))}" for n, east_m in ((1, 0), (2, -100)))
    (record.folder / "pMagDetect.journal").write_bytes(b"".join(map(journal_line, lines)))
    state = {"targets": encode_targets(5, targets, EARTH), "restricted": [], "judged": judged}
    SavedState(record.folder / "pMagClassify.json").save(state)
    return Bench(folder, {"pMagClassify": ""})


def listed(bench):
    bench.advance(10)
    return decode_targets(bench.latest("MAG_TARGETS"))[1]


@pytest.mark.parametrize(("judged", "count"), [(0, 1), (2, 0)])
def test_what_an_earlier_dive_dismissed_waits_for_a_second_pass(tmp_path, judged, count):
    bench = carry_on(tmp_path, judged)
    assert len(listed(bench)) == count
    bench.poke("MAG_PROFILE", flown(3, (-55, 61, 90)))
    assert [(one.id, one.status) for one in listed(bench)] == [(5, "confirmed")]


def test_mail_that_comes_before_the_passes_are_read_is_taken_once(tmp_path):
    bench = carry_on(tmp_path, 2, [target(3, 5, 60)])
    bench.poke("MAG_PROFILE", flown(2, (-100, 0, 0)))
    bench.poke("MAG_ORDER", "action=accept,x=5,y=60")
    assert [(one.id, one.verdict) for one in listed(bench)] == [(3, "accepted")]
    assert len(bench.apps["pMagClassify"]._seabed._record.passes[2]) == 300


def test_a_cable_that_the_passes_do_not_show_is_not_kept_for_ever(tmp_path):
    parts = tuple(dipole(-50, north_m, 0) for north_m in (0, 60, 120))
    bench = carry_on(tmp_path, 2, [target(3, -50, 60, 0, kind="line", parts=parts)])
    assert listed(bench) == []
    assert bench.latest("NAV_CORRECTION") is None
