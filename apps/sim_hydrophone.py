from dataclasses import dataclass

import numpy as np

from findfix.apps.config import SeedConfig
from findfix.devices.hydrophone import encode_block
from findfix.devices.links import Address, open_device_side
from findfix.messages.message import Message
from findfix.moos.app import App, on
from findfix.moos.process import entry_point
from findfix.params import param
from findfix.sim.messages import SIM_SEABED, SIM_VEHICLE, Seabed, TrueVehicle
from findfix.sim.recorder import Recorder, RecorderSettings

_MAX_GAP_S = 10.0


@dataclass(frozen=True)
class SimHydrophoneConfig(RecorderSettings, SeedConfig):
    app_tick: float = param(2.0, doc="How often samples are sent.", low=0.2, high=50)
    output: Address = param(
        Address("tcp", "127.0.0.1", 21100), doc="tcp:host:port to listen on, or udp:host:port."
    )


class SimHydrophone(App[SimHydrophoneConfig]):
    """Simulated beacons, water and recorder: 96 kHz samples with echoes, noise and clock errors."""

    program = "uSimHydrophone"
    config_class = SimHydrophoneConfig

    def start(self) -> None:
        self._link = open_device_side(self.context.network, self.config.output)
        self._seabed: Seabed | None = None
        self._recorder: Recorder | None = None
        self._track: list[tuple[float, ...]] = []

    @on(SIM_SEABED)
    def _on_seabed(self, message: Message) -> None:
        self._seabed = Seabed.decode(message.text)

    @on(SIM_VEHICLE)
    def _on_vehicle(self, message: Message) -> None:
        if not (self._track and 0 <= message.time_s - self._track[-1][0] < _MAX_GAP_S):
            rng = self.config.generator(self.community + "hydrophone")
            self._recorder, self._track = Recorder(self.config, message.time_s, rng), []
        self._track.append((message.time_s, *TrueVehicle.decode(message.text)[:3]))

    def iterate(self) -> None:
        self.fail_while("link", self._link.problem)
        if self._recorder and self._seabed and len(self._track) > 1:
            track, self._track = np.array(self._track), self._track[-1:]
            for audio in self._recorder.record(track, self._seabed.depth_at(*track[-1, 1:3])):
                self._link.send(encode_block(audio))

    def report(self) -> str:
        return f"{self._recorder.packets if self._recorder else 0} packets sent"


main = entry_point(SimHydrophone)
