"""The classifier's targets as they stand, by number and by place."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from findfix.geo.geometry import Point
from findfix.magnetics.fitting.locate import Located, Search
from findfix.magnetics.fitting.target_index import TargetIndex, box_round
from findfix.magnetics.results import Target
from findfix.numerics.arrays import Floats


class Roster(Mapping[int, Located]):
    def __init__(self) -> None:
        self.next_id = 1
        self.settled: set[int] = set()
        """These are not fitted again."""
        self.index = TargetIndex()
        self._found: dict[int, Located] = {}
        self._slots: dict[int, int] = {}
        self._slip_evidence: Floats = np.zeros(1)

    def __getitem__(self, number: int) -> Located:
        return self._found[number]

    def __iter__(self) -> Iterator[int]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    @property
    def targets(self) -> list[Target]:
        """Best score first."""
        return sorted((found.target for found in self._found.values()), key=lambda t: -t.score)

    def near(self, point: Point, reach_m: float) -> list[Target]:
        """The same, but without those whose ground is well out of reach."""
        return self.index.near(box_round(point, reach_m))

    def reached(self, search: Search, ranges: float) -> list[Target]:
        near = self.near(search.abeam.point, ranges * search.range_m)
        return [target for target in near if search.reaches(target, ranges)]

    def has_under(self, search: Search) -> bool:
        return any(map(search.is_over, self.near(search.abeam.point, 2 * search.range_m)))

    def slip_evidence(self, without: Iterable[Located] = ()) -> Floats:
        """The sum of what the fits say of the navigation."""
        return self._slip_evidence - sum(map(_said, without))

    def fresh_id(self) -> int:
        self.next_id += 1
        return self.next_id - 1

    def put(self, found: Located) -> None:
        number = found.target.id
        replaced = [self._found[number]] if number in self._found else []
        self._slip_evidence = self.slip_evidence(replaced) + _said(found)
        self._found[number] = found
        self._slots[number] = self.index.add(found.target, self._slots.get(number))

    def drop(self, number: int) -> Located:
        found = self._found.pop(number)
        self._slip_evidence = self.slip_evidence([found])
        self.index.remove(self._slots[number])
        return found


def _said(found: Located) -> Floats | float:
    """A value that is not finite could never be taken out of the sum again."""
    evidence = found.slip_evidence
    return evidence if evidence is not None and np.isfinite(evidence).all() else 0.0
