"""Keeps the list of targets that between them explain the detections."""

import itertools
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from findfix.magnetics.classifying.anomalies import Anomalies, Anomaly
from findfix.magnetics.classifying.inquiry import ROUGH, UNEVEN, Inquiry, inquire, is_lost_in_rough
from findfix.magnetics.classifying.line_spot import spot_trace
from findfix.magnetics.classifying.waves import PassIndex, Site, waves
from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.fitting import debris
from findfix.magnetics.fitting.learning import differs, learn_navigation, learn_noise
from findfix.magnetics.fitting.locate import FitSettings, Located, Locator, Search
from findfix.magnetics.fitting.surroundings import Surroundings
from findfix.magnetics.fitting.verdicts import likeliest_noise
from findfix.magnetics.line_sources.finder import Line, find_lines
from findfix.magnetics.line_sources.trace import Trace
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Detection, Reason, Rejection, Target, Verdict
from findfix.numerics.jobs import Job, Outcome, Spread, one_by_one

# Set by judgement, and checked by `tests.studies seas` and tests/magnetics/test_classifier.py.
# In slant ranges: a pass bears on a fit within the first, a detection may be of a target within
# the second, and two fits are of one thing within the third.
_NEAR_RANGES, _SIGHTING_RANGES, _SAME_PLACE_RANGES = 4.0, 3.0, 0.75
# Gaussian noise never reaches this score.
_PLAIN_SCORE = 10.0
# The noise is learnt again once this share of the readings is new, in at most so many rounds.
_RELEARN_SHARE, _MAX_ROUNDS = 0.2, 2
_LEAST_LANE_READINGS = 150
# So many further passes must miss a candidate before it is dropped.
_FIND_PASSES = 2

_Item = TypeVar("_Item")


class Classifier:
    """A detection starts a new target only if the targets so far cannot account for it.

    So nothing is associated by distance gates: a wreck seen from ten passes is one target, and
    a small target beside it is another. Give passes and detections as they come and call
    `update` after each, or give them all and call it once.
    """

    def __init__(
        self,
        settings: FitSettings,
        earth: EarthField,
        max_readings: int | None = None,
        spread: Spread | None = None,
    ) -> None:
        """Past `max_readings`, the oldest passes are forgotten; their targets stay.

        Given `spread`, fits that are far apart go to it together, each with only what is near it.
        """
        self._spread = spread
        self._index: PassIndex | None = None
        self._settings = settings
        self._earth = earth
        self._max_readings = max_readings
        self._passes: dict[int, Readings] = {}
        self._changed_passes: set[int] = set()
        self._anomalies = Anomalies()
        self._known: Surroundings | None = None
        self._fitted_with: Surroundings | None = None
        self._unlearnt = 0
        self._start_s, self._earlier_drift_m = math.inf, 0.0
        self._threshold = self._altitude_m = 0.0
        self._found: dict[int, Located] = {}
        self.next_id = 1
        self._settled: set[int] = set()
        self._recalled: set[int] = set()
        self._lines: dict[int, Line] = {}
        self._spots: list[Trace] = []

    @property
    def targets(self) -> list[Target]:
        """Best score first."""
        return sorted((found.target for found in self._found.values()), key=lambda t: -t.score)

    @property
    def rejections(self) -> list[Rejection]:
        """The detections that no target accounts for, and why each is none."""
        return self._anomalies.rejections(self.targets)

    @property
    def surroundings(self) -> Surroundings | None:
        """The noise as learnt, with the targets; None before the first detection."""
        return self._locator(self.targets).known if self._known else None

    def revise(self, settings: FitSettings, earth: EarthField) -> None:
        """For the fits from now on."""
        self._settings, self._earth = settings, earth
        self._known = self._known and self._known._replace(earth=earth)

    def recall(self, next_id: int, targets: list[Target]) -> None:
        """Take up an earlier run's targets. Only passes that saw them from close by refit them."""
        self.next_id = max(self.next_id, next_id)
        for target in targets:
            if not self._passes:
                self._earlier_drift_m = max(self._earlier_drift_m, target.drift_m)
            search = Search.of(target, self._settings.burial_m)
            self._found[target.id] = Located(target, search, target.score)
            self._recalled.add(target.id)
            if target.parts or target.verdict:
                self._settled.add(target.id)
            if target.kind == "line":
                self._lines[target.id] = line = Line.of(target)
                self._spots.append(line.trace)

    def decide(self, number: int, verdict: Verdict) -> Target:
        """With a verdict it is not fitted again. A rejected one still explains its anomaly."""
        found = self._found[number]
        self._found[number] = found._replace(target=replace(found.target, verdict=verdict))
        if verdict:
            self._settled.add(number)
        elif not found.target.parts:
            self._settled.discard(number)
        return self._found[number].target

    def add_pass(self, part: PassPart) -> None:
        earlier = self._passes.pop(part.pass_id, Readings.joined())
        readings = Readings.joined([earlier, part.readings])
        if len(readings) >= (MIN_SAMPLES if part.ended else 1):
            self._passes[part.pass_id] = readings
        self._changed_passes.add(part.pass_id)
        self._index = None
        self._unlearnt += len(part.readings)
        self._start_s = float(part.readings.time_s.min(initial=self._start_s))
        if part.ended and self._max_readings:
            while len(self._passes) > 1 and self._reading_count() > self._max_readings:
                del self._passes[next(iter(self._passes))]
            self._anomalies.keep_only(self._passes)

    def add_detection(self, detection: Detection) -> None:
        readings = self._passes.get(detection.pass_id)
        if readings is None or len(readings) < MIN_SAMPLES:
            raise ValueError(f"there are no readings of pass {detection.pass_id}")
        search = self._anomalies.add(detection, readings).search
        self._changed_passes.add(detection.pass_id)
        self._threshold = detection.threshold
        self._altitude_m = search.seabed_depth_m - search.sensor_depth_m
        if self._known is None or self._known.noise.spacing_m != detection.noise.spacing_m:
            self._known = Surroundings(self._earth, detection.noise)
            if self._settings.lag_sigma_m:
                self._known = self._navigation_by([], self._known)

    def reject(self, number: int) -> list[Target]:
        """Drop a candidate that was looked for and not found. Gives it, marked as rejected.

        If the readings of those passes never came, it is given as it stands.
        """
        found = self._found.get(number)
        if found is None or found.target.passes > 1 or found.target.verdict:
            return []
        if self._anomalies.looks(found.search, self._passes) < _FIND_PASSES:
            return [found.target]
        is_plain = found.evidence > _PLAIN_SCORE
        self._dismiss(found.search, "platform" if is_plain else None, for_good=True)
        return [_rejected(self._found.pop(number))]

    def update(self) -> list[Target]:
        """Refit with what has been added. Gives the targets that are new, changed or rejected."""
        before = dict(self._found)
        fresh = [self._passes[key] for key in self._changed_passes if key in self._passes]
        self._changed_passes.clear()
        new = self._anomalies.take_new()
        jobs = [
            partial(
                is_lost_in_rough,
                self._locator(self.targets, _site(one)),
                one.search,
                one.detection.score,
                one.detection.threshold,
            )
            for one in new
        ]
        for anomaly, is_lost in zip(new, (self._spread or one_by_one)(jobs), strict=True):
            anomaly.reason = "geology" if is_lost else None
        if new or sum(map(len, fresh)) > _LEAST_LANE_READINGS:
            fresh += self._find_lines()
        if self._known:
            self._fit_near(fresh, is_thorough=True)
            for _ in range(_MAX_ROUNDS):
                if not self._learn(self._known):
                    break
                self._fit_near(list(self._passes.values()), is_thorough=False)
            self._spot_lines(before)
            self._follow_orphans(before)
        return self._changes_since(before)

    def untangle(self, numbers: Collection[int] | None = None) -> list[Target]:
        """Fit each cluster jointly, or those that hold these targets. Gives what `update` does.

        Call it when no more passes are due there: what it changes is not fitted again.
        """
        before = dict(self._found)
        fitted = [t for t in self.targets if t.id not in self._recalled and not t.verdict]
        clusters = [
            [self._found[member.id] for member in members]
            for members in debris.clusters(fitted, self._known.nav_sigma_m if self._known else 0.0)
            if numbers is None or any(member.id in numbers for member in members)
        ]
        self._work_through(clusters, Site.around, self._ask_untangling, self._take_bodies)
        self._follow_orphans(before)
        return self._changes_since(before)

    def _work_through(
        self,
        items: Sequence[_Item],
        site: Callable[[_Item], Site],
        ask: Callable[[_Item], Job[Outcome] | None],
        take: Callable[[_Item, Outcome], None],
    ) -> None:
        """Each item's job is set only when those before it that could bear on it are taken in."""
        turns = waves([*map(site, items)]) if self._spread else [[at] for at in range(len(items))]
        for turn in turns:
            asked = [(items[at], job) for at in turn if (job := ask(items[at]))]
            outcomes = (self._spread or one_by_one)([job for _, job in asked])
            for (item, _), outcome in zip(asked, outcomes, strict=True):
                take(item, outcome)

    def _ask_untangling(self, members: list[Located]) -> Job[list[Located] | None]:
        own = {member.target.id for member in members}
        others = [target for target in self.targets if target.id not in own]
        locator = self._locator(others, Site.around(members))
        # Its own fits may have blamed the navigation for a shape that is no dipole's.
        locator = replace(locator, known=self._navigation_by(others, locator.known))
        return partial(debris.untangle, members, locator)

    def _take_bodies(self, members: list[Located], bodies: list[Located] | None) -> None:
        for member in members if bodies else ():
            del self._found[member.target.id]
        for body in (one for one in bodies or () if not self._is_on_a_line(one.target)):
            number = self._fresh_id() if body.target.id in self._found else body.target.id
            self._found[number] = body._replace(target=replace(body.target, id=number))
            self._settled.add(number)

    def _fit_near(self, fresh: list[Readings], is_thorough: bool) -> None:
        first_new = self.next_id
        # In a large survey that is all fresh, looking for a near pass would cost its square.
        is_all = bool(self._spread) and set(fresh) >= set(self._passes.values())

        def is_due(search: Search) -> bool:
            return is_all or _is_near(search, fresh)

        self._refit(lambda found: is_due(found.search), is_thorough)
        anomalies = [c for c in self._anomalies if c.tries_left and is_due(c.search)]
        self._follow(sorted(anomalies, key=lambda anomaly: -anomaly.detection.score))
        # A target fitted before its neighbour was known has some of the neighbour's field in it.
        new = [target for target in self.targets if target.id >= first_new]
        self._refit(
            lambda found: any(
                other.id > found.target.id and found.search.reaches(other, 2 * _NEAR_RANGES)
                for other in new
            ),
            is_thorough=False,
        )

    def _learn(self, known: Surroundings) -> bool:
        """Learn from what the targets leave. Gives whether they are worth fitting again."""
        self._fitted_with = self._fitted_with or known
        known = self._locator(self.targets).known
        if is_due := self._unlearnt >= _RELEARN_SHARE * self._reading_count():
            known = learn_noise(known, self._passes)
        self._known = self._navigation_by(self.targets, known)
        if differs(self._known, self._fitted_with):
            self._fitted_with = self._known
            return True
        self._unlearnt = 0 if is_due else self._unlearnt
        return False

    def _navigation_by(self, targets: list[Target], known: Surroundings) -> Surroundings:
        said = (self._found[target.id].slip_evidence for target in targets)
        evidence = [one for one in said if one is not None]
        known = learn_navigation(known, evidence, self._settings.nav_sigma_m, self._altitude_m)
        return known._replace(lag_sigma_m=max(known.lag_sigma_m, self._settings.lag_sigma_m))

    def _changes_since(self, before: dict[int, Located]) -> list[Target]:
        changed = {n: self._drifted(f) for n, f in self._found.items() if f is not before.get(n)}
        self._found |= changed
        dropped = [_rejected(old) for n, old in before.items() if n not in self._found]
        return [found.target for found in changed.values()] + dropped

    def _drifted(self, found: Located) -> Located:
        """With the drift that the navigation had when the target's closest pass was flown."""
        if not (rate_mps := self._settings.nav_drift_m_per_h / 3600):
            return found
        readings = Readings.joined(self._passes.values())
        time_s = readings.time_s[readings.nearest(found.target.dipole.position_m)[0]]
        drift_m = self._earlier_drift_m + rate_mps * float(time_s - self._start_s)
        return found._replace(target=replace(found.target, drift_m=drift_m))

    def _fresh_id(self) -> int:
        self.next_id += 1
        return self.next_id - 1

    def _find_lines(self) -> list[Readings]:
        """A line keeps its number as it grows. Gives the passes of those that no longer hold."""
        earlier, self._lines = self._lines, {}
        for line in find_lines(self._anomalies.line_sites(), self._passes, self._spots):
            same = [n for n, old in earlier.items() if any(map(line.covers, old.points_m))]
            if len(same) == 1 and np.array_equal(line.points_m, earlier[same[0]].points_m):
                self._lines[same[0]] = line
            else:
                self._put_line(line, same)
            earlier = {n: old for n, old in earlier.items() if n not in same}
        freed = set[int]()
        for number, old in earlier.items():
            if old.trace.passes <= self._passes.keys():
                self._forget(number)
                for anomaly in self._anomalies:
                    if old.covers(anomaly.detection.abeam.point):
                        anomaly.reopen()
                        freed.add(anomaly.detection.pass_id)
            else:
                self._lines[number] = old
        return [self._passes[number] for number in sorted(freed)]

    def _spot_lines(self, before: dict[int, Located]) -> None:
        count = len(self._spots)
        for number, found in self._found.items():
            target = found.target
            is_open = target.status == "candidate" and number not in self._settled
            if is_open and found is not before.get(number) and target.score > _PLAIN_SCORE:
                others = [
                    other
                    for other in self.targets
                    if other.status == "confirmed" or not found.search.reaches(other, _NEAR_RANGES)
                ]
                locator = self._locator(others, Site.around([found]))
                fit = locator.fit_near(target.dipole.position_m[None], found.search)
                self._spots += filter(None, [spot_trace(fit, target)])
        if len(self._spots) > count:
            self._find_lines()

    def _is_on_a_line(self, target: Target) -> bool:
        return any(line.takes_in(target) for line in self._lines.values())

    def _follow_orphans(self, before: dict[int, Located]) -> None:
        """A target that has gone over to a stronger neighbour leaves its own anomaly unlisted."""
        olds = [t for t, *_ in before.values() if t.kind == "dipole" and t.is_explained]
        for old, anomalies in zip(olds, self._anomalies.over_each(olds), strict=True):
            for anomaly in (one for one in anomalies if one.detection.score > _PLAIN_SCORE):
                now = self._found.get(old.id)
                is_listed = now is not None and anomaly.search.is_over(now.target)
                if not (is_listed or any(map(anomaly.search.is_over, self.targets))):
                    anomaly.reopen()
                    self._follow([anomaly])

    def _put_line(self, line: Line, earlier: list[int]) -> None:
        """It takes the place of the targets along it."""
        compact = (one for one in self.targets if one.kind != "line" and not one.verdict)
        covered = earlier + [target.id for target in compact if line.takes_in(target)]
        verdict = self._found[min(earlier)].target.verdict if earlier else ""
        for number in covered:
            self._forget(number)
        readings = Readings.joined(self._passes.values())
        middle_m = line.points_m[len(line.points_m) // 2]
        index = int(np.argmin(np.hypot(*(readings.horizontal_m - middle_m).T)))
        search = Search.on(readings, index, line.range_m, line.range_m)
        number = min(earlier or covered, default=None) or self._fresh_id()
        target = replace(line.target(number, search.sensor_depth_m), verdict=verdict)
        self._found[number], self._lines[number] = Located(target, search, target.score), line
        self._settled.add(number)

    def _forget(self, number: int) -> None:
        self._settled.discard(number)
        self._found.pop(number, None)

    def _reading_count(self) -> int:
        return sum(map(len, self._passes.values()))

    def _locator(self, others: list[Target], site: Site | None = None) -> Locator:
        assert self._known is not None
        known = self._known._replace(others=others, lines=list(self._lines.values()))
        locator = Locator(self._settings, known, self._passes)
        if not (self._spread and site):
            return locator
        self._index = self._index or PassIndex(self._passes)
        return self._index.narrowed(locator, site)

    def _refit(self, is_due: Callable[[Located], bool], is_thorough: bool) -> None:
        asked: dict[int, Located] = {}

        def ask(number: int) -> Job[Located] | None:
            before = self._found.get(number)
            if before is None or not is_due(before) or not self._may_refit(before):
                return None
            self._recalled.discard(number)
            asked[number], (target, search) = before, before[:2]
            # A weaker candidate may be a second sighting of this target, so it is not subtracted.
            others = [
                other
                for other in self.targets
                if other is not target
                and (
                    other.status == "confirmed"
                    or other.score > target.score
                    or not search.reaches(other, _SIGHTING_RANGES)
                )
            ]
            locator = self._locator(others, Site.around([before]))
            return partial(locator.locate, number, search, target, is_thorough)

        def take(number: int, found: Located) -> None:
            if (before := asked[number]) is not self._found.get(number):
                return
            del self._found[number]
            if before.target.is_explained and not before.search.reaches(
                found.target, _SIGHTING_RANGES
            ):
                # It was drawn to a stronger neighbour, which has yet to get a target of its own.
                self._found[number] = before
            else:
                self._admit(found)

        numbers = [target.id for target in self.targets]
        self._work_through(numbers, lambda number: Site.around([self._found[number]]), ask, take)

    def _may_refit(self, found: Located) -> bool:
        target, needed = found.target, 2 if found.target.status == "confirmed" else 1
        return target.id not in self._settled and (
            target.id not in self._recalled
            or self._anomalies.close_sightings(target, found.search) >= needed
        )

    def _follow(self, anomalies: list[Anomaly]) -> None:
        """Start a target at each, unless the targets so far or the noise account for it."""
        self._work_through(anomalies, _site, self._ask_about, self._take_inquiry)

    def _ask_about(self, anomaly: Anomaly) -> Job[Inquiry] | None:
        seen = anomaly.detection
        if anomaly.explainers and anomaly.explainers <= self._found.keys():
            return None
        if any(line.owns(seen.abeam.point, seen.score, True) for line in self._lines.values()):
            anomaly.reason = None
            return None
        return partial(inquire, self._locator(self.targets, _site(anomaly)), seen, anomaly.search)

    def _take_inquiry(self, anomaly: Anomaly, inquiry: Inquiry) -> None:
        search, found = anomaly.search, inquiry.found
        if inquiry.is_lost_in_rough:
            anomaly.reason = "geology"
        elif found:
            anomaly.tries_left, anomaly.reason = anomaly.tries_left - 1, None
            if found.target.is_explained or search.reaches(found.target, _SIGHTING_RANGES):
                self._admit(found._replace(target=replace(found.target, id=self.next_id)))
                self.next_id += self.next_id in self._found
            else:
                self._dismiss(search, None if inquiry.score < _PLAIN_SCORE else "geology")
        elif inquiry.is_flank:
            near = (one.id for one in self.targets if search.reaches(one, _NEAR_RANGES))
            anomaly.reason, anomaly.explainers = None, frozenset(near)
        else:
            self._dismiss(search, anomaly.reason)

    def _admit(self, found: Located) -> None:
        """Keep a fit if it is significant, and more than a patch on a target already there."""
        target = found.target
        is_rough = found.roughness > ROUGH
        if found.evidence < self._threshold * (UNEVEN if is_rough else 1):
            return self._dismiss(found.search, "geology" if is_rough else None)
        if found.is_denied or target.below_sensor_m <= 0:
            return self._dismiss(found.search, "geology" if is_rough else "platform")
        if self._is_on_a_line(target) or any(debris.is_part_of(target, t) for t in self.targets):
            return None
        twins = [other for other in self.targets if _coincide(other, target)]
        if not twins:
            self._found[target.id] = found
        elif target.score > twins[0].score and self._settled.isdisjoint(t.id for t in twins):
            # The better fit takes over, without the twin subtracted, under the older number.
            for twin in twins:
                del self._found[twin.id]
            number = min(target.id, twins[0].id)
            locator = self._locator(self.targets, Site.around([found]))
            self._admit(locator.locate(number, found.search, target))
        return None

    def _dismiss(self, search: Search, reason: Reason | None, for_good: bool = False) -> None:
        """Put the detections there down to a reason, or else to the likeliest part of the noise."""
        assert self._known is not None
        for anomaly in self._anomalies.at(search):
            anomaly.reason = reason or likeliest_noise(self._known.noise, search.range_m)
            anomaly.tries_left *= not for_good


def _site(anomaly: Anomaly) -> Site:
    return Site.of(anomaly.search, anomaly.detection.score)


def _is_near(search: Search, passes: list[Readings]) -> bool:
    reach_m, sensor_m = _NEAR_RANGES * search.range_m, search.sensor_m
    return any(len(one) and one.nearest(sensor_m)[1] < reach_m for one in passes)


def _coincide(first: Target, second: Target) -> bool:
    below_m = max(first.below_sensor_m, second.below_sensor_m)
    if not (first.mirror or second.mirror):
        return math.dist(first.point, second.point) < _SAME_PLACE_RANGES * below_m
    places = [filter(None, (target.point, target.mirror)) for target in (first, second)]
    apart_m = min(math.dist(*pair) for pair in itertools.product(*places))
    return apart_m < _SAME_PLACE_RANGES * below_m


def _rejected(found: Located) -> Target:
    return replace(found.target, status="rejected")
