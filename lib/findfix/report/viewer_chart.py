"""A site as a background for pMarineViewer."""

from pathlib import Path

import numpy as np
import shapely
from PIL import Image
from scipy.interpolate import RegularGridInterpolator

from findfix.sites.site import Site

# The viewer makes an OpenGL texture of it, and old drivers need a power of two.
_PIXELS = 1024
# What its window shows of the chart on a small screen.
_SHOWN_PIXELS = 640
_ROUND = 1.15
# Dark, since the viewer's own lines are light.
_UNKNOWN, _LAND, _SHALLOW = (58, 58, 64), (104, 92, 62), (52, 84, 84)
_SHOALEST, _DEEPEST, _TINT = (32, 74, 112), (10, 26, 62), (10, 16, 14)


def viewer_keys(name: str) -> dict[str, str]:
    """pMarineViewer's, to show the whole of NAME.tif. Its pan is from the picture's middle."""
    keys = {"null_tiff": "", "tiff_file": f"{name}.tif", "tiff_viewable": "true"}
    return keys | {"set_pan_x": "0", "set_pan_y": "0", "zoom": f"{_SHOWN_PIXELS / _PIXELS:g}"}


def write_viewer_chart(folder: Path, name: str, site: Site) -> None:
    """NAME.tif and NAME.info. The picture is square on the mission's grid."""
    chart = site.chart
    low_m, high_m = np.reshape((site.water | chart.search).bounds, (2, 2))
    side_m = _ROUND * (high_m - low_m).max()
    corner_m = (low_m + high_m - side_m) / 2
    steps_m = (np.arange(_PIXELS) + 0.5) * side_m / _PIXELS
    east_m, north_m = np.meshgrid(corner_m[0] + steps_m, corner_m[1] + steps_m[::-1])
    picture = np.full((_PIXELS, _PIXELS, 3), _UNKNOWN, float)
    deep = np.full(east_m.shape, 0.5)
    if depths := chart.depths:
        nodes_m = depths.north_m, depths.east_m
        between = RegularGridInterpolator(nodes_m, depths.depth_m, bounds_error=False)
        depth_m = between((north_m, east_m))
        picture[depth_m > 0], picture[depth_m <= 0] = _SHALLOW, _LAND
        deep = np.nan_to_num(depth_m / depths.within(site.water).max(initial=1.0)).clip(0, 1)
    is_water = shapely.contains_xy(site.water, east_m, north_m)
    picture[is_water] = _SHOALEST + deep[is_water, None] * np.subtract(_DEEPEST, _SHOALEST)
    picture[shapely.contains_xy(site.area, east_m, north_m)] += _TINT
    picture[shapely.contains_xy(chart.land, east_m, north_m)] = _LAND
    Image.fromarray(picture.astype(np.uint8)).save(folder / f"{name}.tif", compression="tiff_lzw")
    # The origin's place as a share of each side, and 100 m as a share of one.
    keys = dict(zip(("img_centx", "img_centy"), -corner_m / side_m, strict=True))
    keys |= {"img_meters": 100 / side_m}
    keys |= {"datum_lat": chart.frame.lat_deg, "datum_lon": chart.frame.lon_deg}
    lines = (f"{key} = {value:.9f}\n" for key, value in keys.items())
    (folder / f"{name}.info").write_text("".join(lines), "utf-8")
