"""Denoising as a dask graph, with the same tiles as in memory."""

from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
from dask.delayed import delayed
from numpy.typing import NDArray

from ..checks import Pixels
from ..noise.calibration.sensor import Sensor
from ..slices import shape_of
from .blocks import denoise_block
from .plan import Plan
from .tiles import FADE, fade, tile_of, tile_spans


def denoise_lazily(image: Pixels, plan: Plan) -> da.Array:
    """Return a dask array whose chunks are the tiles of the result."""
    layout, settings = plan.layout, plan.settings
    spans = tile_spans(layout, settings, layout.check_region(None))
    cores, reads = ([[span[side] for span in axis] for axis in spans] for side in (0, 1))
    chunks = tuple(map(shape_of, cores))
    # The same without the planes that windows share.
    plain = tuple(
        tuple(np.diff([*(core.start for core in axis), axis[-1].stop]).tolist()) for axis in cores
    )

    def padded(array: Any) -> Any:
        array = array if isinstance(array, da.Array) else da.from_array(array, chunks=plain)
        for axis, parts in enumerate(reads):
            if shape_of(parts) != plain[axis]:
                # dask's own overlap would merge a last tile that is thinner than the halo.
                array = da.concatenate([array[(slice(None),) * axis + (p,)] for p in parts], axis)
        return array.rechunk(tuple(map(shape_of, reads)))

    result: da.Array = da.map_blocks(
        _DenoiseChunk(replace(plan, mask=None, sensors=()), spans),
        padded(image),
        None if plan.mask is None else padded(_lazy_mask(plan.mask, plain)),
        # As one value of the graph, a calibration travels to each worker once.
        delayed(plan.sensors, traverse=False) if plan.sensors else (),
        chunks=chunks,
        meta=np.empty((0,) * len(chunks), plan.dtype),
    )
    return result if layout.stack is None else _joined(result, layout.stack)


def _joined(windows: da.Array, axis: int) -> da.Array:
    """Fade each chunk along `axis` into the next, whose first planes are its last."""

    def planes(start: int, stop: int) -> Any:
        return windows[(slice(None),) * axis + (slice(start, stop),)]

    parts, start = [], 0
    for stop in np.cumsum(windows.chunks[axis])[:-1].tolist():
        pair = planes(stop - FADE, stop), planes(stop, stop + FADE)
        parts += [planes(start, stop - FADE), da.map_blocks(fade, *pair, axis, meta=windows._meta)]
        start = stop + FADE
    return da.concatenate([*parts, planes(start, windows.shape[axis])], axis)  # type: ignore[no-any-return]


def _lazy_mask(mask: Pixels, chunks: tuple[tuple[int, ...], ...]) -> Pixels:
    """Return `mask` as a dask array; `da.from_array` would copy it once for each plane."""
    if isinstance(mask, da.Array):
        return mask
    mask = np.asarray(mask)
    once = mask[tuple(slice(None) if stride else slice(1) for stride in mask.strides)]
    parts = tuple(c if n > 1 else (1,) for c, n in zip(chunks, once.shape, strict=True))
    spread: Pixels = da.broadcast_to(da.from_array(once, chunks=parts), mask.shape, chunks=chunks)
    return spread


class _DenoiseChunk:
    """The task for one chunk; a class, so that dask does not search its fields for tasks."""

    def __init__(self, plan: Plan, spans: list[list[tuple[slice, slice]]]) -> None:
        self.plan, self.spans = plan, spans
        # dask names the tasks by this; its keyword for that differs between releases.
        self.__name__ = "ria-denoise"

    def __call__(
        self,
        block: NDArray[Any],
        mask: NDArray[Any] | None,
        sensors: tuple[Sensor, ...],
        block_id: tuple[int, ...] = (),
    ) -> NDArray[Any]:
        tile = tile_of(axis[index] for axis, index in zip(self.spans, block_id, strict=True))
        return np.ascontiguousarray(
            denoise_block(np.asarray(block), mask, tile, replace(self.plan, sensors=sensors))[0][
                "image"
            ]
        )
