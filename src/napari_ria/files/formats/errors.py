"""Why a file cannot be read or written, and the limits on its size."""

import errno
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

#: Values (pixels times channels) in one image.
VALUE_LIMIT = 2**36
#: Planes in one image; each costs a TIFF page.
PLANE_LIMIT = 2**20
#: Pixels in a PNG or a JPEG, which can only be decoded whole.
WHOLE_PIXEL_LIMIT = 2**28
#: Bytes in one compressed strip, tile, chunk or shard once it is decoded.
PIECE_BYTE_LIMIT = 2**30


class FileError(ValueError):
    """A file cannot be used. The text is a clause that can follow the file's name."""


class DamagedFile(FileError):
    """A file cannot be read to its end."""


class ChooseDataset(FileError):
    """An HDF5 file holds several datasets; `shapes` describes each, by its name."""

    def __init__(self, shapes: Mapping[str, str]) -> None:
        super().__init__(shapes)
        self.shapes, self.names = shapes, tuple(shapes)
        self.listed = listing([f"{name} ({shape})" for name, shape in shapes.items()])

    def __str__(self) -> str:
        return f"it holds the datasets {self.listed}; choose one, as in --dataset {self.names[0]!r}"


def listing(items: Sequence[str], most: int = 20) -> str:
    """Return the first `items` in one line."""
    return ", ".join(items[:most]) + f" and {len(items) - most} more" * (len(items) > most)


def damaged(detail: str) -> DamagedFile:
    """Return the error for a file that cannot be read to its end."""
    return DamagedFile(f"it is truncated or damaged ({detail})")


def undecodable(codec: object, advice: str) -> FileError:
    """Return the error for a sound file whose compression no library here knows."""
    return FileError(f"it is compressed in a way that cannot be read ({codec}); save it {advice}")


def check_size(axes: str, shape: Sequence[int]) -> None:
    """Refuse a shape that is impossible or past the limits."""
    if min(shape) < 1:
        raise damaged(f"it claims the shape {tuple(shape)}")
    planes = math.prod(n for letter, n in zip(axes, shape, strict=True) if letter not in "YXS")
    for count, limit, what in (
        (math.prod(shape), VALUE_LIMIT, "pixel values"),
        (planes, PLANE_LIMIT, "planes"),
    ):
        if count > limit:
            raise FileError(
                f"its header claims {count:,} {what} in one image, over the limit of {limit:,}; "
                "if that is true, split it into several files"
            )


def check_whole(height: int, width: int) -> None:
    """Refuse a PNG or JPEG that is too large to decode."""
    if height * width > WHOLE_PIXEL_LIMIT:
        raise FileError(
            f"its header claims {width:,} × {height:,} pixels, over the limit of "
            f"{WHOLE_PIXEL_LIMIT:,} for PNG and JPEG; save it as a tiled TIFF or OME-Zarr"
        )


def check_piece(shape: Sequence[int], itemsize: int) -> None:
    """Refuse a file whose smallest readable part is too large."""
    if (size := math.prod(shape) * itemsize) > PIECE_BYTE_LIMIT:
        raise FileError(
            f"it is stored in pieces of {size:,} bytes, over the limit of {PIECE_BYTE_LIMIT:,}; "
            "save it with smaller tiles or chunks"
        )


@contextmanager
def reading() -> Iterator[None]:
    """Turn whatever a library raises at a broken file into an error that says so."""
    try:
        yield
    except (FileError, MemoryError, InterruptedError):
        raise
    except NotImplementedError as error:
        raise FileError(f"it is stored in a way that cannot be read ({error})") from error
    except Exception as error:
        # A garbled offset makes a seek fail with EINVAL. Other numbers are the system's.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise damaged(describe_error(error)) from error


def describe_error(error: BaseException) -> str:
    """Return the cause of an error in one line."""
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    text = " ".join(str(error).split())
    is_plain = text and isinstance(error, ValueError | TypeError | OSError | SyntaxError)
    return text if is_plain else f"{type(error).__name__}: {text}".removesuffix(": ")
