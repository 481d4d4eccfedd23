"""Keeps the list of targets that between them explain the detections."""

import itertools
import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

from findfix.magnetics.classifying.anomalies import Anomalies, Anomaly
from findfix.magnetics.classifying.inquiry import ROUGH, UNEVEN, Inquiry, inquire, is_lost_in_rough
from findfix.magnetics.classifying.line_spot import spot_trace
from findfix.magnetics.classifying.lines import Lines
from findfix.magnetics.classifying.roster import Roster
from findfix.magnetics.classifying.waves import Site, work_at, work_through
from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.fitting import debris
from findfix.magnetics.fitting.learning import differs, learn_navigation, learn_noise
from findfix.magnetics.fitting.locate import FitSettings, Located, Locator, Search
from findfix.magnetics.fitting.surroundings import Surroundings
from findfix.magnetics.fitting.target_index import TargetIndex, box_round, radius_m
from findfix.magnetics.fitting.verdicts import likeliest_noise
from findfix.magnetics.line_sources.trace import Trace
from findfix.magnetics.pass_index import PassIndex
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Detection, Reason, Rejection, Target, Verdict
from findfix.numerics.arrays import Floats
from findfix.numerics.jobs import Job, Outcome, Shared, Spread, one_by_one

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
        spread: Spread = one_by_one,
    ) -> None:
        """Past `max_readings`, the oldest passes are forgotten; their targets stay.

        Fits that are far apart go to `spread` together, each with only what is near it.
        """
        self._spread = spread
        self._index: Shared[PassIndex] | None = None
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
        self._roster = Roster()
        self._recalled: set[int] = set()
        self._lines = Lines(self._roster, self._anomalies, self._passes)

    @property
    def next_id(self) -> int:
        return self._roster.next_id

    @next_id.setter
    def next_id(self, number: int) -> None:
        self._roster.next_id = number

    @property
    def targets(self) -> list[Target]:
        """Best score first."""
        return self._roster.targets

    @property
    def rejections(self) -> list[Rejection]:
        """The detections that no target accounts for, and why each is none."""
        return self._anomalies.rejections(self._roster)

    @property
    def surroundings(self) -> Surroundings | None:
        """The noise as learnt, with the targets; None before the first detection."""
        return self._known and self._known._replace(others=self.targets, lines=[*self._lines])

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
            self._roster.put(Located(target, search, target.score))
            self._recalled.add(target.id)
            if target.parts or target.verdict:
                self._roster.settled.add(target.id)
            if target.kind == "line":
                self._lines.recall(target)

    def decide(self, number: int, verdict: Verdict) -> Target:
        """With a verdict it is not fitted again. A rejected one still explains its anomaly."""
        found = self._roster[number]
        self._roster.put(found._replace(target=replace(found.target, verdict=verdict)))
        if verdict:
            self._roster.settled.add(number)
        elif not found.target.parts:
            self._roster.settled.discard(number)
        return self._roster[number].target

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
        found = self._roster.get(number)
        if found is None or found.target.passes > 1 or found.target.verdict:
            return []
        if self._anomalies.looks(found.search, self._passes) < _FIND_PASSES:
            return [found.target]
        is_plain = found.evidence > _PLAIN_SCORE
        self._dismiss(found.search, "platform" if is_plain else None, for_good=True)
        return [_rejected(self._roster.drop(number))]

    def update(self) -> list[Target]:
        """Refit with what has been added. Gives the targets that are new, changed or rejected."""
        before = dict(self._roster)
        fresh, self._changed_passes = self._changed_passes & self._passes.keys(), set()
        new = self._anomalies.take_new()
        jobs = [
            self._job(
                _site(one),
                is_lost_in_rough,
                one.search,
                one.detection.score,
                one.detection.threshold,
            )
            for one in new
        ]
        for anomaly, is_lost in zip(new, self._spread(jobs), strict=True):
            anomaly.reason = "geology" if is_lost else None
        if new or sum(len(self._passes[number]) for number in fresh) > _LEAST_LANE_READINGS:
            fresh |= self._lines.find(self._spread)
        if self._known:
            self._fit_near(PassIndex({n: self._passes[n] for n in fresh}), is_thorough=True)
            for _ in range(_MAX_ROUNDS):
                if not self._learn():
                    break
                self._fit_near(self._indexed().value, is_thorough=False)
            self._spot_lines(before)
            self._follow_orphans(before)
        return self._changes_since(before)

    def untangle(self, numbers: Collection[int] | None = None) -> list[Target]:
        """Fit each cluster jointly, or those that hold these targets. Gives what `update` does.

        Call it when no more passes are due there: what it changes is not fitted again.
        """
        before = dict(self._roster)
        fitted = [t for t in self.targets if t.id not in self._recalled and not t.verdict]
        clusters = [
            [self._roster[member.id] for member in members]
            for members in debris.clusters(fitted, self._known.nav_sigma_m if self._known else 0.0)
            if numbers is None or any(member.id in numbers for member in members)
        ]
        work_through(clusters, Site.around, self._ask_untangling, self._take_bodies, self._spread)
        self._follow_orphans(before)
        return self._changes_since(before)

    def _ask_untangling(self, members: list[Located]) -> Job[list[Located] | None]:
        assert self._known is not None
        own = {member.target.id for member in members}
        # Its own fits may have blamed the navigation for a shape that is no dipole's.
        known = self._navigation_by([self._roster.slip_evidence(members)], self._known)
        site = Site.around(members)
        return self._job(site, _untangled, members, keeps=lambda t: t.id not in own, known=known)

    def _take_bodies(self, members: list[Located], bodies: list[Located] | None) -> None:
        for member in members if bodies else ():
            self._roster.drop(member.target.id)
        for body in (one for one in bodies or () if not self._lines.take_in(one.target)):
            number = self._roster.fresh_id() if body.target.id in self._roster else body.target.id
            self._roster.put(body._replace(target=replace(body.target, id=number)))
            self._roster.settled.add(number)

    def _fit_near(self, fresh: PassIndex, is_thorough: bool) -> None:
        first_new = self.next_id

        def is_due(search: Search) -> bool:
            return fresh.has_within(search.sensor_m, _NEAR_RANGES * search.range_m)

        self._refit(lambda found: is_due(found.search), is_thorough)
        anomalies = [c for c in self._anomalies if c.tries_left and is_due(c.search)]
        self._follow(sorted(anomalies, key=lambda anomaly: -anomaly.detection.score))
        # A target fitted before its neighbour was known has some of the neighbour's field in it.
        new = TargetIndex(target for target in self.targets if target.id >= first_new)

        def has_new_neighbour(found: Located) -> bool:
            search, ranges = found.search, 2 * _NEAR_RANGES
            near = new.near(box_round(search.abeam.point, ranges * search.range_m))
            return any(one.id > found.target.id and search.reaches(one, ranges) for one in near)

        if self.next_id > first_new:
            self._refit(has_new_neighbour, is_thorough=False)

    def _learn(self) -> bool:
        """Learn from what the targets leave. Gives whether they are worth fitting again."""
        known = self.surroundings
        assert known is not None
        self._fitted_with = self._fitted_with or known
        if is_due := self._unlearnt >= _RELEARN_SHARE * self._reading_count():
            known = learn_noise(known, self._passes, self._spread)
        self._known = self._navigation_by([self._roster.slip_evidence()], known)
        if differs(self._known, self._fitted_with):
            self._fitted_with = self._known
            return True
        self._unlearnt = 0 if is_due else self._unlearnt
        return False

    def _navigation_by(self, evidence: list[Floats], known: Surroundings) -> Surroundings:
        known = learn_navigation(known, evidence, self._settings.nav_sigma_m, self._altitude_m)
        return known._replace(lag_sigma_m=max(known.lag_sigma_m, self._settings.lag_sigma_m))

    def _changes_since(self, before: dict[int, Located]) -> list[Target]:
        changed = [self._drifted(f) for n, f in self._roster.items() if f is not before.get(n)]
        for found in changed:
            self._roster.put(found)
        dropped = [_rejected(old) for n, old in before.items() if n not in self._roster]
        return [found.target for found in changed] + dropped

    def _drifted(self, found: Located) -> Located:
        """With the drift that the navigation had when the target's closest pass was flown."""
        if not (rate_mps := self._settings.nav_drift_m_per_h / 3600):
            return found
        readings = Readings.joined(self._passes.values())
        time_s = readings.time_s[readings.nearest(found.target.dipole.position_m)[0]]
        drift_m = self._earlier_drift_m + rate_mps * float(time_s - self._start_s)
        return found._replace(target=replace(found.target, drift_m=drift_m))

    def _spot_lines(self, before: dict[int, Located]) -> None:
        def job(found: Located) -> Job[Trace | None]:
            def keeps(other: Target) -> bool:
                return other.status == "confirmed" or not found.search.reaches(other, _NEAR_RANGES)

            return self._job(Site.around([found]), spot_trace, found, keeps=keeps)

        jobs = [
            job(found)
            for number, found in self._roster.items()
            if found.target.status == "candidate" and number not in self._roster.settled
            if found is not before.get(number) and found.target.score > _PLAIN_SCORE
        ]
        if spots := [trace for trace in self._spread(jobs) if trace]:
            self._lines.spots += spots
            self._lines.find(self._spread)

    def _follow_orphans(self, before: dict[int, Located]) -> None:
        """A target that has gone over to a stronger neighbour leaves its own anomaly unlisted."""
        for old in (t for t, *_ in before.values() if t.kind == "dipole" and t.is_explained):
            for anomaly in self._anomalies.over(old):
                search, now = anomaly.search, self._roster.get(old.id)
                if anomaly.detection.score > _PLAIN_SCORE and not (
                    (now and search.is_over(now.target)) or self._roster.has_under(search)
                ):
                    anomaly.reopen()
                    self._follow([anomaly])

    def _reading_count(self) -> int:
        return sum(map(len, self._passes.values()))

    def _indexed(self) -> Shared[PassIndex]:
        self._index = self._index or Shared(PassIndex(self._passes))
        return self._index

    def _job(
        self,
        site: Site,
        work: Callable[..., Outcome],
        *arguments: object,
        keeps: Callable[[Target], bool] | None = None,
        known: Surroundings | None = None,
    ) -> Job[Outcome]:
        """`work` takes a locator first. `keeps` chooses the targets that it subtracts."""
        known = known or self._known
        assert known is not None
        others = filter(keeps, self._roster.index.near(site.box_m, known.faint_nt))
        known = known._replace(others=[*others], lines=[*self._lines])
        return partial(work_at, site, self._indexed(), self._settings, known, work, *arguments)

    def _refit(self, is_due: Callable[[Located], bool], is_thorough: bool) -> None:
        roster, asked = self._roster, dict[int, Located]()

        def ask(number: int) -> Job[Located] | None:
            before = roster.get(number)
            if before is None or not is_due(before) or not self._may_refit(before):
                return None
            self._recalled.discard(number)
            asked[number], (target, search) = before, before[:2]

            # A weaker candidate may be a second sighting of this target, so it is not subtracted.
            def keeps(other: Target) -> bool:
                return other is not target and (
                    other.status == "confirmed"
                    or other.score > target.score
                    or not search.reaches(other, _SIGHTING_RANGES)
                )

            site = Site.around([before])
            return self._job(site, Locator.locate, number, search, target, is_thorough, keeps=keeps)

        def take(number: int, found: Located) -> None:
            if (before := asked[number]) is not roster.get(number):
                return
            # If not, it was drawn to a stronger neighbour that has yet to get a target of its own.
            is_own = before.search.reaches(found.target, _SIGHTING_RANGES)
            if is_own or not before.target.is_explained:
                roster.drop(number)
                self._admit(found)

        numbers = [target.id for target in self.targets]
        work_through(numbers, lambda n: Site.around([roster[n]]), ask, take, self._spread)

    def _may_refit(self, found: Located) -> bool:
        target, needed = found.target, 2 if found.target.status == "confirmed" else 1
        return target.id not in self._roster.settled and (
            target.id not in self._recalled
            or self._anomalies.close_sightings(target, found.search) >= needed
        )

    def _follow(self, anomalies: list[Anomaly]) -> None:
        """Start a target at each, unless the targets so far or the noise account for it."""
        work_through(anomalies, _site, self._ask_about, self._take_inquiry, self._spread)

    def _ask_about(self, anomaly: Anomaly) -> Job[Inquiry] | None:
        seen = anomaly.detection
        if anomaly.explainers and anomaly.explainers <= self._roster.keys():
            return None
        if self._lines.own(seen):
            anomaly.reason = None
            return None
        return self._job(_site(anomaly), inquire, seen, anomaly.search)

    def _take_inquiry(self, anomaly: Anomaly, inquiry: Inquiry) -> None:
        search, found = anomaly.search, inquiry.found
        if inquiry.is_lost_in_rough:
            anomaly.reason = "geology"
        elif found:
            anomaly.tries_left, anomaly.reason = anomaly.tries_left - 1, None
            if found.target.is_explained or search.reaches(found.target, _SIGHTING_RANGES):
                self._admit(found._replace(target=replace(found.target, id=self.next_id)))
                self.next_id += self.next_id in self._roster
            else:
                self._dismiss(search, None if inquiry.score < _PLAIN_SCORE else "geology")
        elif inquiry.is_flank:
            near = (one.id for one in self._roster.reached(search, _NEAR_RANGES))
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
        near = self._roster.near(target.point, radius_m(target))
        if self._lines.take_in(target) or any(debris.is_part_of(target, one) for one in near):
            return None
        twins = [other for other in near if _coincide(other, target)]
        if not twins:
            self._roster.put(found)
        elif target.score > twins[0].score and self._roster.settled.isdisjoint(t.id for t in twins):
            # The better fit takes over, without the twin subtracted, under the older number.
            for twin in twins:
                self._roster.drop(twin.id)
            number = min(target.id, twins[0].id)
            job = self._job(Site.around([found]), Locator.locate, number, found.search, target)
            self._admit(job())
        return None

    def _dismiss(self, search: Search, reason: Reason | None, for_good: bool = False) -> None:
        """Put the detections there down to a reason, or else to the likeliest part of the noise."""
        assert self._known is not None
        for anomaly in self._anomalies.at(search):
            anomaly.reason = reason or likeliest_noise(self._known.noise, search.range_m)
            anomaly.tries_left *= not for_good


def _site(anomaly: Anomaly) -> Site:
    return Site.of(anomaly.search, anomaly.detection.score)


def _untangled(locator: Locator, members: list[Located]) -> list[Located] | None:
    return debris.untangle(members, locator)


def _coincide(first: Target, second: Target) -> bool:
    below_m = max(first.below_sensor_m, second.below_sensor_m)
    if not (first.mirror or second.mirror):
        return math.dist(first.point, second.point) < _SAME_PLACE_RANGES * below_m
    places = [filter(None, (target.point, target.mirror)) for target in (first, second)]
    apart_m = min(math.dist(*pair) for pair in itertools.product(*places))
    return apart_m < _SAME_PLACE_RANGES * below_m


def _rejected(found: Located) -> Target:
    return replace(found.target, status="rejected")
