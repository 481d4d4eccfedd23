"""The helm's domain, and a utility as the linear pieces that its solver takes."""

from dataclasses import dataclass
from typing import NamedTuple

from findfix.files.text import parse_number
from findfix.numerics.arrays import Floats


class Axis(NamedTuple):
    """One variable of the helm's domain, written `name:low:high:points`."""

    name: str
    low: float
    high: float
    points: int

    @classmethod
    def parse(cls, text: str) -> "Axis":
        # pHelmIvP takes commas for colons, and any fifth field.
        name, *numbers = text.replace(" ", "").replace(",", ":").split(":")
        if len(numbers) == 4:
            numbers.pop()
        if len(numbers) == 3 and numbers[2].startswith("delta="):
            low, high, delta = (parse_number(n.removeprefix("delta=")) for n in numbers)
            # It truncates, so 2.3 / 0.1 makes 23 points, which are a little over 0.1 apart.
            numbers[2] = str(int((high - low) / delta + 1)) if delta > 0 else ""
        if len(numbers) == 3 and numbers[2].isdecimal():
            axis = cls(name, parse_number(numbers[0]), parse_number(numbers[1]), int(numbers[2]))
            if axis.points > 1 and axis.high > axis.low:
                return axis
        raise ValueError(f"expected name:low:high:points, got {text!r}")

    def __str__(self) -> str:
        return f"{self.name}:{self.low:g}:{self.high:g}:{self.points}"

    @property
    def step(self) -> float:
        return (self.high - self.low) / (self.points - 1)


Domain = tuple[Axis, ...]


@dataclass(frozen=True, eq=False)
class Pieces:
    """Boxes of domain indices, on each of which utility = slopes . indices + constant."""

    variables: tuple[str, ...]
    rows: Floats
    """For each box: the first and last index of each variable, each slope, and the constant."""

    @property
    def bounds(self) -> Floats:
        return self.rows[:, : 2 * len(self.variables)]

    @property
    def ends(self) -> tuple[Floats, Floats]:
        """The first indices, and the last."""
        return self.bounds[:, 0::2], self.bounds[:, 1::2]

    @property
    def slopes(self) -> Floats:
        return self.rows[:, 2 * len(self.variables) : -1]
