"""What the simulated magnetometers share: the targets and the sea round them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, TypeVar

from findfix.apps.config import MagneticConfig, SeedConfig
from findfix.errors import InputError
from findfix.magnetics.dipole import Dipole
from findfix.messages.message import Message, Variable, joined
from findfix.moos.app import App, on
from findfix.params import param
from findfix.sim.geology import Geology, GeologySettings
from findfix.sim.magnetometer import Surrounding
from findfix.sim.messages import SIM_CLUTTER, SIM_SEABED, SIM_TARGET, Seabed
from findfix.sim.rock import Rock, RockSettings
from findfix.sim.sites import SiteSettings, lay_out, needed_area
from findfix.sim.swell import Swell, SwellSettings

if TYPE_CHECKING:
    from findfix.sim.recorded import RecordedField

_MEET_WITHIN_S = 300.0
_REPEAT_S = 10.0


@dataclass(frozen=True)
class SeaConfig(
    SwellSettings, RockSettings, GeologySettings, SiteSettings, SeedConfig, MagneticConfig
):
    background: str = param(
        "",
        doc="A recorded field to add, from the mission's folder: a regular grid of "
        "east_m,north_m,field_nt, or the field.tif of `findfix map`.",
    )


ConfigT = TypeVar("ConfigT", bound=SeaConfig)


class SimSea(App[ConfigT]):
    publishes: ClassVar[tuple[Variable, ...]] = (SIM_TARGET, SIM_CLUTTER)

    def start(self) -> None:
        self.earth = self.config.earth()
        self.seabed: Seabed | None = None
        # A layout that cannot be placed should stop the launch, not wait for the seabed.
        self._layout = lay_out(self.config, Seabed(0, 0, 0), self.earth, self.config.generator)
        self._rock_area = needed_area(self.config, "rock") if self.config.has_rock else None
        self._recorded = self._read_background() if self.config.background else None
        self._has_met_it = False
        self._repeat_s = _REPEAT_S

    def on_sea(self, dipoles: list[Dipole], around: list[Surrounding]) -> None:
        """Called when the seabed is known, with all that is on it and over it."""
        raise NotImplementedError

    @on(SIM_SEABED)
    def _on_seabed(self, message: Message) -> None:
        self.lay_out(Seabed.decode(message.text))

    def lay_out(self, seabed: Seabed) -> None:
        config, earth, self.seabed = self.config, self.earth, seabed
        self._layout = lay_out(config, seabed, earth, config.generator)
        around: list[Surrounding] = [self._recorded] if self._recorded else []
        if config.geology_nt:
            around.append(Geology(config, seabed, earth, config.generator("geology")))
        if self._rock_area:
            around.append(Rock(config, self._rock_area, seabed, earth, config.generator("rock")))
        if config.swell_height_m:
            around.append(Swell(config, seabed, earth, config.generator("swell")))
        self.on_sea(self._layout.dipoles + self._layout.clutter, around)
        self._post_truth()

    def watch(self, east_m: float, north_m: float, sensed_s: float) -> None:
        """Call it now and then, with the sensor's place and how long it has been reading."""
        if self._recorded and not self._has_met_it:
            self._has_met_it = self._recorded.covers(east_m, north_m)
            is_far = not self._has_met_it and sensed_s > _MEET_WITHIN_S
            self.warn_while("background", "The vehicle has not been over the background" * is_far)
        # pLogger's wildcard takes a while to find a variable, and then gets only its last value.
        if sensed_s > self._repeat_s and not self.context.embedded:
            self._repeat_s *= 3
            self._post_truth()

    def report(self) -> str:
        count = len(self._layout.truth)
        return f"Field:    {self.earth}\nTargets:  {count}, seed {self.config.seed}"

    def _post_truth(self) -> None:
        if self.seabed is None:
            return
        for true in self._layout.truth:
            self.post(SIM_TARGET, true.encode())
        if places_m := [
            metres for scrap in self._layout.clutter for metres in scrap.position_m[:2]
        ]:
            self.post(SIM_CLUTTER, f"places={joined(places_m, '.1f')}")

    def _read_background(self) -> "RecordedField":
        from findfix.sim.recorded import RecordedField

        path = self.context.mission.path.parent / Path(self.config.background).expanduser()
        if not path.exists():
            raise InputError(
                f"background {self.config.background}: no such file. Put it in the mission's "
                "folder, outside runs/ and logs/, or give its full path"
            )
        recorded = RecordedField(path, self.config.frame())
        self.warn_while("background rows", " ".join(recorded.notes))
        return recorded
