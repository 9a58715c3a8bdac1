"""Removing the coarse noise that patches of 8×8 pixels cannot tell from structure."""

from dataclasses import dataclass, replace

import numpy as np

from ...kernels.blurs import double, halve, smooth
from ...kernels.functions import Floats
from ...noise.observation import Data
from .groups import Images
from .passes import Pass, run_pass

#: The number of halvings. After two, a patch spans 32 pixels and little noise is left.
LEVELS = 2

# One pass of each kind. A level has a quarter of the pixels, so a denser grid costs little.
_SHRINK = Pass(stride=9, size=64, sweeps=3, steps=0)
_REFIT = Pass(stride=7, size=64, sweeps=2, steps=2)
# A level narrower than two patches holds nothing to match.
_NARROWEST = 16
# Only the lower part of a coarse level's band is swapped in: its finest details are aliased.
_SWAP_BLUR = 0.5
# Patches that were matched on noise alone leave faint streaks with about this share of its
# variance. Details with no more energy than that, over about a patch, are dropped.
_LEAK = 0.002
_AREA_BLUR = 2.0


@dataclass(frozen=True)
class Level:
    """One channel at one scale."""

    estimate: Floats
    data: Data
    variance: Floats

    def halved(self) -> "Level":
        """Return the next level, whose data are the means of the good pixels of 2×2 blocks."""
        estimate, weight = halve(self.estimate), halve(self.data.weight)
        # Going by the residual keeps the gaps from shifting the structure within a block.
        residual = halve(self.data.weight * (self.data.values - self.estimate))
        values = estimate + residual / np.maximum(weight, np.float32(1e-6))
        return Level(estimate, Data(values, weight), halve(self.variance) / 4)


def clean_coarse_levels(level: Level, origin: tuple[int, int], rank: int, count: int) -> Floats:
    """Denoise `count` coarser levels, and return the estimate with their low bands swapped in."""
    if not count or min(level.estimate.shape[1:]) < _NARROWEST:
        return level.estimate
    coarse = level.halved()
    y, x = origin[0] // 2, origin[1] // 2
    scale = np.float32(1 / np.sqrt(coarse.variance.mean()))
    pilot = run_pass(_SHRINK, scale * coarse.estimate[None], _noisy(coarse), (-y, -x), rank)
    data, half = coarse.data, _REFIT.stride // 2
    images = Images(pilot, coarse.variance, data.values, data.weight / coarse.variance)
    estimate = run_pass(_REFIT, scale * pilot[None], images, (half - y, half - x), rank)
    cleaned = clean_coarse_levels(replace(coarse, estimate=estimate), (y, x), rank, count - 1)
    return _merged(level, coarse, cleaned)


def _merged(fine: Level, coarse: Level, cleaned: Floats) -> Floats:
    """Return the low band of `cleaned` with those details of `fine` that are more than noise."""
    shape = fine.estimate.shape
    swapped = fine.estimate + double(smooth(cleaned - coarse.estimate, _SWAP_BLUR), shape)
    # Interpolation blurs; one step of back-projection undoes most of that.
    base = double(2 * cleaned - halve(double(cleaned, shape)), shape)
    energy = smooth(halve(np.square(swapped - base)), _AREA_BLUR)
    leak = _LEAK * halve(fine.variance) / np.maximum(smooth(coarse.data.weight, _AREA_BLUR), 0.05)
    return base + double(np.maximum(1 - leak / (energy + 1e-12), 0), shape) * (swapped - base)


def _noisy(level: Level) -> Images:
    """Return the level's own data as a source: a block counts if one of its pixels does."""
    present = np.minimum(4 * level.data.weight, 1)
    source = Data(level.data.values, present).filled(level.estimate)
    share = np.maximum(smooth(level.data.weight, _AREA_BLUR), 0.25)
    return Images(level.estimate, level.variance / share, source, present)
