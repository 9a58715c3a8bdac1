"""A change of scale that makes photon noise about the same at every brightness.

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


class Evening:
    """The generalised Anscombe transform for one observation; a mere factor if it has no gain."""

    def __init__(self, seen: Observation) -> None:
        self._photon = np.float32(seen.model.gain / seen.unit)
        self._black = np.float32((seen.model.black_level - seen.offset) / seen.unit)
        at_black = np.float32(seen.model.read_noise / seen.unit) ** 2
        self._base = at_black + np.float32(_SOFTNESS) * self._photon**2
        self._knee = (_LOWEST - 1) * self._base / max(self._photon, np.float32(1e-12))

    def forward(self, values: Floats) -> Floats:
        """Return `values` on the even scale."""
        above = np.maximum(values - self._black, self._knee)
        root = 1 / self.slope(values)
        below = np.minimum(values - self._black - self._knee, 0)
        return np.asarray(2 * above / (root + np.sqrt(self._base)) + below / root)

    def slope(self, values: Floats) -> Floats:
        """Return the derivative of `forward`."""
        return np.asarray(
            1 / np.sqrt(self._base + self._photon * np.maximum(values - self._black, self._knee))
        )

    def back(self, even: Floats, variance: Floats | float) -> Floats:
        """Return the mean of values averaging `even` on the even scale, given their variance."""
        root, knee = np.sqrt(self._base), self.forward(np.asarray(self._black + self._knee))
        curved = np.maximum(even, knee)
        values = self._black + curved * (root + self._photon * curved / 4)
        values += (even - curved) * root * np.float32(_LOWEST**0.5)
        return np.asarray(values + self._photon * variance * self.slope(values) ** 2 / 4)
