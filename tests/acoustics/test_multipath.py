import numpy as np
import pytest

from findfix.acoustics.first_path import first_path_turn
from findfix.acoustics.waveform import Waveform
from findfix.sim.channel import RATE_HZ, ChannelSettings, transmission
from tests.acoustic import DENSE, OWN, dense, errors_m, receive, recording


@pytest.mark.parametrize(
    "name",
    [
        "20 ms, even",
        "20 ms, falling",
        "20 ms, clusters",
        "20 ms, steep tail",
        "30 ms, even",
        "2 ms",
    ],
)
def test_the_equaliser_fits_the_spread_and_the_packet_is_used(name):
    settings = DENSE[name]
    samples, true_m = recording(settings, np.random.default_rng(1), turn_dps=9)
    (packet,) = receive(samples, Waveform(training=OWN), range(10_000, len(samples), 24_000))
    travel_m, change_m = errors_m(packet, true_m)
    assert packet.to_s - packet.from_s > 3
    assert abs(change_m) < 0.02
    assert abs(travel_m) < 0.5
    assert 0.8 < (packet.taps - 30) / (8000 * settings.spread_s) < 1.3
    assert packet.snr_db == pytest.approx(15, abs=3)


def test_blind_through_a_long_channel_that_fades_slowly():
    samples, true_m = recording(dense(20, 10, 0.1, 0.1, training=None), np.random.default_rng(2))
    (packet,) = receive(samples, Waveform())
    assert not packet.problem
    assert abs(errors_m(packet, true_m)[1]) < 0.01


@pytest.mark.parametrize("training", [OWN, None])
def test_time_and_phase_are_a_weak_first_arrivals_and_not_a_strong_echos(training):
    rng = np.random.default_rng(3)
    settings = ChannelSettings(snr_db=25, surface_gain=0, bottom_gain=0, training=training)
    samples, true_m = recording(settings, rng)
    # 8 ms later, five times the size, and lengthening by 8 cm more over the packet.
    count = len(samples)
    fine = np.fft.irfft(np.fft.rfft(samples), 8 * count) * 8
    echo = np.interp(8 * (np.arange(count) * (1 - 1.4e-5) - 768), np.arange(8 * count), fine)
    heard = 0.2 * samples + echo + rng.normal(0, 300, count)
    (packet,) = receive(heard, Waveform(training=training))
    travel_m, change_m = errors_m(packet, true_m)
    assert not packet.problem
    assert abs(travel_m) < 0.15
    assert abs(change_m) < 0.005


def test_a_channel_too_fast_to_follow_is_rejected():
    samples, _ = recording(dense(20, 0, 5, 0), np.random.default_rng(4))
    assert [one.problem for one in receive(samples, Waveform(training=OWN))] == ["no lock"]


def test_a_decoded_packet_is_rejected_if_its_few_paths_all_fade():
    samples, _ = recording(dense(1, 0, 1, 0, snr_db=25), np.random.default_rng(5))
    assert [one.problem for one in receive(samples, Waveform(training=OWN))] == ["fading"]


def test_with_no_steady_arrival_the_turn_is_carried_back_to_the_first():
    rng, time = np.random.default_rng(6), np.linspace(0, 1, 70)[:, None, None]
    rays = rng.normal(size=(150, 8)) + 1j * rng.normal(size=(150, 8))
    turns_rad = 3 - 0.3 * np.arange(150)[:, None] + rng.normal(0, 5, rays.shape)
    turn = first_path_turn(np.sum(rays * np.exp(1j * turns_rad * time), axis=2), 0, 0.0)
    assert turn.rad == pytest.approx(3, abs=3 * turn.sigma_rad)
    assert turn.sigma_rad < 1


def test_data_may_be_keyed_otherwise_than_the_training():
    settings = ChannelSettings(training=OWN, modulation="bpsk")
    samples, true_m = recording(settings, np.random.default_rng(7), turn_dps=9)
    (packet,) = receive(samples, Waveform(training=OWN))
    assert packet.to_s - packet.from_s > 3
    assert abs(errors_m(packet, true_m)[1]) < 0.005


def test_pings_clicks_and_other_sweeps_are_not_probes():
    rng, time_s = np.random.default_rng(8), np.arange(3840) / RATE_HZ
    pings = [np.sin(2 * np.pi * 25_500 * time_s[:count]) for count in (100, 500, 3000)]
    falling = np.cos(2 * np.pi * (27_500 - 62_500 * time_s) * time_s)
    sounds = [*pings, falling, rng.normal(size=10), rng.normal(size=2000)]
    samples = np.concatenate([np.pad(size * one, 15_000) for one in sounds for size in (5, 100)])
    assert receive(samples + rng.normal(size=len(samples)), Waveform()) == []


def test_the_simulated_tail_has_the_power_length_and_fading_asked_for():
    def responses(settings):
        clean = transmission(ChannelSettings(training=OWN), np.random.default_rng(9))
        heard = transmission(settings, np.random.default_rng(9))
        assert np.std(heard) == pytest.approx(np.std(clean), rel=0.1)
        starts = range(16_000, 240_000, 16_000)
        pairs = [np.fft.fft([heard[at:][:16_000], clean[at:][:16_000]]) for at in starts]
        return np.array([np.fft.ifft(one * other.conj())[:2560] for one, other in pairs])

    for fading_hz in (0.1, 0.5):
        seen = responses(dense(20, 0, fading_hz, 0))
        by_10_ms = np.sum(np.abs(seen.reshape(len(seen), 4, -1)) ** 2, axis=(0, 2))
        assert by_10_ms[1] == pytest.approx(by_10_ms[0], rel=0.6)
        assert by_10_ms[2] < 0.2 * by_10_ms[1]
        tail = seen[:, :1280]
        kept = abs(np.vdot(tail[1:], tail[:-1])) / np.vdot(tail[1:], tail[1:]).real
        assert kept == pytest.approx(np.exp(-2 * (np.pi * fading_hz * 0.25) ** 2), abs=0.12)
