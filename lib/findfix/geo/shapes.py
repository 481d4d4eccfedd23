"""The ways in which MOOS-IvP writes a polygon."""

import cmath
import math
import re

from findfix.files.text import parse_number

_FORMS = ("radial", "ellipse", "pylon", "wedge", "piewedge", "rangewedge", "oval")
_MOST_CORNERS = 1000


def parse_corners(text: str) -> list[complex]:
    """As east + i north. Labels, colours and depths are passed over."""
    if braced := re.search(r"\{(.*?)\}", text):
        return [_corner(part) for part in braced[1].split(":")]
    named = re.match(r"\s*([a-z]+)\s*:+", text) or re.search(r"format\s*=\s*([a-z]+)", text)
    if not named or named[1] not in _FORMS:
        parts = (part for part in text.split(":") if not re.match(r"\s*[a-z_]+\s*[,=]", part))
        return [_corner(part) for part in parts]
    given = dict(re.findall(r"(\w+)\s*=\s*([^,#\s]+)", text))
    if named[1] == "radial" and "radius" not in given:
        values = text[named.end() :].split(",")
        given = dict(zip(("x", "y", "radius", "pts", "snap"), values, strict=False))
    try:
        corners = _made(named[1], given)
    except KeyError as error:
        raise ValueError(f"a {named[1]} polygon needs {error.args[0]}") from None
    if (snap_m := parse_number(given.get("snap", 0))) > 0:
        return [snap_m * complex(round(z.real / snap_m), round(z.imag / snap_m)) for z in corners]
    return corners


def _corner(text: str) -> complex:
    if len(parts := text.split(",")) < 2:
        raise ValueError(f"expected east,north, got {text!r}")
    return complex(*(parse_number(part.strip()) for part in parts[:2]))


def _made(form: str, given: dict[str, str]) -> list[complex]:
    def number(key: str) -> float:
        return parse_number(given[key])

    if form == "pylon":
        first, last = (complex(number(f"x{n}"), number(f"y{n}")) for n in (1, 2))
        way = cmath.rect(1, cmath.phase(last - first))
        along, aside = way * number("axis_pad"), 1j * way * number("perp_pad")
        first, last = first - along, last + along
        return [first + aside, first - aside, last - aside, last + aside]
    if form not in ("radial", "ellipse"):
        raise ValueError(f"the {form} form is not read: list the corners, as pts={{x,y:x,y:x,y}}")
    centre, count = complex(number("x"), number("y")), int(number("pts"))
    if not 3 <= count <= _MOST_CORNERS:
        raise ValueError(f"pts must be 3 to {_MOST_CORNERS}")
    if form == "radial":
        centre += complex(*(parse_number(given.get(key, 0)) for key in ("shiftx", "shifty")))
        bearings = (math.tau * (n + 0.5) / count for n in range(count))
        return [centre + cmath.rect(number("radius"), math.pi / 2 - one) for one in bearings]
    turn = cmath.rect(1, number("rads") if "rads" in given else math.radians(number("degs")))
    units = (cmath.rect(-0.5, math.tau * n / count) for n in range(count))
    major_m, minor_m = number("major"), number("minor")
    return [centre + turn * complex(major_m * z.real, minor_m * z.imag) for z in units]
