"""The time of a frame, of a stack, of a preview and of starting up."""

import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from statistics import median
from tempfile import TemporaryDirectory

from scipy.ndimage import median_filter

from napari_ria import denoise, estimate_noise

from ..options import Options
from ..report import Report, table
from ..rivals.catalogue import NO_BM3D, bm3d, has_bm3d
from ..rivals.impulses import remove_impulses
from ..scenes.cases import PUBLISHED, standard_case
from ..scenes.movies import movie
from ..stacks.generated import exposed
from .meters import seconds_of

_DEFAULT, _MEDIAN, _BM3D = "default", "5×5 median (scipy)", "BM3D"

_FIRST_USE = """
import numpy, napari_ria
napari_ria.denoise(numpy.random.default_rng(0).normal(100, 5, (64, 64)))
"""


def run(options: Options) -> Report:
    """Time all methods in turn, round after round, so that other load falls on them alike."""
    rounds, side = options.trials_or(5), 128 if options.quick else 512
    case = standard_case("tissue", PUBLISHED, side)
    noisy, noise = case.noisy, estimate_noise(case.noisy)
    middle = (slice(side // 4, 3 * side // 4),) * 2
    preview = f"preview of {side // 2}×{side // 2}, noise given"
    calls: dict[str, Callable[[], object]] = {
        _DEFAULT: partial(denoise, noisy),
        "default, noise given": partial(denoise, noisy, noise=noise),
        preview: partial(denoise, noisy, noise=noise, region=middle),
        "global, rank 10": partial(denoise, noisy, method="global", rank=10),
        "global, rank chosen": partial(denoise, noisy, method="global"),
        _MEDIAN: partial(median_filter, noisy, 5),
    }
    if has_bm3d(options.quick):
        filled, _ = remove_impulses(noisy, case.noise, "fill")
        calls[_BM3D] = partial(bm3d, filled, case.noise.read_noise)
        calls[f"{_BM3D}, impulses left in"] = partial(bm3d, noisy, case.noise.read_noise)
    times = _in_turn(calls, rounds)
    headings = ["method", "time (s)", "time over the default's", "time over the median's"]
    rows = [
        [name, f"{time:.3f}", f"{time / times[_DEFAULT]:.2f}", f"{time / times[_MEDIAN]:.2f}"]
        for name, time in times.items()
    ]
    report = Report("speed", f"the median of {rounds}; one for each start-up")
    report.add(
        f"One frame of {side}×{side} pixels ({case.name}).",
        table(headings, rows),
        *[NO_BM3D] * (_BM3D not in times),
        _stack(side // 8, side // 2, rounds),
        table(["a new process imports the package and denoises", "time (s)"], _starts(options)),
    )
    return report


def _in_turn(calls: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    timings = [{name: seconds_of(call) for name, call in calls.items()} for _ in range(rounds)]
    return {name: median(timing[name] for timing in timings) for name in calls}


def _stack(planes: int, side: int, rounds: int) -> str:
    frames = exposed(movie("z-stack", planes, side), 0)[0]
    peer = "3×3×3 median (scipy)"
    calls: dict[str, Callable[[], object]] = {
        "stack_axis": partial(denoise, frames, stack_axis=0),
        "plane by plane": partial(denoise, frames),
        peer: partial(median_filter, frames, 3),
    }
    times = _in_turn(calls, rounds)
    return table(
        [f"{planes} planes of {side}×{side} (z-stack)", "time (s)", "time over the median's"],
        [[name, f"{time:.2f}", f"{time / times[peer]:.2f}"] for name, time in times.items()],
    )


def _starts(options: Options) -> list[list[str]]:
    def start(**environment: str) -> str:
        command = [sys.executable, "-c", _FIRST_USE]
        call = partial(subprocess.run, command, env=os.environ | environment, check=True)
        return f"{seconds_of(call):.1f}"

    later = "with the kernels cached"
    if options.quick:
        return [[later, start()]]
    with TemporaryDirectory() as cache:
        return [[name, start(NUMBA_CACHE_DIR=cache)] for name in ("the first time", later)]
