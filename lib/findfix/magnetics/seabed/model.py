"""The model of the seabed as its users see it: passes and detections in, a list of targets out."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.limit_map import Tile
from findfix.magnetics.passes import PassPart
from findfix.magnetics.results import Detection, Outcome, Reason, Rejection, Target, Verdict
from findfix.magnetics.seabed import learning, moving, rows
from findfix.magnetics.seabed.agenda import Agenda
from findfix.magnetics.seabed.anomalies import Anomaly
from findfix.magnetics.seabed.coverage import Coverage
from findfix.magnetics.seabed.ground import Ground, Source
from findfix.magnetics.seabed.patch import Area
from findfix.magnetics.seabed.record import Record
from findfix.magnetics.seabed.settings import FitSettings, Surroundings
from findfix.magnetics.seabed.visits import Site
from findfix.magnetics.track.facts import Fix, Jump
from findfix.magnetics.track.model import Track
from findfix.numerics.jobs import Spread, one_by_one

# Gaussian noise never reaches this score.
_PLAIN_SCORE = 10.0
# So many passes, its own among them, must go by a candidate before it is dropped.
_FIND_PASSES = 3
# A row is listed anew once the track has moved it this far, or changed its error by this share.
_NOTABLE_MOVE_M, _NOTABLE_SHARE = 0.05, 0.05


class Seabed:
    """Give passes and detections as they come and call `update` after each, or give them all."""

    def __init__(
        self,
        settings: FitSettings,
        earth: EarthField,
        max_readings: int | None = None,
        spread: Spread = one_by_one,
        detecting: DetectorSettings | None = None,
    ) -> None:
        """Past `max_readings`, the oldest passes are forgotten; their targets stay.

        Patches that are far apart go to `spread` together. `detecting` is the detector's own.
        """
        self._settings, self._earth, self._spread = settings, earth, spread
        self.detecting = detecting or DetectorSettings()
        self._record, self._ground = Record(max_readings), Ground()
        self._agenda: Agenda | None = None
        self._finished: list[int] = []
        self._large: dict[int, Target] = {}
        """The rows that are not dipoles."""
        self._kept: set[int] = set()
        """Those of them that stand as they are: from an earlier run, or with a verdict."""
        self._dipoles: dict[int, Target] = {}
        self._heaped: set[int] = set()
        """The dipoles that are listed as parts of a larger row."""
        self._crowded: list[Target] = []
        """The bodies that are listed as parts of a field."""
        self._dismissed: dict[int, Reason] = {}
        """Candidates that were looked for and not found. Only a second pass lists one again."""
        self._listed: dict[int, Target] = {}
        self.is_at_rest = True
        """Whether the last `update` left nothing to do."""

    @property
    def next_id(self) -> int:
        return self._ground.next_id

    @property
    def targets(self) -> list[Target]:
        """Best score first."""
        return sorted(self._listed.values(), key=lambda one: -one.score)

    @property
    def track(self) -> Track:
        """Its corrections are those that the targets have had."""
        return self._record.track

    @property
    def surroundings(self) -> Surroundings | None:
        """The noise and navigation error as learnt; None before the first pass."""
        return self._agenda.known if self._agenda else None

    @property
    def rejections(self) -> list[Rejection]:
        """The anomalies that no row accounts for, and why each is none."""
        return [
            Rejection(one.point, cast(Reason, one.explained_by), one.size_nt)
            for one in self.outcomes()
            if isinstance(one.explained_by, str)
        ]

    def outcomes(self) -> Iterator[Outcome]:
        """What has become of each anomaly that the model has looked at."""
        if not self._agenda:
            return
        anomalies, of_seabed = self._agenda.anomalies, defaultdict(list)
        for one in (one for one in anomalies if one.is_of_seabed):
            of_seabed[one.pass_id].append(one)
        for one in anomalies:
            is_gone = one.is_leftover and one.score < self._agenda.known.threshold
            if one.cause and not is_gone:
                where = one.pass_id, one.point, one.range_m, one.size_nt
                main = next(filter(one.is_mostly, of_seabed[one.pass_id]), one)
                yield Outcome(*where, self._explanation(main), main.cause == "spell")

    def site(self, area: Area) -> Site:
        """The readings there, with every source held fixed. There must have been a pass."""
        assert self._agenda is not None
        return self._ground.site(area, self._record, self._agenda.known, [])

    def coverage(self, cell_m: float) -> Coverage:
        """A map of the detection limit, for `refresh_coverage` to keep up."""
        return Coverage(self._record, self._ground, cell_m)

    def refresh_coverage(self, coverage: Coverage) -> Iterator[Tile | None]:
        """Call it with the model at rest. Each step is short, and may give a tile that is new."""
        if self._agenda:
            yield from coverage.refresh(self._agenda.known, self.detecting)

    def revise(self, settings: FitSettings, earth: EarthField) -> None:
        """For the fits from now on."""
        self._settings, self._earth = settings, earth
        if self._agenda:
            self._agenda.known = self._agenda.known._replace(settings=settings, earth=earth)

    def retune(self, detecting: DetectorSettings) -> None:
        """The model's own scans keep to the detector's ranges and noise floor."""
        self.detecting = detecting
        if self._agenda:
            self._agenda.detecting = detecting

    def recall(self, next_id: int, targets: list[Target], has_passes: bool = False) -> None:
        """Take up an earlier run's targets. Only passes that go close by them refit them.

        If the model `has_passes`, all that the run had, a cable or a field must be found again.
        """
        self._ground.next_id = max(self.next_id, next_id)
        # They are on the ground already, so the passes must be put there first.
        self._correct_track()
        for target in targets:
            self._listed[target.id] = target
            if target.kind == "dipole":
                self._dipoles[target.id] = target
                aside_m = math.dist(target.point, target.mirror or target.point) / 2
                range_m = math.hypot(target.below_sensor_m, aside_m)
                self._ground.put(Source(target, range_m, is_orphan=True))
            else:
                self._large[target.id] = target
                if target.verdict or target.kind == "extended" or not has_passes:
                    self._kept.add(target.id)
                    self._ground.bodies += rows.bodies_of(target)

    def decide(self, number: int, verdict: Verdict) -> Target:
        """With a verdict it is not fitted again. A rejected one still explains its anomaly."""
        target = self._listed[number] = replace(self._listed[number], verdict=verdict)
        if source := self._ground.sources.get(number):
            self._dipoles[number] = replace(source.target, verdict=verdict)
            self._ground.put(replace(source, target=self._dipoles[number]))
        else:
            self._large[number] = replace(self._large[number], verdict=verdict)
            self._kept.add(number)
        return target

    def add_pass(self, part: PassPart) -> None:
        forgotten = self._record.add(part)
        self.is_at_rest &= not self.track.is_stale
        if part.ended and part.pass_id in self._record.passes:
            self._finished.append(part.pass_id)
            self.is_at_rest = False
        for source in self._ground.sources.values() if forgotten else ():
            source.is_orphan |= not source.target.slips_m.keys().isdisjoint(forgotten)
        if forgotten and (agenda := self._agenda):
            agenda.anomalies = [one for one in agenda.anomalies if one.pass_id not in forgotten]

    def add_fix(self, fix: Fix) -> None:
        self.track.add_fix(fix)
        self.is_at_rest = False

    def add_jump(self, jump: Jump) -> None:
        self.track.add_jump(jump)
        self.is_at_rest = False

    def add_detection(self, detection: Detection) -> None:
        readings = self._record.passes.get(detection.pass_id)
        if readings is None or len(readings) < MIN_SAMPLES:
            raise ValueError(f"there are no readings of pass {detection.pass_id}")
        agenda = self._agenda
        if not agenda or abs(agenda.known.noise.spacing_m / detection.noise.spacing_m - 1) > 0.02:
            agenda = self._begin(Surroundings(self._earth, detection.noise, self._settings))
        agenda.known = agenda.known._replace(threshold=detection.threshold)
        anomaly = Anomaly.of(detection, self._record.steady(detection.pass_id))
        anomaly.follow(readings)
        agenda.add(anomaly)
        self.is_at_rest = False

    def reject(self, number: int) -> list[Target]:
        """Drop a candidate that was looked for and not found. Gives it, marked as rejected.

        If the readings of those passes never came, it is given as it stands.
        """
        source = self._ground.sources.get(number)
        if (
            source is None
            or source.target.passes > 1
            or source.target.verdict
            or number not in self._listed
        ):
            return []
        if len(self._record.passes_by(source.area.middle_m, 2.5 * source.range_m)) < _FIND_PASSES:
            return [self._listed[number]]
        self._dismissed[number] = "platform" if source.target.score > _PLAIN_SCORE else "noise"
        return self._relist()

    def update(self, most_steps: int | None = None) -> list[Target]:
        """Work on what has been added. Gives the targets that are new, changed or rejected.

        With `most_steps`, it stops after so many, and the next call goes on from there.
        """
        passes = self._record.passes
        finished, self._finished = [one for one in self._finished if one in passes], []
        if finished and not self._agenda:
            floor_nt = self.detecting.noise_floor_nt
            noise = learning.first_noise([passes[number] for number in finished], floor_nt)
            self._begin(Surroundings(self._earth, noise, self._settings))
        if not (agenda := self._agenda):
            self._correct_track()
            self.is_at_rest = True
            return []
        for number in finished:
            agenda.note(number, passes[number])
        for _ in itertools.count() if most_steps is None else range(most_steps):
            self.is_at_rest = not agenda.work(self._spread, most_steps and 1)
            if self.is_at_rest:
                break
        return self._relist()

    def _correct_track(self) -> None:
        if self._agenda:
            self._agenda.correct_track()
            self._follow_moves()
        else:
            self._record.correct([], self._settings.nav_sigma_m, self._settings.nav_drift_m_per_h)

    def _follow_moves(self) -> None:
        while self._agenda and self._agenda.moves:
            move = self._agenda.moves.pop(0)
            self._large = {n: moving.moved_row(one, move) for n, one in self._large.items()}

    def _begin(self, known: Surroundings) -> Agenda:
        altitude_m = learning.altitude_m(list(self._record.passes.values()))
        known = learning.learn_navigation(known, [], altitude_m)
        self._agenda = Agenda(self._record, self._ground, known, self.detecting)
        return self._agenda

    def _is_clutter(self, anomaly: Anomaly) -> bool:
        is_over = (rows.covers(one, anomaly.sensor_m, anomaly.range_m) for one in self._crowded)
        return anomaly.cause == "clutter" or (anomaly.cause == "source" and any(is_over))

    def _explanation(self, anomaly: Anomaly) -> int | str:
        large = self._large.values()
        if self._is_clutter(anomaly):
            fields = (one for one in large if one.kind == "field")
            return next((one.id for one in fields if rows.covers(one, anomaly.sensor_m)), "geology")
        if anomaly.cause != "source":
            return "noise" if anomaly.cause == "spell" else str(anomaly.cause)
        fields_nt = {one.id: rows.field_nt(one, anomaly.sensor_m) for one in large}
        dipole = self._ground.dipoles.strongest_at(anomaly.sensor_m)
        if dipole and dipole.id not in self._heaped:
            fields_nt[dipole.id] = rows.field_nt(dipole, anomaly.sensor_m)
        if not any(fields_nt.values()):
            return "noise"
        number = max(fields_nt, key=fields_nt.__getitem__)
        return number if number in self._listed else self._dismissed.get(number, "noise")

    def _relist(self) -> list[Target]:
        self._follow_moves()
        self._dipoles = {
            number: source.target
            for number, source in self._ground.sources.items()
            if number not in self._dismissed or source.target.passes > 1
        }
        if self.is_at_rest:
            self._renew_large()
        standing = {
            n: one for n, one in self._dipoles.items() if n not in self._heaped
        } | self._large
        before = self._listed
        self._listed = listed = {n: self._as_listed(one) for n, one in standing.items()}
        changed = [one for number, one in listed.items() if one is not before.get(number)]
        gone = [replace(one, status="rejected") for n, one in before.items() if n not in listed]
        return changed + gone

    def _renew_large(self) -> None:
        """A row keeps the id of an earlier one of its sort on the same ground."""
        assert self._agenda is not None
        agenda, old = self._agenda, self._large
        fitted = [one for one in self._ground.bodies if one.score]
        new = [rows.body_row(one) for one in rows.joined_bodies(fitted)]
        heaps = list(rows.heaps([one for one in self._dipoles.values() if not one.verdict]))
        self._heaped = {one.id for heap in heaps for one in heap} | self._ground.tails()
        for number, dipole in self._dipoles.items():
            if any(rows.may_be_part(dipole, body) for body in new):
                self._heaped.add(number)
        self._crowded = rows.crowded(new)
        new = [one for one in new if not any(one is it for it in self._crowded)]
        new += map(rows.heap_row, heaps)
        clutter = list(filter(self._is_clutter, agenda.anomalies))
        below_m = agenda.altitude_m + self._settings.burial_m
        new += [
            rows.field_row(one, below_m) for one in rows.fields(clutter, agenda.known.threshold)
        ]
        self._large = {number: old[number] for number in self._kept}
        for target in new:
            same = [one for one in old.values() if rows.overlap(one, target)]
            same.sort(key=lambda one: (not one.verdict, math.dist(one.point, target.point)))
            same = [one for one in same if one.id in self._kept or one.id not in self._large]
            earlier = next(iter(same), None)
            if earlier and (earlier.verdict or rows.is_unchanged(earlier, target)):
                self._large[earlier.id] = earlier
            else:
                number = earlier.id if earlier else self._ground.fresh_id()
                self._large[number] = replace(target, id=number)
                self._kept.discard(number)

    def _as_listed(self, target: Target) -> Target:
        """With the track's error. It stays as it was listed until there is news of it."""
        before = self._listed.get(target.id)
        is_same_fit = before and before.dipole.moment_am2 is target.dipole.moment_am2
        if before and is_same_fit and not self.is_at_rest:
            return before
        # One from an earlier run keeps its own error, until it is fitted again.
        drift_m = target.drift_m or self.track.sigma_near_m(target.dipole.position_m)
        if (
            before
            and is_same_fit
            and math.dist(before.point, target.point) <= _NOTABLE_MOVE_M
            and abs(drift_m - before.drift_m) <= _NOTABLE_SHARE * before.position_sigma_m
        ):
            return before
        return replace(target, drift_m=drift_m)
