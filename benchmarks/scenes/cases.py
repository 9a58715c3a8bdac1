"""Noisy images with a known truth."""

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from napari_ria import NoiseModel, add_noise

from .images import IMAGES, Bytes, as_bytes, centre

#: Keywords of `add_noise`, but for `blur`: the width of a Gaussian that correlates the noise.
NOISES: dict[str, dict[str, Any]] = {
    "σ 20, 30% salt and pepper": {"sigma": 20, "impulse_density": 0.3},
    "σ 10, 5% salt and pepper": {"sigma": 10, "impulse_density": 0.05},
    "σ 10, 10% random values": {"sigma": 10, "impulse_density": 0.1, "random_valued": True},
    "σ 15": {"sigma": 15},
    "photons, gain 4": {"gain": 4, "sigma": 2},
    "σ 12, correlated": {"sigma": 12, "blur": 0.7},
}
PUBLISHED = next(iter(NOISES))

_HAAR_LEVELS = 4


@dataclass(frozen=True, eq=False)
class Case:
    """A noisy image, its truth, and the noise that lies between them."""

    name: str
    clean: NDArray
    noisy: NDArray
    noise: NoiseModel

    def cropped(self, side: int) -> "Case":
        """Return the central square."""
        return replace(self, clean=centre(self.clean, side), noisy=centre(self.noisy, side))


def standard_case(image: str, noise: str, side: int, trial: int = 0) -> Case:
    """Return the centre of one of `IMAGES` under one of `NOISES`."""
    return noisy_case(f"{image}; {noise}", centre(IMAGES[image](), side), trial, **NOISES[noise])


def noisy_case(name: str, clean: Bytes, trial: int = 0, blur: float = 0, **noise: Any) -> Case:
    """Add noise to `clean`. Each name and trial has a draw of its own."""
    seed = zlib.crc32(name.encode()) + trial
    model = NoiseModel(read_noise=noise["sigma"], gain=noise.get("gain", 0), value_range=(0, 255))
    if blur:
        field = gaussian_filter(np.random.default_rng(seed).normal(size=clean.shape), blur)
        field /= field.std()
        levels = pywt.wavedec2(field, "haar", level=_HAAR_LEVELS)[:0:-1]
        model = replace(model, spectrum=[tuple(float(np.var(bands)) for bands in levels)])
        return Case(name, clean, as_bytes(clean + noise["sigma"] * field), model)
    density = noise.get("impulse_density", 0)
    if noise.get("random_valued"):
        model = replace(model, outliers=density)
    else:
        model = replace(model, salt=density / 2, pepper=density / 2)
    return Case(name, clean, add_noise(clean, **noise, seed=seed), model)
