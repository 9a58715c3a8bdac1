"""The default method built up stage by stage, and its variants."""

from collections.abc import Callable
from contextlib import ExitStack
from statistics import fmean
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray
from skimage.restoration import estimate_sigma

from napari_ria import NoiseModel, compare, denoise
from napari_ria.ria.patches.channel import ChannelState

from .options import Options
from .report import Detail, Report, table
from .scenes.cases import NOISES, Case, standard_case
from .scenes.images import IMAGES

Variant = Callable[[Case], NDArray]

_NO_RIA = {"partitions": 1, "overlap": 1}


def _with(patches: dict[str, object] | None = None, **settings: Any) -> Variant:
    """Return the method with other `settings`, and with names in `ria.patches` replaced."""

    def variant(case: Case) -> NDArray:
        with ExitStack() as stack:
            for name, replacement in (patches or {}).items():
                stack.enter_context(patch(f"napari_ria.ria.patches.{name}", replacement))
            return denoise(case.noisy, check=False, **settings)

    return variant


def _ending_at(estimate: Callable[[ChannelState], NDArray], **settings: Any) -> Variant:
    """Return the default method with an earlier `estimate` in place of the network's."""
    patches = {
        "channel.ChannelState.evidence": estimate,
        "method.correct_frames": lambda estimate, *_: (estimate, None),
    }
    return _with(patches, **settings)


def _first_guide(channel: ChannelState) -> NDArray:
    return ChannelState(channel.observed.fresh(), strength=1).estimate


def _naive_noise(case: Case) -> NDArray:
    """Take scikit-image's σ, and every pixel at an end of the range for an impulse."""
    salt, pepper = (float((case.noisy == end).mean()) for end in (255, 0))
    sigma = float(estimate_sigma(case.noisy))
    noise = NoiseModel(read_noise=sigma, salt=salt, pepper=pepper, value_range=(0, 255))
    return denoise(case.noisy, noise=noise, check=False)


#: Each step adds one stage to the step before it; the last is the default.
STEPS: dict[str, Variant] = {
    "the rough guide": _ending_at(_first_guide),
    "the low-rank fits, of all pixels": _ending_at(lambda c: c.fits.mean(axis=0), **_NO_RIA),
    "RIA's sampling, fits averaged": _ending_at(lambda c: c.fits.mean(axis=0)),
    "the wavelet fusion": _ending_at(lambda c: c.pilot),
    "the refit": _ending_at(lambda c: c.estimate),
    "the network": _with(),
}
GATED = 'the whole method with fusion="gated"'

#: Each changes one setting.
VARIANTS: dict[str, Variant] = {
    GATED: _with(fusion="gated"),
    'the whole method with fusion="max"': _with(fusion="max"),
    "impulse handling off": _with(exclude_impulses=False),
    "true noise model": lambda case: denoise(case.noisy, noise=case.noise, check=False),
    "naive noise model": _naive_noise,
}


def run(options: Options) -> Report:
    """Add the stages one by one, then change one setting at a time."""
    trials, side = options.trials_or(1), 64 if options.quick else 192
    images = list(IMAGES)[: 1 if options.quick else None]
    noises = list(NOISES)[:: 5 if options.quick else 1]
    groups = [
        [standard_case(i, noise, side, trial) for i in images for trial in range(trials)]
        for noise in noises
    ]
    psnr = {name: _scores(variant, groups) for name, variant in (STEPS | VARIANTS).items()}
    first, *later = STEPS
    guide, default = psnr[first], psnr[later[-1]]
    whole = (default - guide)[-1]

    def gain(name: str, change: NDArray) -> list[str]:
        return [name, *_cells(change, "+"), f"{change[-1] / whole:.0%}"]

    steps = [
        [f"{first} (dB)", *_cells(guide), ""],
        *(gain(f"+ {b}", psnr[b] - psnr[a]) for a, b in zip(STEPS, later, strict=False)),
        ["default (dB)", *_cells(default), ""],
        gain(f"{GATED}, over the guide", psnr[GATED] - guide),
    ]
    variants = [[name, *_cells(psnr[name] - default, "+")] for name in VARIANTS]
    report = Report("stages", f"{trials} of each image under each noise")
    report.add(
        f"Means over {side}×{side} pixels of {', '.join(images)}. The stages, added in order:",
        table(["stage", *noises, "mean", "share of the gain"], steps),
        Detail("One setting changed at a time, against the default:"),
        Detail(table(["variant", *noises, "mean"], variants)),
    )
    return report


def _scores(variant: Variant, groups: list[list[Case]]) -> NDArray:
    """Return the mean PSNR of each group, and last of all."""
    means = [fmean(compare(case.clean, variant(case)).psnr for case in cases) for cases in groups]
    return np.array([*means, fmean(means)])


def _cells(values: NDArray, sign: str = "") -> list[str]:
    return [f"{value:{sign}.2f}" for value in values]
