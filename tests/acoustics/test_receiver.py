import numpy as np
import pytest
from scipy.io import wavfile

from findfix.acoustics.baseband import Baseband
from findfix.acoustics.tracking import slipped
from findfix.acoustics.waveform import Waveform
from findfix.devices import hydrophone
from findfix.errors import InputError
from findfix.messages.navigation import decode_packet
from findfix.sim.channel import RATE_HZ, ChannelSettings
from tests.acoustic import OWN, errors_m, receive, recording
from tests.harness import Bench


def test_baseband_keeps_a_tones_size_and_phase_across_frames():
    time_s = np.arange(200_000) / 44_100
    baseband = Baseband(44_100, 10_007, 2000, 8000)
    output = np.concatenate(
        [
            baseband.push(part)
            for part in np.array_split(np.cos(2 * np.pi * 10_300 * time_s + 1), 37)
        ]
    )
    expected = 0.5 * np.exp(1j * (2 * np.pi * 293 * np.arange(len(output)) / 8000 + 1))
    np.testing.assert_allclose(output[200:], expected[200:], atol=1e-3)


@pytest.mark.parametrize(
    ("training", "modulation"),
    [(OWN, "qpsk"), (None, "qpsk"), (None, "bpsk")],
    ids=["trained", "blind", "bpsk"],
)
@pytest.mark.parametrize("turn_dps", [0, 9])
def test_range_change_is_within_a_centimetre_at_15_db_with_multipath(
    training, modulation, turn_dps
):
    rng = np.random.default_rng(turn_dps)
    for _ in range(3):
        settings = ChannelSettings(snr_db=15, training=training, modulation=modulation)
        samples, true_m = recording(settings, rng, turn_dps=turn_dps)
        (packet,) = receive(
            samples, Waveform(training=training), np.sort(rng.integers(0, len(samples), 20))
        )
        travel_m, change_m = errors_m(packet, true_m)
        assert packet.to_s - packet.from_s > 0.9
        assert abs(change_m) < 0.01
        assert abs(travel_m) < 0.15


def test_blind_on_another_carrier_rate_and_sweep_with_the_layout_only_roughly_known():
    layout = {"carrier_hz": 14_500, "symbol_rate_hz": 2500, "band_hz": 4000.0, "probe_rises": False}
    samples, true_m = recording(
        ChannelSettings(**layout, gap_s=0.0713, packet_s=2.5), np.random.default_rng(1)
    )
    (packet,) = receive(samples, Waveform(**layout, gap_s=0.2, packet_s=4))
    assert packet.from_s < 1.5 < packet.to_s < 2.6
    assert abs(errors_m(packet, true_m)[0]) < 0.2
    assert abs(errors_m(packet, true_m)[1]) < 0.01


@pytest.mark.long
@pytest.mark.parametrize("training", [OWN, None])
def test_as_the_snr_falls_packets_are_rejected_and_never_believed_wrongly(training):
    rng, problems = np.random.default_rng(2), {}
    for snr_db in (9, 8, 7, 6, 5, 3, 0):
        samples, true_m = recording(ChannelSettings(snr_db=snr_db, training=training), rng)
        (packet,) = receive(samples, Waveform(training=training))
        problems[snr_db] = packet.problem
        assert packet.problem or abs(errors_m(packet, true_m)[1]) < 0.01
    assert problems[0] == problems[3] == "no lock"


def test_noise_and_silence_give_no_packet():
    noise = np.random.default_rng(3).normal(0, 300, 30 * RATE_HZ)
    assert receive(np.append(np.zeros(RATE_HZ), noise), Waveform()) == []


def test_a_quarter_turn_is_a_slip_and_a_hard_turn_is_not():
    phases_rad = 2 * np.pi / 0.06 * 9 * np.sin(np.arange(70) * 0.05 * 1.5 / 6)
    assert not slipped(phases_rad).any()
    phases_rad[40:] += np.pi / 2
    assert slipped(phases_rad)[[39, 40]].all()


def test_the_app_plays_a_wav_file_from_its_start_time(tmp_path):
    samples, true_m = recording(ChannelSettings(), np.random.default_rng(4))
    wavfile.write(
        tmp_path / "a.wav", RATE_HZ, np.column_stack([samples, 0 * samples]).astype(np.int16)
    )
    bench = Bench(tmp_path, {"pPhaseRx": "wav_file = a.wav\nwav_start_s = 1767225602"})
    bench.advance(10)
    (packet,) = map(decode_packet, bench.values("PHASE_PACKET"))
    travel_m, change_m = errors_m(packet._replace(arrival_s=packet.arrival_s - 1767225602), true_m)
    assert abs(travel_m) < 0.15
    assert abs(change_m) < 0.01
    (tmp_path / "a.wav").write_text("not sound")
    with pytest.raises(InputError, match=r"a\.wav: not a WAV file"):
        Bench(tmp_path, {"pPhaseRx": "wav_file = a.wav"})


def test_the_stream_resynchronises_after_stray_bytes():
    block, decoder = (
        hydrophone.encode_block(hydrophone.Audio(96_000, 7, 1.5, np.arange(9.0))),
        hydrophone.Decoder(),
    )
    stream = b"junk" * 20 + block + b"FFA" + block
    blocks = [audio for byte in stream for audio in decoder.feed(bytes([byte]))]
    assert [(*audio[:3], audio.samples.sum()) for audio in blocks] == [(96_000, 7, 1.5, 36)] * 2
    assert decoder.stray_bytes == 83
