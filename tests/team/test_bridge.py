import numpy as np
import pytest

from findfix.devices.links import Chunk
from findfix.devices.micromodem import frame
from findfix.messages.message import Fields
from tests.harness import kill, restart
from tests.team.fleet import TASK, Fleet, task

CLEAR = "packet_loss = 0\nframe_loss = 0"


def ids(texts):
    return sorted(int(Fields(text)["id"]) for text in texts)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(50))
def test_every_target_is_handed_over_once_through_loss_blackout_and_restarts(tmp_path, seed):
    rng = np.random.default_rng(seed)
    dark_s = rng.uniform(0, 200)
    water = f"packet_loss = 0.5\nblackout = {dark_s},{dark_s + 120}"
    packets = f"packets = {('legacy', 'flexible')[seed % 2]}"
    fleet = Fleet(tmp_path, water=water, bridge=packets, seed=seed)
    places_m = rng.uniform(-2999, 2999, (20, 2))
    events = [*range(20), "sender", "receiver"]
    for index in rng.permutation(len(events)):
        fleet.advance(rng.uniform(0.5, 30))
        if isinstance(event := events[index], int):
            fleet.poke(1, "TEAM_TASK", task(event, *places_m[event]))
        else:
            victim = fleet.bridge(1 if event == "sender" else 2)
            kill(fleet.run, victim)
            fleet.advance(rng.uniform(0, 20))
            restart(fleet.run, victim)
    fleet.advance(1)
    while fleet.run.elapsed_s < 3000 and fleet.got(1, "ACOMMS_QUEUE")[-1:] != [0]:
        fleet.advance(20)
    fleet.advance(100)
    assert ids(fleet.got(2)) == list(range(20))
    assert fleet.got(1, "ACOMMS_QUEUE")[-1] == 0
    for fields in map(Fields, fleet.got(2)):
        arrived_m = fields.number("x"), fields.number("y")
        assert arrived_m == pytest.approx(places_m[int(fields["id"])], abs=0.0501)


def test_fifteen_targets_share_one_packet(tmp_path):
    fleet = Fleet(tmp_path, water=CLEAR)
    for number in range(40):
        fleet.poke(1, "TEAM_TASK", task(number))
    while not fleet.got(2):
        fleet.advance(0.5)
    assert len(fleet.got(2, "ACOMMS_RECEIVED")) == 1
    assert len(fleet.got(2)) == 15


def test_higher_priority_goes_first_and_scalars_keep_their_type(tmp_path):
    urgent = "var=ABORT,priority=9,fields=value:yes/no", "var=VOLTS,fields=value:0:30:0.1"
    fleet = Fleet(tmp_path, water=CLEAR, carry=(TASK, *urgent))
    for number in range(40):
        fleet.poke(1, "TEAM_TASK", task(number))
    fleet.poke(1, "VOLTS", 24.63)
    fleet.poke(1, "ABORT", "yes")
    while not fleet.got(2):
        fleet.advance(0.5)
    assert fleet.got(2, "ABORT") == ["yes"]
    fleet.advance(120)
    assert fleet.got(2, "VOLTS") == [24.6]


@pytest.mark.parametrize(("relay", "expected"), [("true", [7]), ("false", [])])
def test_a_third_node_relays_beyond_range(tmp_path, relay, expected):
    fleet = Fleet(tmp_path, 3, CLEAR, f"relay = {relay}", apart_m=1300)
    fleet.poke(1, "TEAM_TASK", task(7))
    fleet.advance(600)
    assert ids(fleet.got(3)) == expected
    assert fleet.got(1, "ACOMMS_QUEUE")[-1] == 1 - len(expected)


def test_a_message_past_its_time_is_dropped_with_a_warning(tmp_path):
    fleet = Fleet(tmp_path, water="blackout = 0,100", carry=[TASK.replace("3600", "60")])
    fleet.poke(1, "TEAM_TASK", task(1))
    fleet.advance(300)
    assert fleet.got(2) == []
    assert "expired" in fleet.warnings(1)


def test_a_value_out_of_bounds_is_refused_and_only_senders_send(tmp_path):
    fleet = Fleet(tmp_path, water=CLEAR, carry=[TASK + ",from=1"])
    fleet.poke(1, "TEAM_TASK", task(1, east_m=3500))
    fleet.poke(2, "TEAM_TASK", task(2))
    fleet.advance(60)
    assert fleet.got(1) == fleet.got(2) == []
    assert "x=3500.0 is outside" in fleet.warnings(1)


def test_packets_and_pings_give_ranges(tmp_path):
    fleet = Fleet(tmp_path, water=CLEAR)
    fleet.poke(1, "ACOMMS_PING", 2.0)
    fleet.poke(1, "TEAM_TASK", task(1))
    fleet.advance(60)
    for node, ambiguous in ((1, "false"), (2, "true")):
        fields = Fields(fleet.got(node, "ACOMMS_RANGE")[0])
        assert fields.number("range") == pytest.approx(300, abs=0.2)
        assert fields["ambiguous"] == ambiguous


def test_two_that_send_at_once_hear_nothing(tmp_path):
    fleet = Fleet(tmp_path, 3, CLEAR, carry=[TASK + ",from=8"])
    fleet.advance(10)
    for n in (1, 3):
        fleet.run.network.ends["tcp client", 7000 + n].send(frame("CCMPC", n, 2))
    fleet.advance(10)
    assert "0 heard, 4 collided" in fleet.run.apps[0].report()


DUMP = [frame("CACFG", f"setting{n}", n) for n in range(300)]
DUMP[150] = frame("CAREV", "120000", "AUV", "2.0.27000")


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        ([bytes(range(256)) * 3] * 20, "not a sentence"),
        ([frame("CARXD", 2, 0, 0, 1, "AB" * 30)[:40]] * 20, "not a sentence"),
        ([b"$CATXF,12*00\r\n"] * 20, "bad checksum"),
        ([b"".join(DUMP[at : at + 10]) for at in range(0, 300, 10)], ""),
    ],
)
def test_trouble_on_the_line_in_mid_cycle_loses_nothing(tmp_path, lines, warning):
    fleet = Fleet(tmp_path, water=CLEAR)
    for number in range(20):
        fleet.poke(1, "TEAM_TASK", task(number))
    while fleet.bridge(1)._driver._sending is None:
        fleet.advance(0.5)
    for line in lines:
        fleet.run.network.ends["tcp client", 7001].chunks.append(Chunk(0, line))
        fleet.advance(0.5)
    fleet.advance(120)
    assert ids(fleet.got(2)) == list(range(20))
    assert warning in fleet.warnings(1)


def test_an_unplugged_modem_is_warned_of_until_it_is_back(tmp_path):
    fleet = Fleet(tmp_path, water=CLEAR)
    fleet.advance(15)
    cable = fleet.run.network.ends.pop(("tcp server", 7001))
    fleet.poke(1, "TEAM_TASK", task(4))
    fleet.advance(60)
    assert "No modem" in fleet.warnings(1)
    fleet.run.network.ends["tcp server", 7001] = cable
    fleet.advance(60)
    assert "No modem" not in fleet.warnings(1)
    assert ids(fleet.got(2)) == [4]


@pytest.mark.parametrize(
    ("packets", "left"),
    [("legacy", "CST:0|XST:0|TXP:0|TXF:0|RXD:0"), ("flexible", "recv.base64data:1")],
)
def test_settings_that_another_program_left_are_put_right(tmp_path, packets, left):
    fleet = Fleet(tmp_path, water=CLEAR, bridge=f"packets = {packets}", modem=f",settings={left}")
    fleet.poke(1, "TEAM_TASK", task(4))
    fleet.advance(60)
    assert fleet.got(2) == [task(4)]
    assert fleet.got(2, "ACOMMS_RECEIVED")
    assert fleet.got(1, "ACOMMS_SENDING")[:2] == ["true", "false"]
    assert fleet.warnings(1) + fleet.warnings(2) == ""


@pytest.mark.parametrize("most", [255, 65_535])
def test_old_firmware_carries_payloads_of_odd_and_even_length(tmp_path, most):
    carry = [f"var=COUNT,fields=value:0:{most}:1"]
    bridge, modem = "packets = flexible", ",fault=odd_lengths"
    fleet = Fleet(tmp_path, water=CLEAR, bridge=bridge, carry=carry, modem=modem)
    fleet.poke(1, "COUNT", 7)
    fleet.advance(60)
    assert fleet.got(2, "COUNT") == [7]


@pytest.mark.parametrize("rate", [0, 1])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [("hot", "too hot"), ("no_sync", "no sync"), ("inhibited", "inhibited"), ("errors", "$CAERR")],
)
def test_a_modem_that_cannot_send_is_a_fault_and_loses_nothing(tmp_path, fault, cause, rate):
    carry = [TASK + ",reliable=false"]
    fleet = Fleet(
        tmp_path, water=CLEAR, bridge=f"rate = {rate}", carry=carry, modem=f",fault={fault}"
    )
    fleet.poke(1, "TEAM_TASK", task(4))
    fleet.advance(60)
    assert "state=fault" in fleet.got(1, "APP_HEALTH")[-1]
    assert cause in fleet.got(1, "APP_HEALTH")[-1]
    assert fleet.got(2) == []
    for modem in fleet.run.apps[0]._water.modems.values():
        modem.fault = ""
    fleet.advance(90)
    assert fleet.got(2) == [task(4)]
    assert "state=ok" in fleet.got(1, "APP_HEALTH")[-1]


def test_a_hot_modem_is_tried_less_and_less_often(tmp_path):
    fleet = Fleet(tmp_path, water=CLEAR, modem=",fault=hot")
    fleet.poke(1, "TEAM_TASK", task(4))
    tries_s = set()
    for _ in range(100):
        fleet.advance(10)
        tries_s.add(fleet.bridge(1)._driver._sent_s)
    *_, before_s, last_s = sorted(tries_s)
    assert last_s - before_s == pytest.approx(120, abs=20)


def test_a_saved_queue_that_cannot_be_read_is_kept_aside(tmp_path):
    (tmp_path / "1.json").write_text('{"version": 1, "letters": [')
    fleet = Fleet(tmp_path)
    assert "Cannot use the saved queue" in fleet.warnings(1)
    assert (tmp_path / "1.unused1").read_text().startswith('{"version"')
