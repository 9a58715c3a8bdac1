"""The public functions that denoise an array."""

from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .arrays.eager import denoise_region
from .arrays.jobs import check_channels, plan_job
from .arrays.layout import Layout
from .arrays.survey import Survey
from .checks import check_image, is_lazy
from .noise.model import NoiseModel
from .progress import Progress
from .settings import Settings
from .slices import size_of

__all__ = ["Stages", "check_noise", "denoise", "denoise_stages", "estimate_noise"]

#: `denoise_stages` keeps about 30 bytes a value in memory, so it takes no more than this many.
STAGES_VALUE_LIMIT = 2**27


@dataclass(frozen=True, eq=False)
class Stages:
    """A result and the steps that led to it, all in the input's unit.

    Attributes
    ----------
    image
        What `denoise` returns.
    masks, subimages, fits
        The pixels that each sub-image sampled, their values (0 elsewhere) and its low-rank fit.
        The ``partitions + 2`` sub-images lie along a new first axis.
    impulses
        The pixels that were left out as salt, pepper, hot or dead.
    noise
        The noise model that was used.
    residual
        The input minus the result.
    ranks
        The rank used for each plane and channel by ``method="global"``.
    excluded
        The pixels that are no data, and were copied: padding, masks, burnt-in text and NaN.
    doubts
        What the self-check has against the noise model, as `check_noise` gives it.
    """

    image: NDArray[Any]
    masks: NDArray[np.bool_]
    subimages: NDArray[Any]
    fits: NDArray[np.floating]
    impulses: NDArray[np.bool_]
    noise: NoiseModel
    residual: NDArray[np.floating]
    ranks: tuple[int, ...]
    excluded: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, bool))
    doubts: tuple[str, ...] = ()
    _error: NDArray[np.floating] | None = field(default=None, repr=False)

    @property
    def uncertainty(self) -> NDArray[np.floating]:
        """The expected error of each pixel of `image`, as a standard deviation.

        It is 0 where a pixel was copied. Stages that were built by hand give the spread of `fits`.
        """
        if self._error is not None:
            return self._error
        with np.errstate(invalid="ignore"):
            return np.asarray(self.fits.std(axis=0, dtype=float), self.fits.dtype)


def denoise(
    image: Any,
    *,
    method: str = "patch",
    channel_axis: int | None = None,
    stack_axis: int | None = None,
    strength: float = 1.0,
    rank: int | None = None,
    tau: float | None = None,
    fusion: str = "learned",
    overlap: float = 0.5,
    partitions: int = 2,
    exclude_impulses: bool = True,
    dtype: DTypeLike | None = None,
    noise: NoiseModel | None = None,
    seed: int = 0,
    mask: Any = None,
    check: bool = True,
    region: tuple[slice, ...] | None = None,
    progress: Progress | None = None,
) -> Any:
    """Remove Gaussian noise, photon noise and impulses from an image.

    Parameters
    ----------
    image
        Integers or floats. The last two axes are the plane, once `channel_axis` is set aside.
        NaN and infinite pixels are left out of the fit and stay in place.
    method
        ``"patch"`` fits groups of similar patches and suits any image. ``"global"`` is the
        published method; it fits whole planes and suits only regular patterns.
    channel_axis
        The axis of colours or channels. Each has its own noise model.
    stack_axis
        A time or z axis whose planes are denoised together, block by block, as far as that gains.
    strength
        Scales the assumed noise, from 0.1 to 4: less keeps more detail, more smooths more.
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
        ``"float32"`` or ``"float64"`` gives the result unrounded. None keeps the image's dtype.
    noise
        A `NoiseModel`, or one for each channel. None calls `estimate_noise`.
    seed
        Chooses the sub-images. The same seed gives the same bits on any number of threads.
    mask
        True, or not 0, at the pixels that are data; the others are left out and copied unchanged.
        It has the shape of the image, of the image without its channel axis, or of a plane.
        Padding and burnt-in text are found without it.
    check
        Warn with a `NoiseModelWarning` if the noise model does not fit; see `check_noise`.
    region
        One slice for each axis. Only this part is denoised and returned, as a numpy array, under
        the whole image's noise model. It differs from the whole result by far less than the noise.
    progress
        Called with the share of the work that is done, from 0 to 1. It may raise to cancel.

    Returns
    -------
    array
        Of the same shape and unit as `image`, and by default of its dtype.
        A dask or zarr array gives a lazy dask array.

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
        dtype=cast(str, dtype),
        noise=noise,
        seed=seed,
    )
    image = check_image(image)
    job = plan_job(image, settings, region, progress, mask, check)
    if is_lazy(image) and region is None:
        from .arrays.lazy import denoise_lazily

        return denoise_lazily(image, job)
    return denoise_region(image, job.layout.check_region(region), job, progress)[0]["image"]


def denoise_stages(
    image: Any,
    *,
    mask: Any = None,
    check: bool = True,
    region: tuple[slice, ...] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Stages:
    """Denoise as `denoise` does, with the same options, and keep the sub-images and their fits.

    The stages are held in memory, so give a `region` of a very large image.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (40, 50))
    >>> denoise_stages(noisy).fits.shape
    (4, 40, 50)
    """
    settings = Settings(**options)
    image = check_image(image)
    box = Layout.of(image.shape, settings.channel_axis).check_region(region)
    if (size := size_of(box)) > STAGES_VALUE_LIMIT:
        raise ValueError(
            f"the stages of {size:,} values do not fit the limit of {STAGES_VALUE_LIMIT:,}; "
            "pass a smaller region, such as one plane"
        )
    job = replace(plan_job(image, settings, region, progress, mask, check), stages=True)
    found, ranks = denoise_region(image, box, job, progress)
    source = np.asarray(image[box])
    with np.errstate(invalid="ignore"):
        residual = np.subtract(source, found["image"], dtype=found["fits"].dtype)
    return Stages(
        _error=found.pop("error"),
        **found,
        subimages=np.where(found["masks"], source, 0),
        noise=job.noise,
        residual=residual,
        ranks=tuple(ranks),
        doubts=job.doubts,
    )


def estimate_noise(image: Any, *, channel_axis: int | None = None, mask: Any = None) -> NoiseModel:
    """Read the noise from an image: its level, its growth with the signal, and its impulses.

    All planes of a stack share one model. It comes from a sample of about 512×512 pixels, so a
    lazy array is never read whole.

    Parameters
    ----------
    image
        Integers or floats, as for `denoise`.
    channel_axis
        The axis of colours or channels; ``model.channel(i)`` is then the model of channel i.
    mask
        The pixels that are data, as for `denoise`.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> round(estimate_noise(noisy).read_noise)
    5
    """
    image = check_image(image)
    layout = Layout.of(image.shape, Settings(channel_axis=channel_axis).channel_axis)
    layout.warn_if_colour(stacklevel=3)
    return Survey(image, layout, layout.check_mask(mask)).estimate()


def check_noise(
    image: Any, noise: NoiseModel, *, channel_axis: int | None = None, mask: Any = None
) -> tuple[str, ...]:
    """Return what speaks against `noise` as the model of `image`; nothing if it fits.

    Parts of the image are fitted from random halves of their pixels. The model is compared with
    what the fits removed, and with their error at the pixels that they did not sample. Each
    sentence gives the likely cause and what to do. `denoise` runs this check by itself.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> check_noise(noisy, NoiseModel(read_noise=5))
    ()
    """
    image, settings = check_image(image), Settings(channel_axis=channel_axis, noise=noise)
    if settings.noise is None:
        raise TypeError("noise must be a NoiseModel, such as estimate_noise(image), not None")
    layout = Layout.of(image.shape, settings.channel_axis)
    check_channels(settings.noise, layout)
    return Survey(image, layout, layout.check_mask(mask)).check(settings.noise)
