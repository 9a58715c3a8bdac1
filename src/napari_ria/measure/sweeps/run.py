"""Running the denoiser over a range of one setting, and scoring each result."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays.layout import Layout
from ...checks import Pixels, check_choice, check_flag, check_integer, check_number, is_lazy
from ...image import Image, aligned_with, is_data_array, labelled_like
from ...noise.synthesis import add_noise
from ...pipeline import run
from ...progress import Progress, part_of
from ...result import Result
from ...settings import OPTIONS, Settings
from ...slices import Region, size_of
from ..inputs import check_pair
from ..parts import model_within
from ..scores.assessment import assess_result, central_region
from ..scores.metrics import compare, range_for
from .parameters import PARAMETERS, default_values
from .result import Sweep

#: A sweep holds its input and a result for each value in memory: at most this many pixels in all.
PIXEL_LIMIT = 2**29


def sweep(
    image: Pixels | Image,
    parameter: str,
    values: Iterable[float] | None = None,
    *,
    reference: Pixels | Image | None = None,
    added_noise: Mapping[str, Any] | None = None,
    trials: int = 1,
    data_range: float | None = None,
    score_fits: bool = False,
    keep_images: bool = True,
    mask: Pixels | None = None,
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
    truth, source = (None, Image.of(image)) if reference is None else check_pair(reference, image)
    parameter = check_choice("parameter", parameter, list(PARAMETERS))
    trials = check_integer("trials", trials, 1)
    fixed = Settings(**settings)
    layout = Layout.choose(source, fixed)
    layout.warn_if_colour(stacklevel=3)
    box, mask = layout.check_region(region), layout.check_mask(aligned_with(image, mask))
    noise = _check_noise(added_noise, parameter)
    if check_flag("score_fits", score_fits) and reference is None and noise is None:
        raise ValueError("score_fits=True needs a reference, or added_noise for a clean image")
    if values is not None:
        values = _check_values(parameter, values)
    copies = len(values or PARAMETERS[parameter].values) * check_flag("keep_images", keep_images)
    if (pixels := size_of(box) * (1 + copies)) > PIXEL_LIMIT:
        raise ValueError(
            f"this sweep would hold {pixels:,} pixels in memory, over the limit of "
            f"{PIXEL_LIMIT:,}; give a region, such as one plane, or fewer values"
        )

    is_data = None if mask is None else np.asarray(mask[box]) != 0
    if is_data is not None and not is_data.any():
        raise ValueError("mask leaves no pixel to score; mark some, or choose another region")
    # Without added noise, a region is denoised in its surroundings, as a whole run would do it.
    part = None if region is None or noise is not None else box
    if part is None:
        fixed = replace(fixed, noise=fixed.noise and model_within(fixed.noise, layout, box))
        source, mask = replace(source, pixels=np.asarray(source.pixels[box])), is_data
    clean = None
    if truth is not None or noise is not None:
        clean = source if truth is None else replace(truth, pixels=np.asarray(truth.pixels[box]))
        data_range = range_for(clean, data_range, layout.channel)
        if is_data is not None:
            clean = replace(clean, pixels=np.where(is_data, np.asarray(clean.pixels), np.nan))
    if values is None:
        within = part if is_lazy(source.pixels) else None
        span = range_for(source, data_range, layout.channel, within)
        values = default_values(
            parameter, span, min(source.shape[layout.y], source.shape[layout.x])
        )

    scores: dict[str, np.ndarray] = defaultdict(lambda: np.full((len(values), trials), np.nan))
    used: dict[int, Settings] = {}
    images: dict[int, np.ndarray] = {}
    is_setting, runs = parameter in OPTIONS, trials * len(values)
    reason = "" if is_setting else "Impulse density is part of the noise, not a setting."
    # A rank that is too large for the image must not come to light only after all the others.
    order = np.argsort(values)[::-1].tolist()
    noisy, model = source, fixed.noise
    for trial, step in np.ndindex(trials, len(values)):
        index, is_kept = order[step], keep_images and not trial
        report = part_of(progress, (trial * len(values) + step) / runs, 1 / runs)
        varied: dict[str, Any] = {parameter: values[index]}
        if noise is not None and (step == 0 or not is_setting):
            added, seed = noise if is_setting else noise | varied, _noise_seed(fixed.seed, trial)
            noisy = replace(source, pixels=add_noise(source.pixels, **added, seed=seed))
            model = fixed.noise
        own = replace(fixed, noise=model, seed=(fixed.seed + trial) % 2**63)
        own, needed = replace(own, **varied) if is_setting else own, part
        if clean is None and not is_kept and part is None:
            needed = central_region(whole := Layout.choose(noisy, own), whole.check_region(None))
        start, denoising = time.perf_counter(), part_of(report, 0, 0.7)
        result = run(
            noisy, own, mask=mask, region=needed, check=False, stages=score_fits, progress=denoising
        )
        # The noise is estimated once for each noisy image.
        model, found = result.noise, {"seconds": time.perf_counter() - start}
        if clean is None:
            assessment = assess_result(result, part_of(report, 0.7, 0.3))
            found["risk"] = math.nan if assessment.risk is None else assessment.risk
            reason = reason or assessment.reason
        else:
            found |= _scores(clean, result, data_range, score_fits, part_of(report, 0.7, 0.3))
        for name, score in found.items():
            scores[name][index, trial] = score
        used.setdefault(index, result.settings)
        if is_kept:
            images[index] = np.asarray(result.pixels)
    stacked = np.stack([images.pop(index) for index in range(len(values))]) if images else None
    return Sweep(
        parameter=parameter,
        values=values,
        scores=dict(sorted(scores.items(), key=lambda item: item[0] == "seconds")),
        settings=tuple(used[index] for index in range(len(values))),
        images=_labelled(image, box, stacked, parameter, values),
        data_range=None if clean is None else data_range,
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


def _scores(
    clean: Image, result: Result, data_range: float | None, fits: bool, progress: Progress
) -> dict[str, float]:
    """Return the PSNR and SSIM of a result, of its `fits` if asked for, and of its input."""
    images = {"": result.pixels}
    if fits:
        images |= {f"fit_{number}_": fit for number, fit in enumerate(result.stages().fits, 1)}
    images["noisy_"] = result.source.pixels[result.region]
    found: dict[str, float] = {}
    for index, (prefix, image) in enumerate(images.items()):
        scores = compare(
            clean,
            image,
            data_range=data_range,
            channel_axis=result.layout.channel,
            progress=part_of(progress, index / len(images), 1 / len(images)),
        )
        found |= {f"{prefix}psnr": scores.psnr, f"{prefix}ssim": scores.ssim}
    return found


def _labelled(
    given: Any, box: Region, images: np.ndarray | None, parameter: str, values: tuple[float, ...]
) -> Pixels | None:
    """Return the results of a DataArray as one, with the values along a new first dim."""
    if images is None or not is_data_array(given):
        return images
    dim = f"swept_{parameter}" if parameter in (*given.dims, *given.coords) else parameter
    labelled: Pixels = labelled_like(given[box].expand_dims({dim: list(values)}), images)
    return labelled
