"""Tuning a peer against the truth, which no user could do, and running it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from napari_ria.measure.scores.alternatives import descend
from napari_ria.noise.ranges import cast_like

from ..scenes.cases import Case
from .catalogue import Peer
from .impulses import FILLS, NOTHING, remove_impulses

# The measured spectrum is smoothed over this share of all frequencies, to leave only its shape.
_SPECTRUM_BLUR = 0.02


@dataclass(frozen=True)
class Tuning:
    """How a peer is run.

    `rule` clears the impulses, `stabilised` applies the generalised Anscombe transform, and
    `twice` fills the impulses again from a first result.
    """

    options: tuple[tuple[str, Any], ...]
    rule: str = NOTHING
    stabilised: bool = False
    twice: bool = False


def rules_for(peer: Peer, case: Case) -> tuple[str, ...]:
    """Return the rules that are worth trying on this case."""
    return peer.rules if case.noise.impulse_density else (NOTHING,)


def tune(peer: Peer, case: Case) -> Tuning:
    """Return the tuning with the least true squared error that a descent finds."""

    @cache
    def error(tuning: Tuning) -> float:
        return float(np.mean(np.square(run_peer(peer, case, tuning) - case.clean.astype(float))))

    def with_best_options(start: Tuning) -> Tuning:
        def changed(options: Mapping[str, Any]) -> Tuning:
            return replace(start, options=tuple(options.items()))

        return changed(descend(lambda options: error(changed(options)), peer.options)[1])

    def with_best_preparation(start: Tuning) -> Tuning:
        transforms = (False, True) if case.noise.gain else (False,)
        rules = rules_for(peer, case)
        return min((Tuning(start.options, r, t) for r in rules for t in transforms), key=error)

    middle = Tuning(tuple((name, v[len(v) // 2]) for name, v in peer.options.items()))
    best = with_best_options(with_best_preparation(middle))
    if (other := with_best_preparation(best)) != best:
        best = min(other, with_best_options(other), key=error)
    return min(best, replace(best, twice=True), key=error) if best.rule in FILLS else best


def run_peer(peer: Peer, case: Case, tuning: Tuning) -> NDArray:
    """Return the peer's result in the input's dtype. It is told the true size of its noise."""
    image, holes = remove_impulses(case.noisy, case.noise, tuning.rule)
    truth, noise = case.clean.astype(float), case.noise
    if tuning.stabilised:
        shift = noise.read_noise**2 / noise.gain + 3 / 8 * noise.gain - noise.black_level
        image, truth = (np.sqrt(np.maximum(one + shift, 0)) for one in (image, truth))
    level, scale = image.mean(), np.std(image - truth) or 1.0
    options = dict(tuning.options)
    if peer.takes_spectrum and noise.is_correlated:
        options["spectrum"] = _spectrum(image - truth)
    scaled = (image - level) / scale
    result = peer.apply(scaled, **options)
    if tuning.twice:
        result = peer.apply(np.where(holes, result, scaled), **options)
    result = result * scale + level
    if tuning.stabilised:
        # The square of a mean falls short of the mean square by the variance, a quarter photon.
        result = np.square(result) + noise.gain / 4 - shift
    return cast_like(result, case.noisy.dtype)


def _spectrum(noise: NDArray) -> NDArray:
    power = np.abs(np.fft.fft2(noise - noise.mean())) ** 2
    power = gaussian_filter(power, _SPECTRUM_BLUR * np.array(power.shape), mode="wrap")
    return power / power.mean()
