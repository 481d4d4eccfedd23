"""The variables of the magnetic search, from samples to targets."""

import math
import struct
from collections.abc import Iterable
from typing import NamedTuple, cast, get_args

import numpy as np

from findfix.geo.geometry import Point, Pose
from findfix.magnetics.background.noise import Layer, NoiseModel, Swell
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.dipole import Dipole, EarthField
from findfix.magnetics.passes import PassPart
from findfix.magnetics.placing.tow import Layback
from findfix.magnetics.readings import PLAIN_COLUMNS, Readings
from findfix.magnetics.results import Detection, Kind, Reason, Rejection, Status, Target, Verdict
from findfix.messages.message import Fields, Value, Variable, joined
from findfix.numerics.arrays import Floats

MAG_SAMPLES = Variable(
    "MAG_SAMPLES",
    "Binary, little-endian: version 1 (uint32), rate in Hz, index of the first sample (float64, "
    "uint64), then two float64 fields in nT for each sample, NaN where a head has no reading. "
    "The message's time is that of the first sample.",
    "(binary)",
)
MAG_FIELD = Variable("MAG_FIELD", "The mean total field since the last post, nT.", "46451.27")
MAG_READING = Variable(
    "MAG_READING", "One reading of the total field in nT, at the message's time.", "46451.27"
)
MAG_DEPTH = Variable("MAG_DEPTH", "The magnetometer's own depth, m.", "5.2")
MAG_ALTITUDE = Variable("MAG_ALTITUDE", "Its own height above the seabed, m.", "4.1")
MAG_TOW = Variable(
    "MAG_TOW",
    "How far astern a towed sensor is on a straight line, and the RMS errors of its place, in m.",
    "layback=19.8,along=0.75,aside=0.66",
)
MAG_PROFILE = Variable(
    "MAG_PROFILE",
    "The next readings of a pass, evenly spaced, each as seconds-after-`time`:x:y:depth:altitude:"
    "nT. Places leave out the `dive`'s jumps, and MAG_TRACK puts them on the ground. "
    "It is straight unless it has `turn=true`. `end=true` closes the pass. With heads mounted "
    "apart, `pairs` has a row for each: the first head less the second in nT, and metres "
    "east:north:down from the second to the first, or zeros where one was out.",
    "pass=17977248120,time=1797724812.0,end=false,rows=0.00:4.02:-9.61:17.00:3.01:46451.271|...",
)
MAG_PROFILE_REPLAY = Variable(
    "MAG_PROFILE_REPLAY", "A logged MAG_PROFILE, to be searched again.", "pass=17977248120,..."
)
MAG_GRADIENT = Variable(
    "MAG_GRADIENT",
    "The greatest synthetic gradient since the last post, in nT/m, and where it was.",
    "x=4.0,y=61.3,gradient=2.41",
)
MAG_GAPS = Variable(
    "MAG_GAPS",
    "Stretches of lane that have not been searched, as x:y:x:y for each. `barred` numbers, from 0, "
    "those that lie mostly in shoals or outside the envelope.",
    "gaps=36:110:36:142,barred=0",
)
MAG_DETECTOR = Variable(
    "MAG_DETECTOR",
    "The slant ranges that the detector searches, in m, and the least noise that it allows, in nT.",
    "min_range=2.5,max_range=15.0,noise_floor=0.005",
)
MAG_DETECTION = Variable(
    "MAG_DETECTION",
    "A detection: the sensor's place and course at closest approach, the slant range, the score "
    "and threshold as signal-to-noise ratios, and the noise model in use, with its `geology` and "
    "`swell` if it has any.",
    "pass=17977248120,x=4.0,y=61.3,course=0.2,range=9.41,score=14.2,threshold=5.4,noise=...",
)
MAG_TARGET = Variable(
    "MAG_TARGET",
    "A target, each time its fit changes. `status` is candidate, confirmed or rejected. `moment` "
    "is east:north:down in A m2, `covariance` the 3 x 3 of position in m2, `mass` a range in kg; "
    "a fit that fails has `explained=false` in its place. `drift` is the corrected track's RMS "
    "error over the ground, which the covariance leaves out. "
    "`mirror` is there while left and right cannot be told apart. `kind` (extended, line or "
    "field) comes with `parts`: x:y:depth and the moment of each. A field's are the corners of "
    "its outline, in order, with no moments. `verdict` is an operator's: accepted or rejected.",
    "id=1,status=candidate,x=12.80,y=61.30,depth=20.60,below=3.55,moment=1.8:9.4:15.2,"
    "mass=31:312,covariance=...,passes=1,score=14.2,misfit=0.05,course=0.2,lag=0,"
    "mirror=-4.80:61.30",
)
MAG_TARGETS = Variable(
    "MAG_TARGETS",
    "The next free id, and every standing MAG_TARGET, parted by #. pMagClassify restarts from it.",
    "next=3#id=1,status=confirmed,...#id=2,...",
)
MAG_REJECTED = Variable(
    "MAG_REJECTED",
    "An anomaly that is not a target: where the sensor was, its size in nT, and the reason: "
    "geology, spike, lock_loss, platform, noise or operator. `active=false` takes it back.",
    "x=4.00,y=61.30,reason=spike,size=12.5",
)
MAG_JOURNAL = Variable(
    "MAG_JOURNAL",
    "Names the file in `logs` that has every pass and detection, for pMagClassify to restart from.",
    "remus_record/pMagDetect.journal",
)
MAG_EARTH_FIELD = Variable(
    "MAG_EARTH_FIELD",
    "The field that the fits assume: nT,inclination,declination from grid north.",
    "46450,57.7,11",
)
MAG_REACQUIRE = Variable(
    "MAG_REACQUIRE",
    "Progress on a target: find, characterize, done or false_alarm; or survey, for the best "
    "target of a crowded patch. `restricted=true` is added if the envelope allows no pass over it.",
    "id=1,phase=find",
)

_SAMPLES_HEAD = struct.Struct("<IdQ")


class SampleBlock(NamedTuple):
    rate_hz: float
    first_index: int
    field_nt: Floats

    def encode(self) -> bytes:
        head = _SAMPLES_HEAD.pack(1, self.rate_hz, self.first_index)
        return head + self.field_nt.astype("<f8", copy=False).tobytes()

    @classmethod
    def decode(cls, value: Value) -> "SampleBlock":
        if not isinstance(value, bytes) or len(value) <= _SAMPLES_HEAD.size:
            raise ValueError("it is not a binary block of samples")
        version, rate_hz, first_index = _SAMPLES_HEAD.unpack_from(value)
        if version != 1 or (len(value) - _SAMPLES_HEAD.size) % 16 or not 1 <= rate_hz <= 1e5:
            raise ValueError("the block is torn, or not of version 1")
        field_nt = np.frombuffer(value, "<f8", offset=_SAMPLES_HEAD.size).reshape(-1, 2)
        return cls(rate_hz, first_index, field_nt)


def encode_profile(
    pass_id: int, readings: Readings, ended: bool, is_turn: bool = False, dive: int = 0
) -> str:
    start_s = round(readings.rows.item(0), 2) if len(readings) else 0.0
    table = readings.rows[:, :PLAIN_COLUMNS].copy()
    table[:, 0] -= start_s
    rows = "|".join(["%.2f:%.3f:%.3f:%.3f:%.2f:%.4f"] * len(table)) % tuple(table.ravel().tolist())
    more = (",turn=true" if is_turn else "") + (f",dive={dive}" if dive else "")
    text = f"pass={pass_id},time={start_s:.2f},end={str(ended).lower()}{more},rows={rows}"
    if not readings.has_gradient:
        return text
    pairs = (joined(row, ".4f") for row in readings.rows[:, PLAIN_COLUMNS:].tolist())
    return f"{text},pairs={'|'.join(pairs)}"


def _table(fields: Fields, key: str, width: int) -> Floats:
    cells = [row.split(":") for row in fields[key].split("|") if row]
    if any(len(row) != width for row in cells):
        raise ValueError(f"each of its {key} should hold {width} numbers")
    return np.array(cells, dtype=float).reshape(-1, width)


def decode_profile(text: str) -> tuple[int, Readings, bool]:
    """The pass's number, its readings and whether it ends, be it a turn or not."""
    return decode_pass_part(text)[:3]


def decode_pass_part(text: str) -> PassPart:
    fields = Fields(text)
    rows = _table(fields, "rows", PLAIN_COLUMNS)
    if "pairs" in fields:
        if len(pairs := _table(fields, "pairs", 4)) != len(rows):
            raise ValueError("it should hold as many pairs as rows")
        rows = np.column_stack([rows, pairs])
    if not np.isfinite(rows).all():
        raise ValueError("it holds a value that is not finite")
    rows[:, 0] += fields.number("time")
    ended, is_turn = fields["end"] == "true", fields.get("turn") == "true"
    return PassPart(
        int(fields["pass"]), Readings(rows), ended, is_turn, int(fields.get("dive", "0"))
    )


def encode_tow(layback: Layback) -> str:
    return "layback={:.1f},along={:.2f},aside={:.2f}".format(*layback)


def decode_tow(text: str) -> Layback:
    layback = Layback(*map(Fields(text).number, ("layback", "along", "aside")))
    if not all(0 <= metres < 1e4 for metres in layback):
        raise ValueError("its lengths must be 0 to 10 km")
    return layback


def decode_gaps(text: str) -> Floats:
    fields = Fields(text)
    return np.reshape(fields.numbers("gaps") if fields["gaps"] else [], (-1, 4))


def decode_barred_gaps(text: str) -> set[int]:
    fields = Fields(text)
    return set(map(int, fields.numbers("barred"))) if fields.get("barred") else set()


def encode_detector(settings: DetectorSettings) -> str:
    return (
        f"min_range={settings.min_range_m},max_range={settings.max_range_m},"
        f"noise_floor={settings.noise_floor_nt}"
    )


def decode_detector(text: str) -> DetectorSettings:
    least_m, most_m, floor_nt = map(Fields(text).number, ("min_range", "max_range", "noise_floor"))
    if min(least_m, floor_nt) <= 0:
        raise ValueError("its ranges and noise floor must be positive")
    return DetectorSettings(min_range_m=least_m, max_range_m=most_m, noise_floor_nt=floor_nt)


def encode_detection(detection: Detection) -> str:
    (east_m, north_m, course_deg), noise = detection.abeam, detection.noise
    text = (
        f"pass={detection.pass_id},x={east_m:.2f},y={north_m:.2f},course={course_deg:.1f},"
        f"range={detection.range_m:.2f},score={detection.score:.1f},"
        f"threshold={detection.threshold:.2f},noise={joined(noise[:5], '.4g')}"
    )
    for key, terms in (("geology", noise.geology), ("swell", noise.swell)):
        text += f",{key}={joined(np.ravel(terms), '.4g')}" * bool(terms)
    return text


def decode_detection(text: str) -> Detection:
    fields = Fields(text)
    range_m, score, threshold = map(fields.number, ("range", "score", "threshold"))
    spacing_m, white, pink, brown, smooth = fields.numbers("noise", 5)
    layers, peaks = (fields.numbers(key) if key in fields else [] for key in ("geology", "swell"))
    if (
        min(range_m, threshold, spacing_m, white, *layers, *peaks) <= 0
        or min(pink, brown, smooth) < 0
    ):
        raise ValueError("its range, threshold and noise must be positive")
    geology = tuple(Layer(*row) for row in np.reshape(layers, (-1, 2)).tolist())
    swell = tuple(Swell(*row) for row in np.reshape(peaks, (-1, 3)).tolist())
    noise = NoiseModel(spacing_m, white, pink, brown, smooth, geology, swell)
    abeam = Pose(*map(fields.number, ("x", "y", "course")))
    return Detection(int(fields["pass"]), abeam, range_m, score, threshold, noise)


def encode_rejection(rejection: Rejection, stands: bool = True) -> str:
    (east_m, north_m), reason, size_nt = rejection
    text = f"x={east_m:.2f},y={north_m:.2f},reason={reason}"
    return text + f",size={size_nt:.3g}" * math.isfinite(size_nt) + ",active=false" * (not stands)


def decode_rejection(text: str) -> tuple[Rejection, bool]:
    """It, and whether it stands."""
    fields = Fields(text)
    if fields["reason"] not in get_args(Reason):
        raise ValueError(f"{fields['reason']!r} is not a reason")
    point = Point(fields.number("x"), fields.number("y"))
    size_nt = fields.number("size") if "size" in fields else math.nan
    return Rejection(point, cast(Reason, fields["reason"]), size_nt), fields.get(
        "active"
    ) != "false"


def encode_target(target: Target, earth: EarthField) -> str:
    east_m, north_m, depth_m = target.dipole.position_m
    status = "rejected" if target.verdict == "rejected" else target.status
    mass = f"mass={joined(earth.mass_range_kg(target.dipole.strength_am2), '.0f')}"
    text = (
        f"id={target.id},status={status},x={east_m:.2f},y={north_m:.2f},"
        f"depth={depth_m:.2f},below={target.below_sensor_m:.2f},"
        f"moment={joined(target.dipole.moment_am2, '.4g')},"
        f"{mass if target.is_explained else 'explained=false'},"
        f"covariance={joined(target.covariance_m2.ravel(), '.4g')},passes={target.passes},"
        f"score={target.score:.1f},misfit={target.misfit:.3f},course={target.course_deg:.1f},"
        f"lag={target.lag_m:.2f}"
    )
    text += f",drift={target.drift_m:.2f}" * (target.drift_m > 0)
    text += f",verdict={target.verdict}" * bool(target.verdict)
    if target.parts:
        parts = joined([n for p in target.parts for n in (*p.position_m, *p.moment_am2)], ".2f")
        text += f",kind={target.kind},parts={parts}"
    return f"{text},mirror={joined(target.mirror, '.2f')}" if target.mirror else text


def decode_target(text: str) -> Target:
    fields = Fields(text)
    if fields["status"] not in get_args(Status):
        raise ValueError(f"{fields['status']!r} is not a status")
    if (kind := fields.get("kind", "dipole")) not in get_args(Kind):
        raise ValueError(f"{kind!r} is not a kind of target")
    if (verdict := fields.get("verdict", "")) not in get_args(Verdict):
        raise ValueError(f"{verdict!r} is not a verdict")
    parts = fields.numbers("parts") if "parts" in fields else []
    position_m = np.array([fields.number(key) for key in ("x", "y", "depth")])
    return Target(
        id=int(fields["id"]),
        status=cast(Status, fields["status"]),
        dipole=Dipole(position_m, np.array(fields.numbers("moment", 3))),
        covariance_m2=np.reshape(fields.numbers("covariance", 9), (3, 3)),
        below_sensor_m=fields.number("below"),
        passes=int(fields["passes"]),
        score=fields.number("score"),
        misfit=fields.number("misfit"),
        course_deg=fields.number("course"),
        mirror=Point(*fields.numbers("mirror", 2)) if "mirror" in fields else None,
        lag_m=fields.number("lag") if "lag" in fields else 0.0,
        kind=cast(Kind, kind),
        parts=tuple(Dipole(row[:3], row[3:]) for row in np.reshape(parts, (-1, 6))),
        drift_m=fields.number("drift") if "drift" in fields else 0.0,
        is_explained=fields.get("explained") != "false",
        verdict=cast(Verdict, verdict),
    )


def encode_targets(next_id: int, targets: Iterable[Target], earth: EarthField) -> str:
    return "#".join([f"next={next_id}", *(encode_target(target, earth) for target in targets)])


def decode_targets(text: str) -> tuple[int, list[Target]]:
    head, *listed = text.split("#")
    return int(Fields(head)["next"]), list(map(decode_target, listed))
