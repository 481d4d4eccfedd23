"""The simulator's harder seabed, for studies that fly no mission.

The seabed is level at `seabed_m`, so sensors at depth 0 are 3 m up, as in tests/seas.py.
"""

from typing import NamedTuple

import numpy as np

from findfix.apps.sim_sea import SeaConfig
from findfix.cython_ext import sim_field
from findfix.params import Setting, configure
from findfix.sim.geology import Geology
from findfix.sim.messages import Seabed
from findfix.sim.rock import Rock
from findfix.sim.sites import lay_out
from tests.synthetic import EARTH

HARD = {"outcrops_per_ha": 2, "dykes": 1, "boulders_per_ha": 20, "clutter_per_ha": 30}
BARE = dict.fromkeys(HARD, 0)
DEBRIS = {
    "crash": "18,70",
    "debris": "1,5,5,30;18,1,5",
    "dump": "10,30,120,5.3,15",
    "min_separation_m": 3,
}


class Sensed(NamedTuple):
    field_nt: np.ndarray
    """The total field at each sensor, with no noise."""
    truth: list
    """A TrueTarget for each item."""
    clutter: list
    """A Dipole for each scrap."""
    boulders: np.ndarray
    """A row of place and moment for each."""


def hard_seabed(sensor_m, seed, earth=EARTH, seabed_m=3.0, **keys):
    """What sensors at rows of east, north and depth read over HARD ground with no items on it.

    `keys` are uSimMFAM's, with `;` between repeats: `lump="18,1.4;5,1"`, `geology_nt=20`,
    `**DEBRIS`, or `**BARE` for no rock or clutter. `target_area` is the box round the sensors
    unless it is given, and the same seed gives the same ground only for the same area.
    """
    sensor_m = np.ascontiguousarray(sensor_m, float)
    (west, south), (east, north) = sensor_m[:, :2].min(axis=0), sensor_m[:, :2].max(axis=0)
    box = f"{west},{south}:{east},{south}:{east},{north}:{west},{north}"
    keys = {"lat_origin": 0, "long_origin": 0, "target_area": box, "seed": seed} | HARD | keys
    lines = [Setting(key, part) for key, text in keys.items() for part in str(text).split(";")]
    config, problems = configure(SeaConfig, lines, "hard_seabed")
    assert not problems, problems
    seabed = Seabed(seabed_m, 0, 0)
    layout = lay_out(config, seabed, earth, config.generator)
    rows = [(*one.position_m, *one.moment_am2) for one in layout.dipoles + layout.clutter]
    field_nt = np.empty(len(sensor_m))
    earth_nt = earth.total_nt * earth.direction
    sim_field.anomaly(sensor_m, np.reshape(rows, (-1, 6)), earth_nt, field_nt)
    rock = Rock(config, config.target_area, seabed, earth, config.generator("rock"))
    field_nt += rock.anomaly_nt(sensor_m)
    if config.geology_nt:
        geology = Geology(config, seabed, earth, config.generator("geology"))
        parts = np.array_split(sensor_m, 1 + len(sensor_m) // 256)
        field_nt += np.concatenate([geology.anomaly_nt(part) for part in parts])
    return Sensed(earth.total_nt + field_nt, layout.truth, layout.clutter, rock.boulders)
