import struct

import pytest

from findfix.messages.message import Message
from findfix.moos import wire

SENT = [
    wire.Envelope(wire.NOTIFY, Message("A", value, 12.5, "me", "here"))
    for value in (1.5, "caf\u00e9", bytes(range(256)), "")
]


def test_packets_survive_arriving_a_byte_at_a_time():
    reader, stream = wire.PacketReader(), wire.encode_packet(SENT) * 2
    assert [one for byte in stream for one in reader.feed(bytes([byte]))] == SENT * 2


@pytest.mark.parametrize(("offset", "value"), [(0, -5), (0, 2**30), (4, 99), (19, 2**30)])
def test_a_corrupt_length_is_an_error_and_not_a_hang(offset, value):
    packet = bytearray(wire.encode_packet(SENT))
    struct.pack_into("<i", packet, offset, value)
    with pytest.raises(ValueError, match="packet"):
        wire.PacketReader().feed(packet)
