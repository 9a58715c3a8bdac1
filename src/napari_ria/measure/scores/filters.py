"""The filters that people would otherwise use, and the options that tuning may choose.

Each takes (channels, rows, columns), scaled so that the noise has a deviation of 1.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from skimage import restoration

Planes = NDArray[np.float64]

# Four levels of the longest wavelet tried need this many pixels.
_WAVELET_SIDE = 128


@dataclass(frozen=True)
class Filter:
    """A filter, with the values of each option in order; tuning starts at the middle one."""

    apply: Callable[..., Planes]
    options: Mapping[str, tuple[object, ...]]
    #: Whether only nearby pixels matter, so that a large plane can be filtered in tiles.
    local: bool = True


def _geometric_steps(middle: float) -> tuple[float, ...]:
    return tuple(float(f"{middle * 1.25**step:.2g}") for step in range(-14, 15))


def _median(planes: Planes, size: int) -> Planes:
    return np.asarray(median_filter(planes, (1, size, size)))


def _non_local_means(planes: Planes, h: float, patch: int, distance: int, joint: bool) -> Planes:
    results = [
        restoration.denoise_nl_means(
            group, patch, distance, h, sigma=1.0, preserve_range=True, channel_axis=-1
        ).reshape(group.shape)
        for group in np.split(np.moveaxis(planes, 0, -1), 1 if joint else len(planes), axis=-1)
    ]
    return np.moveaxis(np.concatenate(results, axis=-1), -1, 0)


def _wavelet(planes: Planes, sigma: float, wavelet: str) -> Planes:
    _, rows, columns = planes.shape
    margins = [(0, max(_WAVELET_SIDE - length, 0)) for length in (rows, columns)]
    return np.stack(
        [
            restoration.denoise_wavelet(
                np.pad(plane, margins, "symmetric"), sigma, wavelet, wavelet_levels=4
            )[:rows, :columns]
            for plane in planes
        ]
    )


def _total_variation(planes: Planes, weight: float) -> Planes:
    # The default tolerance stops far from the solution on smooth images.
    return np.stack([restoration.denoise_tv_chambolle(plane, weight, eps=2e-5) for plane in planes])


FILTERS = {
    "median": Filter(_median, {"size": (3, 5, 7, 9, 11)}),
    "non-local means": Filter(
        _non_local_means,
        {
            "h": _geometric_steps(0.7),
            "patch": (3, 5, 7),
            "distance": (3, 6, 11),
            "joint": (False, True),
        },
    ),
    "wavelet": Filter(
        _wavelet, {"sigma": _geometric_steps(1.0), "wavelet": ("haar", "db2", "sym4")}, local=False
    ),
    "total variation": Filter(_total_variation, {"weight": _geometric_steps(0.8)}),
}
