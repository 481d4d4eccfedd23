import functools
from dataclasses import dataclass
from typing import NamedTuple

from findfix.apps.config import SeedConfig
from findfix.devices.links import Address, open_device_side
from findfix.messages.message import Fields, Message
from findfix.moos.app import App
from findfix.moos.process import entry_point
from findfix.numerics.particles import Position
from findfix.params import param
from findfix.sim.messages import SIM_VEHICLE, TrueVehicle
from findfix.sim.modem import FAULTS
from findfix.sim.water import Water, WaterSettings

_KEYS = ("id", "link", "x", "y", "depth", "fault", "settings", "follows")
_AXES = ("X", "Y", "DEPTH")


class ModemSpec(NamedTuple):
    address: int
    link: Address
    position_m: Position | None
    fault: str = ""
    settings: tuple[tuple[str, str], ...] = ()
    follows: str = ""

    @classmethod
    def parse(cls, text: str) -> "ModemSpec":
        fields = Fields(text)
        if unknown := set(fields) - set(_KEYS):
            raise ValueError(f"unknown field {unknown.pop()}")
        depth_m = fields.number("depth") if "depth" in fields else 0.0
        position_m = (fields.number("x"), fields.number("y"), depth_m) if "x" in fields else None
        if (fault := fields.get("fault", "")) and fault not in FAULTS:
            raise ValueError(f"the fault {fault} is not one of {', '.join(FAULTS)}")
        pairs = [pair.partition(":")[::2] for pair in fields.get("settings", "").split("|") if pair]
        if not all(value.isdecimal() for _, value in pairs):
            raise ValueError("settings are written NAME:NUMBER|NAME:NUMBER")
        link, follows = Address.parse(fields["link"]), fields.get("follows", "")
        return cls(int(fields.number("id")), link, position_m, fault, tuple(pairs), follows)


@dataclass(frozen=True)
class SimModemConfig(WaterSettings, SeedConfig):
    modem: tuple[ModemSpec, ...] = param(
        doc="One a line. The link is tcp:host:port to listen on, or pty:path for a "
        "pseudo-terminal. With no x and y, it is where SIM_VEHICLE_<id> says, or with "
        "follows=NAV_GT, where a stock simulator's NAV_GT_X, _Y and _DEPTH do. It may have "
        "a fault (hot, no_sync, inhibited, errors or odd_lengths), and settings that its last user "
        "left, as settings=CST:0|TXF:0.",
        example="id=1,link=pty:modem1,x=0,y=0,depth=3",
    )


class SimModem(App[SimModemConfig]):
    """A team's Micromodems and the water between them. Run one, on shore."""

    program = "uSimModem"
    config_class = SimModemConfig

    def start(self) -> None:
        config, specs = self.config, self.config.modem
        self._water = Water(
            config, [spec.address for spec in specs], self.now_s, config.generator("water")
        )
        self._links = {
            spec.address: open_device_side(self.context.network, spec.link) for spec in specs
        }
        for address, _, position_m, fault, settings, follows in specs:
            self._water.modems[address].fault = fault
            self._water.modems[address].config.update(settings)
            if position_m:
                self._water.places_m[address] = position_m
            elif follows:
                heard: dict[str, float] = {}
                for axis in _AXES:
                    hear = functools.partial(self._on_axis, address, heard, axis)
                    self.listen(f"{follows}_{axis}", hear)
            else:
                self.listen(
                    f"{SIM_VEHICLE.name}_{address}", functools.partial(self._on_vehicle, address)
                )

    def iterate(self) -> None:
        now_s = self.now_s
        self._water.step(now_s)
        for address, link in self._links.items():
            modem = self._water.modems[address]
            modem.feed(b"".join(chunk.payload for chunk in link.receive()), now_s)
            if modem.output:
                link.send(modem.output)
                modem.output = b""
            self.fail_while(f"link {address}", link.problem)

    def report(self) -> str:
        counts = ", ".join(f"{count} {what}" for what, count in self._water.counts.items())
        return f"In the water: {sorted(self._water.places_m)}\nReceptions: {counts}"

    def _on_axis(self, address: int, heard: dict[str, float], axis: str, message: Message) -> None:
        heard[axis] = message.number
        if len(heard) == len(_AXES):
            self._water.places_m[address] = heard["X"], heard["Y"], heard["DEPTH"]

    def _on_vehicle(self, address: int, message: Message) -> None:
        self._water.places_m[address] = TrueVehicle.decode(message.text)[:3]


main = entry_point(SimModem)
