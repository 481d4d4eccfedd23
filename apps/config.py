"""Parameters that several apps share."""

import datetime
import zlib
from dataclasses import dataclass

import numpy as np

from findfix.geodesy import LocalFrame
from findfix.magnetics.dipole import EarthField
from findfix.moos.app import AppConfig
from findfix.params import param


@dataclass(frozen=True)
class OriginConfig(AppConfig):
    lat_origin: float = param(
        doc="Latitude of x = 0, y = 0.", low=-90, high=90, example="32.867", is_global=True
    )
    long_origin: float = param(
        doc="Longitude of x = 0, y = 0.", low=-180, high=360, example="-117.265", is_global=True
    )

    def frame(self) -> LocalFrame:
        return LocalFrame(self.lat_origin, self.long_origin)


@dataclass(frozen=True)
class MagneticConfig(OriginConfig):
    earth_field: EarthField | None = param(
        None,
        doc="The ambient field as nT,inclination,declination. Unset, it is the World Magnetic "
        "Model's at the origin, today.",
        example="46450,57.7,11",
        is_global=True,
    )

    def earth(self) -> EarthField:
        return self.earth_field or EarthField.from_model(
            self.lat_origin, self.long_origin, datetime.date.today()
        )


@dataclass(frozen=True)
class SeedConfig(AppConfig):
    seed: int = param(1, doc="Decides every random draw.", low=0, is_global=True)

    def generator(self, purpose: str) -> np.random.Generator:
        """Each purpose has its own stream, so a change to one leaves the others as they were."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])
