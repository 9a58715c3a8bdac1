"""Denoising as a dask graph, with the same tiles as in memory."""

from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from ..slices import shape_of
from .blocks import Job, denoise_block
from .tiles import pad_span, pad_tile, tile_spans


def denoise_lazily(image: Any, job: Job) -> da.Array:
    """Return a dask array whose chunks are the tiles of the result."""
    layout, settings = job.layout, job.settings
    spans = tile_spans(layout, settings, layout.check_region(None))
    chunks = tuple(map(shape_of, spans))
    reads = [
        [pad_span(layout, settings, axis, part) for part in parts]
        for axis, parts in enumerate(spans)
    ]

    def padded(array: Any) -> Any:
        array = array if isinstance(array, da.Array) else da.from_array(array, chunks=chunks)
        for axis, parts in enumerate(reads):
            if parts != spans[axis]:
                # dask's own overlap would merge a last tile that is thinner than the halo.
                array = da.concatenate([array[(slice(None),) * axis + (p,)] for p in parts], axis)
        return array.rechunk(tuple(map(shape_of, reads)))

    return da.map_blocks(  # type: ignore[no-any-return]
        _DenoiseChunk(replace(job, mask=None), spans),
        padded(image),
        None if job.mask is None else padded(_lazy_mask(job.mask, chunks)),
        chunks=chunks,
        meta=np.empty((0,) * len(chunks), settings.dtype or image.dtype),
        token="ria-denoise",
    )


def _lazy_mask(mask: Any, chunks: tuple[tuple[int, ...], ...]) -> Any:
    """Return `mask` as a dask array; `da.from_array` would copy it once for each plane."""
    if isinstance(mask, da.Array):
        return mask
    once = mask[tuple(slice(None) if stride else slice(1) for stride in mask.strides)]
    parts = tuple(c if n > 1 else (1,) for c, n in zip(chunks, once.shape, strict=True))
    return da.broadcast_to(da.from_array(once, chunks=parts), mask.shape, chunks=chunks)


class _DenoiseChunk:
    """The task for one chunk; a class, so that dask does not search its fields for tasks."""

    def __init__(self, job: Job, spans: list[list[slice]]) -> None:
        self.job, self.spans = job, spans

    def __call__(
        self, block: NDArray[Any], mask: NDArray[Any] | None, block_id: tuple[int, ...] = ()
    ) -> NDArray[Any]:
        core = [axis[index] for axis, index in zip(self.spans, block_id, strict=True)]
        tile = pad_tile(self.job.layout, self.job.settings, core)
        return np.ascontiguousarray(
            denoise_block(np.asarray(block), mask, tile, self.job)[0]["image"]
        )
