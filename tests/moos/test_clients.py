"""One suite for both clients, against a real MOOSDB."""

import contextlib
import socket
import time

import pytest

from findfix.messages.message import Message
from findfix.moos import wire
from findfix.moos.socket_client import SocketClient
from tests.real_moos import wait_for


@pytest.fixture(params=["socket", "pymoos"])
def kind(request):
    if request.param == "socket":
        return SocketClient
    pytest.importorskip("pymoos", reason="pymoos has a wheel only for Python 3.10 on Linux x86-64")
    from findfix.moos.pymoos_client import PymoosClient

    return PymoosClient


def subscribed(community, kind, *names):
    """A probe whose subscriptions the MOOSDB has acted on."""
    probe = community.probe(*names, "READY", client_class=kind)
    probe.post("READY", probe.client.name)
    wait_for(lambda: probe.client.name in probe.values("READY"), "the subscriptions")
    return probe


def test_numbers_text_and_every_byte_make_the_round_trip(community, kind):
    community.start("MOOSDB")
    reader, writer = subscribed(community, kind, "N", "T", "B"), community.probe(client_class=kind)
    sent = {"N": -1.25e-7, "T": "caf\u00e9, x=1", "B": bytes(range(256))}
    for name, value in sent.items():
        writer.client.post(Message(name, value, 1234.5))
    writer.client.flush()
    for name, value in sent.items():
        (message,) = wait_for(lambda name=name: reader.messages(name), name)
        assert message == Message(name, value, 1234.5, writer.client.name, "test")


def test_text_that_is_not_utf8_does_not_stop_the_client(community, kind):
    community.start("MOOSDB")
    reader = subscribed(community, kind, "T")
    hello = wire.Envelope(wire.HANDSHAKE, Message("asynchronous", "old", 0.0))
    posts = [wire.Envelope(wire.NOTIFY, Message("T", text, 1.0, "old")) for text in ("a?b", "next")]
    with socket.create_connection(("localhost", community.port)) as old:
        old.sendall(wire.GREETING + wire.encode_packet([hello]))
        old.recv(4096)
        old.sendall(wire.encode_packet(posts).replace(b"a?b", b"a\xffb"))
        wait_for(lambda: len(reader.values("T")) == 2, "both strings")
    assert reader.values("T") == ["a\u00ffb", "next"]


def test_a_burst_arrives_whole_and_in_order_while_nobody_reads(community, kind):
    community.start("MOOSDB")
    reader, writer = subscribed(community, kind, "N"), community.probe(client_class=kind)
    for number in range(5000):
        writer.client.post(Message("N", float(number), 1.0))
    writer.client.flush()
    time.sleep(0.5)
    wait_for(lambda: reader.latest("N") == 4999, "the last of the burst")
    assert reader.values("N") == list(range(5000))


def test_a_wildcard_gets_what_another_client_named_first(community, kind):
    community.start("MOOSDB")
    wild, exact = subscribed(community, kind, "MAG_*"), subscribed(community, kind, "MAG_FIELD")
    exact.post("MAG_FIELD", 5.0)
    assert wait_for(lambda: wild.values("MAG_FIELD"), "the wildcard's mail") == [5.0]
    assert wait_for(lambda: exact.values("MAG_FIELD"), "the exact mail") == [5.0]


def test_it_tries_again_after_a_failed_handshake(community, kind):
    with socket.create_server(("127.0.0.1", community.port)) as dying:
        client = kind("early", "localhost", community.port)
        dying.accept()[0].close()
    with contextlib.closing(client):
        community.start("MOOSDB")
        wait_for(lambda: client.flush() or client.connected, "a second try")


def test_it_waits_for_a_late_moosdb_and_resubscribes_after_a_restart(community, kind):
    database = community.start("MOOSDB")
    probe = subscribed(community, kind, "N")
    database.kill()
    database.wait()
    wait_for(lambda: not probe.client.connected, "the loss to be noticed")
    probe.post("N", 1.0)
    community.start("MOOSDB")
    wait_for(lambda: probe.client.flush() or probe.values("N") == [1.0], "the held message")
    community.probe().post("N", 2.0)
    wait_for(lambda: probe.values("N") == [1.0, 2.0], "new mail")


def test_an_idle_client_at_warp_20_stays_connected_and_keeps_the_moosdbs_time(community, kind):
    community.write_mission(warp=20)
    community.start("MOOSDB")
    idle = community.probe(client_class=kind)
    watcher = subscribed(community, SocketClient, "DB_EVENT", "DB_TIME")
    time.sleep(10)
    assert not [event for event in watcher.values("DB_EVENT") if "disconnected" in event]
    # The MOOSDB only updates its own variables when a client has posted something.
    idle.post("WAKE", 1.0)
    heard = len(watcher.values("DB_TIME"))
    wait_for(lambda: watcher.post("WAKE", 1.0) or len(watcher.values("DB_TIME")) > heard, "DB_TIME")
    # Without warp in the stamp, the two would be centuries apart.
    assert idle.client.now_s() == pytest.approx(watcher.latest("DB_TIME"), abs=200)
