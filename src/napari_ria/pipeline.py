"""The one way from an image to its result, which the functions, widgets and command all take."""

from collections.abc import Callable
from dataclasses import replace

from .arrays.audit import audit
from .arrays.eager import denoise_region
from .arrays.layout import checked_layout
from .arrays.plan import Plan
from .arrays.survey.calibration import Summed
from .checks import Pixels, check_image, is_lazy
from .image import Image
from .noise.calibration.sensor import Sensor
from .progress import Progress
from .result import Result, check_stages_fit, stages_of
from .settings import Settings
from .slices import Region, shape_of


def run(
    image: Image,
    settings: Settings | None = None,
    *,
    mask: Pixels | None = None,
    dark: Pixels | Image | Summed | None = None,
    flat: Pixels | Image | Summed | None = None,
    region: Region | None = None,
    check: bool = True,
    stages: bool = False,
    warn: Callable[[tuple[str, ...]], object] | None = None,
    progress: Progress | None = None,
    sensors: tuple[Sensor, ...] = (),
    result: Pixels | None = None,
    predict: bool = False,
) -> Result:
    """Choose the axes, estimate the noise once, check it, denoise, and check the result.

    Parameters
    ----------
    image
        Its axis C or S holds the channels, unless `settings` name another.
    settings
        None takes the defaults.
    mask, dark, flat, region, check, progress
        As for `denoise`.
    stages
        Keep the sub-images and their fits, so that `Result.stages` need not denoise again.
    warn
        Called with the warnings as soon as there are any. It may raise to stop the run.
    sensors
        Those of an earlier `Result`, in place of `dark` and `flat`. With that result's settings and
        ``check=False``, nothing is measured again.
    result
        The pixels that these settings gave earlier for `region`. They are not denoised again.
    predict
        Fill pixels that are not finite from their surroundings, as a score on hidden pixels needs.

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
    check_image(image.pixels)
    box = (layout := checked_layout(image, settings)).check_region(region)
    if stages:
        check_stages_fit(layout, box)
    if result is not None and tuple(result.shape) != shape_of(box):
        raise ValueError(f"result must have the shape {shape_of(box)}, not {tuple(result.shape)}")

    plan = Plan.of(image, settings, mask=mask, dark=dark, flat=flat, sensors=sensors, check=check)
    plan = replace(plan, predict=predict)
    if plan.warnings and warn is not None:
        warn(plan.warnings)
    if result is not None:
        made = Result(image, result, box, plan)
    elif stages:
        kept = stages_of(image, plan, box, progress)
        made = Result(image, kept.image, box, plan, kept)
    elif is_lazy(image.pixels) and region is None:
        from .arrays.lazy import denoise_lazily

        made = Result(image, denoise_lazily(image.pixels, plan), box, plan)
    else:
        pixels = denoise_region(image.pixels, box, plan, progress)[0]["image"]
        made = Result(image, pixels, box, plan)
    return _audited(made, warn) if check else made


def _audited(made: Result, warn: Callable[[tuple[str, ...]], object] | None) -> Result:
    """Return the result with its figures, and with the warnings from a look at its input."""
    computed = None if hasattr(made.pixels, "dask") else made.pixels
    figures, found = audit(made.source.pixels, computed, made.region, made.plan)
    if found and warn is not None:
        warn(tuple(map(str, found)))
    plan = replace(made.plan, findings=made.findings + found)
    stages = made.kept_stages and replace(made.kept_stages, warnings=plan.warnings)
    return replace(made, plan=plan, kept_stages=stages, figures=figures)
