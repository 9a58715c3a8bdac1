"""Running the denoiser over a range of one setting, and scoring each result."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...api import denoise, denoise_stages, estimate_noise
from ...arrays.layout import Layout
from ...checks import check_choice, check_flag, check_image, check_integer, check_number, is_lazy
from ...noise.synthesis import add_noise
from ...progress import Progress, part_of
from ...settings import OPTIONS, Settings
from ...slices import Region, shape_of, size_of, within
from ..assessment import assess, central_region
from ..chunks import bounded, plane_axes
from ..local_noise import model_within
from ..metrics import check_pair, compare, range_for
from .parameters import PARAMETERS, default_values
from .result import Sweep

#: A sweep holds its input and a result for each value in memory: at most this many pixels in all.
PIXEL_LIMIT = 2**29


def sweep(
    image: Any,
    parameter: str,
    values: Iterable[float] | None = None,
    *,
    reference: Any = None,
    added_noise: Mapping[str, Any] | None = None,
    trials: int = 1,
    data_range: float | None = None,
    score_fits: bool = False,
    keep_images: bool = True,
    mask: Any = None,
    region: Region | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Sweep:
    """Denoise `image` at each value of `parameter`, and score the results.

    Parameters
    ----------
    image
        A noisy image, or a clean one if noise is to be added.
    parameter
        "rank", "tau", "overlap", "partitions", "strength", or "impulse_density", which adds that
        share of impulses to `image` along with any other `added_noise`.
    values
        The values to try; by default a range that suits the parameter.
    reference
        The truth, for PSNR and SSIM. If noise is added it defaults to `image`. With no reference,
        results are scored by the `risk` of `assess`.
    added_noise
        Keywords of `add_noise`, such as ``{"sigma": 20, "impulse_density": 0.3}``.
    trials
        Runs at each value. Each has new sub-images and a new draw of any added noise; all values
        meet the same draws, so that their differences are not luck.
    data_range
        As in `compare`.
    score_fits
        Also score the fit of each sub-image. Needs a reference.
    keep_images
        Keep the first trial's results, in `Sweep.images`.
    mask
        As for `denoise`. Only the pixels that it marks as data are scored.
    region
        One slice for each axis: work on this part only. Noise is added to this part alone.
    progress
        Called with the fraction done; raise from it to cancel.
    **settings
        Options of `denoise`, held fixed. `seed` also chooses the added noise.

    Examples
    --------
    >>> stripes = np.outer(np.arange(48) % 7, np.arange(48) % 5).astype(np.uint8) * 8 + 30
    >>> sweep(stripes, "rank", [1, 2], added_noise={"sigma": 5}, method="global").best
    2
    """
    image = check_image(image)
    if reference is not None:
        reference, image = check_pair(reference, image)
    parameter = check_choice("parameter", parameter, list(PARAMETERS))
    trials = check_integer("trials", trials, 1)
    fixed = Settings(**settings)
    whole = region is None
    region = bounded(region, image.shape)
    mask = Layout.of(image.shape, fixed.channel_axis).check_mask(mask)
    noise = _check_noise(added_noise, parameter)
    if check_flag("score_fits", score_fits) and reference is None and noise is None:
        raise ValueError("score_fits=True needs a reference, or added_noise for a clean image")
    if values is not None:
        values = _check_values(parameter, values)
    copies = len(values or PARAMETERS[parameter].values) * check_flag("keep_images", keep_images)
    if (pixels := size_of(region) * (1 + copies)) > PIXEL_LIMIT:
        raise ValueError(
            f"this sweep would hold {pixels:,} pixels in memory, over the limit of "
            f"{PIXEL_LIMIT:,}; give a region, such as one plane, or fewer values"
        )

    # Without added noise, a region is denoised in its surroundings, as a whole run would do it.
    part = None if whole or noise is not None else region
    is_data = None if mask is None else np.asarray(mask[region]) != 0
    if is_data is not None and not is_data.any():
        raise ValueError("mask leaves no pixel to score; mark some, or choose another region")
    if part is None:
        if fixed.noise is not None:
            cut = model_within(fixed.noise, image.shape, region, fixed.channel_axis)
            fixed = replace(fixed, noise=cut)
        image, mask = np.asarray(image[region]), is_data
    if reference is not None:
        reference = np.asarray(reference[region])
    elif noise is not None:
        reference = image
    if reference is not None:
        data_range = range_for(reference, data_range, fixed.channel_axis)
        if is_data is not None:
            reference = np.where(is_data, reference, np.nan)
    if values is None:
        seen = region if part and is_lazy(image) else None
        span = range_for(image, data_range, fixed.channel_axis, seen)
        side = min(image.shape[axis] for axis in plane_axes(image.shape, fixed.channel_axis))
        values = default_values(parameter, span, side)

    scores: dict[str, NDArray[np.float64]] = defaultdict(
        lambda: np.full((len(values), trials), np.nan)
    )
    dtype = fixed.dtype or image.dtype
    images = np.empty((len(values), *shape_of(region)), dtype) if keep_images else None
    first_runs = {}
    reason = "" if parameter in OPTIONS else "Impulse density is part of the noise, not a setting."
    runs = trials * len(values)
    # A rank that is too large for the image must not come to light only after all the others.
    order = np.argsort(values)[::-1].tolist()
    for trial, step in np.ndindex(trials, len(values)):
        index = order[step]
        report = part_of(progress, (trial * len(values) + step) / runs, 1 / runs)
        report(0.0)
        varied: dict[str, Any] = {parameter: values[index]}
        if parameter not in OPTIONS or (step == 0 and (trial == 0 or noise is not None)):
            noisy = image
            if noise is not None:
                more = {} if parameter in OPTIONS else varied
                noisy = add_noise(image, **noise | more, seed=_noise_seed(fixed.seed, trial))
            model = fixed.noise or estimate_noise(noisy, channel_axis=fixed.channel_axis, mask=mask)
            found = {}
            if reference is not None:
                given = np.asarray(noisy[part or ...])
                found = _against(reference, {"noisy_": given}, data_range, fixed.channel_axis)
        changes = varied if parameter in OPTIONS else {}
        run = replace(fixed, noise=model, seed=(fixed.seed + trial) % 2**63, **changes)
        keywords = run.keywords() | {"region": part, "mask": mask}
        keep = images is not None and trial == 0
        if reference is None:
            result, measured, why = _run_blind(noisy, keywords, keep, report)
            reason = reason or why
        else:
            result, measured = _run(noisy, reference, keywords, data_range, score_fits, report)
        for name, score in (measured | found).items():
            scores[name][index, trial] = score
        if trial == 0:
            first_runs[index] = run
            if images is not None:
                images[index] = result
    if progress:
        progress(1.0)
    return Sweep(
        parameter=parameter,
        values=values,
        scores=dict(sorted(scores.items(), key=lambda item: item[0] == "seconds")),
        settings=tuple(first_runs[index] for index in range(len(values))),
        images=images,
        data_range=None if reference is None else data_range,
        reason=reason,
    )


def _check_noise(added_noise: Mapping[str, Any] | None, parameter: str) -> dict[str, Any] | None:
    if added_noise is None:
        return None if parameter in OPTIONS else {}
    if not isinstance(added_noise, Mapping):
        raise TypeError(f"added_noise must be a dict of add_noise's keywords, not {added_noise!r}")
    known = [name for name in add_noise.__kwdefaults__ or () if name != "seed"]
    for name in added_noise:
        check_choice("a key of added_noise", name, known)
    return dict(added_noise)


def _check_values(parameter: str, values: Iterable[float]) -> tuple[float, ...]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"values must be a sequence of numbers, not {values!r}")
    option = OPTIONS.get(parameter)
    checked = tuple(
        option.check(parameter, value) if option else check_number(parameter, value, 0, 1)
        for value in values
    )
    if not checked or None in checked:
        raise ValueError(f"values must be one or more numbers, not {checked}")
    return checked


def _noise_seed(seed: int, trial: int) -> int:
    # The sub-images use `seed + trial`; noise from that same stream could line up with them.
    return int(np.random.SeedSequence(seed, spawn_key=(trial,)).generate_state(1)[0])


def _against(
    reference: NDArray[Any],
    images: Mapping[str, NDArray[Any]],
    data_range: float | None,
    channel_axis: int | None,
    progress: Progress | None = None,
) -> dict[str, float]:
    found: dict[str, float] = {}
    for index, (prefix, image) in enumerate(images.items()):
        report = part_of(progress, index / len(images), 1 / len(images))
        scores = compare(
            reference, image, data_range=data_range, channel_axis=channel_axis, progress=report
        )
        found |= {f"{prefix}psnr": scores.psnr, f"{prefix}ssim": scores.ssim}
    return found


def _run(
    noisy: Any,
    reference: NDArray[Any],
    keywords: dict[str, Any],
    data_range: float | None,
    score_fits: bool,
    progress: Progress,
) -> tuple[NDArray[Any], dict[str, float]]:
    start, report = time.perf_counter(), part_of(progress, 0, 0.9)
    if score_fits:
        stages = denoise_stages(noisy, **keywords, check=False, progress=report)
        results = {"": stages.image} | {f"fit_{i}_": fit for i, fit in enumerate(stages.fits, 1)}
    else:
        results = {"": denoise(noisy, **keywords, check=False, progress=report)}
    seconds = time.perf_counter() - start
    report = part_of(progress, 0.9, 0.1)
    found = _against(reference, results, data_range, keywords["channel_axis"], report)
    return results[""], found | {"seconds": seconds}


def _run_blind(
    noisy: Any, keywords: dict[str, Any], keep: bool, progress: Progress
) -> tuple[NDArray[Any], dict[str, float], str]:
    start = time.perf_counter()
    layout = Layout.of(noisy.shape, keywords["channel_axis"], keywords["stack_axis"])
    region = layout.check_region(keywords["region"])
    scored = region if keywords["region"] else central_region(layout)
    region = region if keep else scored
    share = size_of(region) / (size_of(region) + size_of(scored))
    options: dict[str, Any] = keywords | {"region": region}
    result = denoise(noisy, **options, check=False, progress=part_of(progress, 0, share))
    verdict = assess(
        noisy,
        **keywords,
        result=result[within(scored, region)],
        progress=part_of(progress, share, 1 - share),
    )
    found = {
        "risk": math.nan if verdict.risk is None else verdict.risk,
        "residual_ratio": verdict.residual_ratio,
        "residual_structure": verdict.residual_structure,
        "seconds": time.perf_counter() - start,
    }
    return result, found, verdict.reason
