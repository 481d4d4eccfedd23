"""Parameters that several apps share."""

import datetime
import zlib
from dataclasses import dataclass, replace

import numpy as np

from findfix.geo.geodesy import Grid, LocalFrame
from findfix.magnetics.dipole import LAST_MODEL_DAY, EarthField
from findfix.moos.app import AppConfig
from findfix.params import param

_FIRST_RELEASE = datetime.date(2026, 1, 1)
_OF_THE_SITE = ("seabed", "geology", "rock", "bodies", "wrecks", "sites", "clutter")


@dataclass(frozen=True)
class OriginConfig(AppConfig):
    lat_origin: float = param(
        doc="Latitude of x = 0, y = 0.", low=-90, high=90, example="32.867", is_global=True
    )
    long_origin: float = param(
        doc="Longitude of x = 0, y = 0.", low=-180, high=360, example="-117.265", is_global=True
    )
    grid: Grid | None = param(
        None,
        doc="How our drivers and simulators make x and y: MOOS-IvP's utm or local, or tmerc, whose "
        "north is true. Unset, it is tmerc. Another driver's grid is learnt from its NAV_LAT.",
        example="utm",
        is_global=True,
    )

    def frame(self) -> LocalFrame:
        return LocalFrame(self.lat_origin, self.long_origin, grid=self.grid or "tmerc")


@dataclass(frozen=True)
class MagneticConfig(OriginConfig):
    earth_field: EarthField | None = param(
        None,
        doc="The ambient field as nT,inclination,declination. Unset, it is the World Magnetic "
        "Model's at the origin, today.",
        example="46450,57.7,11",
        is_global=True,
    )

    def earth(self, frame: LocalFrame | None = None) -> EarthField:
        """With its declination from the north of `frame`, or else of the mission's grid."""
        earth = self.earth_field or EarthField.from_model(
            self.lat_origin, self.long_origin, _model_day()
        )
        north_deg = (frame or self.frame()).north_deg
        return replace(earth, declination_deg=earth.declination_deg - north_deg)

    @property
    def field_warnings(self) -> list[str]:
        today = datetime.date.today()
        if self.earth_field or today == _model_day():
            return []
        return [f"The clock says {today}, so the field is that of {_model_day()}: set earth_field"]


def _model_day() -> datetime.date:
    """A computer with no battery starts in 1970."""
    return min(max(datetime.date.today(), _FIRST_RELEASE), LAST_MODEL_DAY)


@dataclass(frozen=True)
class SeedConfig(AppConfig):
    seed: int = param(1, doc="Decides every random draw.", low=0, is_global=True)
    dive: int = param(
        1, doc="Each dive has the same seabed, and noise of its own.", low=1, is_global=True
    )

    def generator(self, purpose: str) -> np.random.Generator:
        """Each purpose has its own stream, so a change to one leaves the others as they were."""
        later = [] if self.dive == 1 or purpose in _OF_THE_SITE else [self.dive]
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode()), *later])
