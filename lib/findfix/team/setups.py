"""Instrument setups, as in Gallimore's figure 2.2."""

import re
from collections.abc import Sequence
from typing import NamedTuple


class Setup(NamedTuple):
    """Written `name: sensor.key=value, sensor.key=value`."""

    name: str
    settings: tuple[tuple[str, str, str], ...]

    @classmethod
    def parse(cls, text: str) -> "Setup":
        name, _, rest = text.partition(":")
        parts = [
            re.fullmatch(r"\s*(\w+)\.(\w+)\s*=\s*(\S.*?)\s*", part) for part in rest.split(",")
        ]
        if not (name.strip() and all(parts)):
            raise ValueError(f"expected name: sensor.key=value, ..., got {text!r}")
        return cls(
            name.strip().lower(), tuple((p[1].lower(), p[2].lower(), p[3]) for p in parts if p)
        )


def resolve(setups: Sequence[Setup], name: str) -> dict[str, dict[str, str]]:
    """Each sensor's settings under the setup called `name`."""
    name = name.lower()
    applying = [setup for setup in setups if setup.name == "default"]
    applying += [setup for setup in setups if setup.name[0] == "_" and setup.name[1:] in name]
    applying += [setup for setup in setups if setup.name == name]
    sensors: dict[str, dict[str, str]] = {}
    for sensor, key, value in (setting for setup in applying for setting in setup.settings):
        sensors.setdefault(sensor, {})[key] = value
    return sensors
