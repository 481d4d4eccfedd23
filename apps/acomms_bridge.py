import itertools
import math
from dataclasses import dataclass

from findfix.apps.driver import Driver, DriverConfig
from findfix.devices import diagnosis
from findfix.devices.links import Address, Chunk
from findfix.devices.micromodem import RATES, Statistics
from findfix.devices.modem_driver import Heard, ModemDriver, ModemSettings
from findfix.errors import InputError
from findfix.files.saved_state import SavedState
from findfix.messages.message import Message
from findfix.messages.team import (
    ACOMMS_PING,
    ACOMMS_QUEUE,
    ACOMMS_RANGE,
    ACOMMS_RECEIVED,
    ACOMMS_SENDING,
)
from findfix.messages.tracking import RangeReport
from findfix.moos.app import on
from findfix.moos.process import entry_point
from findfix.params import param
from findfix.team.mailbox import Mailbox
from findfix.team.packing import Carried

# The cycle's questions, the wait for the second, the packet itself, and its travel.
_NEEDED_S = 7.0
# A full Micromodem packet (Gallimore, table 3.1).
_PACKET_S = 3.5
# Set by judgement: the length of a ping or its reply, and how near the modem's clock must be to
# ours to be believed.
_PING_S, _CLOCKS_AGREE_S = 0.8, 2.0


@dataclass(frozen=True)
class AcommsBridgeConfig(DriverConfig, ModemSettings):
    modem: Address = param(
        Address("serial", "/dev/ttyUSB0", 19_200), doc="serial:device:baud, or tcp:host:port."
    )
    nodes: int = param(
        2, doc="The team's ids run from 1 to this, and send in that order.", low=1, high=8
    )
    slot_s: float = param(10.0, doc="Each node's turn.", low=_NEEDED_S + 1)
    carry: tuple[Carried, ...] = param(
        (),
        doc="A variable to carry; see docs/teams.md. Every node must have the same lines.",
        example="var=BATTERY, fields=value:0:100:0.5, reliable=false",
    )
    relay: bool = param(True, doc="Pass on others' messages that have not reached everyone.")
    state_file: str = param("logs/acomms.json", doc="Keeps the queue through a restart.")
    sound_speed_mps: float = param(
        1500.0, doc="Turns travel times into ranges.", low=1000, high=2000
    )
    ping: tuple[int, ...] = param(
        (),
        doc="A node to ping for two-way ranges, one a line. Pings and messages take turns.",
        low=1,
        high=127,
        example="2",
    )
    is_beacon: bool = param(
        False, doc="Send in every turn, even with nothing to say, for others' one-way ranges."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.modem_id > self.nodes:
            raise ValueError("modem_id is greater than nodes")
        if self.is_beacon and not self.synchronous:
            raise ValueError("a beacon must be synchronous")


class AcommsBridge(Driver[AcommsBridgeConfig]):
    """Carries MOOS variables between vehicles through a WHOI Micromodem-2."""

    program = "pAcommsBridge"
    config_class = AcommsBridgeConfig
    publishes = (ACOMMS_RECEIVED, ACOMMS_RANGE, ACOMMS_QUEUE, ACOMMS_SENDING)
    device, log_stem, unit = diagnosis.MODEM, "modem", "sentences"

    def start(self) -> None:
        config, nodes = self.config, range(1, self.config.nodes + 1)
        try:
            self._mailbox = Mailbox(
                config.modem_id, nodes, config.carry, RATES[config.rate].frame_bytes, config.relay
            )
        except ValueError as error:
            raise InputError(
                f"{self.context.mission.path}: {self.context.alias}: {error}"
            ) from None
        self.open(config.modem)
        self._driver = ModemDriver(config, self.tap.send, self.warp)
        self._store = SavedState(self.context.folder / config.state_file)
        self._taken_s: dict[str, float] = {}
        self._reception: Statistics | None = None
        self._used_turn = self._queue_length = -1
        self._ping: int | None = None
        self._pinged = itertools.cycle(config.ping)
        self._has_just_pinged = False
        self._is_dirty = False
        if not config.replay:
            self._restore()
        for carried in config.carry:
            if config.modem_id in (carried.senders or nodes):
                self.listen(carried.variable, self._on_carried)

    @on(ACOMMS_PING)
    def _on_ping(self, message: Message) -> None:
        self._ping = int(message.number)

    def iterate(self) -> None:
        now_s = self.now_s
        for arrival_s, payload in self.tap.receive() or [Chunk(now_s, b"")]:
            self._take(self._driver.feed(payload, now_s), arrival_s)
        turn, into_s = divmod(now_s, self.config.slot_s)
        is_ours = turn % self.config.nodes == self.config.modem_id - 1 and turn != self._used_turn
        has_time = into_s <= self.config.slot_s - _NEEDED_S
        if is_ours and has_time and self._driver.is_ready(now_s) and not self.config.replay:
            self._used_turn = int(turn)
            self._use_turn(now_s)
        if self._is_dirty:
            self._save()
        driver = self._driver
        self.watch(*driver.problem or (None, ""))
        is_awaited = not (driver.was_configured or driver.problem)
        self.wait_while("device", f"Setting up the modem on {self.address}" if is_awaited else None)

    def stop(self) -> None:
        self._save()
        super().stop()

    def facts(self) -> dict[str, object]:
        facts: dict[str, object] = {
            "node": f"{self.config.modem_id}, with {max(self._queue_length, 0)} waiting",
            "firmware": ".".join(map(str, self._driver.firmware or ())),
        }
        if last := self._reception:
            facts["last packet"] = (
                f"from node {last.source}, SNR {last.snr_in_db:g} dB, "
                f"{last.bad_frames} of {last.frames} frames bad"
            )
            facts["clock"] = "locked to a pulse" if last.clock_is_locked else "not locked"
        return facts

    def _on_carried(self, message: Message) -> None:
        # On a restart the MOOSDB repeats the last value, which is already in the queue.
        is_repeat = message.time_s < self.started_s and message.time_s == self._taken_s.get(
            message.name
        )
        if message.source != self.context.alias and not is_repeat:
            self._mailbox.add(message.name, message.text, self.now_s)
            self._taken_s[message.name], self._is_dirty = message.time_s, True

    def _use_turn(self, now_s: float) -> None:
        config, expired = self.config, self._mailbox.expired
        frames = self._mailbox.packet(RATES[config.rate].frames, now_s)
        if config.is_beacon and not frames:
            frames = [self._mailbox.empty_frame()]
        if config.ping and self._ping is None and not (frames and self._has_just_pinged):
            self._ping = next(self._pinged)
        self._has_just_pinged = self._ping is not None
        if self._ping is not None:
            self._driver.ping(self._ping)
            self._ping = None
        elif frames:
            self._driver.send(frames, now_s)
        if self._mailbox.expired > expired:
            self.appcast.warn(
                "ttl", "Messages expired unacknowledged", self._mailbox.expired - expired
            )

    def _take(self, heard: Heard, arrival_s: float) -> None:
        now_s = self.now_s
        for is_sending in heard.is_sending:
            waits = is_sending and self.config.synchronous
            edge_s = math.floor(arrival_s) + 1.0 if waits else arrival_s
            self.post(ACOMMS_SENDING, str(is_sending).lower(), edge_s)
        if heard.answers:
            self.note_usable(heard.answers)
        for line, reason in heard.rejected:
            self.reject(line, reason)
        for fault in heard.faults:
            self.appcast.warn("modem", f"Modem: {fault}")
        if heard.has_sent:
            self.counts["packets sent"] += 1
            self._mailbox.mark_sent(now_s)
        for source, frame in heard.frames:
            try:
                for name, value in self._mailbox.receive(frame, now_s):
                    self.counts["messages delivered"] += 1
                    self.post(name, value)
            except ValueError as error:
                self.appcast.warn("frame", f"Ignored a frame from node {source}: {error}")
        self._is_dirty |= heard.has_sent or bool(heard.frames)
        for one in heard.statistics:
            self.counts["packets heard"] += 1
            self._reception = one
            self.post(
                ACOMMS_RECEIVED,
                f"source={one.source},rate={one.rate},frames={one.frames},bad_frames={one.bad_frames},"
                f"snr_in={one.snr_in_db:g},snr_out={one.snr_out_db:g},doppler={one.doppler_mps:g}",
            )
            is_timed = one.clock_is_locked and self.config.synchronous and not one.is_mini
            if is_timed and one.bad_frames < one.frames:
                time_s = self._arrival_s(one, arrival_s)
                self._post_range(one.source, one.arrival_fraction_s, time_s, True)
        for source, travel_s in heard.pings:
            # The two legs' mean is the range half-way between our ping and the reply's arrival.
            self._post_range(source, travel_s, arrival_s - 1.5 * _PING_S - travel_s, False)

    def _arrival_s(self, packet: Statistics, reported_s: float) -> float:
        """When a packet began to arrive: by the modem's clock, unless that has not been set."""
        rough_s = reported_s - _PACKET_S * packet.frames / RATES[self.config.rate].frames
        apart_s = math.remainder(packet.arrival_second + packet.arrival_fraction_s - rough_s, 60)
        return rough_s + apart_s if abs(apart_s) < _CLOCKS_AGREE_S else rough_s

    def _post_range(self, source: int, travel_s: float, time_s: float, is_ambiguous: bool) -> None:
        report = RangeReport(
            self.community, str(source), time_s, travel_s * self.config.sound_speed_mps
        )
        ambiguous = str(is_ambiguous).lower()
        self.post(ACOMMS_RANGE, f"{report.encode()},ambiguous={ambiguous},travel={travel_s:.6f}")

    def _save(self) -> None:
        # Deliveries leave first: a crash in between then repeats one, and never loses it.
        self.context.port.flush()
        if (length := len(self._mailbox.waiting(self.now_s))) != self._queue_length:
            self._queue_length = length
            self.post(ACOMMS_QUEUE, length)
        try:
            # What a replay hears must not reach the next dive's queue.
            if not self.config.replay:
                self._store.save({**self._mailbox.state(), "taken_s": self._taken_s})
            self._is_dirty = False
            self.warn_while("store", None)
        except OSError as error:
            self.warn_while("store", f"Cannot save the queue: {error}")

    def _restore(self) -> None:
        try:
            if state := self._store.load():
                self._mailbox.restore(state)
                self._taken_s = dict(state["taken_s"])
        except (ValueError, KeyError, TypeError) as error:
            kept = self._store.set_aside()
            self.appcast.config_warnings.append(f"Cannot use the saved queue, now {kept}: {error}")
        except OSError as error:
            self.appcast.config_warnings.append(f"Cannot read the saved queue: {error}")


main = entry_point(AcommsBridge)
