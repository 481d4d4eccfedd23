"""Probes that a transducer's response has narrowed, and sounds that must not pass for them."""

import runpy
import subprocess

import numpy as np
import pytest

from findfix.acoustics.probe import Probe
from findfix.acoustics.waveform import Waveform
from tests.harness import findfix

WAVEFORM = Waveform(symbol_rate_hz=2400, band_hz=3000, packet_s=1)
RATE_HZ, COUNT, SENT = 9600, 4800, 2000
FREQUENCIES_HZ = np.fft.fftfreq(COUNT, 1 / RATE_HZ)
RESPONSES_DB = {
    "flat": 0 * FREQUENCIES_HZ,
    "falls 30 dB": -30 * FREQUENCIES_HZ.clip(-900) / 2400,
    "falls 50 dB": -50 * FREQUENCIES_HZ.clip(-900) / 2400,
    "rises 40 dB": 40 * FREQUENCIES_HZ.clip(max=1500) / 3000,
    "resonant": -20 * np.log10(1 + ((FREQUENCIES_HZ - 300) / 400) ** 2),
}


def heard(sound, response_db, decay_s, snr_db, rng):
    """At four samples a symbol, through a first path and a tail that has twice its power."""

    def white():
        return rng.normal(size=(COUNT, 2)) @ [1, 1j] / np.sqrt(2)

    in_band = np.abs(FREQUENCIES_HZ) < 1650
    echoes = white() * np.exp(-np.arange(COUNT) / (decay_s * RATE_HZ))
    echoes *= np.sqrt(2) / np.linalg.norm(echoes)
    echoes[0] = 1
    spectrum = np.fft.fft(np.pad(sound, (SENT, 0)), COUNT) * np.fft.fft(echoes)
    signal = np.fft.ifft(spectrum * in_band * 10 ** (response_db / 20))
    signal *= np.sqrt(384 * 10 ** (snr_db / 10)) / np.linalg.norm(signal)
    return signal + np.fft.ifft(np.fft.fft(white()) * in_band) / np.sqrt(in_band.mean())


def arrival_errors_s(response, decay_s, snr_db, count):
    """NaN for a probe that is missed."""
    probe, rng, errors_s = Probe(WAVEFORM), np.random.default_rng(0), np.full(count, np.nan)
    for at in range(count):
        signal = heard(WAVEFORM.probe(RATE_HZ), RESPONSES_DB[response], decay_s, snr_db, rng)
        if (found := probe.find(signal)) is not None:
            errors_s[at] = (probe.sound(signal, found).arrival - SENT) / RATE_HZ
    return errors_s


@pytest.mark.parametrize("response", RESPONSES_DB)
@pytest.mark.parametrize("decay_s", [0.002, 0.005, 0.015])
def test_every_probe_is_found_and_timed_whatever_the_response(response, decay_s):
    errors_s = np.abs(arrival_errors_s(response, decay_s, 15, 20))
    assert errors_s.max() < 0.003
    assert np.median(errors_s) < 0.0006


def false_probes(decay_s, count):
    probe, rng, found = Probe(WAVEFORM), np.random.default_rng(1), 0
    for _ in range(count):
        time_s = np.arange(rng.choice([2, 10, 30, 100, 300, 1500])) / RATE_HZ
        ping = np.exp(2j * np.pi * rng.uniform(-1400, 1400) * time_s)
        sound = [ping, rng.normal(size=len(ping)), WAVEFORM.probe(RATE_HZ).conj()][rng.integers(3)]
        response_db = list(RESPONSES_DB.values())[rng.integers(1, len(RESPONSES_DB))]
        found += probe.find(heard(sound, response_db, decay_s, rng.uniform(5, 40), rng)) is not None
    return found


@pytest.mark.parametrize("decay_s", [0.002, 0.005])
def test_pings_bursts_and_other_sweeps_through_the_same_transducers_are_no_probes(decay_s):
    assert false_probes(decay_s, 100) == 0


@pytest.mark.long
def test_the_command_lists_all_that_a_matched_filter_finds(
    field_data, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(subprocess, "run", lambda words, **_: findfix(*words[1:]))
    runpy.run_path(field_data / "forms/ranges/04_sloping_transducer.py")
    assert capsys.readouterr().out.count("findfix finds 10 ") == 3
