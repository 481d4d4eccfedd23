"""Find the targets under a survey's lanes, from a DataFrame, and write the report."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import findfix

# A made-up survey. For a real one: table = findfix.read_survey("survey.csv")
field, rng, along_m = (48_000, 62, 3), np.random.default_rng(0), np.arange(0, 160, 0.15)
east_m = np.concatenate([along_m, along_m[::-1]] * 3)
north_m = np.repeat(np.arange(0.0, 42, 7), len(along_m))
places_m = np.array([(35, 9, 3.5), (80, 25, 3.2), (130, 17, 4)])
moments_am2 = [(1, 7, 12), (-4, 2, 3), (20, 15, 40)]
field_nt = findfix.dipole_anomaly((east_m, north_m, 0), places_m, moments_am2, field)
field_nt += np.cumsum(rng.normal(0, 0.02, len(east_m))) + rng.normal(0, 0.1, len(east_m))
table = pd.DataFrame({"east_m": east_m, "north_m": north_m, "field_nt": field_nt})

targets = findfix.find_targets(table, field, altitude_m=3)

targets.save("survey")
found = pd.DataFrame(targets)
print(found[["east_m", "north_m", "moment_am2", "position_sigma_m", "status"]])
for place_m in places_m:
    error_m = np.hypot(found.east_m - place_m[0], found.north_m - place_m[1]).min()
    print(f"{error_m:.2f} m from the truth")
figure, axes = plt.subplots(figsize=(10, 3), layout="constrained")
dots = axes.scatter(east_m, north_m, 14, field_nt, cmap="RdBu_r", vmin=-15, vmax=15)
axes.plot(found.east_m, found.north_m, "k+", ms=10)
axes.set(xlabel="East (m)", ylabel="North (m)", aspect=1, facecolor="0.85")
figure.colorbar(dots, label="Anomaly (nT)")
figure.savefig("survey.png", dpi=80)
