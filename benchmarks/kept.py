"""What a result keeps of the traces, timing and colocalisation that a lab measures."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import fmean

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from napari_ria import denoise

from .options import Options
from .report import Report, table
from .scenes.activity import Culture, two_stains

Generator = np.random.Generator

_AT_REST, _READ_NOISE = 5.0, 1.0
# A cycle of a stimulus has this many frames, and it is on in the second half.
_CYCLE = 12
# A cell fires once in this many frames.
_BETWEEN = 30


@dataclass(frozen=True, eq=False)
class Experiment:
    """A noise-free specimen, the role of its first axis, and what is measured on images of it."""

    photons: NDArray
    axis: str
    measure: Callable[[NDArray], float]


def transients(
    rng: Generator, frames: int, side: int, *, rise: float, decay: float, rest: float = _AT_REST
) -> Experiment:
    """Measure the height of transients, which keep the share `decay` from frame to frame."""
    cells = Culture(rng, side)
    fired = (np.arange(frames)[:, None] + rng.integers(0, _BETWEEN, cells.count)) % _BETWEEN == 0
    activity = lfilter([1.0], [1.0, -decay], fired, axis=0)
    photons = cells.movie(rest + rise * activity)

    def height(movie: NDArray) -> float:
        traces = cells.traces(movie)
        return float((traces - traces.mean(axis=0, where=activity < 0.01))[fired].mean())

    return Experiment(photons, "stack_axis", lambda movie: height(movie) / height(photons))


def silent_cells(rng: Generator, frames: int, side: int) -> Experiment:
    """Measure the response of the cells that ignore a stimulus, over that of the others."""
    cells, is_on = Culture(rng, side), np.arange(frames) % _CYCLE >= _CYCLE / 2
    answers = rng.permutation(cells.count) < cells.count / 2
    photons = cells.movie(_AT_REST + np.outer(is_on, answers))

    def response(movie: NDArray, which: NDArray) -> float:
        traces = cells.traces(movie)[:, which]
        return float(traces[is_on].mean() - traces[~is_on].mean())

    true = response(photons, answers)
    return Experiment(photons, "stack_axis", lambda movie: response(movie, ~answers) / true)


def steps(rng: Generator, frames: int, side: int) -> Experiment:
    """Measure the share of a step up that shows in the frame before it."""
    cells, up = Culture(rng, side), _CYCLE // 2
    phase = (np.arange(frames)[:, None] + rng.integers(0, _CYCLE, cells.count)) % _CYCLE
    photons = cells.movie(_AT_REST + 1.5 * (phase >= up))

    def rise(movie: NDArray, at: int) -> float:
        traces = cells.traces(movie)
        return float(traces[phase == at].mean() - traces[abs(phase - (up - 1) / 2) < 1].mean())

    return Experiment(photons, "stack_axis", lambda movie: rise(movie, up - 1) / rise(photons, up))


def stains(rng: Generator, frames: int, side: int) -> Experiment:
    """Measure how far Pearson's r of two unrelated stains is from that of the specimen."""
    photons, inside = two_stains(rng, 3 * side)

    def pearson(channels: NDArray) -> float:
        return float(np.corrcoef(channels[:, inside])[0, 1])

    return Experiment(photons, "channel_axis", lambda image: pearson(image) - pearson(photons))


#: How each experiment is made, and how its figure is written.
EXPERIMENTS = {
    "Height of one-frame spikes of 60%": (partial(transients, rise=3, decay=0), ".0%"),
    "Height of brief transients of 30%": (partial(transients, rise=1.5, decay=0.5), ".0%"),
    "The same light in cells that are dark at rest": (
        partial(transients, rise=1.5, decay=0.5, rest=0),
        ".0%",
    ),
    "Response shown by silent cells": (silent_cells, "z.0%"),
    "Share of a step seen a frame early": (steps, "z.0%"),
    "Change in Pearson's r of two stains": (stains, "+z.2f"),
}


def run(options: Options) -> Report:
    """Measure each experiment without noise, raw, blurred and denoised."""
    trials, (frames, side) = options.trials_or(3), (36, 32) if options.quick else (180, 96)
    rows = []
    for name, (make, style) in EXPERIMENTS.items():
        generators = [np.random.default_rng(trial) for trial in range(trials)]
        found = [_figures(make(rng, frames, side), rng) for rng in generators]
        rows.append([name, *(format(fmean(some), style) for some in zip(*found, strict=True))])
    size = f"{frames} frames of {side}×{side} pixels, with {_AT_REST:g} photons a pixel in a cell"
    report = Report("kept", f"{trials}; a movie has {size}", page="measuring")
    report.add(table(["measured", "truth", "raw", "Gaussian blur, σ 1", "denoised"], rows))
    return report


def _figures(experiment: Experiment, rng: Generator) -> list[float]:
    raw = rng.normal(rng.poisson(experiment.photons), _READ_NOISE)
    blurred = gaussian_filter(raw, (experiment.axis == "stack_axis", 1, 1))
    result = denoise(raw, check=False, **{experiment.axis: 0})
    return [experiment.measure(one) for one in (experiment.photons, raw, blurred, result)]
