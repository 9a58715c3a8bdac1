"""What each stage of the default method earns."""

from collections.abc import Callable
from statistics import fmean
from typing import Any
from unittest.mock import patch

from numpy.typing import NDArray
from skimage.restoration import estimate_sigma

from napari_ria import NoiseModel, compare, denoise

from .cases import NOISES, Case, standard_case
from .images import IMAGES
from .options import Options
from .report import Report, table

Variant = Callable[[Case], NDArray]


def _with(**settings: Any) -> Variant:
    return lambda case: denoise(case.noisy, **settings)


def _patched(name: str, replacement: object) -> Variant:
    def variant(case: Case) -> NDArray:
        with patch(f"napari_ria.ria.patches.method.{name}", replacement):
            return denoise(case.noisy)

    return variant


def _naive_noise(case: Case) -> NDArray:
    """Take scikit-image's σ, and every pixel at an end of the range for an impulse."""
    salt, pepper = (float((case.noisy == end).mean()) for end in (255, 0))
    sigma = float(estimate_sigma(case.noisy))
    noise = NoiseModel(read_noise=sigma, salt=salt, pepper=pepper, value_range=(0, 255))
    return denoise(case.noisy, noise=noise)


VARIANTS: dict[str, Variant] = {
    "RIA off: every sub-image holds all pixels": _with(partitions=1, overlap=1),
    # Without the fusion, the sub-images' fits reach nothing, and the refit starts from the guide.
    "sub-image fits and their fusion bypassed": _patched("_Channel.fuse", lambda *_, **__: None),
    "fusion by the plain mean": _with(fusion="average"),
    "fusion by the largest detail": _with(fusion="max"),
    "impulse handling off": _with(exclude_impulses=False),
    "coarse levels off": _patched("LEVELS", 0),
    "true noise model": lambda case: denoise(case.noisy, noise=case.noise),
    "naive noise model": _naive_noise,
}


def run(options: Options) -> Report:
    """Switch off or replace one stage at a time."""
    trials, side = options.trials_or(1), 64 if options.quick else 192
    images = list(IMAGES)[: 1 if options.quick else None]
    default, changes = [], {name: [] for name in VARIANTS}
    for noise in NOISES:
        cases = [standard_case(i, noise, side, trial) for i in images for trial in range(trials)]
        default.append(_mean_psnr(_with(), cases))
        for name, variant in VARIANTS.items():
            changes[name].append(_mean_psnr(variant, cases) - default[-1])
    rows = [["default (dB)", *(f"{psnr:.2f}" for psnr in [*default, fmean(default)])]]
    rows += [
        [name, *(f"{one:+.2f}" for one in [*row, fmean(row)])] for name, row in changes.items()
    ]
    report = Report("stages", f"{trials} of each image under each noise")
    report.add(
        f"Means over {side}×{side} pixels of {', '.join(images)}.",
        table(["variant", *NOISES, "mean"], rows),
    )
    return report


def _mean_psnr(variant: Variant, cases: list[Case]) -> float:
    return fmean(compare(case.clean, variant(case)).psnr for case in cases)
