"""A mask, and dark and flat frames, which serve many images and which a record names."""

import hashlib
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..arrays.layout import Layout, has_alpha
from ..arrays.survey.calibration import Summed, summed
from ..checks import Pixels, check_flag
from ..image import Image
from .formats import describe_error, read
from .names import JPEG_SUFFIXES, expand_home
from .record import Aid
from .scratch import as_array, read_in_pieces

Checkpoint = Callable[[], object]
#: A file, or what it would hold.
Given = str | os.PathLike[str] | Image | Pixels


def mask_aid(
    marked: Pixels, name: str, inverted: bool = False, checkpoint: Checkpoint = lambda: None
) -> Aid:
    """Return what a record holds of a mask of booleans."""
    return Aid(name=name, digest=_digest(f"{marked.shape}", marked, checkpoint), inverted=inverted)


def frames_aid(frames: Image, name: str, checkpoint: Checkpoint = lambda: None) -> Aid:
    """Return what a record holds of dark or flat frames."""
    digest = _digest(f"{frames.shape} {frames.dtype.name}", frames.pixels, checkpoint)
    return Aid(name=name, digest=digest)


@dataclass(frozen=True)
class Fitted:
    """The `mask`, `dark` and `flat` of `run` for one image."""

    mask: Pixels | None
    dark: Summed | None
    flat: Summed | None


class Aids:
    """The mask, dark and flat of a batch. Each is read once, and may be absent.

    Attributes
    ----------
    paths, records
        The file of each that came from one, and what a record holds of each, by their roles.
    """

    def __init__(
        self,
        mask: Given | None = None,
        invert_mask: bool = False,
        dark: Given | None = None,
        flat: Given | None = None,
    ) -> None:
        if check_flag("invert_mask", invert_mask) and mask is None:
            raise ValueError("there is no mask to invert; name its file too")
        self.paths: dict[str, Path] = {}
        self.records: dict[str, Aid] = {}
        self._mask = None if mask is None else self._data_in(*self._read("mask", mask), invert_mask)
        self._frames: dict[str, Image] = {}
        for role, given in (("dark", dark), ("flat", flat)):
            if given is not None:
                self._frames[role], name = self._read(role, given)
                self.records[role] = frames_aid(self._frames[role], name)
        self._sums: dict[object, dict[str, Summed]] = {}
        self._lock = threading.Lock()

    def fit(self, image: Image, layout: Layout, checkpoint: Checkpoint = lambda: None) -> Fitted:
        """Return the aids for an image; raise ValueError if they cannot be its own."""
        if self._mask is not None:
            try:
                layout.check_mask(self._mask)
            except ValueError:
                raise ValueError(
                    f"the mask {self.records['mask'].name} has the shape {self._mask.shape}, which "
                    f"is that neither of this image {layout.shape}, nor of one of its channels, "
                    f"nor of a plane {layout.plane}"
                ) from None
        alpha, is_last = has_alpha(image, layout), layout.channel == len(layout.shape) - 1
        key = layout.plane, layout.channels, layout.channel, is_last, alpha
        with self._lock:
            if key not in self._sums:
                self._sums[key] = {
                    role: summed(frames, role, layout, alpha, checkpoint)
                    for role, frames in self._frames.items()
                }
        return Fitted(self._mask, self._sums[key].get("dark"), self._sums[key].get("flat"))

    def _read(self, role: str, given: Given) -> tuple[Image, str]:
        if not isinstance(given, str | os.PathLike):
            if role == "mask" and not isinstance(given, Image):
                # Booleans are no image, and so are taken as they are.
                given = Image(given, "Q" * len(given.shape))
            image = Image.of(given, role)
            return image, image.metadata.name or "an array"
        path = self.paths[role] = expand_home(given)
        try:
            if role == "mask" and path.suffix.lower() in JPEG_SUFFIXES:
                raise ValueError(
                    f"{path.name} is a JPEG, which blurs zeros; save it as PNG or TIFF"
                )
            return read(path), path.name
        except (OSError, ValueError) as error:
            raise ValueError(f"the {role} cannot be used: {describe_error(error)}") from None

    def _data_in(self, mask: Image, name: str, invert: bool) -> Pixels:
        """Return the pixels that are data: where `mask` is not 0 or, with `invert`, the others."""
        marked = as_array(mask.pixels) != 0
        if mask.axes.endswith("S"):
            # In a painted mask, any colour but black marks a pixel, unless it is transparent.
            colours, opaque = (marked[..., :-1], marked[..., -1]) if mask.alpha else (marked, True)
            marked = colours.any(axis=-1) & opaque
        if all(length == 1 for length in marked.shape[:-2]):
            marked = marked[(0,) * (marked.ndim - 2)]
        data: Pixels = ~marked if invert else marked
        if not any(part.any() for _, part in read_in_pieces(data, lambda: None)):
            raise ValueError(
                f"the mask {name} leaves no pixel to denoise: it is "
                f"{'nowhere' if invert else 'everywhere'} 0"
            )
        self.records["mask"] = mask_aid(marked, name, invert)
        return data


def _digest(heading: str, pixels: Pixels, checkpoint: Checkpoint) -> str:
    digest = hashlib.sha256(heading.encode())
    for _, part in read_in_pieces(pixels, checkpoint):
        digest.update(part.astype(part.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()[:16]
