"""Telling whether a file is the one that a result was made from."""

import hashlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..checks import Pixels
from ..slices import middle
from .names import is_system_file

_MIDDLE_SIDE = 1024
_READ_BYTES = 2**23


def fingerprint_of(path: Path, checkpoint: Callable[[], object] = lambda: None) -> str:
    """Return a digest of every byte of a file or a Zarr folder; `checkpoint` may raise."""
    digest = hashlib.sha256()
    for name, part in _parts_of(path):
        digest.update(f"{name}\0{part.stat().st_size}\0".encode(errors="replace"))
        with part.open("rb") as file:
            while piece := file.read(_READ_BYTES):
                checkpoint()
                digest.update(piece)
    return digest.hexdigest()[:32]


def fingerprint_of_all(paths: Sequence[Path], checkpoint: Callable[[], object]) -> str:
    """Return the fingerprint of one file, or of all the frames of a movie."""
    each = [fingerprint_of(path, checkpoint) for path in paths]
    return each[0] if len(each) == 1 else hashlib.sha256("".join(each).encode()).hexdigest()[:32]


def fingerprint_of_middle(pixels: Pixels) -> str:
    """Return a digest of the middle of a layer, by which a saved result knows its input."""
    # A last axis this short holds colours.
    inner = 3 if pixels.shape[-1] <= 4 else 2
    sides = ([1] * len(pixels.shape) + [_MIDDLE_SIDE] * inner)[inner:]
    box = tuple(middle(slice(0, n), side) for n, side in zip(pixels.shape, sides, strict=True))
    return hashlib.sha256(np.asarray(pixels[box], "<f8").tobytes()).hexdigest()[:32]


def _parts_of(path: Path) -> list[tuple[str, Path]]:
    """Return the files in a folder by their names in it, also behind links; or the file itself."""
    parts = []
    for folder, below, names in os.walk(path, followlinks=True):
        real = Path(folder).resolve()
        # A link to a folder above it would lead in a circle.
        below[:] = [name for name in below if not real.is_relative_to((real / name).resolve())]
        parts += [Path(folder, name) for name in names]
    kept = (part for part in parts if part.is_file() and not is_system_file(part))
    return sorted((part.relative_to(path).as_posix(), part) for part in kept) or [("", path)]
