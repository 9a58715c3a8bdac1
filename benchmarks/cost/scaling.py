"""Large images, worker processes and tiles."""

import logging
import os
from functools import partial

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

from napari_ria import compare, denoise, estimate_noise
from napari_ria.ria.compiling import compile_kernels

from ..options import Options
from ..report import Report, table
from ..scenes.cases import NOISES, PUBLISHED, Case, noisy_case
from ..scenes.images import IMAGES, mirrored
from .meters import metered, release_memory


def run(options: Options) -> Report:
    """Measure how cost and quality change with the size of the data."""
    quick = options.quick
    report = Report("scaling", "one run of each size")
    report.add(
        f"Sizes and tiles use the mirrored tissue image under {PUBLISHED}.",
        _sizes((128, 256) if quick else (512, 2048, 8192)),
        _workers(256 if quick else 2304),
        _tiles(*((128, (64,)) if quick else (768, (384, 128)))),
    )
    return report


def _tissue(side: int) -> Case:
    return noisy_case("tissue", mirrored(IMAGES["tissue"](), side), **NOISES[PUBLISHED])


def _sizes(sides: tuple[int, ...]) -> str:
    rows = []
    for side in sides:
        result, cost = metered(partial(denoise, _tissue(side).noisy))
        rate, beyond = cost.seconds / result.size * 1e6, cost.megabytes - result.nbytes / 1e6
        rows.append([f"{side}×{side}", f"{cost.seconds:.1f}", f"{rate:.2f}", f"{beyond:.0f}"])
    return table(["image", "time (s)", "s per megapixel", "MB beyond input and output"], rows)


def _workers(side: int) -> str:
    noisy = _tissue(side).noisy
    lazy = denoise(da.from_array(noisy, chunks=1024), noise=estimate_noise(noisy))
    costs = {}
    for count in (1, 2):
        with _cluster(count) as cluster, Client(cluster) as client:
            pids = list(client.run(_prepare_worker).values())
            costs[count] = metered(partial(lazy.compute, scheduler=client), pids)[1]
    return table(
        [f"workers on {side}×{side}", "time (s)", "speed-up", "MB added in all workers"],
        [
            [n, f"{c.seconds:.1f}", f"{costs[1].seconds / c.seconds:.2f}", f"{c.megabytes:.0f}"]
            for n, c in costs.items()
        ],
    )


def _cluster(workers: int) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        env={"NUMBA_NUM_THREADS": "1"},
        silence_logs=logging.ERROR,
    )


def _prepare_worker() -> int:
    """Load the kernels, so that the timing leaves that out, and return the process's id."""
    import numba

    if (threads := numba.config.NUMBA_NUM_THREADS) != 1:
        raise RuntimeError(f"a worker has {threads} kernel threads, and should have one")
    compile_kernels()
    release_memory()
    return os.getpid()


def _tiles(side: int, edges: tuple[int, ...]) -> str:
    case = _tissue(side)
    run = partial(denoise, case.noisy, noise=estimate_noise(case.noisy))
    whole = compare(case.clean, run()).psnr
    rows = [["one piece", f"{whole:.3f}", ""]]
    for edge in edges:
        spans = [slice(start, start + edge) for start in range(0, side, edge)]
        joined = np.block([[run(region=(y, x)) for x in spans] for y in spans])
        psnr = compare(case.clean, joined).psnr
        rows.append([f"tiles of {edge}×{edge}", f"{psnr:.3f}", f"{psnr - whole:+.3f}"])
    return table([f"{side}×{side} as", "PSNR (dB)", "change"], rows)
