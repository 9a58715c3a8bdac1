"""The work behind the Denoise widget. Nothing here touches a widget or a layer."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import api
from ...checks import is_lazy
from ...noise.ranges import finite_extremes
from ...progress import part_of
from ...settings import Settings
from ...slices import Region, size_of
from ..jobs.job import Job
from ..jobs.runs import Input, Outcome, examine, prepare

#: A part of a lazy image up to this many values is computed at once, in a few seconds.
EAGER_VALUES = 2**22
# A lazy plane longer than this gets coarser levels, or every look at it would denoise it all.
_LONGEST_SINGLE_LEVEL = 2048
# With a stack axis, the first look at a plane denoises a whole window of them.
_LONGEST_STACK_LEVEL = 512


@dataclass(frozen=True)
class Order:
    """What to denoise of the layer called `name`.

    Attributes
    ----------
    sample
        The part of `region` that stands in for a lazy result.
    staged
        The part whose stages are kept, if any.
    plane
        The part whose excluded area is reported.
    """

    name: str
    given: Input
    region: Region
    sample: Region
    staged: Region | None
    plane: Region


def denoise_layers(job: Job, orders: Sequence[Order]) -> list[Outcome]:
    """Carry out each order; among several, an error names its layer."""
    outcomes = []
    for index, order in enumerate(orders):
        job.begin_part(index, len(orders), order.name)
        try:
            outcomes.append(_denoise_layer(job, order))
        except (ValueError, TypeError) as error:
            if len(orders) == 1:
                raise
            raise ValueError(f"{order.name}: {error}") from error
    return outcomes


def _denoise_layer(job: Job, order: Order) -> Outcome:
    given, region, staged = order.given, order.region, order.staged
    findings = examine(job, given, order.plane)
    settings = findings.settings
    job.say("Denoising…")
    image, keywords = given.data, given.keywords(settings)
    is_whole = size_of(region) == math.prod(image.shape)
    lazy = is_lazy(image) and (is_whole or size_of(region) > EAGER_VALUES)
    computed = order.sample if lazy else region

    stages, share, start = None, 0.0, time.perf_counter()
    if staged is not None:
        share = (
            1.0 if staged == computed else size_of(staged) / (size_of(staged) + size_of(computed))
        )
        stages = api.denoise_stages(
            image, **keywords, region=staged, progress=part_of(job.progress, 0, share)
        )
    if stages is not None and staged == computed:
        result = stages.image
    else:
        progress, start = part_of(job.progress, share, 1 - share), time.perf_counter()
        result = api.denoise(image, **keywords, region=computed, progress=progress)
    seconds = None if lazy else time.perf_counter() - start
    spans = (finite_extremes(np.asarray(image[computed])), finite_extremes(result))
    if lazy:
        result = _lazy_result(job, given, settings, region, is_whole)
    return Outcome(findings, result, spans, stages, seconds)


def _lazy_result(job: Job, given: Input, settings: Settings, region: Region, is_whole: bool) -> Any:
    """Return a lazy result, as a list of levels if its planes are too large to show at once."""
    result = api.denoise(given.data, **given.keywords(settings))[region]
    if settings.method == "global":
        # It fits whole planes, so no view of a plane is cheaper than another.
        return result
    coarse = given.levels[1:] if is_whole else []
    longest = _LONGEST_SINGLE_LEVEL if settings.stack_axis is None else _LONGEST_STACK_LEVEL
    coarse += _thinned(coarse[-1] if coarse else given.data[region], given.rgb, longest)
    levels = [result]
    kept = ("channel_axis", "stack_axis", "strength", "fusion", "dtype")
    plain = Settings(**{name: getattr(settings, name) for name in kept})
    for level in coarse:
        # Coarse levels serve only the view from afar. Averaging has changed their noise.
        mask = given.mask and given.mask.for_level(region, level.shape)
        noise = None
        if mask is not None:
            noise = api.estimate_noise(level, channel_axis=plain.channel_axis, mask=mask)
        keywords = prepare(job, Input([level], given.rgb, replace(plain, noise=noise))).keywords()
        if level is coarse[-1] and level.ndim - given.rgb == 2:
            # napari would compute the coarsest level of a single plane on the GUI thread.
            job.say("Denoising the overview…")
            level = np.asarray(level)
        levels.append(api.denoise(level, **keywords, mask=mask, check=False, progress=job.progress))
    return levels if coarse else result


def _thinned(data: Any, rgb: bool, longest: int) -> list[Any]:
    plane = data.shape[-3:-1] if rgb else data.shape[-2:]
    if max(plane) <= longest:
        return []
    # Down to half of the limit, so that the first view of the whole plane comes quickly.
    count = math.ceil(math.log2(max(plane) / longest)) + 1
    halves = [(slice(None, None, 2**level),) * 2 for level in range(1, count + 1)]
    return [data[(..., *half, slice(None)) if rgb else (..., *half)] for half in halves]
