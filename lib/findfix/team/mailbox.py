"""One node's store of messages: what to send, resend, relay and acknowledge."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from findfix.team.frames import ACKNOWLEDGEMENT, FULL_LIFE, SERIALS, Layout, Record
from findfix.team.packing import Carried

STATE_VERSION = 1
_MAX_OWN = SERIALS // 4


@dataclass
class Letter:
    kind: int
    origin: int
    serial: int
    payload: int
    expires_s: float
    holders: int
    """A bit for each node that is known to have it."""
    sent_s: float = 0.0
    owes_acknowledgement: bool = False
    is_replaced: bool = False


def _mask(nodes: Sequence[int]) -> int:
    return sum(1 << node - 1 for node in set(nodes))


class Mailbox:
    """Every record says who is known to hold its message, so acknowledgements relay themselves.

    A message goes out until all its recipients hold it, its time runs out, or a newer one with
    the same variable and key replaces it. It is remembered for as long again, so that a late
    copy is not delivered twice.
    """

    def __init__(
        self,
        node: int,
        nodes: Sequence[int],
        carried: Sequence[Carried],
        frame_bytes: int,
        relays: bool,
    ) -> None:
        self.expired = 0
        self._node, self._own, self._carried, self._relays = node, _mask([node]), carried, relays
        self._everyone = _mask(nodes)
        self._layout = Layout(carried, frame_bytes)
        self._letters: dict[tuple[int, int], Letter] = {}
        self._next_serial: int | None = None
        self._in_packet: list[tuple[Letter, bool]] = []

    def waiting(self, now_s: float) -> list[Letter]:
        return [letter for letter in self._letters.values() if self._is_wanted(letter, now_s)]

    def add(self, variable: str, text: str, now_s: float) -> None:
        """Saying the same again of a keyed variable adds nothing, so producers may repeat."""
        kind, carried = next(
            (k, one) for k, one in enumerate(self._carried, 1) if one.variable == variable
        )
        # With no saved state, the clock keeps serial numbers clear of an earlier run's.
        serial = int(now_s) % SERIALS if self._next_serial is None else self._next_serial
        letter = Letter(
            kind, self._node, serial, carried.pack(text), now_s + carried.ttl_s, self._own
        )
        rivals = self._rivals(letter)
        if carried.key and any(r.payload == letter.payload and now_s < r.expires_s for r in rivals):
            return
        if sum(one.origin == self._node for one in self._letters.values()) >= _MAX_OWN:
            raise ValueError(f"the queue is full, with {_MAX_OWN} messages")
        for rival in rivals:
            del self._letters[rival.origin, rival.serial]
        self._letters[self._node, serial] = letter
        self._next_serial = (serial + 1) % SERIALS

    def packet(self, frames: int, now_s: float) -> list[bytes]:
        """Acknowledgements, then by priority, then the longest unsent. Follow with `mark_sent`."""
        self._forget(now_s)
        queue = [
            (letter, False)
            for letter in self._letters.values()
            if letter.owes_acknowledgement and not self._is_wanted(letter, now_s)
        ]
        waiting = sorted(self.waiting(now_s), key=self._rank)
        contents: list[list[Record]] = [[] for _ in range(frames)]
        rooms, self._in_packet = [self._layout.room_bits] * frames, []
        for letter, is_whole in queue + [(letter, True) for letter in waiting]:
            kind = letter.kind if is_whole else ACKNOWLEDGEMENT
            bits = self._layout.bits(kind)
            if (at := next((i for i, room in enumerate(rooms) if room >= bits), None)) is not None:
                life = int(
                    FULL_LIFE * min(max(letter.expires_s - now_s, 0) / self._of(letter).ttl_s, 1)
                )
                contents[at].append(
                    Record(kind, letter.origin, letter.serial, letter.holders, life, letter.payload)
                )
                rooms[at] -= bits
                self._in_packet.append((letter, is_whole))
        return [self._layout.encode(records) for records in contents if records]

    def empty_frame(self) -> bytes:
        return self._layout.encode([])

    def mark_sent(self, now_s: float) -> None:
        """The last packet did go into the water."""
        for letter, is_whole in self._in_packet:
            letter.owes_acknowledgement = False
            letter.sent_s = now_s if is_whole else letter.sent_s
        self._in_packet = []

    def receive(self, frame: bytes, now_s: float) -> list[tuple[str, str | float]]:
        """The variables that are new, and are for us."""
        delivered = []
        for record in self._layout.decode(frame):
            known = self._letters.get((record.origin, record.serial))
            if record.kind == ACKNOWLEDGEMENT or record.origin == self._node:
                if known:
                    known.holders |= record.holders
                    known.owes_acknowledgement |= (
                        record.kind != ACKNOWLEDGEMENT and known.holders != record.holders
                    )
                continue
            carried = self._carried[record.kind - 1]
            if known is None or (known.kind, known.payload) != (record.kind, record.payload):
                value = carried.unpack(record.payload)
                known = self._admit(record, now_s)
                if not known.is_replaced and self._recipients(known) & self._own:
                    delivered.append((carried.alias or carried.variable, value))
            known.holders |= record.holders
            known.owes_acknowledgement = carried.reliable and known.holders != record.holders
        return delivered

    def state(self) -> dict[str, Any]:
        letters = [asdict(letter) for letter in self._letters.values()]
        shapes = repr([(one.variable, one.fields) for one in self._carried])
        return {
            "version": STATE_VERSION,
            "shapes": shapes,
            "serial": self._next_serial,
            "letters": letters,
        }

    def restore(self, state: dict[str, Any]) -> None:
        if any(state[key] != self.state()[key] for key in ("version", "shapes")):
            raise ValueError("it was saved by another version, or with other variables")
        letters = [Letter(**fields) for fields in state["letters"]]
        self._letters = {(letter.origin, letter.serial): letter for letter in letters}
        self._next_serial = state["serial"]

    def _rank(self, letter: Letter) -> tuple[bool, float, float]:
        """Others' passing news goes last, or a large team's would crowd out all else."""
        carried = self._of(letter)
        is_hearsay = letter.origin != self._node and not carried.reliable
        return is_hearsay, -carried.priority, letter.sent_s

    def _admit(self, record: Record, now_s: float) -> Letter:
        expires_s = now_s + self._carried[record.kind - 1].ttl_s * record.life / FULL_LIFE
        letter = Letter(
            record.kind, record.origin, record.serial, record.payload, expires_s, self._own
        )
        for rival in self._rivals(letter):
            is_older = 0 < (rival.serial - letter.serial) % SERIALS < SERIALS // 2
            # Only a message that is resent can arrive after its successor.
            (letter if is_older and self._of(letter).reliable else rival).is_replaced = True
        self._letters[record.origin, record.serial] = letter
        return letter

    def _rivals(self, letter: Letter) -> list[Letter]:
        """The standing messages from the same node, of the same variable and key."""
        carried = self._of(letter)
        key = carried.key_of(letter.payload)
        return [
            other
            for other in self._letters.values()
            if (other.kind, other.origin, other.is_replaced) == (letter.kind, letter.origin, False)
            and carried.key_of(other.payload) == key
        ]

    def _of(self, letter: Letter) -> Carried:
        return self._carried[letter.kind - 1]

    def _recipients(self, letter: Letter) -> int:
        return _mask(self._of(letter).to) or self._everyone

    def _is_wanted(self, letter: Letter, now_s: float) -> bool:
        if (
            letter.is_replaced
            or now_s >= letter.expires_s
            or not (self._relays or letter.origin == self._node)
        ):
            return False
        is_needed = bool(self._recipients(letter) & ~letter.holders)
        return is_needed and (self._of(letter).reliable or letter.sent_s == 0)

    def _forget(self, now_s: float) -> None:
        for name, letter in list(self._letters.items()):
            carried, is_own = self._of(letter), letter.origin == self._node
            if (
                now_s >= letter.expires_s
                and is_own
                and carried.reliable
                and self._is_wanted(letter, -math.inf)
            ):
                self.expired += 1
                letter.is_replaced = True
            if abs(now_s - letter.expires_s) > 1.01 * carried.ttl_s:
                del self._letters[name]
