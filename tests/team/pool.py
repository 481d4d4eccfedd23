"""A fleet with no helm, MOOSDB or magnetics, which flies an hour in a few seconds.

The behaviours, their messages and the modem's queue and packing are the shipped ones. The vehicle
is a point that turns as a REMUS does, and the sensor lists whatever it has passed near.
"""

import itertools
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from findfix.behaviors.cover import Cover, CoverConfig
from findfix.behaviors.fleet import Fleet, FleetConfig
from findfix.behaviors.reacquire import Reacquire, ReacquireConfig
from findfix.behaviors.transit import Transit, TransitConfig
from findfix.geo.geometry import Point, Polygon, direction, wrap_deg
from findfix.helm.envelope import Envelope
from findfix.helm.fence import fenced
from findfix.helm.navigation import Nav
from findfix.helm.utility import Planned, to_pieces
from findfix.launch.folder import find_mission
from findfix.magnetics.readings import Readings
from findfix.messages.fleet import decode_report, decode_share, encode_heard
from findfix.messages.magnetics import encode_profile
from findfix.messages.message import Fields, Message
from findfix.messages.pieces import Axis
from findfix.moos.mission_file import MissionFile
from findfix.team.mailbox import Mailbox
from findfix.team.packing import Carried
from findfix.team.reports import NO_WATER
from findfix.team.roll_call import RollCall

START_S = 1_767_225_600.0
CURRENT_MPS = Point(0.2, -0.1)
SHARED = {"FLEET_REPORT_LOCAL": "FLEET_REPORT", "FLEET_TARGET_LOCAL": "FLEET_TARGET"}
_COURSE = (Axis.parse("course:0:359:360"),)
_LEAST_RADIUS_M, _SEEN_M, _CLOSE_M = 6.5, 15.0, 5.0


def box(width_m, length_m):
    return Polygon.parse(f"0,0:{width_m},0:{width_m},{length_m}:0,{length_m}")


class Vehicle:
    def __init__(self, pool, number, berth, speed_mps):
        self.pool, self.number, self.name = pool, number, f"v{number}"
        self.at_m, self.heading_deg, self.speed_mps = complex(*berth), 90.0, 0.0
        self.is_dead = self.is_deaf = self.is_home = self.is_returning = False
        self.latest, self._mail, self._rows = {}, [], []
        self._passes, self._was_near, self._close = Counter(), {}, Counter()
        self._turn_dps = 0.0
        own = {"speed_mps": speed_mps, "altitude_m": 3.0}
        self._configs = {
            "survey": (Cover, CoverConfig(polygon=pool.area, **own)),
            "reacquire": (Reacquire, ReacquireConfig(turn_radius_m=7.5, **own)),
            "return": (Transit, TransitConfig(point=berth, speed_mps=2.0)),
        }
        if pool.count > 1:
            self._configs["fleet"] = Fleet, FleetConfig(vehicle=number, vehicles=pool.count)
        self.behaviors = {}
        self.restart()

    def restart(self):
        memories = {name: one.memory() for name, one in self.behaviors.items()}
        self.behaviors = {n: kind(n, own, self.post) for n, (kind, own) in self._configs.items()}
        self._running, self._readers = set(), defaultdict(list)
        for name, behavior in self.behaviors.items():
            for variable in behavior.subscribes:
                self._readers[variable.name].append(behavior)
            if memories.get(name) is not None:
                behavior.recall(memories[name])
        self.post("MAG_EARTH_FIELD", "46450,57.7,11")

    def post(self, variable, text):
        name = getattr(variable, "name", variable)
        self.latest[name] = text
        self._mail.append(Message(name, text, self.pool.now_s, "", self.name))
        if name in SHARED and not self.is_deaf:
            self.pool.link.send(self.number, name, text)
        elif name == "MAG_REACQUIRE":
            self.pool.visits[int(Fields(text)["id"])].append((self.number, Fields(text)["phase"]))

    def go_home(self):
        self.is_returning = True
        self.post("RETURN", "true")

    def step(self):
        nav = Nav(
            self.pool.now_s,
            *(self.at_m.real, self.at_m.imag, self.heading_deg, self.speed_mps, 17.0, 20.0),
            *(CURRENT_MPS, self.pool.envelope, self._turn_dps),
        )
        wanted_deg, speed_mps = self.heading_deg, 0.0
        if not self.is_dead:
            wanted_deg, speed_mps = self._helm(nav)
        most_deg = math.degrees(self.speed_mps / _LEAST_RADIUS_M)
        turn_deg = max(min(0.6 * wrap_deg(wanted_deg - self.heading_deg), most_deg), -most_deg)
        self.speed_mps += 0.3 * (speed_mps - self.speed_mps)
        way = complex(*direction(self.heading_deg + turn_deg / 2))
        self.at_m += self.speed_mps * way + complex(*CURRENT_MPS)
        self.heading_deg, self._turn_dps = (self.heading_deg + turn_deg) % 360, turn_deg
        if not (self.is_dead or self.is_home or "return" in self._running):
            self._sense(abs(turn_deg) < 3)

    def _run(self, name, nav, may_run):
        self._deliver()
        if (behavior := self.behaviors.get(name)) is None or behavior.finished:
            return None
        if not may_run or self.is_home:
            self._running.discard(name)
            behavior.standby(nav)
            return None
        if name not in self._running:
            self._running.add(name)
            behavior.resume(nav)
        return behavior.step(nav)

    def _deliver(self):
        mail, self._mail = self._mail, []
        for message in mail:
            for behavior in self._readers[message.name]:
                behavior.on_mail(message)

    def _helm(self, nav):
        """As the conditions and weights in the shipped behaviour file."""
        aside = self._run("fleet", nav, True)
        utility = self._run("reacquire", nav, not self.is_returning)
        utility = self._run("survey", nav, not (utility or self.is_returning)) or utility
        utility = utility or self._run("return", nav, True)
        self.is_home = self.behaviors["return"].finished
        if not utility:
            return self.heading_deg, 0.0
        course, speed = (max(curve.knots, key=lambda knot: knot[1])[0] for curve in utility[:2])
        if aside or (nav.envelope.zones and not isinstance(utility, Planned)):
            total = _values(utility[0], nav, isinstance(utility, Planned)) / 3
            course = float(np.argmax(total + (3 * _values(aside[0], nav, False) if aside else 0)))
        return course, speed

    def _sense(self, is_straight):
        here = self.at_m.real, self.at_m.imag
        if is_straight:
            self._rows.append([self.pool.now_s, *here, 17.0, 3.0, 46_000.0])
            self.pool.searched.append(here)
        if len(self._rows) >= 4 or (self._rows and not is_straight):
            self.post("MAG_PROFILE", encode_profile(1, Readings(np.array(self._rows)), False))
            self._rows = []
        aways_m = np.abs(self.pool.targets_m - self.at_m)
        for at in {*np.flatnonzero(aways_m < _SEEN_M).tolist(), *self._was_near}:
            if aways_m[at] < _SEEN_M:
                self._was_near[at] = min(self._was_near.get(at, _SEEN_M), aways_m[at])
            else:
                self._list(at, self._was_near.pop(at))

    def _list(self, at, least_m):
        """Two close passes meet Reacquire's goal."""
        self._passes[at] += 1
        self._close[at] += least_m < _CLOSE_M
        variance_m2, passes = 0.5 * 0.1 ** self._close[at], self._passes[at]
        place_m = self.pool.targets_m[at]
        self.post(
            "MAG_TARGET",
            f"id={at + 1},status={'confirmed' if passes > 1 else 'candidate'},x={place_m.real:.2f},"
            f"y={place_m.imag:.2f},depth=20,below=3,moment=1:9:15,passes={passes},misfit=0.1,"
            f"covariance={variance_m2}:0:0:0:{variance_m2}:0:0:0:1,score={20 * passes},course=0",
        )


def _values(curve, nav, is_planned):
    values = np.zeros(360)
    pieces = fenced(to_pieces((curve,), _COURSE), _COURSE, nav, is_planned)
    for first, last, slope, constant in pieces.rows.tolist():
        values[int(first) : int(last) + 1] = slope * np.arange(first, last + 1) + constant
    return values


class Radio:
    """All is heard at once, by way of the shore."""

    def __init__(self, blackout_s=(0, 0), has_shore=True):
        self.blackout_s, self.has_shore = blackout_s, has_shore

    def join(self, pool):
        self.pool, self._roll = pool, RollCall()

    @property
    def is_dark(self):
        return self.blackout_s[0] <= self.pool.elapsed_s < self.blackout_s[1]

    def send(self, _, name, text):
        for node in range(1, self.pool.count + 2) if not self.is_dark else ():
            self.deliver(node, SHARED.get(name, name), text)

    def deliver(self, node, name, text):
        if node <= self.pool.count and not self.pool.vehicles[node - 1].is_deaf:
            self.pool.vehicles[node - 1].post(name, text)
        elif node > self.pool.count and name == "FLEET_REPORT":
            self._roll.hear(decode_report(text), self.pool.now_s)

    def step(self):
        if self.has_shore and self.pool.elapsed_s % 10 == 0:
            echoes = self._roll.echoes(self.pool.now_s)
            self.send(self.pool.count + 1, "FLEET_HEARD", encode_heard(echoes))


class Modem(Radio):
    """mag_fleet_modem's lines and slots. Each listener loses each packet by its own chance."""

    def __init__(self, loss, blackout_s=(0, 0), has_shore=True):
        super().__init__(blackout_s, has_shore)
        self.loss, self._in_water = loss, (0, [])

    def join(self, pool):
        super().join(pool)
        block = MissionFile(find_mission("mag_fleet_modem") / "alpha.moos").block("pAcommsBridge")
        carried = [Carried.parse(line.value) for line in block.all("carry")[:3]]
        nodes = range(1, pool.count + 2)
        self._boxes = {n: Mailbox(n, nodes, carried, 64, True) for n in nodes}

    def send(self, node, name, text):
        self._boxes[node].add(name, text, self.pool.now_s)

    def step(self):
        super().step()
        pool, now_s = self.pool, self.pool.now_s
        turn, into_s = divmod(pool.elapsed_s, 9)
        out = {one.number for one in pool.vehicles if one.is_dead or one.is_deaf}
        out |= set() if self.has_shore else {pool.count + 1}
        sender = turn % len(self._boxes) + 1
        if into_s == 0:
            self._frames = [] if sender in out else self._boxes[sender].packet(3, now_s)
            self._boxes[sender].mark_sent(now_s)
        elif into_s == 6 and not self.is_dark:
            for node, mailbox in self._boxes.items():
                if node not in {sender, *out} and pool.rng.random() >= self.loss:
                    for frame in self._frames:
                        for name, text in mailbox.receive(frame, now_s):
                            self.deliver(node, name, text)


@dataclass
class Pool:
    """The berths lie 50 m apart, east and west of `launch`."""

    area: Polygon
    count: int
    link: Radio = field(default_factory=Radio)
    seed: int = 1
    targets: object = 0
    """How many to scatter, or their places."""
    launch: Point | None = None
    envelope: Envelope = field(default_factory=Envelope)
    speeds_mps: tuple = ()

    def __post_init__(self):
        self.rng, self.elapsed_s = np.random.default_rng(self.seed), 0
        corners_m = np.array(self.area.corners)
        low_m, high_m = corners_m.min(axis=0), corners_m.max(axis=0)
        places_m = self.targets
        if isinstance(places_m, int):
            places_m = self.rng.uniform(low_m, high_m, (50 * places_m, 2))
            is_wet = self.envelope.room_m(places_m @ [1, 1j]) > 10
            places_m = places_m[self.area.holds(*places_m.T) & is_wet][: self.targets]
        self.targets_m = np.reshape(places_m, (-1, 2)) @ [1, 1j]
        self.searched, self.visits = [], defaultdict(list)
        self.closest_m, self.closest_s = math.inf, 0
        self.overlaps = 0
        """For how many seconds two living vehicles have held water less than 10 m apart."""
        self.link.join(self)
        east_m, north_m = self.launch or ((low_m[0] + high_m[0]) / 2, low_m[1] - 70)
        berths = [
            Point(east_m + 50 * (n - (self.count - 1) / 2), north_m) for n in range(self.count)
        ]
        speeds_mps = self.speeds_mps or [1.5] * self.count
        self.vehicles = [
            Vehicle(self, n, *own) for n, own in enumerate(zip(berths, speeds_mps, strict=True), 1)
        ]

    @property
    def now_s(self):
        return START_S + self.elapsed_s

    def fly(self, until_s=100_000):
        """Until all that live are home. A dead vehicle is at the surface, and is not avoided."""
        while self.elapsed_s < until_s and not all(v.is_home or v.is_dead for v in self.vehicles):
            self.link.step()
            for vehicle in self.vehicles:
                vehicle.step()
            places_m = [vehicle.at_m for vehicle in self.vehicles if not vehicle.is_dead]
            for at, place_m in enumerate(places_m):
                for other_m in places_m[:at]:
                    if abs(place_m - other_m) < self.closest_m:
                        self.closest_m, self.closest_s = abs(place_m - other_m), self.elapsed_s
            if self.count > 1 and self.elapsed_s % 2 == 0:
                shares = (
                    decode_share(v.latest["FLEET_SHARE"]) for v in self.vehicles if not v.is_dead
                )
                bands = [share.water for share in shares if share.water != NO_WATER]
                self.overlaps += 2 * any(a[1] + 10 > b[0] for a, b in itertools.pairwise(bands))
            self.elapsed_s += 1
        return self

    def searched_share(self):
        """Of the water with room to turn in, what lies within 15 m of a true, straight track."""
        corners_m = np.array(self.area.corners)
        axes_m = map(np.arange, corners_m.min(axis=0) + 1, corners_m.max(axis=0), (4, 4))
        east_m, north_m = (grid.ravel() for grid in np.meshgrid(*axes_m))
        wanted = self.area.holds(east_m, north_m) & (
            self.envelope.room_m(east_m + 1j * north_m) > 20
        )
        aways_m, _ = KDTree(self.searched).query(np.column_stack([east_m, north_m])[wanted])
        return float(np.mean(aways_m <= _SEEN_M))

    def visitors(self):
        """For each target, how many vehicles have flown passes over it."""
        return [
            len({vehicle for vehicle, phase in self.visits[at + 1] if phase == "find"})
            for at in range(len(self.targets_m))
        ]

    def pinned(self):
        return sum("done" in dict(map(reversed, own)) for own in self.visits.values())
