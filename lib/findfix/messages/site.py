"""The variables of a whole site: its record, and the shore's one list of targets."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import cast, get_args

import numpy as np

from findfix.geo.geometry import Polygon
from findfix.magnetics.dipole import Dipole, EarthField
from findfix.magnetics.results import Status, Target
from findfix.magnetics.seabed.settings import FitSettings
from findfix.magnetics.site_list import Row
from findfix.messages import viewer
from findfix.messages.helm import Searched
from findfix.messages.magnetics import decode_target, encode_target
from findfix.messages.message import Fields, Variable
from findfix.params import Setting, parse_settings
from findfix.team.reports import Sighting

SEARCH_RECORD = Variable(
    "SEARCH_RECORD",
    "The record that this launch adds to, and when it was begun. Logs with the same are the dives "
    "of one search. `starts` counts the posting app's, and orders them whatever the clock did.",
    "folder=remus_record,begun=1797724812.0,starts=2",
)
SITE_TARGET = Variable(
    "SITE_TARGET",
    "A row of the shore's list, each time it changes: the best vehicle's MAG_TARGET, with the "
    "shore's name as its `id`. `of` has each vehicle that lists it and its own id, best first.",
    "of=bravo:1|alpha:4,id=5,status=confirmed,x=12.80,y=61.30,...",
)
SITE_SUMMARY = Variable(
    "SITE_SUMMARY",
    "The number of targets and, once known, SURVEY_COVERAGE for all the vehicles together and the "
    "seconds of searching that are `left`.",
    "targets=5,searched=0.62,barred=0.00,enough=false,left=1240",
)
MAG_FIT_SETTINGS = Variable(
    "MAG_FIT_SETTINGS",
    "pMagClassify's keys for its fits, so that the fit after recovery can use the same.",
    "burial_m=0.5,burial_sigma_m=1.0,model_error=0.01,...",
)
USUAL_EARTH = EarthField(50_000.0, 60.0, 0.0)
"""For the masses on shore, until a vehicle has told its own."""


def encode_settings(settings: FitSettings) -> str:
    return ",".join(f"{one.name}={getattr(settings, one.name)}" for one in fields(FitSettings))


def decode_settings(text: str) -> FitSettings:
    given = (Setting(key, value) for key, value in Fields(text).items())
    return FitSettings(**parse_settings(FitSettings, given)[0])


def target_marker(label: str, target: Target, note: str = "") -> str:
    color = "lime" if target.verdict else "red" if target.status == "confirmed" else "orange"
    size = f"{round(target.dipole.strength_am2, 1):g} Am2"
    text = f"{target.id}: {size if target.kind == 'dipole' else target.kind}{note}"
    marker = viewer.marker(label, *target.point, color, text)
    return viewer.erased(marker) if "rejected" in (target.status, target.verdict) else marker


def encode_row(row: Row, earth: EarthField) -> str:
    holders = "|".join(f"{vehicle}:{number}" for vehicle, number in row.holders)
    return f"of={holders},{encode_target(row.target, earth)}"


def decode_row(text: str) -> Row:
    pairs = (one.rpartition(":") for one in Fields(text)["of"].split("|"))
    return Row(decode_target(text), tuple((vehicle, int(number)) for vehicle, _, number in pairs))


def rough_target(sighting: Sighting, earth: EarthField) -> Target:
    """With an induced moment, and no depth or score."""
    if sighting.status not in get_args(Status):
        raise ValueError(f"{sighting.status!r} is not a status")
    dipole = Dipole(np.array([*sighting.point, 0.0]), sighting.moment_am2 * earth.direction)
    covariance_m2 = sighting.sigma_m**2 / 2 * np.eye(3)
    status, passes = cast(Status, sighting.status), sighting.passes
    return Target(sighting.id, status, dipole, covariance_m2, 0.0, passes, 0.0, 0.0, 0.0, None)


def dropped(row: Row) -> Row:
    return row._replace(target=replace(row.target, status="rejected", verdict=""))


def overall(shares: Iterable[tuple[Polygon | None, Searched]]) -> Searched | None:
    """Of vehicles with these areas. Those with the same one share it, and each tells of it all."""
    by_area: dict[Polygon | None, list[Searched]] = defaultdict(list)
    for area, searched in shares:
        by_area[area].append(searched)
    unknown = by_area.pop(None, [])
    parts = [*(max(own, key=lambda one: one.share) for own in by_area.values()), *unknown]
    if len(parts) < 2:
        return next(iter(parts), None)
    weights = None if unknown else [area.area_m2 for area in by_area if area]
    share, barred = np.average([one[:2] for one in parts], axis=0, weights=weights).tolist()
    is_enough = all(one.is_enough for one in parts)
    return parts[0]._replace(share=share, barred_share=barred, is_enough=is_enough)
