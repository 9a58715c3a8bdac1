"""Clean images that need no download, and the noise that the samples and the demo add to them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from skimage import data

from .noise.synthesis import PUBLISHED_NOISE, add_noise

#: Keywords of `add_noise`: the first of the paper's three settings.
SAMPLE_NOISE: dict[str, Any] = {
    "impulse_density": PUBLISHED_NOISE[0][0],
    "sigma": PUBLISHED_NOISE[0][1],
    "seed": 0,
}


def woven_texture(side: int = 240) -> NDArray[np.uint8]:
    """Return a plaid weave of rank 5, before rounding: the kind of image `global` is made for."""
    position = np.arange(side)

    def stripes(period: float) -> NDArray[np.float64]:
        return np.asarray(np.tanh(3 * np.sin(2 * np.pi * position / period)))

    weave = (
        128
        + 30 * np.add.outer(stripes(60), stripes(48))
        + 25 * np.outer(stripes(12), stripes(12))
        + 15 * np.outer(stripes(80), stripes(7))
        + 15 * np.outer(stripes(9), stripes(120))
    )
    return np.asarray(np.rint(weave), np.uint8)


_IMAGES: dict[str, Callable[[], NDArray[np.uint8]]] = {
    "tissue": data.immunohistochemistry,
    "cell": data.cell,
    "texture": woven_texture,
}


def sample_pair(name: str) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """Return "tissue" (RGB), "cell" or "texture", clean and with `SAMPLE_NOISE`."""
    clean = _IMAGES[name]()
    return clean, add_noise(clean, **SAMPLE_NOISE)
