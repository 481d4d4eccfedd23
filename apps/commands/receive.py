"""Measure the arrival and change of range of each acoustic packet in a WAV file."""

import argparse
import csv
import math
import statistics
from collections import Counter
from pathlib import Path

from tqdm import tqdm

from findfix.acoustics.receiver import Packet, Receiver
from findfix.acoustics.waveform import Waveform
from findfix.apps.commands.options import (
    add_out,
    counting,
    out_folder,
    parsed_by,
    positive,
    writing,
)
from findfix.devices.wav import Wav
from findfix.errors import InputError
from findfix.files.text import parse_number
from findfix.params import parameters

_COLUMNS = (
    *("arrival_s", "range_change_m", "change_sigma_m", "from_s", "to_s"),
    *("snr_db", "taps", "error", "problem"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a recording, as PCM or floating point")
    add("--channel", type=counting, metavar="N", help="counted from 1 (default 1)")
    add(
        "--start-s",
        type=parsed_by(parse_number),
        default=0.0,
        metavar="T",
        help="the time of the first sample (default 0)",
    )
    add(
        "--sound-speed-mps",
        type=positive,
        default=1500.0,
        metavar="MPS",
        help="turns a change of delay into one of range (default 1500)",
    )
    for one in parameters(Waveform).values():
        add(
            f"--{one.name.replace('_', '-')}",
            type=parsed_by(one.parse),
            default=one.default,
            metavar=one.name.rpartition("_")[2].upper() if one.kind is not bool else "BOOL",
            help=one.doc + (f" Default {one.default_text}." if one.default_text else ""),
        )
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    wav = Wav(options.file, options.channel or 1)
    layout = {one.name: getattr(options, one.name) for one in parameters(Waveform).values()}
    try:
        receiver = Receiver(Waveform(**layout), wav.rate_hz)
    except ValueError as error:
        raise InputError(f"{options.file}: {error}") from None
    packets, length_s = [], wav.count / wav.rate_hz
    for at, samples in tqdm(
        wav.blocks(), "blocks", math.ceil(4 * length_s), leave=False, disable=None
    ):
        packets += receiver.push(options.start_s + at / wav.rate_hz, samples)
    packets += receiver.flush()

    notes = list(wav.notes)
    if wav.channels > 1 and not options.channel:
        notes.append(f"Read channel 1 of {wav.channels}; --channel picks another.")
    lead = f"In {length_s:.1f} s at {wav.rate_hz} Hz: {_outcome(packets, options.training is None)}"
    rows = [_COLUMNS, *(_row(one, options.sound_speed_mps) for one in packets)]
    out = out_folder(options.out, options.file.stem)
    with (
        writing(options, out, *notes, lead) as folder,
        (folder / "packets.csv").open("w", newline="", encoding="utf-8") as file,
    ):
        csv.writer(file).writerows(rows)
    print(f"Table: {out / 'packets.csv'}")
    return 0


def _row(packet: Packet, sound_mps: float) -> list[str]:
    change = packet.delay_change_s * sound_mps, packet.change_sigma_s * sound_mps
    return [
        f"{packet.arrival_s:.6f}",
        *("" if packet.problem else f"{n:.4f}" for n in (*change, packet.from_s, packet.to_s)),
        f"{packet.snr_db:.1f}",
        str(packet.taps or ""),
        f"{packet.error:.3f}" if math.isfinite(packet.error) else "",
        packet.problem,
    ]


def _outcome(packets: list[Packet], is_blind: bool) -> str:
    if not packets:
        return "no probe found. Check --carrier-hz, --band-hz, --probe-s and --probe-rises."
    problems, mode = Counter(one.problem for one in packets), "blind" if is_blind else "trained"
    text = (
        f"{problems.pop('', 0)} of {len(packets)} packets used, {mode}, "
        f"at a median SNR of {statistics.median(one.snr_db for one in packets):.0f} dB."
    )
    reasons = ", ".join(f"{count} {problem}" for problem, count in problems.most_common())
    return f"{text} Rejected: {reasons}." if problems else text
