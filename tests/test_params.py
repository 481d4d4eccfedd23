from dataclasses import dataclass
from typing import Literal

import pytest

from findfix.errors import InputError
from findfix.geo.geometry import Point
from findfix.params import Setting, configure, param


@dataclass(frozen=True)
class Config:
    start: Point = param(doc="", example="1,2")
    speed_mps: float = param(1.5, doc="", low=0, high=3)
    count: int = param(1, doc="")
    mode: Literal["fast", "slow"] = param("fast", doc="")
    loud: bool = param(False, doc="")
    depth_m: float | None = param(None, doc="")
    beacon: tuple[Point, ...] = param((), doc="")


def build(*pairs):
    settings = [Setting(key, value, "f:7") for key, value in (("start", "1,2"), *pairs)]
    return configure(Config, settings, "app")


def test_every_kind_is_read_in_any_letter_case():
    pairs = ("SpeedMps", "2"), ("MODE", "Slow"), ("loud", "TRUE"), ("depth_m", "4"), ("count", "3")
    config, problems = build(*pairs, ("beacon", "0,0"), ("beacon", "5, 6"))
    assert problems == []
    assert config == Config(
        start=(1, 2),
        speed_mps=2,
        count=3,
        mode="slow",
        loud=True,
        depth_m=4,
        beacon=((0, 0), (5, 6)),
    )


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("speed_mps", "nan", "not a finite number"),
        ("speed_mps", "9", "above the most allowed, 3"),
        ("speed_mps", "-1", "below the least allowed, 0"),
        ("count", "1.5", "not a whole number"),
        ("mode", "medium", "not one of fast, slow"),
        ("beacon", "1", "expected east,north"),
    ],
)
def test_a_bad_value_is_an_error(key, value, cause):
    with pytest.raises(InputError, match=f"^f:7: {key}: .*{cause}"):
        build((key, value))


def test_an_unknown_key_is_named_and_leaves_the_default():
    problem = "f:7: unknown parameter sped_mps (did you mean speed_mps?)"
    assert build(("sped_mps", "2")) == (Config(start=(1, 2)), [problem])


def test_a_missing_required_key_stops_with_the_likely_misspelling():
    with pytest.raises(InputError, match=r"app: needs start.*did you mean start"):
        configure(Config, [Setting("strat", "1,2")], "app")
