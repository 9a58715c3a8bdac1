"""The variance-stabilising transform, which makes photon noise about the same at any brightness.

Mixing planes would otherwise carry the noise of the bright ones into the dark ones.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.blurs import smooth
from ...kernels.functions import Floats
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
        variance = self._channel.variance * self.slope(smooth(estimate, _LEVEL_BLUR)) ** 2
        return Stabilised(self.forward(data.filled(estimate)), data.weight, variance)

    def forward(self, values: Floats) -> Floats:
        """Return `values` on the stabilised scale."""
        above = np.maximum(values - self._black, self._knee)
        root = 1 / self.slope(values)
        below = np.minimum(values - self._black - self._knee, 0)
        return np.asarray(2 * above / (root + np.sqrt(self._base)) + below / root)

    def slope(self, values: Floats) -> Floats:
        """Return the derivative of `forward`."""
        return np.asarray(
            1 / np.sqrt(self._base + self._photon * np.maximum(values - self._black, self._knee))
        )

    def back(self, stabilised: Floats) -> Floats:
        """Return the mean of the data whose transforms average `stabilised`."""
        channel = self._channel
        root, knee = np.sqrt(self._base), self.forward(np.asarray(self._black + self._knee))
        curved = np.maximum(stabilised, knee)
        values = self._black + curved * (root + self._photon * curved / 4)
        values += (stabilised - curved) * root * np.float32(_LOWEST**0.5)
        # The square root is concave, so noise lowers the mean of its results.
        variance = channel.observed.variance(values) * channel.gain_of_whitening
        bias = self._photon * channel.data.weight.mean() / 4 * variance * self.slope(values) ** 2
        return np.asarray(values + bias)
