"""The variance-stabilising transform, which makes photon noise about the same at any brightness.

Mixing planes would otherwise carry the noise of the bright ones into the dark ones.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.blurs import smooth
from ...kernels.functions import Floats
from ...kernels.parts import by_pixels, by_planes
from ...noise.observation import Data
from ...slices import Region
from ..patches.channel import ChannelState

# The square root starts from this many photons' variance, so that it is nearly straight over the
# noise of sparse counts, and its bias is known from its curvature alone. It also keeps dim
# sources additive, and so of low rank.
_SOFTNESS = 8.0
# Below this share of that variance it goes on as a line.
_LOWEST = 0.1
# The slope follows the estimate smoothed this much, as the variance does.
_LEVEL_BLUR = 1.5


class Stabilised(NamedTuple):
    """Planes on the stabilised scale, with their gaps filled roughly; and each pixel's noise."""

    values: Floats
    weight: Floats
    variance: Floats

    def part(self, box: Region) -> "Stabilised":
        """Return a view of a box."""
        return Stabilised(*(planes[box] for planes in self))


class Anscombe:
    """The generalised Anscombe transform for one channel; a mere factor if it has no gain."""

    def __init__(self, channel: ChannelState) -> None:
        self._channel, observed = channel, channel.observed
        self._photon = np.float32(observed.model.gain / observed.unit)
        self._black = np.float32((observed.model.black_level - observed.offset) / observed.unit)
        at_black = np.float32(observed.model.read_noise / observed.unit) ** 2
        self._base = at_black + np.float32(_SOFTNESS) * self._photon**2
        self._knee = (_LOWEST - 1) * self._base / max(self._photon, np.float32(1e-12))

    def data(self) -> Stabilised:
        """Return the channel's data on the stabilised scale."""
        data, estimate = self._channel.data, self._channel.estimate

        def variance(noise: Floats, level: Floats) -> Floats:
            return noise / self._root_squared(smooth(level, _LEVEL_BLUR))

        def values(own: Floats, weight: Floats, guide: Floats) -> Floats:
            return self.forward(Data(own, weight).filled(guide))

        return Stabilised(
            by_pixels(values, data.values, data.weight, estimate),
            data.weight,
            by_planes(variance, self._channel.variance, estimate),
        )

    def forward(self, values: Floats) -> Floats:
        """Return `values` on the stabilised scale."""
        above = np.maximum(values - self._black, self._knee)
        root = np.sqrt(self._root_squared(values))
        below = np.minimum(values - self._black - self._knee, 0)
        return np.asarray(2 * above / (root + np.sqrt(self._base)) + below / root)

    def slope(self, values: Floats) -> Floats:
        """Return the derivative of `forward`."""
        return np.asarray(1 / np.sqrt(self._root_squared(values)))

    def back(self, stabilised: Floats) -> Floats:
        """Return the mean of the data whose transforms average `stabilised`."""
        channel, observed = self._channel, self._channel.observed
        root, knee = np.sqrt(self._base), self.forward(np.asarray(self._black + self._knee))
        bend = self._photon * channel.data.weight.mean() / 4

        def undone(given: Floats, whitening: Floats, scale: Floats) -> Floats:
            curved = np.maximum(given, knee)
            values = self._black + curved * (root + self._photon / 4 * curved)
            values += (given - curved) * (root * np.float32(_LOWEST**0.5))
            # The square root is concave, so noise lowers the mean of its results.
            variance = observed.curve(values) * scale * whitening
            return np.asarray(values + bend * variance / self._root_squared(values))

        scale = np.float32(1) if observed.scale is None else observed.scale
        return by_pixels(undone, stabilised, channel.gain_of_whitening, scale)

    def _root_squared(self, values: Floats) -> Floats:
        return np.asarray(self._base + self._photon * np.maximum(values - self._black, self._knee))
