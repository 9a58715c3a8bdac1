"""Real movies and volumes, which have no clean version to be scored against."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from napari_ria import denoise

from ..options import Options
from ..report import Report, table
from ..scenes.images import InputError
from .generated import Method, exposed

_BLURS = list(product((0, 0.7, 1.5, 3, 10), (0.4, 0.7, 1, 1.5, 2.5)))
# The noise of a bright recording is smoothed away by this much before it serves as the truth.
_TRUTH_BLUR = 0.7
# Two halves cannot resolve an error under this share of the noise's variance.
_RESOLUTION = 0.01
# Noise runs along the lines if its steps along them have under this share of the power across.
_SCANNED = 0.93


@dataclass(frozen=True)
class Recording:
    """`error` gives a method's squared error as a share of the noise's variance."""

    name: str
    error: Callable[[Method], float]


def run(options: Options) -> Report:
    """Score the stack method, plane by plane and the best blur on each stack."""
    recordings = [*map(_split, _stacks(options.raw)), *map(_dimmed, _stacks(options.bright))]
    ours, rows = partial(denoise, dtype="float32", check=False), []
    blurs = [partial(gaussian_filter, sigma=(along, wide, wide)) for along, wide in _BLURS]
    for one in recordings:
        (joint, seconds), (apart, before) = (
            _scored(one, method) for method in (partial(ours, stack_axis=0), ours)
        )
        blur = max(_scored(one, method)[0] for method in blurs)
        rows.append((one.name, joint, apart, blur, joint - apart, seconds / before))
    rows.append(("mean", *np.mean([row[1:] for row in rows], axis=0)))
    headings = ["stack_axis", "plane by plane", "best 3-D blur", "gain over plane by plane"]
    report = Report("recordings", "one of each stack")
    report.add(
        table(
            ["noise removed (dB)", *headings, "time over plane by plane"],
            [[name, *(f"{value:.2f}" for value in values)] for name, *values in rows],
        )
    )
    return report


def _scored(recording: Recording, method: Method) -> tuple[float, float]:
    start = time.perf_counter()
    share = max(recording.error(method), _RESOLUTION)
    return float(-10 * np.log10(share)), time.perf_counter() - start


def _stacks(folder: Path | None) -> Iterator[tuple[str, NDArray]]:
    paths = [] if folder is None else sorted(folder.glob("*.tif*"))
    if folder is not None and not paths:
        raise InputError(f"{folder} holds no TIFF files")
    for path in paths:
        if (planes := tifffile.imread(path)).ndim != 3:
            raise InputError(f"{path} has the shape {planes.shape}; it must be one grey stack")
        yield path.stem, planes.astype(np.float32)


def _split(stack: tuple[str, NDArray]) -> Recording:
    """Denoise half of a raw stack's pixels, and judge by the other half, whose noise is its own."""
    name, planes = stack
    count, height, width = planes.shape
    squares = planes[:, : height // 2 * 2, : width // 2 * 2].reshape(count, -1, 2, width // 2, 2)
    change = np.diff(planes, axis=0).astype(float)
    along, down = (np.mean(np.diff(change, axis=axis) ** 2) for axis in (2, 1))
    if along < _SCANNED * down:
        # A scanner's noise runs along its lines, so whole lines go to either half.
        half, judge = (squares[:, :, row].reshape(count, height // 2, -1) for row in (0, 1))
    else:
        # The two diagonals of a square have the same centre.
        half, judge = (squares[:, :, 0, :, at] + squares[:, :, 1, :, 1 - at] for at in (0, 1))
    variance = np.mean(np.square(half - judge), dtype=float) / 2

    def error(method: Method) -> float:
        return float(np.mean(np.square(method(half) - judge), dtype=float) / variance - 1)

    return Recording(f"{name} (raw)", error)


def _dimmed(stack: tuple[str, NDArray]) -> Recording:
    """Take a bright stack for the truth, and expose it again with few photons."""
    name, planes = stack
    scene = gaussian_filter(planes, (0, _TRUTH_BLUR, _TRUTH_BLUR))
    scene = (scene - np.quantile(scene, 0.01)).clip(0)
    frames, truth = exposed(scene / np.quantile(scene, 0.995), 0)
    frames, variance = frames.astype(np.float32), np.mean(np.square(frames - truth))
    return Recording(
        f"{name} (dimmed)", lambda method: np.mean(np.square(method(frames) - truth)) / variance
    )
