"""A time during which a simulated device is out."""

from typing import NamedTuple

from findfix.files.text import parse_numbers


class Outage(NamedTuple):
    """Written `from,to`, in seconds."""

    from_s: float
    to_s: float

    @classmethod
    def parse(cls, text: str) -> "Outage":
        return cls(*parse_numbers(text, "from,to"))

    def __str__(self) -> str:
        return f"{self.from_s:g},{self.to_s:g}"

    def holds(self, time_s: float) -> bool:
        return self.from_s <= time_s < self.to_s
