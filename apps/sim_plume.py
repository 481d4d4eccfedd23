from dataclasses import dataclass

from findfix.apps.config import SeedConfig
from findfix.messages import viewer
from findfix.messages.message import Message, joined
from findfix.messages.plume import FLUOROMETER
from findfix.messages.stock import VIEW_SEGLIST
from findfix.moos.app import App, on
from findfix.moos.process import entry_point
from findfix.params import param
from findfix.sim.messages import SIM_PLUME, SIM_VEHICLE, TrueVehicle
from findfix.sim.plume import Fluorometer, Plume, PlumeSettings


@dataclass(frozen=True)
class SimPlumeConfig(PlumeSettings, SeedConfig):
    app_tick: float = param(0.1, doc="How often the true outline is drawn.", low=0.01, high=10)


class SimPlume(App[SimPlumeConfig]):
    """A simulated fluorometer in a plume. Vehicles with the same seed share the plume.

    It drifts from when the vehicle first moves.
    """

    program = "uSimPlume"
    config_class = SimPlumeConfig
    publishes = (FLUOROMETER, SIM_PLUME, VIEW_SEGLIST)

    def start(self) -> None:
        self._plume = Plume(self.config, self.config.generator("plume"))
        self._sensor = Fluorometer(self.config, self.config.generator(self.community + "sensor"))
        self._read_s = self.now_s
        self._launched_s: float | None = None

    @on(SIM_VEHICLE)
    def _on_vehicle(self, message: Message) -> None:
        true, time_s = TrueVehicle.decode(message.text), message.time_s
        if self._launched_s is None and true.thruster_rpm > 0:
            self._launched_s = time_s
        true_ppb = self._plume.concentration_ppb(*true[:2], time_s - (self._launched_s or time_s))
        step_s, self._read_s = max(time_s - self._read_s, 0), time_s
        if (ppb := self._sensor.read(true_ppb, step_s)) is not None:
            self.post(FLUOROMETER, ppb, time_s)

    def iterate(self) -> None:
        if self.config.shape != "none":
            now_s = self.now_s
            outline_m = self._plume.outline_m(now_s - (self._launched_s or now_s))[::2]
            drift, corners = joined(self.config.drift_mps, "g"), joined(outline_m.ravel(), ".2f")
            self.post(SIM_PLUME, f"time={now_s:.2f},drift={drift},corners={corners}")
            ring = [*outline_m[::3], outline_m[0]]
            self.post(VIEW_SEGLIST, viewer.seglist("true_plume", ring, "dark_green"))

    def report(self) -> str:
        return f"Shape: {self.config.shape}; drift: {self.config.drift_mps} m/s"


main = entry_point(SimPlume)
