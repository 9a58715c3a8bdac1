"""What a run gives: the denoised pixels, how they were made, and the steps that led to them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays.audit import Figures
from .arrays.eager import denoise_region
from .arrays.layout import Layout
from .arrays.plan import Plan
from .checks import is_lazy
from .image import Image
from .noise.calibration.sensor import Sensor
from .noise.diagnostics.messages import Finding
from .noise.model import NoiseModel
from .noise.ranges import float_type
from .progress import Progress
from .settings import Settings
from .slices import Region, size_of

#: The stages take about 30 bytes a value in memory, so they are kept for no more than this many.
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
    uncertainty
        The expected error of each pixel of `image`, as a standard deviation; 0 where it was copied.
    warnings
        What speaks against the result, as sentences.
    """

    image: NDArray[Any]
    masks: NDArray[np.bool_]
    subimages: NDArray[Any]
    fits: NDArray[np.floating]
    impulses: NDArray[np.bool_]
    noise: NoiseModel
    residual: NDArray[np.floating]
    ranks: tuple[int, ...]
    excluded: NDArray[np.bool_]
    uncertainty: NDArray[np.floating]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Result:
    """What `run` returns.

    Attributes
    ----------
    source
        The image that was denoised.
    pixels
        The denoised `region`, in the source's unit. It is lazy if the source is, and no region was
        asked for.
    region
        The part of `source` that `pixels` covers, as one slice for each axis.
    figures
        What a sample of each channel and of its result shows, if the result was checked.
    """

    source: Image
    pixels: Any
    region: Region
    plan: Plan = field(repr=False)
    kept_stages: Stages | None = field(default=None, repr=False)
    figures: tuple[Figures, ...] = ()

    @property
    def settings(self) -> Settings:
        """The settings that were really used: with the axes as numbers, and the noise model."""
        return self.plan.settings

    @property
    def noise(self) -> NoiseModel:
        """The noise model that was used."""
        return self.plan.noise

    @property
    def layout(self) -> Layout:
        """The roles that the axes were given."""
        return self.plan.layout

    @property
    def mask(self) -> Any:
        """The mask that was used, in the shape of the source, or None."""
        return self.plan.mask

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """What dark and flat frames showed of the camera's pixels, for each channel."""
        return self.plan.sensors

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The `warnings`, each with the channels that it is about."""
        return self.plan.findings

    @property
    def warnings(self) -> tuple[str, ...]:
        """What speaks against the result, as sentences that give the cause and what to do."""
        return self.plan.warnings

    @property
    def residual(self) -> Any:
        """The source minus the result, as floats; it is lazy if `pixels` is."""
        source, dtype = self.source.pixels, float_type(self.source.dtype)
        if is_lazy(self.pixels):
            import dask.array as da

            return da.asarray(source)[self.region].astype(dtype) - self.pixels.astype(dtype)
        with np.errstate(invalid="ignore"):
            return np.subtract(np.asarray(source[self.region]), self.pixels, dtype=dtype)

    @property
    def uncertainty(self) -> NDArray[np.floating]:
        """The expected error of each pixel, as a standard deviation; see `stages` for its cost."""
        return self.stages().uncertainty

    def stages(self, region: Region | None = None, progress: Progress | None = None) -> Stages:
        """Return the sub-images, fits and expected error of a `region` of the source.

        Unless `run` kept them, the region is denoised again, under the same noise model.
        """
        box = self.region if region is None else self.plan.layout.check_region(region)
        if self.kept_stages is not None and box == self.region:
            return self.kept_stages
        return stages_of(self.source, self.plan, box, progress)


def check_stages_fit(layout: Layout, region: Region | None) -> None:
    """Refuse a region whose stages would not fit into memory."""
    if (size := size_of(layout.check_region(region))) > STAGES_VALUE_LIMIT:
        raise ValueError(
            f"the stages of {size:,} values do not fit the limit of {STAGES_VALUE_LIMIT:,}; "
            "pass a smaller region, such as one plane"
        )


def stages_of(image: Image, plan: Plan, region: Region, progress: Progress | None) -> Stages:
    """Denoise `region` and keep all the steps."""
    check_stages_fit(plan.layout, region)
    found, ranks = denoise_region(image.pixels, region, replace(plan, stages=True), progress)
    source = np.asarray(image.pixels[region])
    with np.errstate(invalid="ignore"):
        residual = np.subtract(source, found["image"], dtype=found["fits"].dtype)
    return Stages(
        uncertainty=found.pop("error"),
        **found,
        subimages=np.where(found["masks"], source, 0),
        noise=plan.noise,
        residual=residual,
        ranks=tuple(ranks),
        warnings=plan.warnings,
    )
