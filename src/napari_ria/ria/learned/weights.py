"""The network's weights: plain arrays, in a format that cannot run code."""

import hashlib
from functools import cache
from importlib.resources import files
from io import BytesIO

import numpy as np
from numpy.typing import NDArray


@cache
def _content() -> bytes:
    return files(__package__).joinpath("weights.npz").read_bytes()


def weights_name() -> str:
    """Return what a record calls the weights: the start of their file's SHA-256 digest."""
    return hashlib.sha256(_content()).hexdigest()[:12]


def load_weights() -> dict[str, NDArray[np.float32]]:
    """Return each layer's ``.weight``, with the axes (y, x, input, output), and its ``.bias``."""
    with np.load(BytesIO(_content()), allow_pickle=False) as arrays:
        return {name: arrays[name].astype(np.float32) for name in arrays}
