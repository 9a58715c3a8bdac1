"""A mask, and dark and flat frames, which serve many images and which a record names."""

import hashlib
from collections.abc import Callable

from ..checks import Pixels
from ..image import Image
from .record import Aid
from .scratch import read_in_pieces

Checkpoint = Callable[[], object]


def mask_aid(
    marked: Pixels, name: str, inverted: bool = False, checkpoint: Checkpoint = lambda: None
) -> Aid:
    """Return what a record holds of a mask of booleans."""
    return Aid(name=name, digest=_digest(f"{marked.shape}", marked, checkpoint), inverted=inverted)


def frames_aid(frames: Image, name: str, checkpoint: Checkpoint = lambda: None) -> Aid:
    """Return what a record holds of dark or flat frames."""
    digest = _digest(f"{frames.shape} {frames.dtype.name}", frames.pixels, checkpoint)
    return Aid(name=name, digest=digest)


def _digest(heading: str, pixels: Pixels, checkpoint: Checkpoint) -> str:
    digest = hashlib.sha256(heading.encode())
    for _, part in read_in_pieces(pixels, checkpoint):
        digest.update(part.astype(part.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()[:16]
