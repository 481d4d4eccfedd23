"""Fly the plume mission in this process, and compare its map with the simulator's plume."""

import matplotlib.pyplot as plt
import numpy as np

import findfix

run = findfix.run_mission("plume", seed=2)

print(run.lead, *run.lines, sep="\n")
track, mapped, true = (
    run.tables[name]["east_m"] + 1j * run.tables[name]["north_m"]
    for name in ("track", "boundary", "true_boundary")
)
print(f"{np.median(abs(mapped[:, None] - true).min(axis=1)):.2f} m from the truth")
figure, axes = plt.subplots(figsize=(4.5, 4.5), layout="constrained")
axes.fill(true.real, true.imag, color="C2", alpha=0.2, label="true plume")
axes.plot(track.real, track.imag, color="0.6", lw=0.7, label="track")
axes.plot(mapped.real, mapped.imag, label="map")
axes.set(xlabel="East (m)", ylabel="North (m)", aspect=1)
figure.legend(frameon=False, loc="outside right upper")
figure.savefig("mission.png", dpi=80)
