"""Navigation sensors, acoustic packets, and our own position estimates."""

import math

from findfix.acoustics.receiver import Packet
from findfix.messages.message import Fields, Variable

DVL_VELOCITY = Variable(
    "DVL_VELOCITY",
    "Over the ground in m/s, only with bottom lock. `heave` is optional.",
    "surge=1.503,sway=-0.198",
)
AHRS = Variable(
    "AHRS",
    "Heading in degrees from the grid's north and, if known, yaw rate in degrees a second.",
    "heading=352.4,rate=0.1",
)
ACTUATORS = Variable(
    "ACTUATORS",
    "Propeller rpm, and fins in degrees: positive to port, and nose down. Only pUsblNav "
    "needs `stern`.",
    "rpm=1461,rudder=-0.4,stern=-9.1",
)
NAV_START = Variable(
    "NAV_START",
    "Starts navigation afresh, somewhere in a square round this point.",
    "x=-31.2,y=-48.0,half_width=15",
)
PHASE_PACKET = Variable(
    "PHASE_PACKET",
    "A packet: when it arrived, the equaliser's error, and either how much its delay grew between "
    "two times after that, or `problem`. `sigma` is that growth's standard error, if known. All in "
    "seconds. `beacon` may name its sender.",
    "arrival=1797724800.141052,error=0.031,from=0.168,to=3.968,change=-0.00310442",
)
PREFIX_X = Variable("<PREFIX>_X", "The estimate, metres east.", "24.1")
PREFIX_Y = Variable("<PREFIX>_Y", "The estimate, metres north.", "-103.5")
PREFIX_FIX = Variable(
    "<PREFIX>_FIX",
    "With every <PREFIX>_X and <PREFIX>_Y: that position, the time at which it held, and its "
    "`covariance` as east:both:north in m2. Errors last for minutes, so fixes are not independent.",
    "contact=both,time=1797724800.2,x=12.1,y=-40.3,depth=17.0,covariance=0.3:0.1:0.5,modes=1",
)
RECON_POSITION = Variable(
    "RECON_POSITION",
    "The vehicle's own position, whatever `post_position` is, and whether it has bottom lock.",
    "x=24.10,y=-103.52,lock=true",
)
NAV_MEMORY = Variable(
    "<APP>_MEMORY",
    "A navigation app's estimate, as JSON, to restart from.",
    '{"time_s": 1797724800.0, ...}',
)
NAV_REPORT = Variable(
    "NAV_REPORT",
    "A position estimate, in the form of TRACK_REPORT. `contact` names the filter.",
    "contact=both,time=1797724800.2,x=12.1,y=-40.3,depth=17.0,covariance=0.3:0.1:0.5,modes=1",
)


def encode_packet(packet: Packet) -> str:
    text = f"arrival={packet.arrival_s:.6f}" + f",error={packet.error:.3f}" * math.isfinite(
        packet.error
    )
    if packet.problem:
        return f"{text},problem={packet.problem}"
    text += f",from={packet.from_s:.4f},to={packet.to_s:.4f},change={packet.delay_change_s:.8f}"
    return text + f",sigma={packet.change_sigma_s:.8f}" * (packet.change_sigma_s > 0)


def decode_packet(text: str) -> Packet:
    fields = Fields(text)
    arrival_s, error = (
        fields.number("arrival"),
        fields.number("error") if "error" in fields else math.nan,
    )
    if "change" not in fields:
        return Packet(arrival_s, fields.get("problem") or "no phase", error)
    from_s, to_s, change_s = map(fields.number, ("from", "to", "change"))
    sigma_s = fields.number("sigma") if "sigma" in fields else 0.0
    return Packet(arrival_s, "", error, from_s, to_s, change_s, change_sigma_s=sigma_s)
