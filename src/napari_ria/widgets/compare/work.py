"""The scoring behind the Compare widget. Nothing here touches a widget or the viewer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...checks import Pixels
from ...image import Image
from ...measure.scores.alternatives import ALTERNATIVES, Alternative, run_alternative
from ...measure.scores.metrics import compare, range_for
from ...progress import part_of
from ...slices import Region, shape_of, size_of, within
from ..jobs.compiling import ensure_compiled
from ..jobs.job import Job

#: Each other denoiser's result is held in memory, and non-local means takes minutes on this many.
ALTERNATIVES_VALUE_LIMIT = 2**26


@dataclass(frozen=True, eq=False)
class Candidate:
    """The `pixels` of one row of the table, which cover a region of the image."""

    pixels: Pixels
    covers: Region


@dataclass(frozen=True)
class RowScores:
    """The numbers of one row, in the order of the columns, and any caveat."""

    values: tuple[float | None, ...]
    note: str = ""


def against_reference(
    job: Job,
    rows: Sequence[Candidate],
    truth: Pixels,
    region: Region,
    data_range: float | None,
    channel_axis: int | None,
) -> tuple[list[RowScores], float]:
    """Return each row's PSNR and SSIM where it meets `region`, and the one data range of all."""
    share = 1 / (len(rows) + 1)
    span = range_for(truth, data_range, channel_axis, region, part_of(job.progress, 0, share))
    lines = []
    for index, row in enumerate(rows, 1):
        common = tuple(
            slice(max(ours.start, theirs.start), min(ours.stop, theirs.stop))
            for ours, theirs in zip(row.covers, region, strict=True)
        )
        if min(shape_of(common)) <= 0:
            lines.append(RowScores((None, None), "It lies outside the area."))
            continue
        try:
            scores = compare(
                truth[common],
                row.pixels[within(common, row.covers)],
                data_range=span,
                channel_axis=channel_axis,
                progress=part_of(job.progress, index * share, share),
            )
        except ValueError as error:
            lines.append(RowScores((None, None), f"{str(error).capitalize()}."))
            continue
        size = "×".join(map(str, shape_of(common)))
        caveat = f"It covers only {size} pixels of the area. " * (common != region)
        lines.append(RowScores((scores.psnr, scores.ssim), (caveat + scores.note).strip()))
    return lines, span


def run_alternatives(
    job: Job, image: Image, truth: Pixels | None, region: Region
) -> list[Alternative]:
    """Tune each of the usual denoisers to a region of the image, and run it there."""
    if (size := size_of(region)) > ALTERNATIVES_VALUE_LIMIT:
        raise ValueError(
            f"The other denoisers take at most {ALTERNATIVES_VALUE_LIMIT:,} pixels, not {size:,}. "
            "Choose a smaller area."
        )
    ensure_compiled(job)
    noisy = replace(image, pixels=np.asarray(image.pixels[region]))
    reference = None if truth is None else replace(image, pixels=np.asarray(truth[region]))
    results = []
    for index, name in enumerate(ALTERNATIVES):
        job.say(f"Tuning and running {name}…")
        report = part_of(job.progress, index / len(ALTERNATIVES), 1 / len(ALTERNATIVES))
        results.append(run_alternative(name, noisy, reference=reference, progress=report))
    return results
