"""The variance-stabilising transform, which makes photon noise about the same at any brightness.

Mixing planes would otherwise carry the noise of the bright ones into the dark ones.
"""

import numpy as np

from ...kernels.functions import Floats
from ...noise.observation import Observation

# The square root starts from this many photons' variance, so that it is nearly straight over the
# noise of sparse counts, and its bias is known from its curvature alone. It also keeps dim
# sources additive, and so of low rank.
_SOFTNESS = 8.0
# Below this share of that variance it goes on as a line.
_LOWEST = 0.1


class Anscombe:
    """The generalised Anscombe transform for one observation; a mere factor if it has no gain."""

    def __init__(self, observed: Observation) -> None:
        self._photon = np.float32(observed.model.gain / observed.unit)
        self._black = np.float32((observed.model.black_level - observed.offset) / observed.unit)
        at_black = np.float32(observed.model.read_noise / observed.unit) ** 2
        self._base = at_black + np.float32(_SOFTNESS) * self._photon**2
        self._knee = (_LOWEST - 1) * self._base / max(self._photon, np.float32(1e-12))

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

    def back(self, stabilised: Floats, variance: Floats | float) -> Floats:
        """Return the mean of values with this `variance` whose transforms average `stabilised`."""
        root, knee = np.sqrt(self._base), self.forward(np.asarray(self._black + self._knee))
        curved = np.maximum(stabilised, knee)
        values = self._black + curved * (root + self._photon * curved / 4)
        values += (stabilised - curved) * root * np.float32(_LOWEST**0.5)
        return np.asarray(values + self._photon * variance * self.slope(values) ** 2 / 4)
