"""The public functions that denoise an array."""

import logging
import warnings
from dataclasses import replace
from functools import cache
from typing import Any, cast

from numpy.typing import DTypeLike

from .arrays.layout import Layout
from .arrays.plan import Plan
from .checks import Pixels
from .image import Image, aligned_with, labelled_like
from .noise.diagnostics.messages import NoiseModelWarning
from .noise.model import NoiseModel
from .pipeline import run
from .progress import Progress
from .result import Result, Stages
from .settings import Axis, Fusion, Method, ResultType, Settings

__all__ = ["Stages", "check_noise", "denoise", "denoise_stages", "estimate_noise"]


def denoise(
    image: Pixels,
    *,
    method: Method = "patch",
    channel_axis: Axis | None = None,
    stack_axis: Axis | None = None,
    strength: float = 1.0,
    rank: int | None = None,
    tau: float | None = None,
    fusion: Fusion = "learned",
    overlap: float = 0.5,
    partitions: int = 2,
    exclude_impulses: bool = True,
    dtype: DTypeLike | None = None,
    noise: NoiseModel | None = None,
    seed: int = 0,
    mask: Pixels | None = None,
    dark: Pixels | None = None,
    flat: Pixels | None = None,
    check: bool = True,
    region: tuple[slice, ...] | None = None,
    progress: Progress | None = None,
) -> Any:
    """Remove Gaussian noise, photon noise and impulses from an image.

    Parameters
    ----------
    image
        Integers or floats. The last two axes are the plane, once `channel_axis` is set aside.
        NaN and infinite pixels are left out of the fit and stay in place. The dims of an
        ``xarray.DataArray`` say which axes are the plane ("y", "x") and the channels ("c").
    method
        ``"patch"`` fits groups of similar patches and suits any image. ``"global"`` is the
        published method; it fits whole planes and suits only regular patterns.
    channel_axis
        The axis of colours or channels. Each has its own noise model. For a DataArray, this and
        `stack_axis` may be the name of a dim.
    stack_axis
        A time or z axis whose planes are denoised together. ``"auto"`` takes those that a
        DataArray names as time or depth. None denoises plane by plane.
    strength
        From 0.1 to 4. Under 1 a part of the grain stays, and above 1 more noise is assumed.
    rank
        The rank (r) of a whole plane's fit, or the most that a group of patches may have. None
        lets the data decide.
    tau
        Fusion drops a wavelet detail that is below this (τ) in every fit; in the image's unit.
    fusion
        ``"learned"`` lets a small network correct the fused fits. The others use no network:
        ``"gated"`` averages the details that pass `tau`, ``"max"`` takes the largest of them, as
        published, and ``"average"`` is the plain mean of the fits. ``method="global"`` takes
        ``"learned"`` as ``"gated"``.
    overlap
        The share of the pixels (η) that the last two sub-images have in common.
    partitions
        The number of sub-images that split the pixels evenly; two overlapping ones are added.
    exclude_impulses
        False fits impulses as if they were data, which is the paper's literal reading.
    dtype
        The type of the result. None keeps the image's, but gives float32 for integer counts of a
        few photons, for which no integer is right.
    noise
        A `NoiseModel`, or one for each channel. None calls `estimate_noise`.
    seed
        Chooses the sub-images. The same seed gives the same bits on any number of threads.
    mask
        True, or not 0, at the pixels that are data; the others are left out and copied unchanged.
        It has the shape of the image, of the image without its channel axis, or of a plane.
        Padding and burnt-in text are found without it.
    dark, flat
        The camera's frames with no light, and with even light. Each is one frame or a stack, for
        all channels or for each. `dark` removes each pixel's offset from the common black level; a
        stack also gives each pixel's read noise. `flat` divides out each pixel's response and the
        shading. Pixels that they show to be hot or dead are filled.
    check
        Warn with a `NoiseModelWarning` if the noise model does not fit (see `check_noise`), or
        if the result has lost light that may be the specimen's, or has kept its noise.
    region
        One slice for each axis. Only this part is denoised and returned, as a numpy array, under
        the whole image's noise model. It differs from the whole result by far less than the noise.
    progress
        Called with the share of the work that is done, from 0 to 1. It may raise to cancel.

    Returns
    -------
    array
        Of the same shape and unit as `image`, and of the type that `dtype` describes.
        A dask or zarr array gives a lazy dask array, and a DataArray gives a DataArray with the
        same coordinates and attributes.

    Examples
    --------
    >>> from skimage.data import cell
    >>> from napari_ria import add_noise, compare
    >>> clean = cell()[300:428, 380:508]
    >>> noisy = add_noise(clean, sigma=20, impulse_density=0.3, seed=0)
    >>> compare(clean, denoise(noisy)).psnr > compare(clean, noisy).psnr + 20
    True
    """
    settings = Settings(
        method=method,
        channel_axis=channel_axis,
        stack_axis=stack_axis,
        strength=strength,
        rank=rank,
        tau=tau,
        fusion=fusion,
        overlap=overlap,
        partitions=partitions,
        exclude_impulses=exclude_impulses,
        dtype=cast(ResultType, dtype),
        noise=noise,
        seed=seed,
    )
    result = _run(
        image, settings, mask, dark=dark, flat=flat, check=check, region=region, progress=progress
    )
    return labelled_like(image, result.pixels, result.region)


def denoise_stages(
    image: Pixels,
    *,
    mask: Pixels | None = None,
    dark: Pixels | None = None,
    flat: Pixels | None = None,
    check: bool = True,
    region: tuple[slice, ...] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Stages:
    """Denoise as `denoise` does, with the same options, and keep the sub-images and their fits.

    The stages are held in memory, so give a `region` of a very large image.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(100, 5, (40, 50))
    >>> denoise_stages(noisy).fits.shape
    (4, 40, 50)
    """
    settings = Settings(**options)
    result = _run(
        image,
        settings,
        mask,
        dark=dark,
        flat=flat,
        check=check,
        region=region,
        stages=True,
        progress=progress,
    )
    stages = result.stages()
    return replace(stages, image=labelled_like(image, stages.image, result.region))


def estimate_noise(
    image: Pixels,
    *,
    channel_axis: Axis | None = None,
    stack_axis: Axis | None = None,
    mask: Pixels | None = None,
    dark: Pixels | None = None,
    flat: Pixels | None = None,
) -> NoiseModel:
    """Read the noise from an image: its level, its growth with the signal, and its impulses.

    All planes of a stack share one model. It comes from a sample of about 512×512 pixels and
    the planes next to them, so a lazy array is never read whole.

    Parameters
    ----------
    image
        Integers or floats, as for `denoise`.
    channel_axis
        The axis of colours or channels; ``model.channel(i)`` is then the model of channel i.
    stack_axis
        The axis along which planes are compared, which shows the noise under dense detail, and
        the noise that planes share. None takes the longest, if the planes have at most 512×512
        pixels.
    mask, dark, flat
        As for `denoise`. The model is then that of the camera with its pixels made even.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> round(estimate_noise(noisy).read_noise)
    5
    """
    source, settings = Image.of(image), Settings(channel_axis=channel_axis, stack_axis=stack_axis)
    Layout.choose(source, settings).warn_if_colour(stacklevel=3)
    return Plan.of(
        source, settings, mask=aligned_with(image, mask), dark=dark, flat=flat, check=False
    ).noise


def check_noise(
    image: Pixels,
    noise: NoiseModel,
    *,
    channel_axis: Axis | None = None,
    stack_axis: Axis | None = None,
    mask: Pixels | None = None,
    dark: Pixels | None = None,
    flat: Pixels | None = None,
) -> tuple[str, ...]:
    """Return what speaks against `noise` as the model of `image`; nothing if it fits.

    Parts of the image are fitted from random halves of their pixels. The model is compared with
    what the fits removed, and with their error at the pixels that they did not sample. Each
    sentence gives the likely cause and what to do. `denoise` runs this check by itself. With a
    `stack_axis`, the noise that planes share is checked too.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> check_noise(noisy, NoiseModel(read_noise=5))
    ()
    """
    source = Image.of(image)
    settings = Settings(channel_axis=channel_axis, stack_axis=stack_axis, noise=noise)
    if settings.noise is None:
        raise TypeError("noise must be a NoiseModel, such as estimate_noise(image), not None")
    return Plan.of(source, settings, mask=aligned_with(image, mask), dark=dark, flat=flat).warnings


def _run(array: Pixels, settings: Settings, mask: Pixels | None, **options: Any) -> Result:
    """Run on an array, with Python warnings that point at the caller's line."""

    def warn(sentences: tuple[str, ...]) -> None:
        warnings.warn(" ".join(sentences), NoiseModelWarning, stacklevel=5)

    image = Image.of(array)
    Layout.choose(image, settings).warn_if_colour(stacklevel=4)
    result = run(image, settings, mask=aligned_with(array, mask), warn=warn, **options)
    if settings.dtype is None and result.pixels.dtype.kind != image.dtype.kind:
        _say_unrounded()
    return result


@cache
def _say_unrounded() -> None:
    logging.getLogger("napari_ria").warning(
        "Counts of a few photons cannot be rounded without harm, so their result is float32. "
        "Pass dtype=image.dtype to get integers all the same."
    )
