"""Whether spots at the detection limit keep their light, and what measuring it costs."""

from collections.abc import Iterator
from functools import partial
from statistics import fmean, median

import numpy as np
from numpy.typing import NDArray

from napari_ria import denoise, detection_limit

from .cost.meters import seconds_of
from .options import Options
from .report import Report, table
from .scenes.images import IMAGES, centre, mirrored

_MULTIPLES = (0.5, 1, 2)
_PITCH, _WIDTH, _APERTURE, _READ_NOISE = 24, 1.3, 4, 1.5
_PLANES = 24
# In a movie, spots move this many pixels from frame to frame.
_SPEED = 2


def run(options: Options) -> Report:
    """Measure each scene's limit, and then expose the scene again with spots of that height."""
    trials, side = options.trials_or(4), 144 if options.quick else 288
    rows = []
    for name, scene, settings in list(_scenes(side))[: 1 if options.quick else None]:
        raw = _exposed(scene, np.random.default_rng(0))
        limit = detection_limit(raw, **settings)
        kept = [
            fmean(share_kept(scene, times * limit.peak, at, **settings) for at in range(trials))
            for times in _MULTIPLES
        ]
        frame = _exposed(
            mirrored(scene.reshape(-1, scene.shape[-1]), 512), np.random.default_rng(0)
        )
        calls = partial(detection_limit, raw, **settings), partial(denoise, frame)
        cost = median(seconds_of(calls[0]) / seconds_of(calls[1]) for _ in range(trials))
        rows.append([name, f"{limit.peak:.1f}", *(f"{one:.0%}" for one in kept), f"{cost:.1f}"])
    report = Report("detection", f"{trials} exposures for each height")
    headings = ["scene", "limit", "kept at half", "at the limit", "at twice", "cost in 512² frames"]
    report.add(table(headings, rows))
    return report


def share_kept(scene: NDArray, height: float, seed: int, **settings: object) -> float:
    """Return the share of their light that spots of one height add to the scene's result.

    In a movie they move along the rows.
    """
    rng = np.random.default_rng(seed + 1)
    rows, columns = np.ogrid[: scene.shape[-2], : scene.shape[-1]]
    cells = np.argwhere(np.ones([length // _PITCH for length in scene.shape[-2:]]))
    places = (cells + 0.5) * _PITCH + rng.uniform(-4, 4, cells.shape)
    squares = np.min([(rows - y) ** 2 + (columns - x) ** 2 for y, x in places], axis=0)
    if scene.ndim == 3:
        squares = np.stack([np.roll(squares, _SPEED * at, axis=1) for at in range(len(scene))])
    spots = rng.poisson(height * np.exp(-squares / (2 * _WIDTH**2)))
    raw, near = _exposed(scene, rng), squares <= _APERTURE**2
    added = denoise(raw + spots, check=False, **settings) - denoise(raw, check=False, **settings)
    # The light that a spot loses raises its surroundings.
    return float((added[near].mean() - added[~near].mean()) / spots[near].mean())


def _scenes(side: int) -> Iterator[tuple[str, NDArray, dict[str, object]]]:
    yield "empty, 10 photons", np.full((side, side), 10.0), {}
    for name in ("cell", "tissue", "stars"):
        image = centre(IMAGES[name](), side)
        yield f"{name}, 30 photons", image / image.mean() * 30, {}
    image = centre(IMAGES["tissue"](), side // 2)
    for name, frame in (("tissue", image / image.mean() * 30), ("empty", 0.0 * image + 10)):
        yield (
            f"{name}, {_PLANES} frames, moving spots",
            np.stack([frame] * _PLANES),
            {"stack_axis": 0},
        )


def _exposed(scene: NDArray, rng: np.random.Generator) -> NDArray:
    return rng.normal(rng.poisson(scene), _READ_NOISE)
