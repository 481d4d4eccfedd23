"""Navigate by two beacons, with a compass 3 degrees out and a current that the log misses."""

import matplotlib.pyplot as plt
import numpy as np

import findfix

rng, t_s = np.random.default_rng(0), np.arange(900.0)
heading_deg = 90 + 70 * np.sin(t_s / 50)
true_m = np.cumsum(1j * np.exp(-1j * np.radians(heading_deg)) + 0.02j)  # east + 1j * north
beacons_m, which = np.array([150 + 150j, 500 - 80j]), np.arange(90) % 2
one_way_s = (abs(true_m[::10] - beacons_m[which]) + rng.normal(0, 0.7, 90)) / 1488

track = findfix.navigate(
    {"t_s": t_s, "speed_mps": 1.0, "heading_deg": heading_deg - 3},
    {"t_s": t_s[::10], "beacon": which, "one_way_s": one_way_s},
    {"beacon": [0, 1], "east_m": beacons_m.real, "north_m": beacons_m.imag},
    start=(true_m[0].real, true_m[0].imag),
    smooth=True,
)

errors_m = abs(track["east_m"] + 1j * track["north_m"] - true_m)
print(*track.notes, sep="\n")
print(f"{np.sqrt(np.mean(errors_m**2)):.2f} m from the truth, ± {track['sigma_m'].mean():.2f}")
reckoned_m = np.cumsum(1j * np.exp(-1j * np.radians(heading_deg - 3)))
figure, axes = plt.subplots(figsize=(10, 4), layout="constrained")
axes.plot(true_m.real, true_m.imag, color="0.8", lw=5, label="truth")
axes.plot(reckoned_m.real, reckoned_m.imag, "--", label="dead reckoning")
axes.plot(track["east_m"], track["north_m"], label="smoothed")
axes.plot(beacons_m.real, beacons_m.imag, "k^", label="beacon")
axes.set(xlabel="East (m)", ylabel="North (m)", aspect=1)
axes.legend(frameon=False)
figure.savefig("navigate.png", dpi=80)
