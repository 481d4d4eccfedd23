import pytest

from findfix.devices import recon

BODY = (
    "S,T13:05:09.5,LAT32N52.0200,LON117W15.4200,D3.5,DG4,A0,"
    "P-2.1,R1,TR1500,TRG1500,V1.54,H271.3,HR0.4,HG270,M0D,l3"
)


def test_the_checksum_is_the_sum_from_hash_through_star():
    assert 0x23 + 0x45 + 0x2C + 0x31 + 0x2C + 0x2A == 0x11B
    assert recon.frame("E,1") == b"#E,1,*1B\n"
    assert recon.unframe(b"#E,1,*1B\r\n") == "E,1"


@pytest.mark.parametrize("line", [b"#E,1,*1C", b"#E,1", b"", b"\xff#E,1,*1B", b"#E,0,*1B"])
def test_a_damaged_line_is_refused(line):
    with pytest.raises(ValueError, match=r"checksum|not a RECON"):
        recon.unframe(line)


def test_a_state_is_read_with_extra_or_missing_trailing_fields():
    state = recon.decode_state(BODY + ",X9")
    assert (state.lat_deg, state.lon_deg) == pytest.approx((32.867, -117.257))
    assert (state.time_of_day_s, state.depth_m, state.heading_deg) == (47109.5, 3.5, 271.3)
    assert (state.altitude_m, state.mode, state.in_mission) == (None, 0x0D, True)
    assert recon.decode_state(recon.encode_state(state)) == state
    short = recon.decode_state(BODY[: BODY.index(",P-2")])
    assert (short.depth_m, short.heading_deg) == (3.5, None)


@pytest.mark.parametrize(
    ("good", "bad"), [("D3.5", "Dnan"), ("32N", "32E"), ("32N", "92N"), (",DG4", "")]
)
def test_a_state_with_a_bad_field_is_refused(good, bad):
    with pytest.raises(ValueError, match=r"not|expected"):
        recon.decode_state(BODY.replace(good, bad))


def test_rounding_carries_into_the_degree_and_the_minute():
    body = recon.encode_state(recon.State(119.99, -3.99999999, 0.5))
    assert body.startswith("S,T00:02:00.0,LAT4S00.0000,LON0E30.0000,")


@pytest.mark.parametrize(
    ("command", "body"),
    [
        (("heading_deg", 90), "C,Heading,Goal,90.00"),
        (("speed_mps", 1.5), "C,Speed,1.50 meters/sec"),
        (("thruster_rpm", 1200), "C,Speed,1200.00 rpm"),
        (("depth_m", 17), "C,Depth,Depth,17.00"),
    ],
)
def test_commands(command, body):
    assert recon.encode_command(recon.Command(*command)) == body
    assert recon.decode_command(body) == command
