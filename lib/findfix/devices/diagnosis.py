"""Shows bytes to a person, and guesses from them why a device gives nothing usable."""

import functools
import itertools
import re
from collections import Counter, defaultdict
from typing import NamedTuple

from findfix.devices import hydrophone, mfam
from findfix.devices.links import Address

_TEXT = bytes(range(32, 127)) + b"\t\r\n"
_LONGEST_NOISE_BYTES = 200
_BITS_PER_BYTE = 10  # With a start and a stop bit.


class Device(NamedTuple):
    name: str
    signature: bytes
    """A pattern that its output has, and no other's."""
    is_text: bool = True
    packet_bytes: int = 0
    bytes_per_s: float = 0.0
    usual_baud: int = 0


MFAM = Device(
    "an MFAM",
    # Without the length, which is what another model would change.
    re.escape(mfam.BLOCK_MARK[:4]) + rb"[\0-\xff]{2}\0\0",
    is_text=False,
    packet_bytes=mfam.BLOCK_BYTES,
    bytes_per_s=mfam.BLOCK_BYTES * mfam.RATE_HZ / mfam.SAMPLES_PER_BLOCK,
)
MAGNETOMETER = Device(
    "a serial magnetometer", rb"\$[1 ]?\d{5}\.\d{3}|\*\d\d\.\d{3}/\d", usual_baud=9600
)
MODEM = Device("a Micromodem", rb"\$CA[A-Z]{3},", usual_baud=19_200)
REMUS = Device("a REMUS", rb"#S,T\d")
HYDROPHONE = Device("a hydrophone stream", hydrophone.MARK + rb"[\0-\xff]{3}\0", is_text=False)
_DEVICES = (MFAM, HYDROPHONE, MAGNETOMETER, MODEM, REMUS, Device("a GPS", rb"\$G[A-Z]{4},"))

_LINK_CAUSES = {
    "refused": "Wrong port, or is the device still starting?",
    "no such file": "Is it unplugged, or under another name?",
    "permission denied": "Is this user in the port's group, often dialout?",
    "in use|busy": "Does another program have the port?",
    "cannot assign": "Is that one of this computer's own addresses?",
    "timed out|no route|unreachable": "Wrong address, or no power or cable?",
    "not known|name resolution": "Is the host's name right?",
    "closed by|reset by": "Does another program have the device?",
    "could not configure": "Is that a serial port?",
}
_SILENCE_CAUSES = {
    "serial": "Wrong port, no power, or are transmit and receive crossed?",
    "tcp": "Wrong port, or has the device not been started?",
    "udp": "Wrong port, or does the device send to another address?",
}


def is_text(raw: bytes) -> bool:
    """A wrong baud rate leaves far more than a tenth of the bytes unprintable."""
    return len(raw.translate(None, _TEXT)) <= len(raw) / 10


def escape(raw: bytes) -> str:
    return raw.decode("latin-1").encode("unicode_escape").decode()


def quote(raw: bytes) -> str:
    """A line of text whole, however long. Only a long run of noise is cut."""
    shown = raw if is_text(raw) else raw[:_LONGEST_NOISE_BYTES]
    return f'"{escape(shown)}{"..." if shown != raw else ""}" ({len(raw)} bytes)'


def last_line(raw: bytes) -> bytes:
    """The last that has ended, or else what there is."""
    *ended, rest = re.split(rb"[\r\n]+", raw)
    return next(filter(None, reversed(ended)), rest)


def recognise(raw: bytes) -> Device | None:
    return next((device for device in _DEVICES if re.search(device.signature, raw)), None)


@functools.lru_cache(maxsize=4)
def packet_length(raw: bytes) -> int | None:
    """The usual step between known headers, or else the least at which any four bytes recur."""
    if device := recognise(raw):
        starts = [found.start() for found in re.finditer(device.signature, raw)]
        gaps = Counter(later - earlier for earlier, later in itertools.pairwise(starts))
        return next((gap for gap, count in gaps.most_common(1) if count > 2), None)
    places: dict[bytes, list[int]] = defaultdict(list)
    for at in range(len(raw) - 3):
        places[raw[at : at + 4]].append(at)
    lengths = []
    for found in places.values():
        steps = {later - earlier for earlier, later in itertools.pairwise(found)}
        if len(found) > 2 and len(steps) == 1 and len(found) >= (len(raw) - 3) // min(steps):
            lengths.append(min(steps))
    return min((length for length in lengths if length > 4), default=None)


def link_cause(problem: str) -> str:
    """What may lie behind the system's complaint about a link; empty if that is not known."""
    return next((why for words, why in _LINK_CAUSES.items() if re.search(words, problem, re.I)), "")


def likely_cause(raw: bytes, address: Address, expected: Device | None, sent: bytes = b"") -> str:
    """Why `raw`, from an open link, may have been of no use. `sent` is what last went out."""
    is_serial, found = address.kind == "serial", recognise(raw)
    if not raw:
        return _SILENCE_CAUSES.get(address.kind, "")
    if found and found != expected:
        return f"It looks like {found.name}" + (": wrong port?" if expected else ".")
    if not found and len(sent.strip()) > 1 and last_line(sent) in raw:
        return "Our own bytes come back: is the line looped, or set to echo?"
    if expected and expected.packet_bytes and (found or not is_text(raw)):
        if is_serial and address.number < (least := expected.bytes_per_s * _BITS_PER_BYTE):
            return f"Wrong baud rate? {address.number} is too slow: it takes at least {least:.0f}."
        if (length := packet_length(raw)) not in (None, expected.packet_bytes):
            return (
                f"It repeats every {length} bytes, and we read packets of {expected.packet_bytes}: "
                "another model or firmware?"
            )
    if found:
        return "Are bytes being lost or damaged on the way, or is it another firmware?"
    if is_text(raw):
        # Now and then a wrong baud rate happens to give only letters.
        baud = ", another baud rate" if is_serial else ""
        return f"Is it another output format{baud}, or another device?"
    if is_serial:
        usual = f", and {expected.usual_baud} is usual" if expected and expected.usual_baud else ""
        return f"Wrong baud rate? The port is at {address.number}{usual}."
    if expected and expected.usual_baud:
        return "Wrong port, or a wrong baud rate at the serial server?"
    return "Wrong port, or another format?"
