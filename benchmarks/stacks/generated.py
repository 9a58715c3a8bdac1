"""Movies and volumes: quality and time beside peers, and the cost of ten times the length."""

import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from itertools import product
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from napari_ria import denoise

from ..cost.meters import metered
from ..options import Options
from ..report import Detail, Report, table
from ..rivals.volumes import NO_BM4D, bm4d, has_bm4d, local_pca
from ..scenes.movies import MOVIES, movie

Method = Callable[[NDArray], NDArray]

_JOINT, _APART = "stack_axis", "plane by plane"
_DARKEST, _SPAN = 3.0, 30.0
_GAIN, _READ_NOISE, _OFFSET = 2.0, 3.0, 100.0
_PCA_SIDES, _PCA_THRESHOLDS = (8, 16, 32), (0.9, 1.0, 1.1)


def run(options: Options) -> Report:
    """Score every method on every scene, then stream a long movie."""
    quick, trials = options.quick, options.trials_or(1)
    names = list(MOVIES)[:: 4 if quick else 1]
    report = Report("stacks", f"{trials} of each scene; one run of each length")
    report.add(f"The scenes have {_DARKEST:g} to {_DARKEST + _SPAN:g} photons a pixel.")
    report.add(*_tables(names, *((12, 32) if quick else (64, 96)), trials, with_bm4d=False))
    if has_bm4d(quick):
        report.add(f"Smaller cases, with `bm4d` {version('bm4d')}:")
        report.add(*_tables(names, 20, 40, trials, with_bm4d=True))
    else:
        report.add(NO_BM4D)
    report.add(_lengths(*((12, 24) if quick else (136, 128))))
    return report


def _tables(names: list[str], planes: int, side: int, trials: int, with_bm4d: bool) -> list[str]:
    quality, times = [], []
    for name in names:
        some = [_contest(movie(name, planes, side, at), at, with_bm4d) for at in range(trials)]
        methods = list(some[0])
        psnr, seconds = ({m: fmean(c[m][at] for c in some) for m in methods} for at in (0, 1))
        lead = psnr[_JOINT] - max(psnr[m] for m in methods if m not in (_JOINT, _APART))
        gain = psnr[_JOINT] - psnr[_APART]
        quality.append([name, *(f"{v:.2f}" for v in psnr.values()), f"{gain:+.2f}", f"{lead:+.2f}"])
        times.append([name, *(f"{value:.2f}" for value in seconds.values())])
    size = f"{planes} planes of {side}×{side}"
    leads = [f"gain over {_APART}", "lead over the best peer"]
    return [
        table([f"PSNR (dB), {size}", *methods, *leads], quality),
        Detail(table([f"time (s), {size}", *methods], times)),
    ]


def exposed(scene: NDArray, seed: int) -> tuple[NDArray, NDArray]:
    """Return a camera's frames of `scene`, and their expectation."""
    rng, photons = np.random.default_rng(seed), _DARKEST + _SPAN * scene
    frames = rng.normal(_OFFSET + _GAIN * rng.poisson(photons), _READ_NOISE)
    return frames.round().astype(np.uint16), _OFFSET + _GAIN * photons


def stabilised(peer: Method, frames: NDArray) -> NDArray:
    """Run `peer` under the generalised Anscombe transform of the true noise."""
    shift = 3 / 8 + (_READ_NOISE / _GAIN) ** 2
    result = peer(2 * np.sqrt(np.maximum((frames - _OFFSET) / _GAIN + shift, 0)))
    # The square of a mean falls short of the mean square by the variance, a quarter photon.
    return _OFFSET + _GAIN * (np.square(result / 2) + 1 / 4 - shift)


def _contest(scene: NDArray, trial: int, with_bm4d: bool) -> dict[str, tuple[float, float]]:
    """Return each method's PSNR and seconds."""
    frames, truth = exposed(scene, trial)

    def scored(method: Method) -> tuple[float, float]:
        start = time.perf_counter()
        result = method(frames)
        seconds = time.perf_counter() - start
        return 10 * np.log10((_GAIN * _SPAN) ** 2 / np.mean(np.square(result - truth))), seconds

    ours = partial(denoise, dtype="float32", check=False)
    tunings = product(_PCA_SIDES, _PCA_THRESHOLDS)
    pcas = [partial(local_pca, side=side, threshold=threshold) for side, threshold in tunings]
    found = {
        _JOINT: scored(partial(ours, stack_axis=0)),
        _APART: scored(ours),
        "local PCA": max(scored(partial(stabilised, pca)) for pca in pcas),
    }
    return found | ({"BM4D": scored(partial(stabilised, bm4d))} if with_bm4d else {})


def _lengths(planes: int, side: int) -> str:
    rows = []
    for length in (planes, 10 * planes):
        frames = exposed(movie("firing cells", length, side), 0)[0]
        result, cost = metered(partial(denoise, frames, stack_axis=0, check=False))
        rate, beyond = cost.seconds / length * 1e3, cost.megabytes - result.nbytes / 1e6
        rows.append([length, f"{cost.seconds:.1f}", f"{rate:.1f}", f"{beyond:.0f}"])
    headings = ["time (s)", "ms per plane", "peak MB beyond input and output"]
    return table([f"planes of {side}×{side} (firing cells)", *headings], rows)
