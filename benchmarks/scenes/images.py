"""Clean 8-bit images: generated, from the scikit-image wheel, or a user's own."""

from collections.abc import Callable
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.color import rgb2gray

from napari_ria.noise.ranges import cast_like

Bytes = NDArray[np.uint8]

#: The highest rank that a benchmark tries must fit the image.
LEAST_SIDE = 48


class InputError(ValueError):
    """A user's file or folder that a benchmark cannot use."""


def as_bytes(values: NDArray) -> Bytes:
    """Round and clip to 8 bits."""
    return cast_like(np.clip(values, 0, 255), np.dtype(np.uint8))


def centre(image: NDArray, side: int) -> NDArray:
    """Return the central square of `image`, or as much of it as there is."""
    top, left = (max(length - side, 0) // 2 for length in image.shape)
    return image[top : top + side, left : left + side]


def mirrored(image: NDArray, side: int) -> NDArray:
    """Return a square of any size, filled with `image` and its reflections."""
    return np.pad(image, [(0, max(side - n, 0)) for n in image.shape], "symmetric")[:side, :side]


def facade() -> Bytes:
    """Return 300×300 pixels of windows with blinds at random heights: near low rank, not of it."""
    rng = np.random.default_rng(1)
    rows, columns = np.mgrid[:300, :300]
    (floor, y), (bay, x) = np.divmod(rows, 30), np.divmod(columns, 25)
    glass = rng.normal(70, 10, (10, 12))[floor, bay] + y
    blind = rng.choice([0, 0, 0, 10, 14, 19], (10, 12))[floor, bay]
    window = (y >= 6) & (y < 24) & (x >= 5) & (x < 20) & (x != 12)
    wall = 185 - 45 * (y >= 27) - 20 * (x < 2)
    scene = np.where(window, np.where(y < blind, glass + 45, glass), wall)
    return _photographed(scene, rng)


def brick_wall() -> Bytes:
    """Return 638×960 pixels of bricks in running bond, each of its own shade."""
    rng = np.random.default_rng(2)
    rows, columns = np.mgrid[:638, :960]
    course, y = np.divmod(rows, 29)
    brick, x = np.divmod(columns + 40 * (course % 2), 80)
    shades = rng.normal(105, 14, (course.max() + 1, brick.max() + 1))
    return _photographed(np.where((y < 4) | (x < 4), 180, shades[course, brick]), rng)


def _photographed(scene: NDArray, rng: np.random.Generator) -> Bytes:
    """Add uneven light, surface grain and the blur of a lens."""
    light = gaussian_filter(rng.normal(size=scene.shape), 40)
    grain = gaussian_filter(rng.normal(size=scene.shape), 1.5)
    lit = scene * (1 + 0.04 * light / light.std()) + 2 * grain / grain.std()
    return as_bytes(gaussian_filter(lit, 0.7))


def _grey(image: NDArray) -> Bytes:
    return as_bytes(255 * rgb2gray(image))


#: Stars stand in for a dark fluorescence frame, and gravel for a fine texture.
IMAGES: dict[str, Callable[[], Bytes]] = {
    "cell": lambda: data.cell()[200:, 300:],
    "tissue": lambda: _grey(data.immunohistochemistry()),
    "stars": lambda: _grey(data.hubble_deep_field()),
    "gravel": data.gravel,
    "retina": lambda: _grey(data.retina()[::2, ::2]),
    "facade": facade,
}


def read_plane(path: Path) -> NDArray:
    """Read one plane in its own unit; colour becomes the mean of red, green and blue."""
    # Left to guess, imageio tries every plugin on a file that it cannot read.
    plugin = "tifffile" if path.suffix.lower() in (".tif", ".tiff") else "pillow"
    try:
        image = np.squeeze(iio.imread(path, plugin=plugin))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {str(error).splitlines()[0]}") from None
    if image.ndim == 3 and image.shape[-1] in (3, 4):
        image = cast_like(image[..., :3].mean(axis=-1), image.dtype)
    if image.ndim != 2 or min(image.shape) < LEAST_SIDE or image.dtype.kind not in "uif":
        raise InputError(
            f"{path} holds {image.dtype} of shape {image.shape}; one plane of numbers, of at least "
            f"{LEAST_SIDE}×{LEAST_SIDE} pixels, is needed"
        )
    if not np.isfinite(image).all() or image.min() == image.max():
        raise InputError(f"{path} is blank, or has NaN or infinite pixels")
    return image


def read_bytes(path: Path) -> Bytes:
    """Read one plane, stretched to 8 bits unless it has them: the paper's σ and τ assume so."""
    image = read_plane(path)
    if image.dtype == np.uint8:
        return image
    return as_bytes(np.interp(image, [image.min(), image.max()], [0, 255]))
