"""Putting back brief events that a low-rank model has missed."""

from functools import lru_cache

import numpy as np
from scipy.ndimage import correlate1d

from ...kernels.blurs import gaussian_taps, smooth
from ...kernels.functions import Floats
from ...kernels.parts import for_planes
from ..patches.channel import ChannelState

# Events are sought at these widths: that of a diffraction-limited spot, and that of a small body.
_WIDTHS = (1.2, 3.0)
# An event counts from the first number of deviations, and in full from the second. Noise passes the
# first in about one place in three million.
_STANDS_OUT = (5.1, 6.0)
# What is kept of it is smoothed by this share of its width.
_SMOOTHING = 0.5


def missed_events(channel: ChannelState) -> tuple[Floats, Floats]:
    """Return the part of the residual that stands out of the noise, and its variance."""
    data, variance = channel.data, channel.variance
    # A few photons together are no surprise.
    photon = channel.observed.model.gain / channel.observed.unit * float(np.mean(channel.factor))
    # Lone photons would leave an event grainy, so it is then smoothed up to twice as much.
    smoothing = _SMOOTHING * (1 + min(photon**2 / float(np.median(variance[:, ::4, ::4])), 1))
    kept, added_variance = np.zeros((2, *variance.shape), np.float32)

    def seek(at: slice) -> None:
        residual = data.weight[at] * (data.values[at] - channel.estimate[at])
        _add_events(residual, variance[at], photon, smoothing, kept[at], added_variance[at])

    for_planes(seek, variance.shape)
    return kept, added_variance


def _add_events(
    residual: Floats,
    variance: Floats,
    photon: float,
    smoothing: float,
    kept: Floats,
    added_variance: Floats,
) -> None:
    deviation = np.sqrt(variance)
    for width in _WIDTHS:
        rest = residual - kept
        mean = smooth(rest, width)
        share = float(np.sum(gaussian_taps(width) ** 2))
        noise = deviation + np.sqrt(variance + np.float32(photon) * np.maximum(mean, 0))
        # Near the edges a mean has fewer pixels.
        edges = _coverage(residual.shape[1], width)[:, None] * _coverage(residual.shape[2], width)
        score = abs(mean) * np.sqrt(edges) / (noise * np.float32(share / 2))
        for index in np.flatnonzero(score.max(axis=(1, 2)) > _STANDS_OUT[0]):
            plane = slice(index, index + 1)
            sure = ((score[plane] - _STANDS_OUT[0]) / float(np.ptp(_STANDS_OUT))).clip(0, 1)
            # Even one sure pixel opens the whole footprint of the event.
            area = np.minimum(smooth(sure, 1.3 * width) * np.float32(20 * width**2), 1)
            kept[plane] += area * smooth(rest[plane], smoothing * width)
            added_variance[plane] += area**2 * variance[plane] * np.float32(share / smoothing) ** 2


@lru_cache(maxsize=16)
def _coverage(length: int, width: float) -> Floats:
    """Return the pixels that a mean at each place is worth, as a share of those of a whole one."""
    taps = gaussian_taps(width)
    inside, squares = (
        correlate1d(np.ones(length), one, mode="constant") for one in (taps, taps**2)
    )
    return np.asarray(inside**2 / squares * np.sum(taps**2), np.float32)
