"""Denoising one tile: from the user's dtype and axes to a method, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.threads import one_blas_thread
from ..noise.blanks import find_data
from ..noise.estimation.sample import Sample
from ..noise.model import NoiseModel
from ..progress import Progress
from ..ria.compiling import prepare_kernels
from ..ria.sampling import sample_masks
from ..settings import Settings
from ..slices import within
from .errors import expected_error
from .fitting import Fitter
from .layout import Layout
from .repeats import Repeats
from .restoring import restore
from .tiles import Tile


@dataclass(frozen=True)
class Job:
    """What all tiles of one run share.

    `mask` has the shape of the image. `doubts` are those of the self-check.
    `stages` also keeps the masks, fits and impulses. `predict` is for scoring: it fills pixels that
    are not finite with their prediction, where a normal run leaves them in place.
    """

    layout: Layout
    settings: Settings
    noise: NoiseModel
    mask: Any = None
    doubts: tuple[str, ...] = ()
    stages: bool = False
    predict: bool = False


def denoise_block(
    block: NDArray[Any],
    mask: NDArray[Any] | None,
    tile: Tile,
    job: Job,
    progress: Progress = lambda done: None,
) -> tuple[dict[str, NDArray[Any]], list[int]]:
    """Return arrays of ``tile.core``, and ranks; `block` and `mask` hold ``tile.padded``."""
    prepare_kernels()
    layout, settings = job.layout, job.settings
    volume = layout.to_volume(block)
    window = tile.padded[layout.y], tile.padded[layout.x]
    masks = sample_masks(
        layout.plane,
        partitions=settings.partitions,
        overlap=settings.overlap,
        seed=settings.seed,
        window=window,
    )
    present = find_data(volume, None if mask is None else layout.to_volume(mask))
    origin = window[0].start, window[1].start
    if repeats := Repeats.find(volume, present):
        small, known, sampled = map(repeats.drop, (volume, present, masks))
        found, ranks = _denoise_volume(small, known, sampled, origin, repeats, job, progress)
        found = {name: repeats.restore(array) for name, array in found.items()}
        np.copyto(found["image"], volume, where=~present & ~(job.predict & np.isnan(volume)))
    else:
        found, ranks = _denoise_volume(volume, present, masks, origin, None, job, progress)
    if job.stages:
        found["excluded"] = ~present
    core: Any = (..., *within(tile.core, tile.padded))
    return {name: layout.from_volume(array)[core] for name, array in found.items()}, ranks


@one_blas_thread()
def _denoise_volume(
    volume: NDArray[Any],
    present: NDArray[np.bool_],
    masks: NDArray[np.bool_],
    origin: tuple[int, int],
    repeats: Repeats | None,
    job: Job,
    progress: Progress,
) -> tuple[dict[str, NDArray[Any]], list[int]]:
    with np.errstate(over="ignore"):
        found = {"image": volume.astype(job.settings.dtype or volume.dtype)}
    if job.stages:
        shape = (len(masks), *volume.shape)
        found["masks"] = np.broadcast_to(masks[:, None, None], shape)
        found["fits"] = np.broadcast_to(volume, shape).astype(float_type(volume.dtype))
        found["impulses"] = np.zeros(volume.shape, bool)
        found["error"] = np.zeros(volume.shape, float_type(volume.dtype))
    places = np.array([(plane, *origin) for plane in range(volume.shape[1])])
    zoom = repeats.zoom if repeats else (1.0, 1.0)
    samples = [
        Sample(*pair, places, job.layout.plane, zoom) for pair in zip(volume, present, strict=True)
    ]
    ranks: list[int] = []
    fitter = Fitter(job.settings, job.noise, masks, origin, job.stages)
    for channel, seen, fit in fitter.fit(samples, progress):
        restore(found["image"][channel], seen, fit, origin, job.predict)
        ranks += fit.ranks
        if job.stages:
            found["fits"][:, channel] = seen.to_image_unit(fit.fits)
            found["impulses"][channel] = fit.impulses & seen.present
            found["error"][channel] = expected_error(found["image"].dtype, seen, fit)
    return found, ranks


def float_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the narrowest of float32 and float64 that holds values of `dtype`."""
    return np.promote_types(dtype, np.float32).newbyteorder("=")
