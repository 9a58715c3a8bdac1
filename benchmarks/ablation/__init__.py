"""What each stage of the estimator and of the default method earns, and what it costs."""

import time
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray

from napari_ria import denoise

from ..cost.meters import seconds_of
from ..options import Options
from ..report import Report, table
from ..scenes.cases import NOISES, PUBLISHED, Case, standard_case
from ..scenes.images import IMAGES
from ..scenes.pairs import load_pairs
from .hard_cases import Trial, hard_cases
from .switches import ESTIMATOR, METHOD, Switch

_PAIR_SIDE = 256
_TIMINGS = 3


def run(options: Options) -> Report:
    """Switch each stage off in turn, on usual frames, on real ones and on hard cases."""
    side, every = (64, 40) if options.quick else (160, 1)
    usual = [standard_case(image, noise, side) for image in IMAGES for noise in NOISES][::every]
    groups = {"usual frames (dB)": _trials(usual)}
    if options.pairs:
        groups["real frames (dB)"] = _trials(load_pairs(options.pairs, _PAIR_SIDE))
    hard = list(hard_cases())[::every]
    before = [errors(trials) for trials in (*groups.values(), hard)]
    frame = standard_case("tissue", PUBLISHED, 64 if options.quick else 512).noisy

    def row(name: str, switch: Switch) -> list[str]:
        with switch.off():
            *gains, by_case = (
                errors(trials) - errors_before
                for trials, errors_before in zip((*groups.values(), hard), before, strict=True)
            )
        most = f"{by_case.max():+.2f}, {hard[by_case.argmax()].name}"
        cost = f"{share_of_time(switch, frame):.1%}"
        return [name, *(f"{gain.mean():+.2f}" for gain in gains), most, cost]

    counts = [*map(len, groups.values()), len(hard)]
    names = [name.removesuffix(" (dB)") for name in groups] + ["hard cases"]
    report = Report("ablation", ", ".join(map("{} {}".format, counts, names)), page=None)
    for heading, switches in (("estimator", ESTIMATOR), ("method", METHOD)):
        headings = [f"stage of the {heading}", *groups, "most on a hard case (dB)", "cost"]
        report.add(table(headings, [row(*item) for item in switches.items()]))
    return report


def errors(trials: list[Trial]) -> NDArray:
    """Return the error of the default method on each trial, in decibels."""
    return np.array(
        [one.error(denoise(one.noisy, stack_axis=one.stack_axis, check=False)) for one in trials]
    )


def share_of_time(switch: Switch, frame: NDArray) -> float:
    """Return the share of the time for `frame`, on one thread, that goes into a stage."""
    spent: list[float] = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments, **keywords)
            spent.append((time.perf_counter() - start) * switch.counts(*arguments))
            return result

        return call

    with switch.wrapped(timed), patch("napari_ria.kernels.threads.thread_count", lambda: 1):
        whole = sum(seconds_of(lambda: denoise(frame)) for _ in range(_TIMINGS))
    return sum(spent) / whole


def _trials(cases: list[Case]) -> list[Trial]:
    return [Trial(case.name, case.noisy, case.clean) for case in cases]
