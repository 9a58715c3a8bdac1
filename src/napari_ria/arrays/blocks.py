"""Denoising one tile: from the user's dtype and axes to a method, and back."""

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
from .plan import Plan
from .repeats import Repeats
from .rounding import restore
from .tiles import Tile
from .uncertainty import expected_error


def denoise_block(
    block: NDArray[Any],
    mask: NDArray[Any] | None,
    tile: Tile,
    plan: Plan,
    progress: Progress = lambda done: None,
) -> tuple[dict[str, NDArray[Any]], list[int]]:
    """Return arrays of ``tile.core``, and ranks; `block` and `mask` hold ``tile.padded``."""
    prepare_kernels()
    layout, settings = plan.layout, plan.settings
    volume = layout.to_volume(block)
    window = tile.padded[layout.y], tile.padded[layout.x]
    subimage_masks = sample_masks(
        layout.plane,
        partitions=settings.partitions,
        overlap=settings.overlap,
        seed=settings.seed,
        window=window,
    )
    present = find_data(volume, None if mask is None else layout.to_volume(mask))
    sensors = tuple(sensor.part(window) for sensor in plan.sensors)
    for known, sensor in zip(present, sensors, strict=False):
        known &= ~sensor.unlit
    origin = window[0].start, window[1].start
    slices = 1 if layout.depth is None else block.shape[layout.depth]
    numbers = _plane_numbers(tile, layout)
    if repeats := Repeats.find(volume, present):
        small, known, sampled = (
            repeats.drop(volume),
            repeats.drop(present),
            repeats.in_plane(subimage_masks),
        )
        sensors = tuple(one.part(np.ix_(repeats.rows, repeats.columns)) for one in sensors)
        found, ranks = _denoise_volume(
            small,
            known,
            sampled,
            sensors,
            numbers[:, repeats.planes],
            origin,
            repeats.zoom,
            1,
            plan,
            progress,
        )
        found = {name: repeats.restore(array) for name, array in found.items()}
        np.copyto(found["image"], volume, where=~present & ~(plan.predict & np.isnan(volume)))
    else:
        found, ranks = _denoise_volume(
            volume,
            present,
            subimage_masks,
            sensors,
            numbers,
            origin,
            (1, 1),
            slices,
            plan,
            progress,
        )
    if plan.stages:
        found["excluded"] = ~present
    core: Any = (..., *within(tile.core, tile.padded))
    return {name: layout.from_volume(array, slices)[core] for name, array in found.items()}, ranks


def _plane_numbers(tile: Tile, layout: Layout) -> NDArray[np.intp]:
    """Return a number for each (channel, plane) of a tile that no other of the image has."""
    spans = [slice(1) if a in (layout.y, layout.x) else one for a, one in enumerate(tile.padded)]
    numbers = np.ravel_multi_index(np.ogrid[tuple(spans)], layout.shape)
    return layout.to_volume(np.asarray(numbers))[..., 0, 0]


@one_blas_thread()
def _denoise_volume(
    volume: NDArray[Any],
    present: NDArray[np.bool_],
    subimage_masks: NDArray[np.bool_],
    sensors: tuple[Sensor, ...],
    numbers: NDArray[np.intp],
    origin: tuple[int, int],
    zoom: tuple[float, float],
    slices: int,
    plan: Plan,
    progress: Progress,
) -> tuple[dict[str, NDArray[Any]], list[int]]:
    with np.errstate(over="ignore"):
        found = {"image": volume.astype(plan.dtype)}
    # A channel with no noise is corrected all the same.
    for image, values, known, sensor in zip(found["image"], volume, present, sensors, strict=False):
        np.copyto(
            image, cast_like(np.where(known, sensor.corrected(values), 0), image.dtype), where=known
        )
    if plan.stages:
        shape = (len(subimage_masks), *volume.shape)
        found["masks"] = np.broadcast_to(subimage_masks[:, None, None], shape)
        found["fits"] = np.broadcast_to(volume, shape).astype(float_type(volume.dtype))
        found["impulses"] = np.zeros(volume.shape, bool)
        found["error"] = np.zeros(volume.shape, float_type(volume.dtype))
    places = np.array([(plane, *origin) for plane in range(volume.shape[1])])
    samples = [
        Sample(*pair, places, plan.layout.plane, zoom) for pair in zip(volume, present, strict=True)
    ]
    ranks: list[int] = []
    fitter = Fitter(
        plan.settings,
        plan.noise,
        subimage_masks,
        origin,
        plan.stages,
        plan.layout,
        slices,
        sensors,
    )
    for channel, observed, fit in fitter.fit(samples, progress):
        restore(found["image"][channel], observed, fit, numbers[channel], origin, plan.predict)
        ranks += fit.ranks
        if plan.stages:
            found["fits"][:, channel] = observed.to_image_unit(fit.fits)
            found["impulses"][channel] = fit.impulses & observed.present
            found["error"][channel] = expected_error(found["image"].dtype, observed, fit)
    return found, ranks
