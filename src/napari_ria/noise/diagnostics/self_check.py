"""The self-check: how a noise model compares with a fit of the image, and with its spectrum.

A model that leaves the bounds that a fit sets gets a warning. A given model is also compared with
the estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...kernels.blurs import local_mean
from ..clipping import Numbers
from ..estimation.channel import Estimate, estimate_channel
from ..estimation.local_model import local_noise
from ..model import NoiseModel
from ..observation import Observation
from ..ranges import varies
from ..sample import Sample
from ..spectrum import SIDE, Table, resampled
from ..whitening import whitened_share
from . import messages
from .bounds import BLOCK, Errors, Grid, variance_bounds

# The fit covers this many pieces of this side, and needs this many blocks to be judged by.
_PIECES = 10
_PIECE_SIDE = 48
_FEWEST_BLOCKS = 24
# The bounds hold if whitening makes this share of the spectrum level.
_WHITENED = 0.9
# Of planes that differ, this many are checked.
_MOST_PLANES = 3
# With fewer photons than this in a pixel, the errors are too far from Gaussian to set bounds.
_FEW_PHOTONS = 4.0
# Noise beyond this multiple of the model's variance stays in the result. It is mentioned if it
# makes this share of all noise, which is about the error of a good result.
_KEPT = 1.55
_TOO_MUCH_KEPT = 0.035
# Detail is lost once the model has twice the variance; this share of the blocks must show that.
_OVERSTATED = 0.5
_MANY = 0.3
# Two spectra differ if the noise that one leaves unexplained is this share of the other's.
_OTHER_SPECTRUM = 0.3
# Impulses and offsets are missing from a model if the image shows this much more of them.
_MISSING_IMPULSES = 0.002
_MISSING_OFFSETS = 0.2
# Offsets that the image lacks cost detail from this share of the noise's deviation on.
_FALSE_OFFSETS = 0.5
# A fixed pattern with this share of the variance outweighs what a stack leaves of the other noise.
_MISSING_PATTERN = 0.05
# The correlation between neighbouring planes may be off by this much.
_OTHER_LAG = 0.2


@dataclass(frozen=True)
class _Blocks:
    """For each block: the variance that its errors show over the model's, at least and at most."""

    least: Numbers
    most: Numbers
    variance: Numbers


class SelfCheck:
    """Estimates and checks the noise of one channel's `sample`; `fit` gives a model's `Errors`."""

    def __init__(self, sample: Sample, fit: Callable[[Observation], Errors]) -> None:
        self._sample, self._fit = sample, fit
        self._estimate: Estimate | None = None

    @property
    def estimate(self) -> Estimate:
        """The noise that the sample itself shows."""
        self._estimate = self._estimate or estimate_channel(self._sample)
        return self._estimate

    def warnings(self, model: NoiseModel, is_stacked: bool = False) -> list[str]:
        """Return what speaks against `model`; `is_stacked` if planes are denoised together."""
        if not varies(self._sample.data):
            return []
        return self._about_planes(model) + (self._about_the_axis(model) if is_stacked else [])

    def _about_the_axis(self, model: NoiseModel) -> list[str]:
        """Compare `model` with the noise that the planes share."""
        own, found = self.estimate.model, []
        if own.fixed_pattern > 2 * model.fixed_pattern:
            share = own.fixed_pattern**2 / own.variance(self._sample.middle)
            found += [messages.FIXED_PATTERN.format(share)] * (share > _MISSING_PATTERN)
        shown, stated = (max(one.lag_correlation, default=0.0) for one in (own, model))
        if self._sample.runs is not None and abs(shown - stated) > _OTHER_LAG:
            found.append(messages.LAG if shown > stated else messages.NO_LAG)
        return found

    def _about_planes(self, model: NoiseModel) -> list[str]:
        planes = np.unique(self._sample.places[:, 0])
        if model.planes_differ and len(planes) > 1:
            chosen = planes[np.unique(np.linspace(0, len(planes) - 1, _MOST_PLANES, dtype=int))]
            parts = (self._sample.pieces(self._sample.places[:, 0] == plane) for plane in chosen)
            found = [SelfCheck(part, self._fit).warnings(model) for part in parts]
            return list(dict.fromkeys(warning for some in found for warning in some))
        if model.planes_differ:
            model, scale = local_noise(self._sample, replace(model, field=()))
            model = replace(model, planes_differ=False)
            model = model if scale is None or model.field else model.scaled(float(scale.mean()))
        return self._about_kinds(model) or self._about_amount(model)

    def _about_kinds(self, model: NoiseModel) -> list[str]:
        """Compare `model` with the kinds of noise that the image itself shows."""
        own, suspected = self.estimate.model, self.estimate.suspected
        found = [messages.IMPULSES] * _lacks_impulses(model, own)
        if not (model.read_noise or model.gain or own.read_noise or own.gain):
            return found + [messages.SMOOTH] * (suspected is not None)
        deviation = float(own.deviation(self._sample.middle))
        offsets = (own.row_offsets, model.row_offsets), (own.column_offsets, model.column_offsets)
        if any(real > 3 * stated + _MISSING_OFFSETS * deviation for real, stated in offsets):
            found.append(messages.STRIPES)
        if any(stated > 3 * real + _FALSE_OFFSETS * deviation for real, stated in offsets):
            found.append(messages.NO_STRIPES)
        assumed, shown = model.power(), own.power()
        likeliest = shown if suspected is None else suspected
        if _unexplained(likeliest, assumed) > _OTHER_SPECTRUM:
            if likeliest.std() < assumed.std() / 2:
                found.append(messages.NOT_CORRELATED)
            elif _unexplained(shown, assumed) > _OTHER_SPECTRUM:
                found.append(messages.CORRELATED)
            else:
                found.append(messages.PERHAPS_CORRELATED)
        return found

    def _about_amount(self, model: NoiseModel) -> list[str]:
        """Compare the variance of `model` with the errors of a fit."""
        if not (model.read_noise or model.gain):
            own = self.estimate.model
            return [messages.TOO_LITTLE] * bool(model.has_noise and (own.read_noise or own.gain))
        if (blocks := self._blocks(model)) is None:
            return []
        kept = np.sum(np.maximum(blocks.least - _KEPT, 0) * blocks.variance)
        total = np.sum(np.maximum(blocks.least, 1) * blocks.variance)
        found = [messages.TOO_LITTLE] * bool(kept > _TOO_MUCH_KEPT * total)
        found += [messages.TOO_MUCH] * bool(np.mean(blocks.most < _OVERSTATED) > _MANY)
        return [messages.UNEVEN] if len(found) == 2 else found

    def _blocks(self, model: NoiseModel) -> _Blocks | None:
        """Bound the variance by a fit; or, where a fit sets no bounds, by the estimate alone."""
        if min(self._sample.values.shape[1:]) < BLOCK:
            return None
        pieces = self._sample.cut(_PIECE_SIDE, _PIECES)
        own = replace(self.estimate.model, planes_differ=False)
        is_sparse = own.variance(pieces.middle) < _FEW_PHOTONS * own.gain**2
        sets_bounds = not (is_sparse or _is_band_limited(model))
        if model == own and not sets_bounds:
            return None
        scale = local_noise(pieces, model)[1]
        # The pieces are no consecutive planes.
        in_plane = replace(model, lag_correlation=())
        observed = Observation(pieces.values, in_plane, True, pieces.present, scale)

        def variance(of: NoiseModel, level: Numbers) -> Numbers:
            factor = local_noise(pieces, of)[1]
            return np.asarray(of.variance(level) * (1 if factor is None else factor))

        if sets_bounds:
            errors = self._fit(observed)
            level, good = errors.level, errors.good
            # A model of far too much noise takes every pixel for clipped, which leaves no bounds.
            sets_bounds = model == own or Grid(good).used.sum() >= _FEWEST_BLOCKS
        if not sets_bounds:
            data = observed.initial_estimate()[1]
            level = observed.to_image_unit(local_mean(data.values, data.weight, BLOCK / 4))
            good = ~observed.impulses_in(data)
        grid = Grid(good)
        is_small = grid.used.sum() < _FEWEST_BLOCKS
        if is_small and (model == own or grid.used.sum() < _FEWEST_BLOCKS / 4):
            return None
        stated = grid.means(variance(model, level))
        stated = np.maximum(stated, 1e-6 * stated.max() + 1e-300)
        estimated = stated if model == own else grid.means(variance(own, level))
        estimated = np.minimum(estimated, 1e12 * stated) / stated
        # The estimate of a small image is good to about a factor of three.
        rough = estimated / (1 + 2 * is_small), estimated * (1 + 2 * is_small)
        least, most = variance_bounds(errors, grid, estimated) if sets_bounds else rough
        return _Blocks(least, most, stated / stated.max())


def _lacks_impulses(model: NoiseModel, own: NoiseModel) -> bool:
    """Tell whether the estimate `own` has over twice the impulses of some kind that `model` has."""
    pairs = (own.salt, model.salt), (own.pepper, model.pepper), (own.outliers, model.hot)
    # Random values may take any value, the ends included.
    return any(real > 2 * (stated + model.outliers) + _MISSING_IMPULSES for real, stated in pairs)


def _is_band_limited(model: NoiseModel) -> bool:
    """Tell whether neighbours predict the noise even when whitened, so that no bound holds."""
    return model.is_correlated and whitened_share(model.power()) < _WHITENED


def _unexplained(actual: Table, assumed: Table) -> float:
    """Return the share of noise with the spectrum `actual` that exceeds the shape `assumed`."""
    first, second = (resampled(table, (SIDE, SIDE)) for table in (actual, assumed))
    return float(np.sum(np.maximum(first - second, 0)) / np.sum(first))
