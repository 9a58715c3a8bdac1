"""The published method: each sub-image is fitted as one low-rank matrix."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..kernels.functions import Floats
from ..kernels.threads import in_parallel
from ..noise.observation import Observation
from ..progress import Progress
from ..settings import Settings
from .factorisation import leading_components, low_rank_fit
from .fit import Fit
from .fusion import fuse
from .sampling import sample_masks

# Noise alone has singular values up to 2σ(MN)^¼, and the ridge shrinks every component by its own
# size. A seventh of that steadies rows with few samples and costs the strong components little.
_RIDGE_PER_NOISE = 0.3
# From the range finder's start, further sweeps change the fit by far less than its noise.
_SWEEPS = 4
# With no noise there is nothing to hide the solver's error, so it runs on to float32 precision.
_NOISELESS_SWEEPS = 40
# The search for a rank stops here, or once this many steps in a row have brought no gain.
_LARGEST_RANK = 64
_PATIENCE = 2


def denoise_globally(
    observed: Observation, masks: NDArray[np.bool_], settings: Settings, progress: Progress
) -> Fit:
    """Denoise the one plane of `observed`."""
    guide, data = observed.initial_estimate()
    values, weight = data.values[0] - observed.floor, data.weight[0]
    filled = weight * values + (1 - weight) * (guide[0] - observed.floor)
    scale = values.size**0.25
    noise = float(np.sqrt(observed.curve(guide[:, ::4, ::4]).mean()))
    ridge = _RIDGE_PER_NOISE * settings.strength * noise * scale
    sweeps = _NOISELESS_SWEEPS if observed.impulses_only else _SWEEPS
    largest = settings.rank or min(_LARGEST_RANK, *values.shape)
    vectors, singular = leading_components(filled, largest + 1, settings.seed)
    start = vectors * np.sqrt(singular)

    def fit(mask: NDArray[np.bool_], rank: int) -> Floats:
        return low_rank_fit(values, weight * mask, start[:, :rank], ridge, sweeps)

    def unsampled_error(rank: int) -> float:
        progress(0.8 * rank / largest)
        errors = in_parallel(
            lambda mask: float((weight * ~mask * (fit(mask, rank) - values) ** 2).sum(dtype=float)),
            judges,
        )
        return sum(errors)

    rank = settings.rank
    if rank is None:
        # The overlapping pair is closest to the fusion in the data it sees, if it leaves any out.
        judges = masks[-2:] if 0.25 <= settings.overlap <= 0.8 else _three_quarters(masks, settings)
        rank, best, misses = 1, np.inf, 0
        for candidate in _ranks(largest):
            error = unsampled_error(candidate)
            rank, best, misses = (candidate, error, 0) if error < best else (rank, best, misses + 1)
            if misses == _PATIENCE:
                break
    progress(0.8)
    fits = np.stack(in_parallel(lambda mask: fit(mask, rank) + observed.floor, masks))[:, None]
    if settings.tau is not None:
        tau = settings.tau / observed.unit
    else:
        # The paper's τ is half of singular value r + 1, which it scales without saying how.
        tau = float(singular[rank]) / scale / 2 if rank < len(singular) else 0.0
    return Fit(fuse(fits, settings.wavelet_rule, tau), fits, observed.impulses_in(data), (rank,))


def _three_quarters(masks: NDArray[np.bool_], settings: Settings) -> NDArray[np.bool_]:
    return sample_masks((masks.shape[1], masks.shape[2]), seed=settings.seed)[-2:]


def _ranks(largest: int) -> Iterator[int]:
    """Yield ranks about a quarter apart: the error is too flat near its minimum to tell more."""
    rank = 1
    while rank < largest:
        yield rank
        rank += max(1, rank // 4)
    yield largest
