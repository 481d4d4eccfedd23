"""Whether a mission that has ended did its work, and if not, why."""

import contextlib
from collections import Counter

from findfix.helm.breaches import NO_WAY
from findfix.messages.health import APP_HEALTH, MISSION_ABORT, Health
from findfix.messages.helm import SURVEY_AREA, SURVEY_COVERAGE, Searched
from findfix.messages.message import Message

SHORTFALL_VARIABLES = (APP_HEALTH, MISSION_ABORT, SURVEY_AREA, SURVEY_COVERAGE)


class Shortfall:
    def __init__(self) -> None:
        self._aborts: dict[str, str] = {}
        self._searched: dict[str, Searched] = {}
        self._areas: dict[str, str] = {}
        self._standing: dict[tuple[str, str], str] = {}
        self._beats: Counter[tuple[str, str]] = Counter()
        """How often each vehicle's apps have told of each fault."""

    def hear(self, message: Message) -> None:
        vehicle = message.community
        with contextlib.suppress(ValueError):
            if message.name == MISSION_ABORT.name:
                self._aborts[vehicle] = message.text * (message.text != "false")
            elif message.name == SURVEY_COVERAGE.name:
                self._searched[vehicle] = Searched.decode(message.text)
            elif message.name == SURVEY_AREA.name:
                self._areas[vehicle] = message.text
            elif message.name == APP_HEALTH.name:
                name, state, cause = Health.decode(message.text)
                is_amiss = state not in ("ok", "starting")
                self._standing[vehicle, name] = cause = f"{name}: {cause}" * is_amiss
                self._beats[vehicle, cause] += bool(cause)

    @property
    def faults(self) -> str:
        """What is wrong now, to follow another ending."""
        causes = dict.fromkeys([*self._aborts.values(), *self._standing.values()])
        return "".join(f"; {cause}" for cause in causes if cause)

    @property
    def stranded(self) -> set[str]:
        """The vehicles that have been sent home, and cannot make way."""
        stuck = {vehicle for (vehicle, _), cause in self._standing.items() if NO_WAY in cause}
        return {vehicle for vehicle in stuck if self._aborts.get(vehicle)}

    def describe(self, with_names: bool) -> str:
        """Empty if there is none. In a fleet, another vehicle may have made up for one."""
        parts = []
        finishers = (
            v for v, one in self._searched.items() if one.is_enough and not self._aborts.get(v)
        )
        done = {self._areas[vehicle] for vehicle in finishers if vehicle in self._areas}
        for vehicle in sorted({*self._aborts, *self._searched}):
            if self._areas.get(vehicle) in done:
                continue
            abort, searched = self._aborts.get(vehicle), self._searched.get(vehicle)
            if abort or (searched and not searched.is_enough):
                cause = f"sent home: {abort}" if abort else self._likeliest_cause(vehicle)
                text = "; ".join(map(str, filter(None, [searched, cause])))
                parts.append(f"{vehicle}: " * with_names + text)
        return ". ".join(parts)

    def _likeliest_cause(self, vehicle: str) -> str:
        causes = (cause for (own, cause), _ in (+self._beats).most_common() if own == vehicle)
        searched = self._searched[vehicle]
        if searched.least_moment_am2 and searched.share:
            return "gaps.csv and coverage.csv say where not"
        is_barred = searched.barred_share > 0
        return next(causes, "" if is_barred else "the survey was cut short, or no readings came")
