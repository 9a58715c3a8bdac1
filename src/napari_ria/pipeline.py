"""The one way from an image to its result, which the functions, widgets and command all take."""

from collections.abc import Callable
from typing import Any

from .arrays.eager import denoise_region
from .arrays.plan import Plan, checked_layout
from .checks import check_image, is_lazy
from .image import Image
from .progress import Progress
from .result import Result, check_stages_fit, stages_of
from .settings import Settings
from .slices import Region


def run(
    image: Image,
    settings: Settings | None = None,
    *,
    mask: Any = None,
    region: Region | None = None,
    check: bool = True,
    stages: bool = False,
    warn: Callable[[tuple[str, ...]], object] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Choose the axes, estimate the noise once, check it, and denoise.

    Parameters
    ----------
    image
        Its axis C or S holds the channels, unless `settings` name another.
    settings
        None takes the defaults.
    mask, region, check, progress
        As for `denoise`.
    stages
        Keep the sub-images and their fits, so that `Result.stages` need not denoise again.
    warn
        Called with the warnings as soon as there are any. It may raise to stop the run.

    Examples
    --------
    >>> import numpy as np
    >>> movie = np.random.default_rng(0).normal(100, 5, (6, 2, 48, 48))
    >>> result = run(Image(movie, "TCYX"), Settings(stack_axis="T"))
    >>> result.settings.stack_axis, result.settings.channel_axis, result.warnings
    (0, 1, ())
    """
    settings = Settings() if settings is None else settings
    if not isinstance(image, Image) or not isinstance(settings, Settings):
        raise TypeError(
            f"run takes an Image and Settings, not {type(image).__name__} and "
            f"{type(settings).__name__}; Image.of(array) makes an Image"
        )
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of one number or None, not {progress!r}")
    pixels, layout = check_image(image.pixels), checked_layout(image, settings)
    box = layout.check_region(region)
    if stages:
        check_stages_fit(layout, box)

    plan = Plan.of(image, settings, mask=mask, check=check)
    if plan.warnings and warn is not None:
        warn(plan.warnings)

    if stages:
        kept = stages_of(image, plan, box, progress)
        return Result(image, kept.image, box, plan, kept)
    if is_lazy(pixels) and region is None:
        from .arrays.lazy import denoise_lazily

        return Result(image, denoise_lazily(pixels, plan), box, plan)
    return Result(image, denoise_region(pixels, box, plan, progress)[0]["image"], box, plan)
