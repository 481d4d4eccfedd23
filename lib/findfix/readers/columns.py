"""The names that survey files give their columns, in plain form, the most telling first."""

from findfix.cells import FOOT_M

_LENGTH = {"": 1.0, "m": 1.0, "meters": 1.0, "metres": 1.0, "ft": FOOT_M, "feet": FOOT_M}
_ANGLE = {"": 1.0, "deg": 1.0, "degrees": 1.0, "dd": 1.0, "decimaldegrees": 1.0, "wgs84": 1.0}
_TURN = {**_ANGLE, "rad": 57.29577951308232}
_FIELD = {"": 1.0, "nt": 1.0, "gamma": 1.0, "gammas": 1.0, "ut": 1e3, "μt": 1e3}
_TIME = {"hhmmsssss": 1.0, "hhmmss": 1.0, "": 1.0, "s": 1.0, "sec": 1.0, "utc": 1.0, "ms": 1e-3}


def _spellings(stems: str, units: dict[str, float] | None = None) -> dict[str, float]:
    """Each name, with what its values must be multiplied by."""
    units = units or {"": 1.0}
    return {stem + unit: scale for stem in stems.split() for unit, scale in units.items()}


def _placed(stems: str) -> str:
    """The sensor's own position is better than the boat's."""
    owners = ("mag", "fish", "towfish", "sensor", "shift", "layback", "", "utm", "gps", "nav")
    return " ".join(owner + stem for owner in owners for stem in stems.split())


COLUMNS = {
    "field_nt": _spellings(
        "field totalfield magneticfield totalmagneticfield fieldmag1 magfield rawfield mag tmi "
        "totalmagneticintensity totalintensity magtotal rawmag magraw magaverage mag1 field1 "
        "magnetic magnetics magnetometer btotal btot tf gamma nt reading toprdg",
        _FIELD,
    ),
    "time_s": _spellings(
        "time readingtime datetime utctime utc unixtime epoch timestamp t seconds gpstime", _TIME
    ),
    "date": _spellings("date readingdate utcdate gpsdate"),
    "east_m": _spellings(_placed("east easting x") + " utme", _LENGTH),
    "north_m": _spellings(_placed("north northing y") + " utmn", _LENGTH),
    "zone": _spellings(_placed("zone")),
    "lat_deg": _spellings(_placed("lat latitude"), _ANGLE),
    "lon_deg": _spellings(_placed("lon long lng longitude"), _ANGLE),
    "altitude_m": _spellings(
        "altitudeagl agl altitude alt altmag1 magaltitude altitude1 altimeter sensorheight", _LENGTH
    ),
    "depth_m": _spellings("depthmag1 magdepth sensordepth fishdepth depth depth1", _LENGTH),
    "heading_deg": _spellings("heading hdg yaw", _TURN),
    "pitch_deg": _spellings("pitch", _TURN),
    "roll_deg": _spellings("roll", _TURN),
    "sending": _spellings("sending transmitting modemtx modem"),
}
COLUMNS["time_s"] = {"gpstimehhmmsssss": 1.0, **COLUMNS["time_s"]}
TWO_HEADS = (("mag1data", "mag2data"), ("mag1d", "mag2d"), ("head1nt", "head2nt"))
VECTORS = ("b1xnt", "b1ynt", "b1znt"), ("bxnt", "bynt", "bznt"), ("bx", "by", "bz")
KNOWN = frozenset().union(*COLUMNS.values(), *TWO_HEADS, *VECTORS)
