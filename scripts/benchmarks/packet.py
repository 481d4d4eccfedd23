"""The acoustic receiver."""

import numpy as np

from benchmarks.timing import Result, Work, compare
from findfix.acoustics.receiver import Receiver
from findfix.acoustics.waveform import Training, Waveform
from findfix.sim.channel import RATE_HZ, Channel, ChannelSettings, transmission


def packet() -> Result:
    """A 4 s packet, from 96 kHz samples to a change of range, beside the time that it lasts."""
    rng, training = np.random.default_rng(1), Training.parse("own:500")
    settings = ChannelSettings(snr_db=15, training=training)
    known_s = np.arange(0, settings.packet_s + 1.5, 0.02)
    track_m = np.column_stack([200 + 1.5 * known_s, 0 * known_s, 15 + 0 * known_s])
    channel, time_s = Channel(settings, 1500.0, rng), np.arange(0, known_s[-1], 1 / RATE_HZ)
    paths_m = channel.paths_m(known_s, np.array([0, 0, 3.0]), track_m, 18.0)
    samples = channel.heard(transmission(settings, rng), time_s, known_s, paths_m, 1.0)
    samples = samples + channel.noise(len(time_s))

    def ours() -> float:
        (heard,) = Receiver(Waveform(training=training), RATE_HZ).push(0.0, samples)
        return 1500 * heard.delay_change_s / (heard.to_s - heard.from_s)

    np.testing.assert_allclose(ours(), 1.5, atol=0.01)
    no_peers: dict[str, Work] = {}
    return compare(ours, no_peers, None) | {"peers_s": {"real_time": settings.packet_s}}
