"""Pictures of where an image differs from its reference."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays.layout import Layout
from ...checks import is_lazy
from ...progress import Progress
from ...settings import Axis
from ...slices import within
from ..inputs import channels_first, check_pair, chunks_of, layout_of
from .metrics import local_ssim, range_for, window_for

_Measure = Callable[[NDArray[Any], NDArray[Any]], NDArray[np.float32]]


def error_map(
    reference: Any,
    image: Any,
    *,
    channel_axis: Axis | None = None,
    progress: Progress | None = None,
) -> Any:
    """Return `image` minus `reference` as float32; lazy if either is.

    The channel axis is dropped: each pixel shows its largest error, so that none cancels another.
    """
    reference, image = check_pair(reference, image)
    layout = layout_of(image, channel_axis)
    measure = partial(_error, channel_axis=layout.channel)
    return _map(measure, reference.pixels, image.pixels, layout, 0, progress)


def ssim_map(
    reference: Any,
    image: Any,
    *,
    data_range: float | None = None,
    channel_axis: Axis | None = None,
    progress: Progress | None = None,
) -> Any:
    """Return the SSIM around each pixel as float32, averaged over channels; lazy if either is."""
    reference, image = check_pair(reference, image)
    layout = layout_of(image, channel_axis)
    window = window_for(image.shape, layout)
    if window < 3:
        raise ValueError(f"SSIM needs planes of at least 3×3 pixels, not shape {reference.shape}")
    data_range = range_for(reference, data_range, channel_axis)
    measure = partial(_similarity, data_range=data_range, window=window, layout=layout)
    # Half a window would do, but for a last chunk that is thinner than that.
    return _map(measure, reference.pixels, image.pixels, layout, window - 1, progress)


def _error(
    truth: NDArray[Any], test: NDArray[Any], channel_axis: int | None
) -> NDArray[np.float32]:
    with np.errstate(invalid="ignore", over="ignore"):
        error: NDArray[np.float32] = np.subtract(test, truth, dtype=np.float64).astype(np.float32)
    error[~np.isfinite(error)] = np.nan
    if channel_axis is None:
        return error
    largest = np.abs(error).argmax(channel_axis, keepdims=True)
    return np.take_along_axis(error, largest, channel_axis).squeeze(channel_axis)


def _similarity(
    truth: NDArray[Any], test: NDArray[Any], data_range: float, window: int, layout: Layout
) -> NDArray[np.float32]:
    local = np.empty(truth.shape, np.float32)
    truth, test, planes = (channels_first(one, layout) for one in (truth, test, local))
    for index in np.ndindex(truth.shape[:-2]):
        planes[index] = local_ssim(truth[index], test[index], data_range, window)
    return local if layout.channel is None else np.asarray(local.mean(layout.channel))


def _map(
    measure: _Measure,
    reference: Any,
    image: Any,
    layout: Layout,
    halo: int,
    progress: Progress | None,
) -> Any:
    shape, plane, channels = layout.shape, (layout.y, layout.x), layout.channel
    kept = [axis for axis in range(len(shape)) if axis != channels]
    depths = [halo if axis in plane else 0 for axis in range(len(shape))]
    if is_lazy(reference) or is_lazy(image):
        import dask.array as da

        # Single planes, so that a viewer computes only what it shows.
        chunks = tuple(1024 if a in plane else 1 if a in kept else -1 for a in range(len(shape)))
        pair = [
            da.asarray(one).rechunk(chunks) if is_lazy(one) else da.from_array(one, chunks, False)
            for one in (reference, image)
        ]
        return da.map_overlap(
            measure,
            *pair,
            depth={axis: min(depth, shape[axis]) for axis, depth in enumerate(depths)},
            boundary="none",
            drop_axis=[] if channels is None else [channels],
            meta=np.empty((0,) * len(kept), np.float32),
        )

    result = np.empty([shape[axis] for axis in kept], np.float32)
    # Chunks of the first channel, each widened below to all of them.
    first = tuple(slice(0, length if axis in kept else 1) for axis, length in enumerate(shape))
    parts = chunks_of([], first, layout)
    for done, chunk in enumerate(parts):
        if progress:
            progress(done / len(parts))
        wide = tuple(
            slice(max(part.start - depth, 0), part.stop + depth) if axis in kept else slice(None)
            for axis, (part, depth) in enumerate(zip(chunk, depths, strict=True))
        )
        place = tuple(chunk[a] for a in kept)
        inner = within(place, [wide[a] for a in kept])
        result[place] = measure(reference[wide], image[wide])[inner]
    return result
