"""Ranges from one line leave an arc of places for a transponder. A second line settles it."""

import matplotlib.pyplot as plt
import numpy as np

import findfix

rng, line_m = np.random.default_rng(0), np.linspace(-300, 300, 40)
east_m, north_m = np.append(line_m, 0 * line_m), np.append(0 * line_m, line_m)
range_m = np.sqrt((east_m - 40) ** 2 + (north_m - 90) ** 2 + 200**2) + rng.normal(0, 0.5, 80)
table = {"t_s": 10.0 * np.arange(80), "east_m": east_m, "north_m": north_m, "range_m": range_m}

figure, panels = plt.subplots(1, 2, figsize=(8, 4), layout="constrained", sharex=True, sharey=True)
for axes, count in zip(panels, (40, 80), strict=True):
    found = findfix.locate({name: column[:count] for name, column in table.items()})

    axes.plot(east_m[:count], north_m[:count], ".", color="0.6", label="ship")
    axes.plot(*found.samples_m[:, :2].T, ".", ms=3, color="C1", label="where it may be")
    axes.plot(40, 90, "k+", label="truth")
    axes.set(title=f"± {found.sigma_m:.1f} m", xlabel="East (m)", aspect=1)
print(f"{np.hypot(found.east_m - 40, found.north_m - 90):.2f} m from the truth")
panels[0].set_ylabel("North (m)")
panels[0].legend(frameon=False, loc="lower left")
figure.savefig("locate.png", dpi=80)
