"""The usual denoisers, each tuned to the image so that a comparison with it is fair."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...checks import Pixels, check_choice
from ...image import Image
from ...noise.model import NoiseModel
from ...noise.ranges import cast_like
from ...pipeline import run
from ...progress import Progress, part_of
from ...settings import Axis, Settings
from ...slices import middle
from ..inputs import as_planes, channels_first, check_pair, coloured, variance_map
from .filters import FILTERS, Filter, Planes
from .switching_median import fill, find_impulses

ALTERNATIVES = tuple(FILTERS)
Criterion = Literal["reference", "noise model"]
Options = Mapping[str, object]

# A tile is about a second of non-local means, and the halo covers its furthest reach of 14 pixels.
_TILE, _HALO = 512, 16
# Tuning sees a square of this side, made of strips from all over the plane, since its centre may be
# empty. It ignores this many pixels on each side of the false edges between them.
_SIDE, _STRIP, _JOIN = 256, 64, 4
# The probe of Stein's estimate, in noise deviations: small against the noise, yet large against
# the jumps that an iterative filter's stopping rule makes.
_PROBE_SIZE = 0.2
_WINDOWS: dict[object, int] = {"outliers in 3×3": 3, "outliers in 5×5": 5}


@dataclass(frozen=True, eq=False)
class Alternative:
    """The result of another denoiser.

    Attributes
    ----------
    name
        One of `ALTERNATIVES`.
    image
        The result, in the input's shape, dtype and unit.
    options
        What tuning chose; ``h``, ``sigma`` and ``weight`` are in deviations of the noise.
        ``filled`` says which pixels were filled in first: "nothing", the "modelled" kinds of
        impulse, or those and all outliers from the median of a 3×3 or 5×5 window.
    tuned_on
        "reference" or "noise model".
    risk
        Without a reference, Stein's estimate of the RMS error at the pixels that tuning saw and
        that were not filled in.
    """

    name: str
    image: np.ndarray = field(repr=False)
    options: Options
    tuned_on: Criterion
    risk: float | None = None


def run_alternative(
    name: str,
    image: Pixels | Image,
    *,
    reference: Pixels | Image | None = None,
    channel_axis: Axis | None = None,
    noise: NoiseModel | None = None,
    progress: Progress | None = None,
) -> Alternative:
    """Tune one of the `ALTERNATIVES` to `image`, then run it plane by plane.

    With a `reference`, tuning minimises the true squared error, with and without impulses filled
    in first. Without one, impulses are filled in if `noise` has any, and tuning minimises Stein's
    unbiased estimate of the error under `noise`, which is estimated unless given. Tuning sees at
    most 256×256 pixels, in blocks spread over the middle plane.

    Examples
    --------
    >>> clean = np.full((32, 32), 100, np.uint8)
    >>> noisy = clean.copy()
    >>> noisy[5, 5] = 255
    >>> result = run_alternative("median", noisy, noise=NoiseModel(salt=0.001))
    >>> bool((result.image == clean).all())
    True
    """
    method = FILTERS[check_choice("name", name, ALTERNATIVES)]
    clean, noisy = (None, Image.of(image)) if reference is None else check_pair(reference, image)
    # Only the axes and the noise are wanted, so the image stands in for its result.
    settings = Settings(channel_axis=channel_axis, noise=noise)
    made = run(noisy, settings, check=False, result=noisy.pixels)
    layout, result = made.layout, np.array(noisy.pixels)
    target = channels_first(result, layout)
    tuned_on: Criterion = "noise model" if clean is None else "reference"

    # A channel with no noise, such as alpha, is left as it is.
    models = {c: m for c in range(layout.channels) if (m := made.noise.channel(c)).has_noise}
    if not models:
        return Alternative(name, result, {}, tuned_on)
    channels, stack = list(models), target.shape[1:-2]
    (rows, row_counts), (columns, column_counts) = map(_strips, layout.plane)

    def mosaic(pixels: Pixels) -> Planes:
        plane = [
            middle(slice(0, n), 1 if a in layout.outer else n) for a, n in enumerate(layout.shape)
        ]
        planes = as_planes(pixels[tuple(plane)], layout)[:, 0]
        return np.asarray(planes[:, rows][:, :, columns], np.float64)[channels]

    pipeline = _Pipeline(method, list(models.values()), mosaic(noisy.pixels))
    truth = None if clean is None else mosaic(clean.pixels)
    counts = np.outer(row_counts, column_counts)
    options = pipeline.tune(truth, counts, part_of(progress, 0, 0.5))
    risk = pipeline.risk(options, counts) if truth is None else None

    count = int(np.prod(stack))
    for done, index in enumerate(np.ndindex(stack)):
        planes = target[channels, *index].astype(np.float64)
        report = part_of(progress, 0.5 + 0.5 * done / count, 0.5 / count)
        filtered = pipeline.run(planes, pipeline.holes(planes, options["filled"]), options, report)
        filtered = np.where(np.isfinite(planes), filtered, planes)
        target[channels, *index] = cast_like(filtered, noisy.dtype)
    return Alternative(name, result, options, tuned_on, risk)


class _Pipeline:
    """Impulse filling and a filter, on (channels, rows, columns) in the image's unit."""

    def __init__(self, method: Filter, models: list[NoiseModel], sample: Planes) -> None:
        self.method, self.models, self.sample = method, models, sample
        self.sample_holes = cache(lambda rule: self.holes(sample, rule))
        filled = np.stack(list(map(fill, sample, self.sample_holes("modelled"))))
        self.deviation = np.stack(
            [variance_map(m, p) ** 0.5 for m, p in zip(models, filled, strict=True)]
        )
        self.level = filled.mean(axis=(1, 2), keepdims=True)
        scale = np.sqrt(np.mean(self.deviation**2, axis=(1, 2), keepdims=True))
        # With impulses alone there is no deviation to scale by, and little smoothing to do.
        scale = np.where(scale > 0, scale, filled.std(axis=(1, 2), keepdims=True) / 100)
        self.scale = np.where(scale > 0, scale, 1)
        # A generator of another kind, since a probe that repeats the image's own noise is useless.
        white = np.random.Generator(np.random.Philox(0)).normal(size=sample.shape)
        self.probe = self.deviation * np.stack(list(map(coloured, white, models)))

    def holes(self, planes: Planes, rule: object) -> NDArray[np.bool_]:
        if rule == "nothing":
            return ~np.isfinite(planes)
        pairs = zip(planes, self.models, strict=True)
        return np.stack([find_impulses(*pair, _WINDOWS.get(rule, 0)) for pair in pairs])

    def run(
        self,
        planes: Planes,
        holes: NDArray[np.bool_],
        options: Options,
        progress: Progress,
    ) -> Planes:
        scaled = (np.stack(list(map(fill, planes, holes))) - self.level) / self.scale
        keywords = {name: options[name] for name in self.method.options}
        result = np.empty_like(scaled)
        tile = _TILE if self.method.local else max(scaled.shape)
        corners = list(itertools.product(*(range(0, n, tile) for n in scaled.shape[1:])))
        for done, (row, column) in enumerate(corners):
            progress(done / len(corners))
            top, left = max(row - _HALO, 0), max(column - _HALO, 0)
            wide = scaled[:, top : row + tile + _HALO, left : column + tile + _HALO]
            filtered = self.method.apply(wide, **keywords)[:, row - top :, column - left :]
            result[:, row : row + tile, column : column + tile] = filtered[:, :tile, :tile]
        return np.asarray(result * self.scale + self.level)

    def tune(
        self, truth: Planes | None, counts: np.ndarray, progress: Progress
    ) -> dict[str, object]:
        sample, tries = self.sample, itertools.count()
        valid = np.isfinite(sample) & counts

        def loss(options: Options) -> float:
            # The number of tries is not known beforehand; most searches take under forty.
            report = part_of(progress, 1 - 0.94 ** next(tries), 0)
            holes = self.sample_holes(options["filled"])
            if truth is None:
                squares = self._squared_errors(options, report) / self.scale**2
                return float(squares[counts & ~holes].sum())
            error = (self.run(sample, holes, options, report) - truth) / self.scale
            return float(np.sum(error[valid & np.isfinite(truth)] ** 2))

        grid = dict(self.method.options)
        if "joint" in grid and len(sample) == 1:
            grid["joint"] = (False,)
        has_impulses = any(model.impulse_density for model in self.models)
        rule: object = "modelled" if has_impulses else "nothing"
        if truth is not None:
            # No filter should lose through a fault in the noise model. To save time, the rules
            # compete with only the first option free, which is the filter's strength.
            _, *others = grid
            rough = grid | {name: (grid[name][len(grid[name]) // 2],) for name in others}
            rules = dict.fromkeys(["nothing", rule, *_WINDOWS])
            rule = min(rules, key=lambda one: descend(loss, rough | {"filled": (one,)})[0])
        return descend(loss, grid | {"filled": (rule,)})[1]

    def risk(self, options: Options, counts: np.ndarray) -> float | None:
        squares = self._squared_errors(options, lambda _: None)
        seen = squares[counts & ~self.sample_holes(options["filled"])]
        return float(seen.mean()) ** 0.5 if seen.size and seen.mean() > 0 else None

    def _squared_errors(self, options: Options, progress: Progress) -> Planes:
        """Return Stein's unbiased estimate of each pixel's squared error."""
        holes, probe = self.sample_holes(options["filled"]), self.probe
        result, probed = (
            self.run(planes, holes, options, progress)
            for planes in (self.sample, self.sample + _PROBE_SIZE * probe)
        )
        response = (probed - result) / _PROBE_SIZE
        return np.asarray((result - self.sample) ** 2 + 2 * probe * response - self.deviation**2)


def descend(
    loss: Callable[[Options], float], grid: Mapping[str, tuple[object, ...]]
) -> tuple[float, dict[str, object]]:
    """Step one option at a time from the middle of `grid`, for as long as `loss` falls."""

    def options(point: tuple[int, ...]) -> dict[str, object]:
        return {name: grid[name][index] for name, index in zip(grid, point, strict=True)}

    loss_at = cache(lambda point: loss(options(point)))
    best, previous = tuple(len(values) // 2 for values in grid.values()), None
    while best != previous:
        previous = best
        for (axis, values), step in itertools.product(enumerate(grid.values()), (1, -1)):
            while 0 <= (index := best[axis] + step) < len(values):
                point = (*best[:axis], index, *best[axis + 1 :])
                if not loss_at(point) < loss_at(best):
                    break
                best = point
    return loss_at(best), options(best)


def _strips(length: int) -> tuple[np.ndarray, NDArray[np.bool_]]:
    """Return the indices of strips along an axis, and which lie clear of the joins."""
    if length <= _SIDE:
        return np.arange(length), np.ones(length, bool)
    count, within = _SIDE // _STRIP, np.arange(_STRIP)
    starts = ((np.arange(count) + 0.5) * length / count - _STRIP / 2).astype(int)
    clear = np.minimum(within, within[::-1]) >= _JOIN
    return np.add.outer(starts, within).ravel(), np.tile(clear, count)
