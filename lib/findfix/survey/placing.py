"""Puts the readings of one or more files into one metric frame."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from findfix.errors import InputError
from findfix.geo.geodesy import LocalFrame
from findfix.magnetics.dipole import EarthField
from findfix.numerics.arrays import Floats
from findfix.survey.record import Record

_Value = TypeVar("_Value", float, Floats)
# Set by judgement: a file's own east and north must agree this well with its latitudes.
_MAX_MISS_M = 50.0


@dataclass(frozen=True)
class Georeference:
    """From the survey's frame to latitude and longitude. Positions are east + 1j * north."""

    frame: LocalFrame
    turn: complex = 1
    shift_m: complex = 0

    def __call__(self, east_m: _Value, north_m: _Value) -> tuple[_Value, _Value]:
        local_m: Any = self.turn * (east_m + 1j * north_m) + self.shift_m
        return self.frame.to_geodetic(local_m.real, local_m.imag)

    def to_survey(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Rows of east and north."""
        east_m, north_m = self.frame.to_local(lat_deg, lon_deg)
        places_m = (east_m + 1j * north_m - self.shift_m) / self.turn
        return np.column_stack([places_m.real, places_m.imag])

    def on_grid(self, earth: EarthField) -> EarthField:
        """With its declination from the frame's own north."""
        turn_deg = float(np.angle(self.turn, deg=True))
        return replace(earth, declination_deg=earth.declination_deg + turn_deg)


def place(records: list[Record]) -> tuple[list[Floats], Georeference | None]:
    """Each record's east and north as two columns; in the files' own frame if all have one."""
    own = [
        np.column_stack([r.east_m, r.north_m])
        for r in records
        if r.east_m is not None and r.north_m is not None
    ]
    fixes = [_fixes(r) for r in records if r.lat_deg is not None and r.lon_deg is not None]
    if len(own) < len(records) and len(fixes) < len(records):
        if not own and not fixes:
            raise InputError(f"{records[0].path}: no reading has a position")
        raise InputError("some files have only east and north, and others only latitude")
    known = np.concatenate([np.empty((0, 2)), *fixes])
    known = known[np.isfinite(known).all(axis=1)]
    if len(fixes) < len(records) or (len(own) == len(records) and len(known) < 2):
        return own, None
    if not len(known):
        raise InputError(f"{records[0].path}: no latitude is within 90 and longitude within 360")
    # The middle fix is a real place even across the date line, and is never an outlier.
    frame = LocalFrame(*known[np.argsort(known[:, 0])[len(known) // 2]].tolist())
    local = [np.column_stack(frame.to_local(*fix.T)) for fix in fixes]
    if len(own) < len(records):
        return local, Georeference(frame)
    source, target = (np.concatenate(points) @ [1, 1j] for points in (own, local))
    both = np.isfinite(source) & np.isfinite(target)
    source, target = source[both], target[both]
    if not both.any() or np.ptp(source.real) + np.ptp(source.imag) < 1e-6:
        return own, None
    centred = source - source.mean()
    turn = np.vdot(centred, target) / np.vdot(centred, centred)
    shift_m = target.mean() - turn * source.mean()
    misses_m = np.abs(turn * source + shift_m - target)
    if np.quantile(misses_m, 0.99) > _MAX_MISS_M or abs(abs(turn) - 1) > 0.05:
        # Its own frame crosses a zone's edge, or is not in metres.
        records[0].notes.append("East and north do not agree with the latitudes, which are used.")
        return local, Georeference(frame)
    return own, Georeference(frame, complex(turn), complex(shift_m))


def _fixes(record: Record) -> Floats:
    assert record.lat_deg is not None
    assert record.lon_deg is not None
    fixes = np.column_stack([record.lat_deg, record.lon_deg])
    # Receivers write 0, 0 when they have no fix.
    fixes[(np.abs(fixes) > [90, 360]).any(axis=1) | (fixes == 0).all(axis=1)] = np.nan
    return fixes
