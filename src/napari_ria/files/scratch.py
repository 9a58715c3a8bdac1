"""Moving images in pieces, and room on disk for those that are too large to hold in memory."""

import errno
import math
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..checks import Pixels, is_lazy
from ..image import Image
from ..slices import Region

#: Images up to this size are worked on in memory, and larger ones are streamed.
IN_MEMORY_BYTES = 2**25

#: The most that is moved between files in one step.
STEP_BYTES = 2**23

#: The side of the tiles that large planes are read and stored in.
TILE_SIDE = 1024

# Smaller pieces are read together, since a task for each would cost more than reading them.
_CHUNK_BYTES = 2**20


class Writable(Pixels, Protocol):
    """An array in memory or on disk, which is written to by one slice for each axis."""

    def __setitem__(self, window: Region, values: NDArray[Any], /) -> None: ...


def nbytes(array: Pixels | Image, dtype: str | None = None) -> int:
    """Return the uncompressed size of anything with a shape, in its own or another dtype."""
    return int(math.prod(array.shape) * np.dtype(dtype or array.dtype).itemsize)


def as_array(pixels: Pixels) -> Any:
    """Return a numpy array as it is, and a lazy one as a dask array."""
    if not is_lazy(pixels) or hasattr(pixels, "dask"):
        return pixels
    import dask.array as da

    meta = np.empty((0,) * len(pixels.shape), pixels.dtype)
    return da.from_array(pixels, chunk_shape(pixels) or "auto", name=False, fancy=False, meta=meta)


def windows(shape: Sequence[int], steps: Sequence[int]) -> Iterator[Region]:
    """Yield the windows of a regular grid over `shape`, in C order."""
    spans = [
        [slice(start, min(start + step, length)) for start in range(0, length, step)]
        for length, step in zip(shape, steps, strict=True)
    ]
    return product(*spans)


def steps_within(shape: Sequence[int], size: int, unit: Sequence[int] | None = None) -> list[int]:
    """Return steps for `windows` of about `size` values: whole `unit`s, last axis filled first."""
    steps = list(unit or [1] * len(shape))
    for axis in reversed(range(len(shape))):
        steps[axis] = min(shape[axis], steps[axis] * max(size // math.prod(steps), 1))
    return steps


def chunk_for(shape: Sequence[int], dtype: np.dtype[Any], unit: Sequence[int]) -> list[int]:
    """Return the shape of a chunk that consists of whole `unit`s."""
    return steps_within(shape, _CHUNK_BYTES // dtype.itemsize, list(map(min, unit, shape)))


def in_memory_if_small(image: Image) -> Image:
    """Return `image` with numpy pixels, unless it is to be streamed."""
    if nbytes(image) > IN_MEMORY_BYTES:
        return image
    # A cluster that the caller has opened may not see the file.
    pixels = as_array(image.pixels)
    return replace(image, pixels=pixels.compute(scheduler="sync") if is_lazy(pixels) else pixels)


def read_in_pieces(
    pixels: Pixels, checkpoint: Callable[[], object], unit: Sequence[int] | None = None
) -> Iterator[tuple[Region, NDArray[Any]]]:
    """Yield each window of an array with its values, a few whole `unit`s at a time."""
    steps = steps_within(pixels.shape, STEP_BYTES // pixels.dtype.itemsize, unit)
    for window in windows(pixels.shape, steps):
        checkpoint()
        # zarr would compute a lazy part in its own loop, which hangs if that part reads a Zarr.
        yield window, np.asarray(pixels[window])


def chunk_shape(pixels: Pixels) -> Sequence[int] | None:
    """Return the shape of one chunk, if the array has chunks; reading whole ones costs least."""
    # dask lists every chunk under `chunks`, where zarr gives the shape of one.
    return getattr(pixels, "chunksize", None) or getattr(pixels, "chunks", None)


class Scratch:
    """Room for one file's arrays: memory while they are small, then files in `folder`.

    Long loops call `checkpoint`, which raises if the work has been cancelled.
    """

    def __init__(self, folder: Path, checkpoint: Callable[[], object] = lambda: None) -> None:
        self.checkpoint = checkpoint
        self._folder = folder.resolve()
        self._memory_left = 2 * IN_MEMORY_BYTES
        self._files = 0

    def load(self, image: Image) -> Image:
        """Return a file's image ready for work: in memory if small, and else cheap to stream."""
        if not is_lazy((image := in_memory_if_small(image)).pixels):
            return image
        chunk = chunk_shape(image.pixels) or ()
        sides = [n for letter, n in zip(image.axes, chunk, strict=True) if letter in "YX"]
        if (
            math.prod(chunk) * image.dtype.itemsize <= STEP_BYTES
            and max(sides, default=0) <= 4 * TILE_SIDE
        ):
            return image
        # The denoiser's tiles would have such a chunk decoded many times over.
        self.copy(image.pixels, unpacked := self.zeros(image.shape, image.dtype), chunk)
        return replace(image, pixels=as_array(unpacked))

    def require(self, images: Iterable[Image], dtype: str | None = None) -> None:
        """Refuse now, and not hours later, if the disk cannot hold the streamed results."""
        sizes = (nbytes(image, dtype) for image in images)
        needed = sum(size for size in sizes if size > IN_MEMORY_BYTES)
        if needed > (free := shutil.disk_usage(self._folder).free):
            raise OSError(
                errno.ENOSPC,
                f"it needs at least {needed / 1e9:.3g} GB of scratch space beside its result, and "
                f"{free / 1e9:.3g} GB are free; choose an output folder on a larger disk",
            )

    def zeros(self, shape: Sequence[int], dtype: np.dtype[Any]) -> Writable:
        """Return a new array."""
        size = math.prod(shape) * dtype.itemsize
        if size <= min(IN_MEMORY_BYTES, self._memory_left):
            self._memory_left -= size
            return np.zeros(shape, dtype)
        import zarr

        self._files += 1
        # Small tiles of one plane, with any interleaved colours, since Zarr reads ten at a time.
        tiled = 3 if shape[-1] <= 4 else 2
        unit = [TILE_SIDE // 4 if at >= len(shape) - tiled else 1 for at in range(len(shape))]
        return zarr.create_array(
            self._folder / str(self._files),
            shape=tuple(shape),
            dtype=dtype.name,
            chunks=tuple(chunk_for(shape, dtype, unit)),
            compressors=None,
            fill_value=0,
        )

    def keep(self, values: NDArray[Any]) -> Pixels:
        """Return a copy that counts against the memory, which many small images could fill."""
        kept = self.zeros(values.shape, values.dtype)
        kept[(slice(None),) * values.ndim] = values
        return kept

    def copy(self, source: Pixels, target: Writable, unit: Sequence[int] | None = None) -> None:
        """Copy one array into another, a few whole `unit`s at a time."""
        for window, values in read_in_pieces(source, self.checkpoint, unit):
            target[window] = values


@contextmanager
def temporary_scratch(checkpoint: Callable[[], object] = lambda: None) -> Iterator[Scratch]:
    """Yield scratch space in the system's temporary folder."""
    with tempfile.TemporaryDirectory(prefix="napari-ria-", ignore_cleanup_errors=True) as folder:
        yield Scratch(Path(folder), checkpoint)
