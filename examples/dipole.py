"""One object's anomaly changes with latitude, and its peak is seldom over it. A fit is."""

import matplotlib.pyplot as plt
import numpy as np

import findfix

east_m, north_m = np.meshgrid(np.arange(-10, 10.1, 0.5), np.arange(-10, 10.1, 0.5))
coordinates, rng = (east_m, north_m, 0), np.random.default_rng(0)
figure, panels = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
for axes, inclination_deg in zip(panels, (80, 45, 0), strict=True):
    field, dip_rad = (45_000, inclination_deg, 0), np.radians(inclination_deg)
    induced_am2 = 10 * np.array([0, np.cos(dip_rad), np.sin(dip_rad)])
    field_nt = findfix.dipole_anomaly(coordinates, (0, 0, 4), induced_am2, field)
    field_nt += rng.normal(0, 0.5, field_nt.shape)

    fit = findfix.fit_dipole(coordinates, field_nt, field)

    print(f"{np.hypot(*fit.position_m[:2]):.2f} m from the truth, ± {fit.position_sigma_m:.2f}")
    image = axes.pcolormesh(east_m, north_m, field_nt, cmap="RdBu_r", vmin=-25, vmax=25)
    axes.plot(*fit.position_m[:2], "k+")
    axes.set(title=f"Inclination {inclination_deg}°", xlabel="East (m)", aspect=1)
panels[0].set_ylabel("North (m)")
figure.colorbar(image, label="Anomaly (nT)")
figure.savefig("dipole.png", dpi=80)
