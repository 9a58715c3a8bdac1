"""Denoising as a dask graph, with the same tiles as in memory."""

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
    padded = image if isinstance(image, da.Array) else da.from_array(image, chunks=chunks)
    for axis, parts in enumerate(reads):
        if parts != spans[axis]:
            # dask's own overlap would merge a last tile that is thinner than the halo.
            padded = da.concatenate([padded[(slice(None),) * axis + (p,)] for p in parts], axis)
    padded = padded.rechunk(tuple(map(shape_of, reads)))
    return da.map_blocks(  # type: ignore[no-any-return]
        _DenoiseChunk(job, spans),
        padded,
        chunks=chunks,
        meta=np.empty((0,) * len(chunks), image.dtype),
        token="ria-denoise",
    )


class _DenoiseChunk:
    """The task for one chunk; a class, so that dask does not search its fields for tasks."""

    def __init__(self, job: Job, spans: list[list[slice]]) -> None:
        self.job, self.spans = job, spans

    def __call__(self, block: NDArray[Any], block_id: tuple[int, ...] = ()) -> NDArray[Any]:
        core = [axis[index] for axis, index in zip(self.spans, block_id, strict=True)]
        tile = pad_tile(self.job.layout, self.job.settings, core)
        return np.ascontiguousarray(denoise_block(np.asarray(block), tile, self.job)[0]["image"])
