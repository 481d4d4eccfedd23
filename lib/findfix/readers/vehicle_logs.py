"""Surveys in a vehicle's own logs: pLogger's .alog, and iMFAM's raw log."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from findfix.devices import mfam
from findfix.devices.clock import DeviceClock
from findfix.devices.raw_log import RawLogReader, read_raw_log
from findfix.errors import InputError
from findfix.files.alog import Alog
from findfix.magnetics.readings import Readings
from findfix.magnetics.track.jumps import totals_m
from findfix.messages.magnetics import (
    MAG_FIELD,
    MAG_PROFILE,
    MAG_READING,
    MAG_REJECTED,
    decode_pass_part,
    decode_rejection,
)
from findfix.messages.team import ACOMMS_SENDING
from findfix.messages.track import MAG_FIX, MAG_JUMP, decode_fix, decode_jump
from findfix.numerics.arrays import Floats
from findfix.survey.assembling import Batch

_NAV = {
    "east_m": "NAV_X",
    "north_m": "NAV_Y",
    "lat_deg": "NAV_LAT",
    "lon_deg": "NAV_LONG",
    "altitude_m": "NAV_ALTITUDE",
    "depth_m": "NAV_DEPTH",
    "heading_deg": "NAV_HEADING",
    "pitch_deg": "NAV_PITCH",
    "roll_deg": "NAV_ROLL",
}
_BATCH_SAMPLES = 200_000


def alog_batch(path: Path, variable: str | None, wants_turns: bool, needs_field: bool) -> Batch:
    """pMagDetect's passes are the finer and cleaner record, but less the platform's error."""
    name = variable or MAG_FIELD.name
    log = Alog(
        path,
        {
            name,
            MAG_READING.name,
            MAG_PROFILE.name,
            MAG_REJECTED.name,
            ACOMMS_SENDING.name,
            MAG_JUMP.name,
            MAG_FIX.name,
            *_NAV.values(),
        },
    )

    def series(name: str) -> Floats:
        return np.asarray(log.series(name) + np.array([log.start_s, 0]))

    tracks = {key: rows for key, name in _NAV.items() if len(rows := series(name))}
    for key in tracks.keys() & {"pitch_deg", "roll_deg"}:
        tracks[key][:, 1] = np.degrees(tracks[key][:, 1])
    field = series(name if variable or log.entries[name] else MAG_READING.name)
    told = list(dict.fromkeys(log.values(MAG_JUMP.name, decode_jump)))
    jumps = [one for one in told if any(one.by_m)] if told else None
    fixes = log.values(MAG_FIX.name, decode_fix)
    if not needs_field:
        time_s = next(iter(tracks.values()), field)[:, 0]
        field = np.column_stack([time_s, 0 * time_s])
    elif log.entries[MAG_PROFILE.name] and not (variable or wants_turns):
        parts = log.values(MAG_PROFILE.name, decode_pass_part)
        rows = Readings.joined(part.readings for part in parts).rows
        rows[:, 1:3] += totals_m(jumps or [], rows[:, 0])
        keys = ("east_m", "north_m", "depth_m", "altitude_m")
        batch = Batch(rows[:, 5:6], rows[:, 0], dict(zip(keys, rows[:, 1:5].T, strict=True)))
        counts = [len(part.readings) for part in parts]
        batch.channels["is_turn"] = np.repeat([float(part.is_turn) for part in parts], counts)
        batch.understood = {"format": "pLogger .alog", "field": MAG_PROFILE.name}
        batch.tracks = {key: tracks[key] for key in tracks.keys() & {"lat_deg", "lon_deg"}}
        logged = (one for one, _ in log.values(MAG_REJECTED.name, decode_rejection))
        batch.rejections = [
            one for one in logged if one.reason in ("spike", "lock_loss", "platform")
        ]
        batch.jumps, batch.fixes = jumps, fixes
        return batch
    elif len(field) == 0:
        raise InputError(f"{path}: the log has no {name}. Name the field's variable with --column")
    edges_s = log.start_s + np.array([time_s for time_s, _ in log.entries[ACOMMS_SENDING.name]])
    understood = {
        "format": "pLogger .alog",
        "field": name,
        "position": ", ".join(map(_NAV.__getitem__, tracks)),
    }
    batch = Batch(field[:, 1:], field[:, 0], tracks=tracks, edges_s=edges_s, understood=understood)
    batch.jumps, batch.fixes = jumps, fixes
    return batch


def raw_batches(path: Path, edges_s: Floats) -> Iterator[Batch]:
    if (program := RawLogReader(path).origin.program) not in ("", "iMFAM"):
        raise InputError(f"{path}: {program} kept this log, not iMFAM: see findfix traffic")
    decoder, clock = mfam.Decoder(), DeviceClock()
    times_s: list[Floats] = []
    fields_nt: list[Floats] = []
    count = 0
    yield Batch(np.empty((0, 2)), edges_s=edges_s, understood={"format": "iMFAM raw log"})
    for arrival_s, payload in read_raw_log(path):
        for first, field_nt in decoder.feed(payload):
            end_s = clock.stamp((first + len(field_nt)) / mfam.RATE_HZ, arrival_s)
            times_s.append(end_s + np.arange(-len(field_nt), 0) / mfam.RATE_HZ)
            fields_nt.append(field_nt)
            count += len(field_nt)
        if count >= _BATCH_SAMPLES:
            yield Batch(np.concatenate(fields_nt), np.concatenate(times_s))
            times_s, fields_nt, count = [], [], 0
    notes = [f"{n} {what}." for what, n in decoder.counts.items() if n and what != "samples"]
    field_nt = np.concatenate([np.empty((0, 2)), *fields_nt])
    yield Batch(field_nt, np.concatenate([np.empty(0), *times_s]), notes=notes)
