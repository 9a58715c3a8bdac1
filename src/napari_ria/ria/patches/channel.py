"""One channel's state while the default method works on it."""

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import double, halve, local_mean, smooth
from ...kernels.functions import Floats
from ...kernels.parts import by_pixels
from ...noise.observation import LEAST_VARIANCE, Data, Observation
from ...noise.whitening import Whitening
from ...settings import Settings
from ..fit import Fit
from ..fusion import fuse
from ..learned.features import Evidence
from .groups import Images

# The guide has taken up a part of each pixel's noise, so a little less is left to shrink.
_KEPT_NOISE = 0.85
# The default threshold, in deviations of the noise: about what a fit lets through to its details.
_TAU = 0.3
# The noise level follows the estimate smoothed this much, so that a pixel's weight does not depend
# on its own noise, which would darken photon counts.
_VARIANCE_BLUR = 1.5
# Statistics of a patch are means over about its area.
_PATCH_BLUR = 2.0
# A mean of squared errors needs about a hundred of them.
_MISFIT_BLUR = 3.0
# A prediction from neighbours carries their noise too: this multiple of the variance in all.
_PREDICTION_NOISE = 1.3
# Mean intensity is restored over a Gaussian of 1.5 × 2³ pixels, which holds 2% of a pixel's noise.
_FLUX_HALVINGS = 3
_FLUX_BLUR = 1.5
_FLUX_NOISE = 0.02
# A pixel's share of that is at most the first number times its photons, counted from the second.
_MOST_TAKEN, _LEAST_HELD = 3, 1e-4
# A wide gap takes its light from the pixels around it, so the noise of that stays bounded.
_LEAST_GOOD = 0.1


class ChannelState:
    """One channel's current estimate, and the data as they look in its light.

    Patches treat noise as white. If it is not, both are whitened until `coloured` is called.
    """

    def __init__(self, observed: Observation, strength: float) -> None:
        self.observed = observed
        self.gain_of_whitening: Floats | np.float32 = np.float32(1)
        self.estimate, self.data = observed.initial_estimate()
        self.whitening: Whitening | None = None
        model, spectra = observed.model, observed.spectra
        lags = model.lag_correlation if len(observed.values) > 1 else ()
        if (model.is_correlated or lags or spectra is not None) and not observed.impulses_only:
            tables = model.power()[None] if spectra is None else spectra
            self.whitening = Whitening(tables, observed.values.shape, lags)
            self._coloured = self.whitening.fill(self.data.values, self.data.weight)
            self.data = Data(self.whitening.whiten(self._coloured), self.data.weight)
            self.estimate = observed.rough_estimate(self.data)
            self.gain_of_whitening = self.whitening.factor
        #: The variance that is assumed, over that of the model.
        self.factor = np.float32(max(strength, 1) ** 2) * self.gain_of_whitening
        self.variance = self._variance()
        self.misfit = self._misfit(observed.from_neighbours(self.data))

    def guide(self) -> Floats:
        """Return the estimate on a scale on which the noise is the same at any brightness."""
        if not self.observed.model.gain:
            return self.estimate
        curve = self.observed.curve
        darkest = np.sqrt(curve(np.full(1, self.observed.floor)))
        return by_pixels(lambda level: 2 * level / (np.sqrt(curve(level)) + darkest), self.estimate)

    def subimage(self, mask: NDArray[np.bool_]) -> Images:
        """Return the pixels that `mask` samples, with the guide standing in for the rest."""
        sampled = Data(self.data.values, self.data.weight * mask)
        share = smooth(sampled.weight, _PATCH_BLUR)
        # What the guide misses shows at the sampled pixels alone, which scatters it like noise.
        noise = share * (self.variance * _KEPT_NOISE + (1 - share) * self.misfit)
        noise = np.maximum(noise, 0.02 * self.variance)
        return Images(self.estimate, noise, sampled.filled(self.estimate), sampled.weight)

    def fuse(self, fits: Floats, masks: NDArray[np.bool_], settings: Settings) -> None:
        """Make the fusion of the sub-images' fits the estimate."""
        tau = (
            _TAU * np.sqrt(halve(self.variance))
            if settings.tau is None
            else settings.tau / self.observed.unit
        )
        # The first partition's fit has not seen the other pixels, nor the second's the first's.
        self.misfit = self._misfit(
            np.where(masks[0], fits[min(1, settings.partitions - 1)], fits[0])
        )
        self.fits, self.pilot = fits, fuse(fits, settings.wavelet_rule, tau)
        self.update(self.pilot)

    def piloted(self) -> Images:
        """Return all good pixels, with the estimate as the source of the components."""
        # Where gaps were filled badly, the components are wrong, which acts as further noise.
        weights = by_pixels(
            lambda weight, share, noise, misfit: (
                weight / (noise + np.maximum(1 - share, 0) * misfit / 2)
            ),
            self.data.weight,
            smooth(self.data.weight, _PATCH_BLUR),
            self.variance,
            self.misfit,
        )
        return Images(self.estimate, self.variance, self.data.values, weights)

    def update(self, estimate: Floats) -> None:
        """Take a better estimate, and weigh the pixels again."""
        self.estimate = estimate
        if self.whitening is None:
            self.data = self.observed.weigh(estimate, self.data)
        self.variance = self._variance()

    def evidence(self) -> Evidence:
        """Return all that the learned stage goes by."""
        observed = self.observed
        bottom, top = (end.pixels & bool(end.clips) for end in observed.ends)
        return Evidence(
            estimate=self.estimate,
            values=self.data.values,
            weight=self.data.weight,
            variance=self.variance,
            present=observed.present,
            at_end=bottom | top,
            photon=observed.model.gain / observed.unit,
            unwhitened=0.0 if self.whitening is None else self.whitening.unwhitened,
        )

    def filling_error(self) -> float:
        """Return the squared error at the gaps, in variances, as a mean over all pixels.

        Wide areas that are no data do not count, since nothing is made of their filling.
        """
        gaps, present = 1 - self.data.weight, self.observed.present
        if not present.all():
            gaps *= smooth(present.astype(np.float32), _PATCH_BLUR) > 0.5
        return float(np.mean(gaps * self.misfit / self.variance))

    def whitened(self, estimate: Floats) -> Floats:
        """Return an estimate of the image itself as one of the whitened image."""
        return estimate if self.whitening is None else self.whitening.whiten(estimate)

    def coloured(self, estimate: Floats) -> Floats:
        """Return an estimate of the whitened image as one of the image itself."""
        if self.whitening is None:
            return estimate
        # The filter is inexact at the borders, so it is given the noise rather than the signal.
        return self._coloured - self.whitening.colour(self.data.values - estimate)

    @property
    def coloured_data(self) -> Data:
        """The data of the image itself."""
        return self.data if self.whitening is None else Data(self._coloured, self.data.weight)

    def finished(self, image: Floats, fits: Floats, error: Floats | None) -> Fit:
        """Return the method's result; `image` and `fits` are no longer whitened."""
        data = self.coloured_data
        return Fit(image, fits, self.observed.impulses_in(data), error=error, data=data)

    def with_flux(self, estimate: Floats) -> Floats:
        """Return `estimate` with the data's own mean over any area some 30 pixels wide."""
        observed, variance = self.observed, self.variance / self.factor
        # Photon counts cannot be negative, so a result that is will be clipped, and gain light.
        hard = observed.curve(np.full(1, observed.lowest)) < variance / 4 + LEAST_VARIANCE
        estimate = np.where(hard, np.maximum(estimate, observed.lowest), estimate)
        values = self.data.values if self.whitening is None else self._coloured
        # Saturated pixels give only a lower bound.
        weight = self.data.weight * (estimate < observed.highest)
        # The share of each pixel, evened out so that no single one takes a whole area's light.
        variance = variance if observed.is_even else smooth(variance, _MISFIT_BLUR)
        # Nor can a pixel give back more light than it has.
        held = estimate - observed.lowest + np.float32(_LEAST_HELD)
        variance = np.where(hard, np.minimum(variance, _MOST_TAKEN * held), variance)
        scales = [np.concatenate([weight * (values - estimate), weight * variance])]
        for _ in range(_FLUX_HALVINGS):
            scales.append(halve(scales[-1]))
        lost, room = np.split(scales.pop(), 2)
        # Dividing between the two blurs hands out exactly what was lost.
        shift = smooth(lost / (smooth(room, _FLUX_BLUR) + 1e-6 * variance.min()), _FLUX_BLUR)
        for finer in reversed(scales):
            shift = double(shift, finer.shape)
        # Light goes back where the noise is, which is where it went missing.
        return estimate + shift * variance

    def flux_error(self) -> Floats:
        """Return the deviation of the noise that `with_flux` brings back with the light."""
        good = np.maximum(smooth(self.data.weight, _MISFIT_BLUR), _LEAST_GOOD)
        return np.asarray(_FLUX_NOISE * np.sqrt(self.variance / good), np.float32)

    def _variance(self) -> Floats:
        level = self.estimate if self.observed.is_even else smooth(self.estimate, _VARIANCE_BLUR)
        variance = self.observed.variance(level)
        variance *= self.factor
        return variance

    def _misfit(self, prediction: Floats) -> Floats:
        """Return the local mean square error of a `prediction` that did not see its own pixel."""
        errors = by_pixels(lambda a, b: np.square(a - b), self.data.values, prediction)
        return by_pixels(
            lambda mean, variance: np.maximum(mean - _PREDICTION_NOISE * variance, 0),
            local_mean(errors, self.data.weight, _MISFIT_BLUR),
            self.variance,
        )
