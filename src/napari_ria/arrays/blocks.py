"""Denoising one tile: from the user's dtype and axes to a method, and back."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.threads import one_blas_thread
from ..noise.calibration.sensor import Sensor
from ..noise.no_data import find_data
from ..noise.ranges import cast_like, float_type
from ..noise.sample import Sample
from ..progress import Progress
from ..ria.compiling import prepare_kernels
from ..ria.sampling import sample_masks
from ..slices import within
from .fitting import Fitter
from .layout import Layout
from .mixtures import Mixtures
from .plan import Plan
from .repeats import Repeats
from .rounding import restore
from .tiles import Tile
from .uncertainty import expected_error

#: Arrays by name, and the ranks that were used.
Found = tuple[dict[str, NDArray[Any]], list[int]]


@dataclass(frozen=True)
class _Volume:
    """A tile by (channel, plane, y, x), whose top left pixel lies at `origin` in the image.

    `masks` are its sub-images, and `numbers` tell its planes from all others. They are the movies
    of this many `slices` in depth. A step between values covers `zoom` pixels of the image.
    """

    values: NDArray[Any]
    present: NDArray[np.bool_]
    masks: NDArray[np.bool_]
    sensors: tuple[Sensor, ...]
    numbers: NDArray[np.intp]
    origin: tuple[int, int]
    slices: int
    zoom: tuple[float, float] = (1, 1)

    def planes(self, which: NDArray[np.intp] | NDArray[np.bool_]) -> "_Volume":
        values, present = self.values[:, which], self.present[:, which]
        numbers = self.numbers[:, which]
        return replace(self, values=values, present=present, numbers=numbers, slices=1)


def denoise_block(
    block: NDArray[Any],
    mask: NDArray[Any] | None,
    tile: Tile,
    plan: Plan,
    progress: Progress = lambda done: None,
) -> Found:
    """Return arrays of ``tile.core``, and ranks; `block` and `mask` hold ``tile.padded``."""
    prepare_kernels()
    layout, settings = plan.layout, plan.settings
    values = layout.to_volume(block)
    window = tile.padded[layout.y], tile.padded[layout.x]
    subimage_masks = sample_masks(
        layout.plane,
        partitions=settings.partitions,
        overlap=settings.overlap,
        seed=settings.seed,
        window=window,
    )
    present = find_data(values, None if mask is None else layout.to_volume(mask))
    sensors = tuple(sensor.part(window) for sensor in plan.sensors)
    for known, sensor in zip(present, sensors, strict=False):
        known &= ~sensor.unlit
    origin = window[0].start, window[1].start
    slices = 1 if layout.depth is None else block.shape[layout.depth]
    numbers = _plane_numbers(tile, layout)
    volume = _Volume(values, present, subimage_masks, sensors, numbers, origin, slices)
    found, ranks = _without_copies(volume, plan, progress)
    if plan.stages:
        found["excluded"] = ~present
    core: Any = (..., *within(tile.core, tile.padded))
    return {name: layout.from_volume(array, slices)[core] for name, array in found.items()}, ranks


def _without_copies(volume: _Volume, plan: Plan, progress: Progress) -> Found:
    """Denoise the rows, columns and planes that are no copies, and copy their results."""
    values, present = volume.values, volume.present
    if not (repeats := Repeats.find(values, present)):
        return _without_mixtures(volume, plan, progress)
    small = replace(
        volume,
        values=repeats.in_plane(values),
        present=repeats.in_plane(present),
        masks=repeats.in_plane(volume.masks),
        sensors=tuple(one.part(np.ix_(repeats.rows, repeats.columns)) for one in volume.sensors),
        zoom=repeats.zoom,
    )
    found, ranks = _without_mixtures(small.planes(repeats.planes), plan, progress)
    found = {name: repeats.restore(array) for name, array in found.items()}
    np.copyto(found["image"], values, where=~present & ~(plan.predict & np.isnan(values)))
    return found, ranks


def _without_mixtures(volume: _Volume, plan: Plan, progress: Progress) -> Found:
    """Denoise as many planes as were shot, and interpolate their results as the others were."""
    values, present = volume.values, volume.present
    if not (mixtures := Mixtures.find(values, present)):
        return _denoise_volume(volume, plan, progress)
    found, ranks = _denoise_volume(volume.planes(mixtures.shot), plan, progress)
    for name, array in found.items():
        found[name] = mixtures.restore(array, values if name in ("image", "fits") else None)
    np.copyto(found["image"], values, where=~present & ~(plan.predict & np.isnan(values)))
    return found, ranks


def _plane_numbers(tile: Tile, layout: Layout) -> NDArray[np.intp]:
    """Return a number for each (channel, plane) of a tile that no other of the image has."""
    spans = [slice(1) if a in (layout.y, layout.x) else one for a, one in enumerate(tile.padded)]
    numbers = np.ravel_multi_index(np.ogrid[tuple(spans)], layout.shape)
    return layout.to_volume(np.asarray(numbers))[..., 0, 0]


@one_blas_thread()
def _denoise_volume(tile: _Volume, plan: Plan, progress: Progress) -> Found:
    volume, present, sensors, origin = tile.values, tile.present, tile.sensors, tile.origin
    with np.errstate(over="ignore"):
        found = {"image": volume.astype(plan.dtype)}
    # A channel with no noise is corrected all the same.
    for image, values, known, sensor in zip(found["image"], volume, present, sensors, strict=False):
        np.copyto(
            image, cast_like(np.where(known, sensor.corrected(values), 0), image.dtype), where=known
        )
    if plan.stages:
        shape = (len(tile.masks), *volume.shape)
        found["masks"] = np.broadcast_to(tile.masks[:, None, None], shape)
        found["fits"] = np.broadcast_to(volume, shape).astype(float_type(volume.dtype))
        found["impulses"] = np.zeros(volume.shape, bool)
        found["error"] = np.zeros(volume.shape, float_type(volume.dtype))
    places = np.array([(plane, *origin) for plane in range(volume.shape[1])])
    samples = [
        Sample(*pair, places, plan.layout.plane, tile.zoom)
        for pair in zip(volume, present, strict=True)
    ]
    ranks: list[int] = []
    fitter = Fitter(
        plan.settings,
        plan.noise,
        tile.masks,
        origin,
        plan.stages,
        plan.layout,
        tile.slices,
        sensors,
    )
    for channel, observed, fit in fitter.fit(samples, progress):
        restore(found["image"][channel], observed, fit, tile.numbers[channel], origin, plan.predict)
        ranks += fit.ranks
        if plan.stages:
            found["fits"][:, channel] = observed.to_image_unit(fit.fits)
            found["impulses"][channel] = fit.impulses & observed.present
            found["error"][channel] = expected_error(found["image"].dtype, observed, fit)
    return found, ranks
