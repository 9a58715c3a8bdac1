"""Denoising one tile: from the user's dtype and axes to a method, and back."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..noise.blanks import find_data
from ..noise.estimation.planes import local_noise
from ..noise.estimation.sample import Sample
from ..noise.model import NoiseModel
from ..noise.observation import Observation
from ..noise.ranges import varies
from ..progress import Progress, part_of
from ..ria.compiling import prepare_kernels
from ..ria.fit import Fit
from ..ria.patches.method import denoise_patches
from ..ria.sampling import sample_masks
from ..ria.whole import denoise_whole
from ..settings import Settings
from ..slices import within
from .layout import Layout
from .repeats import Repeats
from .restoring import restore
from .tiles import CHANNEL_GROUP, Tile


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
    places = np.array([(plane, *origin) for plane in range(volume.shape[1])])
    zoom = repeats.zoom if repeats else (1.0, 1.0)
    samples = [
        Sample(*pair, places, job.layout.plane, zoom) for pair in zip(volume, present, strict=True)
    ]
    ranks: list[int] = []
    for channel, seen, fit in _fit_channels(samples, masks, origin, job, progress):
        restore(found["image"][channel], seen, fit, origin, job.predict)
        ranks += fit.ranks
        if job.stages:
            found["fits"][:, channel] = seen.to_image_unit(fit.fits)
            found["impulses"][channel] = fit.impulses & seen.present
    return found, ranks


def float_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the narrowest of float32 and float64 that holds values of `dtype`."""
    return np.promote_types(dtype, np.float32).newbyteorder("=")


def _fit_channels(
    samples: list[Sample],
    masks: NDArray[np.bool_],
    origin: tuple[int, int],
    job: Job,
    progress: Progress,
) -> Iterator[tuple[int, Observation, Fit]]:
    """Fit the channels that have noise, a few at a time."""
    settings = job.settings
    noisy = [
        channel
        for channel, sample in enumerate(samples)
        if job.noise.channel(channel).has_noise and varies(sample.data)
    ]
    size = CHANNEL_GROUP if settings.method == "patch" else 1
    for first in range(0, len(noisy), size):
        channels = noisy[first : first + size]
        report = part_of(progress, first / len(noisy), len(channels) / len(noisy))
        seen = []
        for channel in channels:
            sample = samples[channel]
            model, scale = local_noise(sample, job.noise.channel(channel))
            exclude = settings.exclude_impulses
            seen.append(Observation(sample.values, model, exclude, sample.present, scale))
        if settings.method == "patch":
            fits = denoise_patches(seen, masks, origin, settings, report)
        else:
            fits = [denoise_whole(seen[0], masks, settings, report)]
        yield from zip(channels, seen, fits, strict=True)
