"""The scoring behind the Compare widget. Nothing here touches a widget or a layer."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...evaluation.metrics import compare, range_for
from ...evaluation.pieces import cropped
from ...evaluation.residuals import score_residual
from ...noise.model import NoiseModel
from ...progress import part_of
from ...slices import Region, shape_of
from ..controls.worker import Job
from ..denoise.work import Input, prepare
from .candidates import Candidate


@dataclass(frozen=True)
class Line:
    """The scores of one row by their names in an export, what they cover, and any caveat."""

    scores: dict[str, float]
    region: Region | None
    note: str = ""


def measure_noise(job: Job, given: Input) -> NoiseModel:
    """Return the noise of the input, compiling first if need be."""
    noise = prepare(job, given).noise
    assert noise is not None
    return noise


def against_reference(
    job: Job,
    rows: list[Candidate],
    truth: Any,
    region: Region,
    data_range: float | None,
    channel_axis: int | None,
) -> list[Line]:
    """Score each row where it meets `region`, all relative to one data range."""
    share = 1 / (len(rows) + 1)
    span = range_for(truth, data_range, channel_axis, region, part_of(job.progress, 0, share))
    lines = []
    for index, row in enumerate(rows, 1):
        if (common := row.overlap(region)) is None:
            lines.append(Line({}, None, "It lies outside the region."))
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
            lines.append(Line({}, None, f"{str(error).capitalize()}."))
            continue
        found = {"psnr": scores.psnr, "ssim": scores.ssim, "mse": scores.mse, "data_range": span}
        lines.append(Line(found, common, _caveat(common, region) + scores.note))
    return lines


def against_noise(job: Job, rows: list[Candidate], given: Input, region: Region) -> list[Line]:
    """Score what each row took away from the input in `region` against the input's noise."""
    noise, lines = measure_noise(job, given), []
    job.say("Scoring…")
    for index, row in enumerate(rows):
        job.progress(index / len(rows))
        if (common := row.overlap(region)) is None:
            lines.append(Line({}, None, "It lies outside the region."))
            continue
        ratio, structure = score_residual(
            np.asarray(given.data[common]),
            np.asarray(row.within(common)),
            noise,
            given.settings.channel_axis,
        )
        found = {"residual_ratio": ratio, "residual_structure": structure}
        note = "The image shows no noise to score against." if math.isnan(ratio) else ""
        lines.append(Line(found, common, _caveat(common, region) + note))
    return lines


def _caveat(common: Region, region: Region) -> str:
    if common == region:
        return ""
    return f"It covers only {'×'.join(map(str, shape_of(common)))} of the region. "
