"""A mask that is given as an image file."""

import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.layout import Layout
from ..checks import check_flag, is_lazy
from ..image import Image
from .formats import failing_as, only_image
from .formats.base import check_whole, reading
from .names import JPEG_SUFFIXES, expand_home
from .scratch import Scratch, as_array, read_in_pieces, temporary_scratch


class MaskFile:
    """An image that is not 0 at the pixels that are data or, with `invert`, at the others.

    Attributes
    ----------
    record
        What a result stores: the file's name, a digest of the marked pixels, and `invert`.
    """

    def __init__(self, path: str | os.PathLike[str], invert: bool = False) -> None:
        self.path, self._invert = expand_home(path), check_flag("invert_mask", invert)
        with temporary_scratch() as scratch:
            marked = self._read(scratch)
            digest, count = hashlib.sha256(str(marked.shape).encode()), 0
            for _, part in read_in_pieces(marked, scratch.checkpoint):
                digest.update(part.tobytes())
                count += int(np.count_nonzero(part))
        if count == (marked.size if invert else 0):
            raise ValueError(
                f"the mask {self.path} leaves no pixel to denoise: it is "
                f"{'nowhere' if invert else 'everywhere'} 0"
            )
        self._held = None if is_lazy(marked) else marked
        self.record = {
            "name": self.path.name,
            "digest": digest.hexdigest()[:16],
            "inverted": self._invert,
        }

    def fit(self, layout: Layout, scratch: Scratch) -> Any:
        """Return the `mask` of `run` for an image of this layout."""
        marked = self._read(scratch) if self._held is None else self._held
        mask = ~marked if self._invert else marked
        try:
            layout.check_mask(mask)
        except ValueError:
            raise ValueError(
                f"the mask {self.path.name} has the shape {marked.shape}, which is that neither of "
                f"this image {layout.shape}, nor of one of its channels, nor of a plane "
                f"{layout.plane}"
            ) from None
        return mask

    def _read(self, scratch: Scratch) -> Any:
        """Return where the file is not 0; lazily, if it is large."""
        with failing_as(about := f"{self.path} cannot be used as a mask"):
            if self.path.suffix.lower() in JPEG_SUFFIXES:
                raise ValueError("JPEG does not keep zeros exactly; save it as PNG or TIFF")
            marked = _one_bit_tiff(self.path)
        if marked is None:
            with only_image(self.path, scratch, about) as image:
                marked = _not_zero(image)
        is_plane = all(length == 1 for length in marked.shape[:-2])
        return marked[(0,) * (marked.ndim - 2)] if is_plane else marked


def open_mask(path: str | os.PathLike[str] | None, invert: bool) -> MaskFile | None:
    """Return the mask at `path`, if there is a path."""
    if path is None and invert:
        raise ValueError("there is no mask to invert; name its file too")
    return None if path is None else MaskFile(path, invert)


def _not_zero(image: Image) -> Any:
    marked = as_array(image.pixels) != 0
    if not image.axes.endswith("S"):
        return marked
    # In a painted mask, any colour but black marks a pixel, unless it is transparent.
    return marked[..., :-1].any(axis=-1) & marked[..., -1] if image.alpha else marked.any(axis=-1)


def _one_bit_tiff(path: Path) -> Any:
    """Return the pixels of a TIFF of booleans, which `open_file` takes for no image; else None."""
    import tifffile

    if not path.is_file():
        return None
    with path.open("rb") as file:
        if file.read(2) not in (b"II", b"MM"):
            return None
    with reading(), tifffile.TiffFile(path) as tiff:
        series = tiff.series[0]
        if series.dtype != bool:
            return None
        check_whole(series.size // series.shape[-1], series.shape[-1])
        return series.asarray()
