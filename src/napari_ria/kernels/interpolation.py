"""Linear interpolation of planes, several times faster than scipy's general splines."""

import numpy as np

from .functions import Floats, kernel
from .matrices import dense
from .parts import for_planes


def interpolate(planes: Floats, places: Floats) -> Floats:
    """Return each plane's values at its `places`, which have the axes (y or x, plane, y, x).

    Beyond an edge, the nearest pixel stands in.
    """
    out = np.empty((len(planes), *places.shape[2:]), np.float32)
    ys, xs = (dense(along, out.shape) for along in places)
    planes = dense(planes, planes.shape)
    for_planes(lambda at: _interpolate(planes[at], ys[at], xs[at], out[at]), out.shape)
    return out


@kernel
def _interpolate(planes: Floats, ys: Floats, xs: Floats, out: Floats) -> None:
    _, height, width = planes.shape
    for index, plane in enumerate(planes):
        for row in range(out.shape[1]):
            for column in range(out.shape[2]):
                y, x = ys[index, row, column], xs[index, row, column]
                # Written so that NaN also lands within the plane.
                y, x = min(y, height - 1) if y > 0 else 0, min(x, width - 1) if x > 0 else 0
                top, left = int(y), int(x)
                bottom, right = min(top + 1, height - 1), min(left + 1, width - 1)
                upper = plane[top, left] + (x - left) * (plane[top, right] - plane[top, left])
                lower = plane[bottom, left] + (x - left) * (
                    plane[bottom, right] - plane[bottom, left]
                )
                out[index, row, column] = upper + (y - top) * (lower - upper)
