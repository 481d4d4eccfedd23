"""One packet through the simulated channel, with the truth that it should give."""

import math

import numpy as np

from findfix.acoustics.receiver import Receiver
from findfix.acoustics.waveform import Training
from findfix.sim.channel import RATE_HZ, Channel, ChannelSettings, transmission

BEACON_M = np.array([0.0, 0.0, 3.0])
SENT_S = 0.3
OWN = Training.parse("own:500")


def dense(spread_ms, decay_db, fading_hz, first_share, **more):
    """One path and its tail, so that `snr_db` counts all the power that arrives."""
    tail = {
        "spread_s": spread_ms / 1000,
        "spread_decay_db": decay_db,
        "doppler_spread_hz": fading_hz,
        "first_arrival_share": first_share,
    }
    plain = {"snr_db": 15, "surface_gain": 0, "bottom_gain": 0, "training": OWN}
    return ChannelSettings(**tail, **plain | more)


DENSE = {
    "20 ms, even": dense(20, 0, 0.5, 0.1),
    "20 ms, falling": dense(20, 20, 0.5, 0.1),
    "20 ms, all fading": dense(20, 10, 0.25, 0),
    "20 ms, clusters": dense(20, 3, 0.25, 0.05, spread_clusters=3),
    "20 ms, steep tail": dense(20, 10, 0.25, 0.1, tail_doppler_hz=-3),
    "20 ms, fast": dense(20, 0, 1, 0.1),
    "20 ms, faster": dense(20, 0, 2, 0.1),
    "20 ms, 10 dB": dense(20, 10, 0.25, 0.1, snr_db=10),
    "30 ms, even": dense(30, 0, 0.25, 0.02),
    "10 ms, rising": dense(10, -10, 0.25, 0.01),
    "2 ms": dense(2, 10, 0.5, 0.5),
    "2 ms, all fading": dense(2, 10, 0.5, 0),
}


def receive(samples, waveform, cuts=()):
    receiver, edges = Receiver(waveform, RATE_HZ), [0, *cuts]
    parts = zip(edges, np.split(samples, cuts), strict=True)
    return [p for at, part in parts for p in receiver.push(at / RATE_HZ, part)] + receiver.flush()


def recording(settings, rng, range_m=200.0, turn_dps=0.0):
    """Samples from a vehicle on a random course at 1.5 m/s, and its true range at any time."""
    known_s = np.arange(0, settings.packet_s + 1.5, 0.02)
    courses = rng.uniform(0, 2 * math.pi) + math.radians(turn_dps) * known_s
    place_m = range_m + np.cumsum(1.5 * 0.02 * np.exp(1j * courses))
    track_m = np.column_stack([place_m.real, place_m.imag, np.full(len(known_s), 15.0)])
    channel, time_s = Channel(settings, 1500.0, rng), np.arange(0, known_s[-1], 1 / RATE_HZ)
    paths_m = channel.paths_m(known_s, BEACON_M, track_m, 18.0)
    heard = channel.heard(
        transmission(settings, rng), time_s - SENT_S, known_s - SENT_S, paths_m, 1.0
    )
    ranges_m = np.linalg.norm(track_m - BEACON_M, axis=1)
    return heard + channel.noise(len(time_s)), lambda at_s: np.interp(at_s, known_s, ranges_m)


def errors_m(packet, true_range_m):
    """Of the range from the travel time, and of the change of range."""
    start_m, end_m = (true_range_m(packet.arrival_s + s) for s in (packet.from_s, packet.to_s))
    travel_m = (packet.arrival_s - SENT_S) * 1500 - true_range_m(packet.arrival_s)
    return travel_m, packet.delay_change_s * 1500 - (end_m - start_m)
