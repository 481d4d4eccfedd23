"""A sortie's side of a fleet: the water that it may use, and the targets that others visited."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from findfix.geo.geometry import Point
from findfix.helm.behavior import Post
from findfix.magnetics.results import Target
from findfix.messages import fleet
from findfix.messages.message import Message
from findfix.team.reports import SLACK_M, Share, Sighting, Work

_TELL_S = 1.0

Job = tuple[Sequence[Point], bool]
"""Its places, and whether it has been begun."""


class Neighbours:
    """With no fleet, all the water is ours and there are none."""

    def __init__(self, name: str, post: Post) -> None:
        self.sightings: dict[tuple[int, int], Sighting] = {}
        """Of the targets that need no more passes."""
        self._name, self._post = name, post
        self._share: Share | None = None
        self._told, self._told_s = "", -math.inf

    @property
    def label(self) -> str:
        """The shore draws every vehicle's shapes, and knows them only by their labels."""
        return f"{self._name}_{self._share.vehicle}" if self._share else self._name

    def hear(self, message: Message) -> None:
        if message.name == fleet.FLEET_SHARE.name:
            self._share = fleet.decode_share(message.text)
        else:
            self._note(fleet.decode_sighting(message.text))

    def has_water(self, places: Iterable[Point], reach_m: float, has_begun: bool) -> bool:
        if (share := self._share) is None:
            return True
        return not share.is_over and share.holds(places, reach_m - (SLACK_M if has_begun else 0))

    def visitor(self, target: Target, same_m: float) -> int | None:
        """The other vehicle that has visited it, if any has."""
        places = [target.point, *filter(None, [target.mirror])]
        # Each place is tried, so the doubt between the two is left out.
        sigma_m = math.sqrt(target.ground_covariance_m2[:2, :2].trace())
        for other in self.sightings.values() if self._share else ():
            is_there = any(other.is_at(place, sigma_m, same_m) for place in places)
            if is_there and self._share and other.vehicle != self._share.vehicle:
                return other.vehicle
        return None

    def is_due(self, now_s: float) -> bool:
        if self._share is None or abs(now_s - self._told_s) < _TELL_S:
            return False
        self._told_s = now_s
        return True

    def tell(self, jobs: Sequence[Job], reach_m: float, left_s: float, is_flying: bool) -> None:
        in_hand, waiting = list[Point](), list[Point]()
        for places, has_begun in jobs:
            (in_hand if self.has_water(places, reach_m, has_begun) else waiting).extend(places)
        work = Work(self._name, tuple(in_hand), tuple(waiting), reach_m, left_s, is_flying)
        if (text := fleet.encode_work(work)) != self._told:
            self._told = text
            self._post(fleet.FLEET_WORK, text)

    def memory(self) -> Any:
        return list(map(fleet.encode_sighting, self.sightings.values()))

    def recall(self, memory: Any) -> None:
        for text in memory:
            self._note(fleet.decode_sighting(text))

    def _note(self, sighting: Sighting) -> None:
        key = sighting.vehicle, sighting.id
        if sighting.is_visited and sighting.status != "rejected":
            self.sightings[key] = sighting
        else:
            self.sightings.pop(key, None)
