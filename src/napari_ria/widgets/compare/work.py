"""The scoring behind the Compare widget. Nothing here touches a widget or the viewer."""

import math
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from ...arrays.plan import Plan
from ...image import Image
from ...measure.limit.parts import model_within
from ...measure.scores.inputs import cropped
from ...measure.scores.metrics import compare, range_for
from ...measure.scores.residuals import score_residual
from ...progress import part_of
from ...settings import Settings
from ...slices import Region, shape_of, within
from ..jobs.compiling import ensure_compiled
from ..jobs.job import Job


@dataclass(frozen=True, eq=False)
class Candidate:
    """One row of the table: a layer, or the fit at `index` in it, and the part that it covers."""

    layer: Any
    name: str
    data: Any = field(repr=False)
    covers: Region
    index: int | None = None
    #: How long the layer took to make, if it says.
    seconds: float | None = None

    @property
    def key(self) -> tuple[str, int | None]:
        """What identifies this row while layers are renamed and moved."""
        return str(self.layer.unique_id), self.index

    def overlap(self, region: Region) -> Region | None:
        """Return the part of `region` that this covers, if any."""
        common = tuple(
            slice(max(ours.start, theirs.start), min(ours.stop, theirs.stop))
            for ours, theirs in zip(self.covers, region, strict=True)
        )
        return common if min(shape_of(common)) > 0 else None

    def within(self, region: Region) -> Any:
        """Return the data in a `region` of the image that this covers, without reading them."""
        inside = within(region, self.covers)
        return cropped(self.data, inside if self.index is None else (self.index, *inside))


@dataclass(frozen=True)
class RowScores:
    """The scores of one row by their names in an export, what they cover, and any caveat."""

    scores: dict[str, float]
    region: Region | None
    note: str = ""


def measure_noise(job: Job, image: Image) -> Plan:
    """Return the axes and the noise of the input, compiling first if need be."""
    ensure_compiled(job)
    job.say("Measuring the noise…")
    return Plan.of(image, Settings(), check=False)


def against_reference(
    job: Job,
    rows: list[Candidate],
    truth: Any,
    region: Region,
    data_range: float | None,
    channel_axis: int | None,
) -> list[RowScores]:
    """Score each row where it meets `region`, all relative to one data range."""
    share = 1 / (len(rows) + 1)
    span = range_for(truth, data_range, channel_axis, region, part_of(job.progress, 0, share))
    lines = []
    for index, row in enumerate(rows, 1):
        if (common := row.overlap(region)) is None:
            lines.append(RowScores({}, None, "It lies outside the region."))
            continue
        try:
            scores = compare(
                cropped(truth, common),
                row.within(common),
                data_range=span,
                channel_axis=channel_axis,
                progress=part_of(job.progress, index * share, share),
            )
        except ValueError as error:
            lines.append(RowScores({}, None, f"{str(error).capitalize()}."))
            continue
        found = {"psnr": scores.psnr, "ssim": scores.ssim, "mse": scores.mse, "data_range": span}
        lines.append(RowScores(found, common, _caveat(common, region) + scores.note))
    return lines


def against_noise(job: Job, rows: list[Candidate], image: Image, region: Region) -> list[RowScores]:
    """Score what each row took away from the input in `region` against the input's noise."""
    plan, lines = measure_noise(job, image), []
    job.say("Scoring…")
    for index, row in enumerate(rows):
        job.progress(index / len(rows))
        if (common := row.overlap(region)) is None:
            lines.append(RowScores({}, None, "It lies outside the region."))
            continue
        ratio, structure = score_residual(
            np.asarray(image.pixels[common]),
            np.asarray(row.within(common)),
            model_within(plan.noise, plan.layout, common),
            plan.layout.channel,
        )
        found = {"residual_ratio": ratio, "residual_structure": structure}
        note = "The image shows no noise to score against." if math.isnan(ratio) else ""
        lines.append(RowScores(found, common, _caveat(common, region) + note))
    return lines


def mean_along(
    job: Job, row: Candidate, region: Region, axis: int, ndim: int, inside: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """Return the mean of the finite pixels `inside` each plane of `region` along `axis`.

    The plane is the last two of `ndim` axes. Where `row` lacks a part of it, the mean is NaN.
    """
    means = np.full(region[axis].stop, np.nan)
    common = row.overlap(region)
    if common is None or common[ndim - 2 :] != region[ndim - 2 :]:
        return means
    data = row.within(common)
    if not isinstance(data, da.Array):
        data = da.from_array(data, name=False)
    counts = da.isfinite(data) & inside.reshape(inside.shape + (1,) * (data.ndim - ndim))
    others = tuple(other for other in range(data.ndim) if other != axis)
    sums = da.where(counts, data, 0).sum(others, dtype=float), counts.sum(others)
    # One graph computes each window of a lazy result once, and can be cancelled between tasks.
    cancellable = [(None, None, lambda *_: job.check(), None, None)]
    total, count = da.compute(*sums, scheduler="synchronous", callbacks=cancellable)
    means[common[axis]] = np.where(count > 0, total / np.maximum(count, 1), np.nan)
    return means


def _caveat(common: Region, region: Region) -> str:
    if common == region:
        return ""
    return f"It covers only {'×'.join(map(str, shape_of(common)))} of the region. "
