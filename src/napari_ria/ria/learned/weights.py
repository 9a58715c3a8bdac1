"""The networks' weights: plain arrays, in a format that cannot run code."""

import hashlib
from functools import cache
from importlib.resources import files
from io import BytesIO
from typing import Literal

import numpy as np
from numpy.typing import NDArray

#: One network corrects single frames, and the other the planes of a stack.
Kind = Literal["frames", "stacks"]


@cache
def _content(kind: Kind) -> bytes:
    return files(__package__).joinpath(f"{kind}.npz").read_bytes()


def weights_name(with_stacks: bool = False) -> str:
    """Return what a record calls the weights: the start of their files' SHA-256 digest."""
    content = _content("frames") + (_content("stacks") if with_stacks else b"")
    return hashlib.sha256(content).hexdigest()[:12]


def load_weights(kind: Kind) -> dict[str, NDArray[np.float32]]:
    """Return each layer's ``.weight``, with the axes (y, x, input, output), and its ``.bias``."""
    with np.load(BytesIO(_content(kind)), allow_pickle=False) as arrays:
        return {name: arrays[name].astype(np.float32) for name in arrays}
