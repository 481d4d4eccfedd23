"""How long pMagClassify takes to carry on from the record of a large site, and its memory.

python -m tests.record_studies [SIDE_M]
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from findfix.files.record import Search, journal_line, open_record
from findfix.files.saved_state import SavedState
from findfix.magnetics.readings import Readings
from findfix.messages.magnetics import decode_targets, encode_profile, encode_targets
from tests.harness import Bench
from tests.magnetics.test_site_list import target
from tests.synthetic import EARTH, power_law_noise

LANES_M, SPACING_M, SPEED_MPS, TARGETS_A_KM2, PASSES_A_DIVE = 24.0, 0.4, 1.5, 60, 25


def write_record(folder, side_m):
    """Lanes, and two close passes over each target, in a line a second. Gives the targets."""
    rng = np.random.default_rng(0)
    places_m = rng.uniform(20, side_m - 20, (round(TARGETS_A_KM2 * side_m**2 / 1e6), 2))
    targets = [target(number, *place_m) for number, place_m in enumerate(places_m, 1)]
    legs = []
    for lane, east_m in enumerate(np.arange(LANES_M / 2, side_m, LANES_M)):
        legs.append((east_m + 1j * side_m * (lane % 2), (-1) ** lane * 1j, side_m))
        for place in (complex(*one) for one in places_m if abs(one[0] - east_m) <= LANES_M / 2):
            legs += [(place - 20 * way + 1j * way, way, 40) for way in (1, 1j)]
    record = open_record(folder / "logs", "test", Search("", (32.867, -117.265), "tmerc", None), 0)
    with (record.folder / "pMagDetect.journal").open("wb") as file:
        for number, (start, way, length_m) in enumerate(legs, 1):
            along_m = np.arange(0, length_m, SPACING_M)
            places = start + way * along_m
            position_m = np.column_stack([places.real, places.imag, 0 * along_m])
            field_nt = EARTH.total_nt + power_law_noise(rng, len(along_m), 1, 0.04)
            field_nt += sum(one.dipole.anomaly_nt(position_m, EARTH) for one in targets)
            time_s = 1e9 + 400 * number + along_m / SPEED_MPS / 2
            rows = np.column_stack([time_s, position_m, 3 + 0 * along_m, field_nt])
            parts = np.array_split(rows, len(rows) // 4)
            for part in parts:
                dive = 1 + number // PASSES_A_DIVE
                text = encode_profile(number, Readings(part), part is parts[-1], dive=dive)
                file.write(journal_line(f"MAG_PROFILE {text}"))
    listed = encode_targets(len(targets) + 1, targets, EARTH)
    state = {"targets": listed, "restricted": [], "judged": len(legs)}
    SavedState(record.folder / "pMagClassify.json").save(state)
    return targets


def main(side_m=1000.0):
    with tempfile.TemporaryDirectory() as scratch:
        targets = write_record(Path(scratch), side_m)
        size = sum(path.stat().st_size for path in Path(scratch).rglob("*.journal"))
        print(f"{len(targets)} targets, and a journal of {size / 1e6:.1f} MB")
        bench = Bench(Path(scratch), {"pMagClassify": f"earth_field = {EARTH}"})
        app, steps_s = bench.apps["pMagClassify"], []
        for stage, is_over in (
            ("The passes are read", lambda: app._backlog is None),
            ("The model is at rest", lambda: app._seabed.is_at_rest),
            ("The map is whole", lambda: "until" in (bench.latest("MAG_COVERAGE") or "")),
        ):
            while not is_over():
                began_s = time.process_time()
                bench.advance(1 / app.config.app_tick)
                steps_s.append(time.process_time() - began_s)
            real_s = np.clip(steps_s, 1 / app.config.app_tick, None).sum()
            cpu = f"{sum(steps_s):.0f} s of CPU, and {max(steps_s):.1f} s for the longest step"
            print(f"{stage} after {real_s:.0f} s, with {cpu}", flush=True)
        ids = {one.id for one in decode_targets(bench.latest("MAG_TARGETS"))[1]}
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        kept = len(ids & {one.id for one in targets})
        print(f"{kept} ids are kept, and {len(ids) - kept} are new. Peak memory {peak_mb:.0f} MB")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
