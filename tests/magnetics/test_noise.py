import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import j0

from findfix.geo.geometry import Pose
from findfix.magnetics.background.noise import Layer, NoiseModel, Swell, estimate_noise
from findfix.magnetics.dipole import anderson_functions
from findfix.magnetics.results import Detection
from findfix.messages.magnetics import decode_detection, encode_detection
from tests.studies import NOISES, bank_shares, counted_alarms, sea_noise
from tests.synthetic import EARTH, dipole


def learnt(draw, passes=40):
    return estimate_noise([draw(1250) for _ in range(passes)], 0.4, 38, 0.005, 2.5)


@pytest.mark.parametrize("kind", NOISES)
def test_the_learnt_noise_whitens_fresh_noise_at_every_range(kind):
    draw = sea_noise(np.random.default_rng(2), kind)
    noise, fresh = learnt(draw), np.array([draw(1250) for _ in range(100)])
    for range_m in (2.5, 5, 10, 15):
        along_m = np.arange(-3 * range_m, 3 * range_m, 0.4)
        whitener = noise.whitener(len(along_m))
        filters = np.linalg.qr(whitener @ anderson_functions(along_m, range_m))[0].T @ whitener
        windows = fresh[:, : 1250 // len(along_m) * len(along_m)].reshape(-1, len(along_m))
        assert np.mean((windows @ filters.T) ** 2) == pytest.approx(1, abs=0.25)


def test_it_names_the_swell_and_the_depth_of_the_geology_and_nothing_else():
    rng = np.random.default_rng(3)
    plain, heaving, rocky = (learnt(sea_noise(rng, kind)) for kind in ("1/f", "swell", "geology"))
    assert plain.swell == plain.geology == heaving.geology == ()
    assert sum(peak.variance_nt2 for peak in heaving.swell) == pytest.approx(0.5**2, rel=0.25)
    assert max(heaving.swell, key=lambda one: one.variance_nt2)[0] == pytest.approx(15, rel=0.05)
    assert next(one for one in rocky.geology if one.variance_nt2 > 0.1)[0] == pytest.approx(8, 0.25)


def test_a_few_targets_hardly_raise_the_estimate():
    draw = sea_noise(np.random.default_rng(4), "1/f")
    track_m = np.outer(0.4 * np.arange(1250), [0, 1, 0])
    target_nt = dipole(3, 200, 30).anomaly_nt(track_m, EARTH)
    with_targets = learnt(lambda count: draw(count) + target_nt)
    assert with_targets.change_nt(10) == pytest.approx(learnt(draw).change_nt(10), rel=0.15)


def test_a_layer_is_the_hankel_transform_of_its_spectrum_at_any_height():
    for apart_m, higher_m in ((0, 0), (9, 0), (9, 2), (25, -1)):
        args = apart_m, 16 + higher_m
        transform = quad(lambda k, r, d: k * j0(k * r) * np.exp(-k * d), 0, 5, args, limit=200)[0]
        ours = Layer(8, 1).covariance_nt2(np.array(apart_m**2), higher_m)
        assert ours == pytest.approx(transform * 16**2, rel=1e-6)


def test_a_detection_carries_its_geology_and_swell_and_a_released_one_has_none():
    noise = NoiseModel(0.4, 1e-3, 2e-3, 0, 0, (Layer(9, 4), Layer(18, 90)), (Swell(15, 0.07, 0.2),))
    text = encode_detection(Detection(7, Pose(1, 2, 3), 4, 9, 4, noise))
    assert decode_detection(text).noise == noise
    assert decode_detection(text.split(",geology")[0]).noise == NoiseModel(0.4, 1e-3, 2e-3)


@pytest.mark.long
@pytest.mark.parametrize("kind", NOISES)
def test_false_alarms_come_at_the_rate_asked_while_the_noise_is_learnt(kind):
    assert 120 / 1.5 <= counted_alarms(kind, 2, 60) <= 120 * 1.5


@pytest.mark.long
def test_the_default_bank_finds_faint_induced_and_remanent_targets():
    """The thesis's bank finds about 84% and 60% of these."""
    (induced,), (remanent,) = bank_shares("anderson", 1, 0.04, [45], trials=200)
    assert induced >= 0.84
    assert remanent >= 0.65


@pytest.mark.parametrize("gap", [slice(20, 31), slice(1, 59)])
def test_a_gap_is_bridged_with_what_leaves_the_least_white_noise(gap):
    noise = NoiseModel(0.4, 1e-4, brown=1e-2, geology=(Layer(30, 100),))
    field_nt = 46_000 + np.random.default_rng(0).normal(0, 1, 60).cumsum()
    whitener = noise.whitener(60)
    change_nt = np.linalg.lstsq(whitener[:, gap], whitener @ field_nt, None)[0]
    assert noise.bridged(field_nt, gap) == pytest.approx(field_nt[gap] - change_nt, abs=1e-6)
