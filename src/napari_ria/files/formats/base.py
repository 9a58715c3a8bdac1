"""What all formats have in common, and the limits on their size."""

import errno
import hashlib
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from ... import __version__
from ...image import Image
from ..names import is_system_file
from ..scratch import IN_MEMORY_BYTES, STEP_BYTES, Scratch, as_array, nbytes

#: Values (pixels times channels) in one image of a TIFF or an OME-Zarr.
STREAMED_VALUE_LIMIT = 2**36
#: Planes in one image; each costs a TIFF page and a task.
PLANE_LIMIT = 2**20
#: Pixels in a PNG or a JPEG, which can only be decoded whole.
WHOLE_PIXEL_LIMIT = 2**28
#: Bytes in one compressed strip, tile, chunk or shard once it is decoded.
PIECE_BYTE_LIMIT = 2**30

#: The name under which a result holds its record.
RECORD_KEY = "napari-ria"
#: Holds a result's record as JSON; TIFF leaves the codes from 65000 to anyone.
RECORD_TAG = 65111

_SAMPLES, _SAMPLE_BYTES = 16, 2**16


@dataclass(frozen=True, eq=False)
class FilePixels:
    """The lazy `pixels` of an image in a file; they can be read while the file is open.

    Attributes
    ----------
    load
        Returns an array that is cheap to read many times over, for which it may unpack the file.
    levels
        Returns the image and the coarser levels of its pyramid, finest first, as dask arrays with
        the same axes. They need no scratch space and can be read from several threads. A PNG or a
        JPEG is one chunk, decoded when it is first needed.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[Scratch], Any]
    levels: Callable[[], list[Any]]
    _finest: list[Any] = field(default_factory=list, init=False, repr=False)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self._lazy().chunksize)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        with reading():
            return np.asarray(self._lazy()[key])

    def _lazy(self) -> Any:
        if not self._finest:
            self._finest.append(self.levels()[0])
        return self._finest[0]


def load_image(image: Image, scratch: Scratch) -> Image:
    """Return a file's image ready for work: in memory if it is small, and else cheap to stream."""
    with reading():
        pixels = cast(Any, image.pixels).load(scratch)
        is_small = nbytes(image) <= IN_MEMORY_BYTES
        return replace(image, pixels=np.asarray(pixels[...]) if is_small else pixels)


class ImageFile(ABC):
    """An open file whose header has been checked.

    Attributes
    ----------
    images
        Several for a file of several series or a plate; none only without `holds_pixels`. The
        pixels of each are `FilePixels`.
    record
        How napari-ria made the file, if it did.
    notes
        What a user should know about the result, such as metadata that it lacks.
    result_name
        The name that the result will have, for the links in it.
    """

    #: False for a file that only describes others.
    holds_pixels = True

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.record: dict[str, Any] | None = None
        self.notes: list[str] = []
        self.result_name, self._held = path.name, ExitStack()
        try:
            with reading():
                self.images = self._open()
            if self.holds_pixels and not self.images:
                raise ValueError("it holds no image of integers or floats")
        except BaseException:
            self.close()
            raise

    @abstractmethod
    def _open(self) -> list[Image]:
        """Check the header, set `record` and return the images."""

    @abstractmethod
    def write(
        self, path: Path, results: Sequence[Any], record: dict[str, Any], scratch: Scratch
    ) -> None:
        """Write this file again at `path`, with one of `results` in place of each image."""

    def labels(self) -> list[tuple[int, Image]]:
        """Return the label images, which are never denoised, each with the number of its image."""
        return []

    def check_result_type(self, dtype: np.dtype[Any]) -> None:  # noqa: B027
        """Refuse, before any work, floats that `write` cannot store; note what they lose."""

    def fingerprint(self, checkpoint: Callable[[], object] = lambda: None) -> str:
        """Return a digest of every byte of this input."""
        digest, inside = hashlib.sha256(), self.path.rglob("*") if self.path.is_dir() else ()
        files = {one.relative_to(self.path).as_posix(): one for one in inside if one.is_file()}
        for name, path in sorted(files.items()) or [("", self.path)]:
            if not (name and is_system_file(path)):
                digest.update(f"{name}\0{path.stat().st_size}\0".encode(errors="replace"))
                with path.open("rb") as file:
                    while part := file.read(STEP_BYTES):
                        checkpoint()
                        digest.update(part)
        return digest.hexdigest()[:32]

    def is_known_by(self, stored: object, fingerprint: str) -> bool:
        """Tell whether a record's fingerprint is that of this input, whose own is given."""
        return stored == (self.sampled_fingerprint() if is_sampled(stored) else fingerprint)

    def sampled_fingerprint(self) -> str:
        """Return the fingerprint that 0.1.0 and 0.2.0 stored, which reads only a sample."""
        size = self.path.stat().st_size
        digest = hashlib.sha256(str(size).encode())
        with self.path.open("rb") as file:
            for start in range(0, size, max(size // _SAMPLES, _SAMPLE_BYTES)):
                file.seek(start)
                digest.update(file.read(_SAMPLE_BYTES))
        return digest.hexdigest()[:16]

    def hold(self, opened: Any) -> Any:
        """Enter a context that lasts until `close`."""
        return self._held.enter_context(opened)

    def close(self) -> None:
        """Release whatever is held open."""
        self._held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def is_sampled(fingerprint: object) -> bool:
    """Tell a `sampled_fingerprint` from a whole one."""
    return len(str(fingerprint)) == 16


def denoised_mark(record: Mapping[str, Any] | None) -> str:
    """Return the sentence that a result with this record shows in other programs, if any."""
    mark = f"Denoised by napari-ria {__version__}; these are not the raw pixels."
    return mark if record and "settings" in record else ""


class Checked:
    """A library's array in the native byte order, whose broken chunks are called so at any time."""

    def __init__(self, stored: Any, chunks: Sequence[int]) -> None:
        self._stored, self.chunks = stored, tuple(chunks)
        self.shape, self.ndim = tuple(stored.shape), len(stored.shape)
        self.dtype = np.dtype(stored.dtype).newbyteorder("=")

    def __getitem__(self, key: Any) -> NDArray[Any]:
        with reading():
            return np.asarray(self._stored[key], self.dtype)


def chunked_pixels(levels: Sequence[Any], unpack: bool) -> FilePixels:
    """Return the pixels of a pyramid of chunked arrays; `unpack` if a chunk is slow to decode."""
    finest = levels[0]

    def load(scratch: Scratch) -> Any:
        if not unpack or nbytes(finest) <= IN_MEMORY_BYTES:
            return finest
        # The denoiser's tiles overlap, and would have each chunk decoded many times.
        unpacked = scratch.zeros(finest.shape, finest.dtype)
        scratch.copy(finest, unpacked, finest.chunks)
        return unpacked

    return FilePixels(finest.shape, finest.dtype, load, lambda: list(map(as_array, levels)))


def whole_pixels(shape: tuple[int, ...], dtype: Any, decode: Callable[[], Any]) -> FilePixels:
    """Return pixels that can only be decoded whole."""

    def levels() -> list[Any]:
        import dask.array as da
        from dask.delayed import delayed

        return [da.from_delayed(delayed(cache(reading()(decode)), pure=False)(), shape, dtype)]

    return FilePixels(shape, np.dtype(dtype), lambda _: decode(), levels)


def check_streamed(shape: Sequence[int], planes: int = 1) -> None:
    """Refuse an image past the limits of the formats that stream."""
    for count, limit, what in (
        (math.prod(shape), STREAMED_VALUE_LIMIT, "pixel values"),
        (planes, PLANE_LIMIT, "planes"),
    ):
        if count > limit:
            raise ValueError(
                f"its header claims {count:,} {what} in one image, over the limit of {limit:,}; "
                "if that is true, split it into several files"
            )


def check_size(axes: str, shape: Sequence[int]) -> None:
    """Refuse a shape that is impossible or past the limits."""
    if min(shape) < 1:
        raise damaged(f"it claims the shape {tuple(shape)}")
    planes = (n for letter, n in zip(axes, shape, strict=True) if letter not in "YXS")
    check_streamed(shape, math.prod(planes))


def check_whole(height: int, width: int) -> None:
    """Refuse a PNG or JPEG that is too large to decode."""
    if height * width > WHOLE_PIXEL_LIMIT:
        raise ValueError(
            f"its header claims {width:,} × {height:,} pixels, over the limit of "
            f"{WHOLE_PIXEL_LIMIT:,} for PNG and JPEG; save it as a tiled TIFF or OME-Zarr"
        )


def check_piece(shape: Sequence[int], dtype: np.dtype[Any]) -> None:
    """Refuse a file whose smallest readable part is too large."""
    if (size := math.prod(shape) * dtype.itemsize) > PIECE_BYTE_LIMIT:
        raise ValueError(
            f"it is stored in pieces of {size:,} bytes, over the limit of {PIECE_BYTE_LIMIT:,}; "
            "save it with smaller tiles or chunks"
        )


def is_ramp(colours: NDArray[Any]) -> bool:
    """Tell whether an (N, 3) table of 8-bit colours is a look-up table for intensities.

    Such a table follows a smooth path, bar a few marks such as those of HiLo. The palette of a
    quantised picture jumps or, if it is sorted, zigzags; its numbers are no measure of anything.
    """
    steps = np.diff(colours.astype(int), axis=0)
    jumps = np.abs(steps).max(axis=1) > 32
    # Rounding alone can turn a channel back by one level.
    reversals = (steps[1:] * steps[:-1]).sum(axis=1) < -3
    return bool(max(jumps.sum(), reversals.sum()) < 0.1 * len(steps))


def parse_record(text: str | bytes) -> dict[str, Any] | None:
    """Return a stored record; a garbled one is no reason to refuse the image."""
    try:
        values = json.loads(text)
    except (ValueError, TypeError):
        return None
    return values if isinstance(values, dict) else None


@contextmanager
def reading() -> Iterator[None]:
    """Turn whatever a decoder raises at a broken file into a ValueError that says so."""
    try:
        yield
    except Exception as error:
        # A garbled offset makes a seek fail with EINVAL.
        is_system = isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)
        is_own = type(error) is ValueError and str(error).startswith(("it ", "its "))
        if is_system or is_own or isinstance(error, MemoryError | InterruptedError):
            raise
        if "closed file" in str(error):
            raise ValueError("it has been closed; open it again") from error
        if isinstance(error, NotImplementedError):
            raise ValueError(f"it is stored in a way that cannot be read ({error})") from error
        raise damaged(describe_error(error)) from error


def damaged(detail: str) -> ValueError:
    """Return the error for a file that cannot be read to its end."""
    return ValueError(f"it is truncated or damaged ({detail})")


def describe_error(error: BaseException) -> str:
    """Return the cause of an error in one line."""
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    text = " ".join(str(error).split())
    # numpy reports a short write with neither an error number nor a cause.
    if isinstance(error, OSError) and "requested and" in text:
        return "the disk is full, or takes no file of this size"
    is_plain = text and isinstance(error, ValueError | TypeError | OSError | SyntaxError)
    return text if is_plain else f"{type(error).__name__}: {text}".removesuffix(": ")
