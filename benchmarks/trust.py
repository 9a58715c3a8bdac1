"""How far the error bars and the reference-free score can be trusted."""

from dataclasses import dataclass
from statistics import fmean, median

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_gradient_magnitude
from scipy.stats import spearmanr
from skimage.measure import block_reduce

from napari_ria import denoise_stages, sweep

from .options import Options
from .report import Report, table
from .scenes.cases import NOISES, Case, standard_case
from .scenes.images import IMAGES

_BLOCK = 8
_CLOSE_DB = 0.5

#: The method, the parameter and its values.
_CHOICES = (
    ("patch", "strength", (0.5, 0.7, 1.0, 1.4, 2.0)),
    ("patch", "rank", (1, 2, 4, 8, 16)),
    ("global", "rank", (1, 2, 4, 7, 10, 14, 20, 31)),
)


@dataclass(frozen=True, eq=False)
class Bars:
    """An unrounded result, the expected error of each of its pixels, and the true one."""

    result: NDArray
    expected: NDArray
    error: NDArray

    @classmethod
    def of(cls, case: Case) -> "Bars":
        """Denoise `case` with the default method."""
        stages = denoise_stages(case.noisy, dtype="float32", check=False)
        return cls(stages.image, stages.uncertainty, stages.image - case.clean)

    def within(self, count: int) -> float:
        """Return the share of the pixels whose error is at most `count` bars."""
        return float(np.mean(abs(self.error) <= count * self.expected))

    @property
    def size(self) -> float:
        """The RMS of the bars over that of the error."""
        return float(np.linalg.norm(self.expected) / np.linalg.norm(self.error))


def run(options: Options) -> Report:
    """Hold both against the true error, on every image under every noise."""
    trials, side = options.trials_or(1), 64 if options.quick else 128
    images = list(IMAGES)[: 1 if options.quick else None]
    by_noise = {
        noise: [standard_case(i, noise, side, trial) for i in images for trial in range(trials)]
        for noise in list(NOISES)[:: 5 if options.quick else 1]
    }
    cases = [case for group in by_noise.values() for case in group]
    bars = {noise: list(map(Bars.of, group)) for noise, group in by_noise.items()}
    block = f"{_BLOCK}×{_BLOCK} block"
    by_pixel, by_block, worst, edges = _correlations(
        [one for some in bars.values() for one in some]
    )
    report = Report("trust", f"{trials} of each image under each noise")
    report.add(
        f"{side}×{side} pixels of {', '.join(images)}. "
        "Coverage and size of the error bars, as the mean over the images:",
        table(
            ["noise", "within one bar", "within two", "worst image, two", "size", "range of sizes"],
            [[noise, *_coverages(group)] for noise, group in bars.items()],
        ),
        f"Their rank correlation with the true error is {by_pixel} by pixel and {by_block} by "
        f"{block} ({worst} in the worst case). That of the result's edges is {edges} by block.",
        "The value that `risk` prefers, against the best of the same values:",
        table(
            ["choice", f"within {_CLOSE_DB} dB", "median loss (dB)", "worst loss (dB)", "no score"],
            [_choices(cases, *choice) for choice in _CHOICES],
        ),
    )
    return report


def rank_correlation(predictor: NDArray, error: NDArray, block: int = 1) -> float:
    """Return Spearman's correlation between the mean squares of both, in square blocks."""
    squares = [
        block_reduce(np.square(one, dtype=float), block).ravel() for one in (predictor, error)
    ]
    return float(spearmanr(*squares).statistic)


def loss_by_risk(case: Case, method: str, parameter: str, values: tuple) -> float | None:
    """Return the PSNR that is lost by following `risk`, or None if it gives no score."""
    common = {"method": method, "keep_images": False}
    preferred = sweep(case.noisy, parameter, values, **common).best
    if preferred is None:
        return None
    psnr = sweep(case.noisy, parameter, values, reference=case.clean, **common).mean("psnr")
    return float(psnr.max() - psnr[values.index(preferred)])


def _coverages(group: list[Bars]) -> list[str]:
    one, two = ([bars.within(count) for bars in group] for count in (1, 2))
    sizes = [bars.size for bars in group]
    shares = [f"{share:.0%}" for share in (fmean(one), fmean(two), min(two))]
    return [*shares, f"{fmean(sizes):.2f}", f"{min(sizes):.2f} to {max(sizes):.2f}"]


def _correlations(group: list[Bars]) -> list[str]:
    pixels = [rank_correlation(one.expected, one.error) for one in group]
    blocks = [rank_correlation(one.expected, one.error, _BLOCK) for one in group]
    edges = [
        rank_correlation(gaussian_gradient_magnitude(one.result, 1), one.error, _BLOCK)
        for one in group
    ]
    return [f"{one:.2f}" for one in (fmean(pixels), fmean(blocks), min(blocks), fmean(edges))]


def _choices(cases: list[Case], method: str, parameter: str, values: tuple) -> list[object]:
    found = [loss_by_risk(case, method, parameter, values) for case in cases]
    losses = [loss for loss in found if loss is not None]
    return [
        f"{method}: {parameter} of {', '.join(f'{value:g}' for value in values)}",
        f"{sum(loss <= _CLOSE_DB for loss in losses)} of {len(losses)}",
        *(f"{summary(losses):.2f}" if losses else "" for summary in (median, max)),
        len(found) - len(losses),
    ]
