"""The MOOSDB's packets, to and from bytes. Everything is little-endian."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from findfix.messages.message import Message, decode_text

GREETING = b"ELKS CAN'T DANCE 2/8/10".ljust(32, b"\0")
MAX_PACKET_BYTES = 64 << 20

NOTIFY = b"N"
REGISTER = b"R"
REGISTER_WILDCARD = b"*"
HANDSHAKE = b"i"
TIMING = b"T"
REFUSAL = b"K"

_PACKET_HEAD = struct.Struct("<iiB")  # bytes, messages, compressed
_MESSAGE_HEAD = struct.Struct("<iicc")  # bytes, id, kind, data type
_NUMBERS = struct.Struct("<ddd")  # time, value, second value
_LENGTH = struct.Struct("<I")


class Envelope(NamedTuple):
    kind: bytes
    message: Message


def encode_packet(envelopes: Sequence[Envelope]) -> bytes:
    body = b"".join(map(_encode, envelopes))
    return _PACKET_HEAD.pack(_PACKET_HEAD.size + len(body), len(envelopes), 0) + body


def _encode(envelope: Envelope) -> bytes:
    name, value, time_s, source, community = envelope.message
    if isinstance(value, bytes):
        data_type, number, payload = b"B", -1.0, value
    elif isinstance(value, str):
        data_type, number, payload = b"S", -1.0, value.encode()
    else:
        data_type, number, payload = b"D", value, b""
    labels = b"".join(_sized(text.encode()) for text in (source, "", community, name))
    body = labels + _NUMBERS.pack(time_s, number, -1.0) + _sized(payload)
    return _MESSAGE_HEAD.pack(_MESSAGE_HEAD.size + len(body), 0, envelope.kind, data_type) + body


def _sized(raw: bytes) -> bytes:
    return _LENGTH.pack(len(raw)) + raw


class PacketReader:
    """Cuts a byte stream into messages."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, chunk: bytes) -> list[Envelope]:
        """The messages that `chunk` completes. A ValueError means that the stream is lost."""
        self._buffer += chunk
        envelopes: list[Envelope] = []
        while len(self._buffer) >= _PACKET_HEAD.size:
            size, count, _ = _PACKET_HEAD.unpack_from(self._buffer)
            if not _PACKET_HEAD.size <= size <= MAX_PACKET_BYTES:
                raise ValueError(f"a packet claims to be {size} bytes long")
            if len(self._buffer) < size:
                break
            packet = bytes(self._buffer[:size])
            del self._buffer[:size]
            offset = _PACKET_HEAD.size
            try:
                for _ in range(count):
                    envelope, offset = _decode(packet, offset)
                    envelopes.append(envelope)
            except struct.error:
                raise ValueError("a packet ends in the middle of a message") from None
        return envelopes


def _decode(packet: bytes, offset: int) -> tuple[Envelope, int]:
    _, _, kind, data_type = _MESSAGE_HEAD.unpack_from(packet, offset)
    source, offset = _read_sized(packet, offset + _MESSAGE_HEAD.size)
    _, offset = _read_sized(packet, offset)
    community, offset = _read_sized(packet, offset)
    name, offset = _read_sized(packet, offset)
    time_s, number, _ = _NUMBERS.unpack_from(packet, offset)
    payload, offset = _read_sized(packet, offset + _NUMBERS.size)
    value = number if data_type == b"D" else payload if data_type == b"B" else decode_text(payload)
    message = Message(decode_text(name), value, time_s, decode_text(source), decode_text(community))
    return Envelope(kind, message), offset


def _read_sized(packet: bytes, offset: int) -> tuple[bytes, int]:
    start = offset + _LENGTH.size
    end = start + _LENGTH.unpack_from(packet, offset)[0]
    if end > len(packet):
        raise struct.error
    return packet[start:end], end
