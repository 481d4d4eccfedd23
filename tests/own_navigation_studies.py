"""pPhaseNav and pUsblNav on each source of motion, for the table in docs/own_navigation.md.

    python -m tests.own_navigation_studies [SEEDS] [CASE ...]

A six-degree-of-freedom REMUS flies lanes in a current. `Drivers` stands for a user's own programs.
"""

import cmath
import math
import sys
import tempfile
from collections import ChainMap
from pathlib import Path

import numpy as np

from findfix.messages.health import Health
from findfix.messages.message import Message
from findfix.messages.tracking import TrackReport
from findfix.moos.registry import APPS
from findfix.navigation.remus import body_to_world
from findfix.navigation.usbl import InstrumentSettings
from findfix.numerics.arrays import CHI_SQUARE_95, interpolate_rows
from findfix.sim.messages import TrueVehicle
from tests.harness import Bench

BEACON_M = np.array([200.0, 60.0, 3.0])
BEACON = "beacon = name=buoy,x=200,y=60,depth=3,id=2"
HEADINGS_DEG = (0, 90, 180, 90, 0, 270, 180, 270)
LEGS_S = (100, 30) * 4
OWN_SENSORS = """
input = heading=COMPASS_HDG,north=magnetic,declination=11
input = forward=DVL_VX,starboard=-DVL_VY,units=mm/s,valid=DVL_LOCK
"""
MOTIONS = {
    "stock": "source = stock\nsource_prefix = DR",
    "followed": "source = stock\nsource_prefix = DR\ninput = x=INS_X,y=INS_Y,follow_below=0.5",
    "dvl": "source = stock\nsource_prefix = DR" + OWN_SENSORS,
    "recon": "source = recon",
    "recon_deep": "source = recon",
}
ACOUSTICS = {
    "two_way": ("pPhaseNav", BEACON),
    "one_way": ("pPhaseNav", BEACON),
    "two_beacons": ("pPhaseNav", f"{BEACON}\nbeacon = name=second,x=-60,y=200,depth=3,id=3"),
    "variable": ("pPhaseNav", f"{BEACON}\ninput = round_trip=PING_MS,units=ms,turnaround=0.05"),
    "array": ("pUsblNav", ""),
    "bearing": (
        "pUsblNav",
        "transponder = 200,60\ntransponder_depth_m = 3\ninput = range=USBL:r,bearing=USBL:az",
    ),
}
CASES = [
    *(f"{motion}/two_way" for motion in MOTIONS),
    *("stock/one_way", "stock/variable", "recon/one_way", "dvl/two_beacons"),
    *("stock/array", "dvl/array", "recon/array", "stock/bearing"),
]


class Drivers:
    """Posts what a front seat, a compass, a DVL and an acoustic head would, with their errors."""

    def __init__(self, bench, rng, start_error_m, sound_mps, acoustics):
        self.truth, self.silent = [], set()
        self._bench, self._rng, self._acoustics = bench, rng, acoustics
        self._start_error_m, self._sound_mps = start_error_m, sound_mps
        self._bias_deg, self._array_deg = rng.normal(0, [1.5, 0.7])
        self._deviation_rad = rng.uniform(0, math.tau)
        self._log_scale, self._dvl_scale = rng.normal(1, [0.03, 0.004])
        self._reckoned_m = self._aided_m = None
        bench.run.databases["test"].subscribe("SIM_VEHICLE", self._hear)

    def _post(self, time_s, **values):
        database = self._bench.run.databases["test"]
        for name, value in values.items():
            if name not in self.silent:
                value = value if isinstance(value, str) else float(value)
                database.post(Message(name, value, time_s, "iDriver", "test"))

    def _hear(self, message):
        true, time_s, rng = TrueVehicle.decode(message.text), message.time_s, self._rng
        tick, place_m = len(self.truth), complex(true.east_m, true.north_m)
        self.truth.append((time_s, true.east_m, true.north_m))
        self._post(time_s, SIM_VEHICLE_1=message.text)
        heading_rad = math.radians(true.heading_deg)
        error_deg = self._bias_deg + 0.5 * math.sin(heading_rad + self._deviation_rad)
        compass_deg = true.heading_deg + error_deg + rng.normal(0, 0.3)
        speed_mps = self._log_scale * self._bench.apps["uSimRemus"]._seat.vehicle.speed_mps
        ground_mps = complex(true.east_mps, true.north_mps)
        if tick == 0:
            self._reckoned_m = self._aided_m = place_m + self._start_error_m
        elif tick == 2000:
            # A fix, such as from GPS, moves the front seat's position.
            self._reckoned_m, self._aided_m = place_m, self._aided_m + 12 - 9j
        self._reckoned_m += 0.2j * speed_mps * cmath.exp(-1j * math.radians(compass_deg))
        self._aided_m += 0.2 * self._dvl_scale * ground_mps / cmath.rect(1, math.radians(error_deg))
        self._post(
            time_s,
            DR_X=self._reckoned_m.real,
            DR_Y=self._reckoned_m.imag,
            INS_X=self._aided_m.real,
            INS_Y=self._aided_m.imag,
            DR_HEADING=compass_deg % 360,
            DR_SPEED=round(speed_mps + rng.normal(0, 0.02), 2),
            DR_DEPTH=true.depth_m + rng.normal(0, 0.03),
            DR_PITCH=math.radians(true.pitch_deg),
            DR_ROLL=math.radians(true.roll_deg),
        )
        if tick % 2:
            # The bench's grid is UTM, whose north is 0.14 degrees west of true here.
            self._post(time_s, COMPASS_HDG=(compass_deg - 0.14 - 11 + 180) % 360 - 180)
        if tick % 4 == 1:
            self._post_dvl(time_s, tick / 5, ground_mps / (1j * cmath.exp(-1j * heading_rad)))
        if tick % (50 if self._acoustics == "variable" else 10) == 7 and rng.random() > 0.1:
            self._post_ping(time_s, true)

    def _post_dvl(self, time_s, since_s, body_mps):
        """Its second axis is to port. It locks late, misses pings, and is out for two minutes."""
        rng = self._rng
        has_lock = since_s > 40 and not 450 < since_s < 570 and rng.random() > 0.1
        noise_mps = complex(*rng.normal(0, 0.5 if rng.random() < 0.01 else 0.015, 2))
        read = 1000 * (self._dvl_scale * body_mps + noise_mps) if has_lock else 0j
        self._post(time_s, DVL_LOCK=float(has_lock), DVL_VX=read.real, DVL_VY=read.imag)

    def _post_ping(self, time_s, true):
        rng, toward_m = self._rng, BEACON_M - true[:3]
        error_m = rng.normal(0, 0.2) + rng.uniform(2, 30) * (rng.random() < 0.03)
        travel_s = (np.linalg.norm(toward_m) + error_m) / self._sound_mps
        heading_deg = true.heading_deg + self._array_deg
        if self._acoustics == "variable":
            self._post(time_s + 0.3, PING_MS=1000 * (2 * travel_s + 0.05))
        elif self._acoustics == "bearing":
            bearing_deg = math.degrees(math.atan2(*toward_m[:2])) - heading_deg + rng.normal(0, 2)
            self._post(time_s, USBL=f"r={1500 * travel_s:.2f},az={bearing_deg % 360:.1f}")
        elif self._acoustics == "array":
            turn = body_to_world(*np.radians([true.roll_deg, true.pitch_deg, heading_deg]))
            arms_m = np.array(InstrumentSettings().receiver) @ turn.T
            ranges_m = np.linalg.norm(toward_m - arms_m, axis=1) + error_m
            times = ":".join(f"{t:.7f}" for t in rng.normal(ranges_m / self._sound_mps, 1.5e-6))
            self._post(time_s, USBL_ARRIVALS=f"x=200,y=60,depth=3,times={times}")


class Trial(Bench):
    def __init__(self, folder, case, seed=1, lines=""):
        motion, acoustics = case.split("/")
        rng = np.random.default_rng(seed)
        current_mps = cmath.rect(0.3, rng.uniform(0, math.tau))
        start_error_m, sound_mps = complex(*rng.uniform(-3, 3, 2)), rng.normal(1500, 4)
        self.app, own = ACOUSTICS[acoustics]
        if motion.startswith("recon"):
            # uSimRemus knows exactly where it starts, and a vehicle does not.
            own += f"\nstart = {start_error_m.real},{start_error_m.imag}"
        blocks = {
            "uSimRemus": f"""seed = {seed}\ngrid = utm\nmodel = prestero\ncurrent_wander_mps = 0.05
                current_mps = {current_mps.real},{current_mps.imag}\ncompass_bias_deg = 1.5
                compass_deviation_deg = 0.35\ncompass_wander_deg = 0.1\ndvl_scale_sigma = 0.004
                seabed_depth_m = {200 if motion == "recon_deep" else 20}""",
            "pRemusRecon": "grid = utm\npost_position = false",
            self.app: f"""seed = {seed}\nprefix = NAV\nstart_half_width_m = 3\nAppTick = 1
                {MOTIONS[motion]}\n{own}\n{lines}""",
        }
        if acoustics in ("one_way", "two_way", "two_beacons"):
            east_m, north_m = rng.normal(BEACON_M[:2], 0.1)
            blocks["uSimModem"] = f"""seed = {seed}\nsound_speed_mps = {sound_mps}
                timing_sigma_s = 0.00015\nmodem = id=1,link=tcp:127.0.0.1:7001
                modem = id=2,link=tcp:127.0.0.1:7002,x={east_m},y={north_m},depth=3
                modem = id=3,link=tcp:127.0.0.1:7003,x=-60.1,y=200.1,depth=3"""
            bridge = "modem_id = {0}\nmodem = tcp:127.0.0.1:700{0}\nstate_file = {0}.json\n{1}"
            pings = {"one_way": "", "two_way": "ping = 2", "two_beacons": "ping = 2\nping = 3"}
            blocks["pAcommsBridge"] = bridge.format(1, pings[acoustics])
            if acoustics == "one_way":
                blocks["pBuoy"] = bridge.format(2, "is_beacon = true")
        super().__init__(folder, blocks, apps=ChainMap({"pBuoy": APPS["pAcommsBridge"]}, APPS))
        self.drivers = Drivers(self, rng, start_error_m, sound_mps, acoustics)

    def fly(self, duration_s):
        for _ in range(duration_s):
            leg = np.searchsorted(np.cumsum(LEGS_S), self.run.elapsed_s % sum(LEGS_S))
            self.poke("IVPHELM_STATE", "DRIVE")
            self.poke("IVPHELM_ALLSTOP", "clear")
            self.poke("DESIRED_HEADING", float(HEADINGS_DEG[leg]))
            self.poke("DESIRED_SPEED", 1.5)
            self.poke("DESIRED_DEPTH", 10.0)
            self.advance(1)
        return self

    @property
    def health(self):
        return [
            one for one in map(Health.decode, self.values("APP_HEALTH")) if one.name == self.app
        ][-1]

    def scores(self):
        """For each fix: its error, its stated RMS error, and the error's normalised square."""
        fixes = [TrackReport.decode(text) for text in self.values("NAV_FIX")]
        true_m = interpolate_rows(np.array([f.time_s for f in fixes]), np.array(self.drivers.truth))
        errors_m = np.array([fix[2:4] for fix in fixes]) - true_m
        covariances = np.array([fix.covariance_m2 for fix in fixes])
        squares = np.einsum("ni,nij,nj->n", errors_m, np.linalg.inv(covariances), errors_m)
        return np.hypot(*errors_m.T), np.sqrt(np.trace(covariances, axis1=1, axis2=2)), squares


def study(case, seeds, duration_s=1000):
    """Median and worst RMS error in the second half, the median stated, share inside and NEES."""
    rows = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            errors_m, stated_m, squares = Trial(Path(folder), case, seed).fly(duration_s).scores()
        late = slice(len(errors_m) // 2, None)
        rms_m = np.sqrt([np.mean(errors_m[late] ** 2), np.mean(stated_m[late] ** 2)])
        rows.append((*rms_m, np.mean(squares <= CHI_SQUARE_95), np.mean(squares) / 2))
    errors_m, stated_m, inside, nees = np.array(rows).T
    return np.median(errors_m), errors_m.max(), np.median(stated_m), inside.mean(), nees.mean()


if __name__ == "__main__":
    seeds = range(1, 1 + int(sys.argv[1] if sys.argv[1:] else 12))
    print("| Case | Median error | Worst | Stated | Inside 95% | NEES |")
    for case in sys.argv[2:] or CASES:
        row = "| {} | {:.1f} m | {:.1f} m | {:.1f} m | {:.1%} | {:.2f} |"
        print(row.format(case, *study(case, seeds)), flush=True)
