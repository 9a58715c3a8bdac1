"""Clean scenes: generated specimens, patterns, and pictures that are free to use."""

import string
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from scipy import ndimage, spatial
from skimage import data

Scene = NDArray[np.float64]

#: From scikit-image's wheel, each CC0 or with no known copyright. No benchmark scores any of them.
PICTURES = ("camera", "chelsea", "coffee", "coins", "grass", "microaneurysms", "rocket", "text")


def between(rng: Generator, low: float, high: float) -> float:
    """Return a number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def scene(rng: Generator, side: int) -> Scene:
    """Return one to three layers of structure seen through a lens, from 0 to about 1."""
    if rng.random() < 0.2:
        return spanning(_picture(rng, side))
    kinds, weights = zip(*_LAYERS, strict=True)
    count = rng.choice([1, 2, 3], p=[0.45, 0.35, 0.2])
    image = np.zeros((side, side))
    for index in range(count):
        layer = kinds[rng.choice(len(kinds), p=np.divide(weights, sum(weights)))](rng, side)
        if layer.ndim == 2 and rng.random() < (0.45 if index else 0.15):
            layer = layer * _patches(rng, side)
        image += layer * (between(rng, 0.1, 1.5) if index else 1)
    if rng.random() < 0.55:
        # No specimen is smooth: labels and organelles give it a grain as fine as the lens allows.
        grain = random_field(rng, side, between(rng, 0.5, 1.5))
        image *= np.exp(between(rng, 0.03, 0.3) * grain)
    if rng.random() < 0.4:
        # Light from outside the focal plane.
        image += between(rng, 0.2, 2) * ndimage.gaussian_filter(image, between(rng, 3, 12))
    return spanning(image)


def lattice(rng: Generator, side: int) -> Scene:
    """Return a regular pattern that fills the field, with edges of any sharpness."""
    if rng.random() < 0.4:
        return _grating(rng, side)
    y, x = np.mgrid[:side, :side]
    period, angle = between(rng, 4, 20), rng.uniform(0, np.pi) * (rng.random() < 0.6)
    cosine, sine = np.cos(angle), np.sin(angle)
    first, second = (
        np.tanh(between(rng, 0.5, 6) * (np.sin(2 * np.pi * along / length) + rng.normal(0, 0.2)))
        for along, length in (
            (x * cosine + y * sine, period),
            (y * cosine - x * sine, period * between(rng, 1, 1.8)),
        )
    )
    return spanning(first * second if rng.random() < 0.5 else np.minimum(first, second))


def spanning(image: Scene) -> Scene:
    """Return `image` scaled to run from 0 to about 1."""
    image = image - image.min()
    return image / (max(np.quantile(image, 0.995), 0.2 * image.max()) + 1e-12)


def _lens(rng: Generator, image: Scene, sharpest: float = 0.55) -> Scene:
    return spanning(ndimage.gaussian_filter(image, between(rng, sharpest, 2.4)))


def random_field(rng: Generator, side: int, width: float) -> Scene:
    """Return smooth random values with a mean of 0 and a deviation of 1."""
    spectrum = ndimage.fourier_gaussian(np.fft.rfft2(rng.normal(size=(side, side))), width, side)
    field = np.fft.irfft2(spectrum, (side, side))
    return (field - field.mean()) / field.std()


def _patches(rng: Generator, side: int) -> Scene:
    edge = between(rng, 1, 20) * (
        random_field(rng, side, between(rng, 8, 30)) - rng.uniform(-0.7, 0.8)
    )
    return 0.5 + 0.5 * np.tanh(edge)


def _scatter(side: int, points: NDArray[np.float64], weights: NDArray[np.float64]) -> Scene:
    """Spread each point over its four nearest pixels."""
    inside = ((points >= 0) & (points < side - 1)).all(axis=1)
    corner, part = np.divmod(points[inside], 1)
    image = np.zeros(side * side)
    for step in np.ndindex(2, 2):
        shares = np.where(step, part, 1 - part).prod(axis=1) * weights[inside]
        image += np.bincount(((corner + step) @ (side, 1)).astype(int), shares, side * side)
    return image.reshape(side, side)


def _filaments(rng: Generator, side: int) -> Scene:
    length = int(between(rng, 15, 400))
    count = max(int(between(rng, 600, 90_000) / length), 2)
    headings = rng.uniform(0, np.pi) + between(rng, 0.05, 3) * rng.normal(size=(count, 1))
    headings = headings + np.cumsum(rng.normal(0, between(rng, 0.004, 0.2), (count, length)), 1)
    steps = 0.7 * np.stack([np.sin(headings), np.cos(headings)], -1)
    tracks = np.cumsum(steps, 1)
    tracks += rng.uniform(0, side, (count, 1, 2)) - tracks.mean(axis=1, keepdims=True)
    light = np.repeat(rng.lognormal(0, rng.uniform(0.1, 0.8), count), length)
    image = _scatter(side, tracks.reshape(-1, 2), light)
    return _lens(
        rng, image * np.exp(rng.uniform(0, 0.6) * random_field(rng, side, between(rng, 1, 8)))
    )


def _spots(rng: Generator, side: int) -> Scene:
    count = int(between(rng, 12, 2500) if rng.random() < 0.5 else between(rng, 25, 200))
    light = rng.lognormal(0, rng.uniform(0.1, 0.9), count)
    image = _scatter(side, rng.uniform(0, side, (count, 2)), light)
    image = ndimage.gaussian_filter(image, between(rng, 0.55, 2.4))
    return image / image.max()


def _bodies(rng: Generator, side: int) -> Scene:
    """Return nuclei, bacteria or vesicles: ellipses, mottled or hollow."""
    y, x = np.mgrid[:side, :side]
    size, stretch = between(rng, 3, 35), between(rng, 1, 3)
    hollow, image = rng.random() < 0.25, np.zeros((side, side))
    for _ in range(int(np.clip(between(rng, 0.04, 0.8) * side**2 / (3 * size**2), 2, 50))):
        (top, left), angle = rng.uniform(0, side, 2), rng.uniform(0, np.pi)
        along = (y - top) * np.sin(angle) + (x - left) * np.cos(angle)
        across = (y - top) * np.cos(angle) - (x - left) * np.sin(angle)
        radius = size * rng.uniform(0.7, 1.3)
        depth = radius - np.hypot(along / stretch**0.5, across * stretch**0.5)
        body = depth.clip(0, 1) * (0.3 + (2.5 - depth).clip(0, 1) if hollow else 1)
        image = np.maximum(image, rng.uniform(0.3, 1) * body)
    return _lens(rng, image * np.exp(between(rng, 0.03, 0.5) * _texture(rng, side, signed=True)))


def _membranes(rng: Generator, side: int) -> Scene:
    count = int(between(rng, 6, 300))
    bend = np.stack([random_field(rng, side, 8), random_field(rng, side, 8)], -1) * rng.uniform(
        0, 3
    )
    places = np.stack(np.mgrid[:side, :side], -1) + bend
    distances, cell = spatial.KDTree(rng.uniform(0, side, (count, 2))).query(places, 2)
    walls = np.exp(-((np.diff(distances)[..., 0] / between(rng, 1, 4)) ** 2))
    walls *= np.exp(rng.uniform(0, 0.5) * random_field(rng, side, between(rng, 1.5, 10)))
    return _lens(rng, walls + rng.uniform(0, 0.7) * rng.random(count)[cell[..., 0]])


def _leaves(rng: Generator, side: int) -> Scene:
    """Return discs and slabs of all sizes that hide each other, as things in a photograph do."""
    canvas = Image.new("L", (2 * side, 2 * side), 128)
    pen, smallest = ImageDraw.Draw(canvas), between(rng, 2, 14)
    radii = (smallest / np.sqrt(rng.random(int(min(3000, 40_000 / smallest**2))))).clip(0, side / 2)
    corners = rng.choice([0, 0, 3, 4])
    for radius, (x, y) in zip(radii, rng.uniform(0, 2 * side, (len(radii), 2)), strict=True):
        shade = int(rng.integers(256))
        if corners:
            pen.regular_polygon((x, y, radius), int(corners), rng.uniform(0, 360), shade)
        else:
            pen.ellipse((x - radius, y - radius, x + radius, y + radius), shade)
    return _lens(rng, np.asarray(canvas.reduce(2), float), sharpest=0.3)


def _texture(rng: Generator, side: int, signed: bool = False) -> Scene:
    """Return a random field whose spectrum falls with a power of the frequency."""
    down, across = np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)
    angle, stretch = rng.uniform(0, np.pi), between(rng, 1, 4) ** (rng.random() < 0.4)
    along = down * np.sin(angle) + across * np.cos(angle)
    frequency = np.hypot(along * stretch, down * np.cos(angle) - across * np.sin(angle))
    power = (frequency**2 + between(rng, 0.004, 0.08) ** 2) ** -(rng.uniform(2, 4) / 4)
    field = np.fft.irfft2(np.fft.rfft2(rng.normal(size=(side, side))) * power, (side, side))
    field = (field - field.mean()) / field.std()
    return field if signed else _lens(rng, np.exp(rng.uniform(0.05, 0.9) * field))


def _grating(rng: Generator, side: int) -> Scene:
    """Return stripes or a lattice, as in muscle, crystals and compound eyes."""
    y, x = np.mgrid[:side, :side]
    period, angle = between(rng, 2.6, 24), rng.uniform(0, np.pi) * (rng.random() < 0.85)
    count, bend = rng.choice([1, 1, 2, 3]), between(rng, 0.05, 4) * (rng.random() < 0.6)
    waves = sum(
        np.cos(
            2 * np.pi / period * (y * np.sin(turn) + x * np.cos(turn))
            + bend * random_field(rng, side, 22)
            + rng.uniform(0, 7)
        )
        for turn in angle + np.arange(count) * np.pi / count
    )
    steep = np.tanh(between(rng, 0.1, 3) * (waves + rng.uniform(-0.5, 0.5)))
    return spanning(ndimage.gaussian_filter(steep, 0.5))


def _writing(rng: Generator, side: int) -> Scene:
    canvas, size = Image.new("L", (side, side)), between(rng, 9, 36)
    pen, letters = ImageDraw.Draw(canvas), list(string.ascii_letters + string.digits + " " * 12)
    for top in np.arange(0, side, size * rng.uniform(1.1, 2.5)):
        pen.text((0, top), "".join(rng.choice(letters, 40)), 255, font_size=size)
    return spanning(ndimage.gaussian_filter(np.asarray(canvas, float), between(rng, 0.3, 1.2)))


def _shading(rng: Generator, side: int) -> Scene:
    return spanning(random_field(rng, side, between(rng, 10, 70)))


@cache
def _load(name: str) -> NDArray[np.float32]:
    return np.atleast_3d(getattr(data, name)()).astype(np.float32)


def _picture(rng: Generator, side: int) -> Scene:
    colours = _load(PICTURES[rng.integers(len(PICTURES))])
    grey = colours @ rng.dirichlet(np.ones(colours.shape[2])).astype(np.float32)
    # Shrinking hides a picture's own noise, and enlarging gives it the blur of a microscope.
    zoom = max(between(rng, 0.45, 2.2), side / min(grey.shape))
    span = side / zoom
    top, left = (rng.uniform(0, max(length - span, 0)) for length in grey.shape)
    box = left, top, min(left + span, grey.shape[1]), min(top + span, grey.shape[0])
    image = np.asarray(Image.fromarray(grey).resize((side, side), Image.LANCZOS, box), float)
    return image if rng.random() < 0.6 else -image


_LAYERS: list[tuple[Callable[[Generator, int], Scene], float]] = [
    (_filaments, 24),
    (_spots, 20),
    (_bodies, 16),
    (_membranes, 6),
    (_leaves, 6),
    (_texture, 14),
    (_grating, 11),
    (_writing, 2),
    (_shading, 8),
]
