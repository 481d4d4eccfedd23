"""Puts a searched survey on the ground with its track's correction, and says what was done."""

from dataclasses import replace

import numpy as np

from findfix.geo.geometry import Point
from findfix.magnetics.results import Target
from findfix.magnetics.track.model import Track
from findfix.numerics.arrays import Floats
from findfix.survey.lines import Origin
from findfix.survey.preparing import Survey


def dives_of(survey: Survey) -> list[int]:
    """Of each pass, and then of each turn."""
    passes = [*survey.passes, *survey.turns]
    pairs = zip(survey.origins or [Origin()] * len(passes), passes, strict=True)
    return [survey.dives.at(origin.record, one.time_s[0]) for origin, one in pairs]


def on_ground(survey: Survey, track: Track, origin_m: Floats) -> Survey:
    """The model's places are counted from `origin_m`."""
    if not track.corrections:
        return survey

    def moves_m(dive: int, times_s: Floats) -> Floats:
        correction = track.corrections.get(dive)
        return correction.at(times_s) if correction else np.zeros((len(times_s), 2))

    def beside(points_m: Floats) -> Floats:
        """What has no time goes with the closest pass."""
        return np.asarray(points_m + whole.at(points_m[:1] - origin_m).sum(axis=0))

    whole, count = track.whole_move(), len(survey.passes)
    pairs = zip([*survey.passes, *survey.turns], dives_of(survey), strict=True)
    passes = [one.moved(moves_m(dive, one.time_s)) for one, dive in pairs]
    tracks: list[Floats] = [
        one + moves_m(survey.dives.at(record, times_s[0]), times_s)
        for one, (record, times_s) in zip(survey.tracks, survey.track_times, strict=True)
    ]
    return replace(
        survey,
        passes=passes[:count],
        turns=passes[count:],
        tracks=tracks,
        unsearched=[one._replace(path_m=beside(one.path_m)) for one in survey.unsearched],
        rejections=[
            one._replace(point=Point(*beside(np.array([one.point]))[0].tolist()))
            for one in survey.rejections
        ],
    )


def track_notes(track: Track, targets: list[Target]) -> list[str]:
    if not track.corrections:
        return []
    sources = [
        f"{len(track.fixes)} fixes" * bool(track.fixes),
        "its jumps" * bool(track.jumps),
        "the seabed",
    ]
    dives = len(track.corrections)
    note = f"Corrected the track{f' of {dives} dives' * (dives > 1)} from "
    note += " and ".join(filter(None, sources)) + "."
    if track.drift_m_per_h:
        note += f" It drifts by about {track.drift_m_per_h:.2g} m an hour."
    if most_m := max((one.drift_m for one in targets), default=0.0):
        note += f" Its error, up to {most_m:.2g} m, is part of each position_sigma_m."
    doubt = (
        "Caution: nothing says which side of a jump is right, so every position may be out by it. "
        "Give a fix with --fixes."
    )
    return [note, doubt] if track.is_in_doubt else [note]
