"""Checking settings against an image, before any work is done."""

import warnings
from typing import Any

from ..checks import check_flag
from ..noise.doubts import NoiseModelWarning
from ..noise.model import NoiseModel
from ..settings import Settings
from .blocks import Job
from .layout import Layout
from .survey import Survey

#: ``method="global"`` holds several float copies of a whole plane, so its planes are limited.
GLOBAL_PIXEL_LIMIT = 2048 * 2048
#: Its cost per row grows with the cube of the rank, and its memory with the square.
GLOBAL_RANK_LIMIT = 128


def plan_job(
    image: Any,
    settings: Settings,
    region: Any,
    progress: Any,
    mask: Any = None,
    check: bool = False,
) -> Job:
    """Refuse what cannot work, then estimate the noise unless it is given, and `check` it."""
    layout = Layout.of(image.shape, settings.channel_axis, settings.stack_axis)
    layout.check_region(region)
    height, width = layout.plane
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of one number or None, not {progress!r}")
    if settings.method == "global" and height * width > GLOBAL_PIXEL_LIMIT:
        raise ValueError(
            f"method='global' takes planes of at most {GLOBAL_PIXEL_LIMIT:,} pixels, not "
            f"{height}×{width}; use method='patch', which has no limit, or crop the image"
        )
    largest = min(height, width, GLOBAL_RANK_LIMIT)
    if settings.rank is not None and settings.rank > largest:
        raise ValueError(
            f"rank={settings.rank} is too large for planes of {height}×{width} pixels; "
            f"use a rank of at most {largest}, or None"
        )
    if settings.noise is not None:
        check_channels(settings.noise, layout)
    mask, check = layout.check_mask(mask), check_flag("check", check)
    layout.warn_if_colour(stacklevel=4)
    survey = Survey(image, layout, mask)
    noise = settings.noise or survey.estimate()
    doubts = survey.check(noise) if check else ()
    if doubts:
        warnings.warn(" ".join(doubts), NoiseModelWarning, stacklevel=3)
    return Job(layout, settings, noise, mask, doubts)


def check_channels(noise: NoiseModel, layout: Layout) -> None:
    """Refuse a model of another number of channels than the image has."""
    if noise.channels and len(noise.channels) != layout.channels:
        raise ValueError(
            f"noise describes {len(noise.channels)} channels, but an image of shape {layout.shape} "
            f"with channel_axis={layout.channel} has {layout.channels}"
        )
