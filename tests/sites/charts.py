"""Made-up sites, written as a user's files would be."""

import json

import numpy as np

from findfix.geo.geodesy import LocalFrame

FRAME = LocalFrame(43.82, -70.33, grid="utm")
# A cove with a headland from the north, and an island.
COVE = [(0, 0), (330, -20), (380, 260), (270, 280), (220, 130), (150, 140), (120, 290), (-10, 250)]
ISLAND = [(70, 70), (115, 62), (122, 105), (80, 118)]
LAUNCH = (40, 30)


def degrees(points_m):
    """As longitude and latitude."""
    return np.column_stack(FRAME.to_geodetic(*np.array(points_m, float).T)[::-1]).tolist()


def polygon(*rings_m, **properties):
    rings = [degrees([*ring, ring[0]]) for ring in rings_m]
    geometry = {"type": "Polygon", "coordinates": rings}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def point(place_m, **properties):
    geometry = {"type": "Point", "coordinates": degrees([place_m])[0]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def box(west_m, south_m, east_m, north_m):
    return [(west_m, south_m), (east_m, south_m), (east_m, north_m), (west_m, north_m)]


def write(folder, *features):
    path = folder / "site.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}, indent=1))
    return path


def cove(folder):
    return write(folder, polygon(COVE, ISLAND), point(LAUNCH))


def bay(folder):
    """A square kilometre with a ragged shore, a long headland and two islands."""
    turn = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    headland = 0.72 * np.exp(-(((turn - 1.4) / 0.17) ** 2))
    ragged = 0.07 * np.sin(3 * turn + 1) + 0.03 * np.sin(8 * turn) + 0.008 * np.sin(31 * turn)
    shore = 575 * (1 - headland + ragged) * np.exp(1j * turn)
    ring = np.exp(1j * turn[::20]) * (1 + 0.15 * np.sin(3 * turn[::20]))
    rings = (shore, -200 - 170j + 85 * ring, 290 + 60j + 28 * ring)
    rings_m = [[(1.15 * z.real, z.imag) for z in one] for one in rings]
    return write(folder, polygon(*rings_m, name="The bay"), point((60, -500), name="Launch"))
