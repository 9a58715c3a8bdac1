"""Clean movies and volumes: generated specimens as they move, change, and pass through focus."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from .scenes import Scene, between, random_field, scene, spanning

Shape = tuple[int, int, int]

# Still scenes are drawn this wide, so that their objects have the sizes that single frames show.
_CANVAS = 128


def stack_scene(rng: Generator, shape: Shape) -> Scene:
    """Return one to three layers that each change in their own way, from 0 to about 1."""
    kinds, weights = zip(*_LAYERS, strict=True)
    stack = np.zeros(shape)
    for index in range(rng.choice([1, 2, 3], p=[0.5, 0.35, 0.15])):
        layer = kinds[rng.choice(len(kinds), p=np.divide(weights, sum(weights)))](rng, shape)
        stack += spanning(layer) * (between(rng, 0.1, 1.5) if index else 1)
    if rng.random() < 0.4:
        # Organelles and labels stir within the specimen.
        grain = _field(rng, shape, between(rng, 0.2, 3), between(rng, 0.6, 2))
        stack *= np.exp(between(rng, 0.02, 0.25) * grain)
    if rng.random() < 0.25:
        stack *= np.geomspace(1, between(rng, 0.3, 2), len(stack))[:, None, None]
    if rng.random() < 0.12:
        # The lamp flickers.
        stack = (stack + rng.uniform(0, 0.5)) * rng.lognormal(0, 0.06, (len(stack), 1, 1))
    if rng.random() < 0.12:
        stack[rng.integers(len(stack))] += between(rng, 0.2, 1.5) * _still_spots(rng, shape[1])
    if rng.random() < 0.04:
        # A jump to another field.
        cut = rng.integers(len(stack))
        stack[cut:] = stack[cut:, ::-1, ::-1]
    return spanning(stack)


def _field(rng: Generator, shape: Shape, along: float, across: float) -> Scene:
    """Return random values of deviation 1 that are this smooth along the axis and in the plane."""
    noise = rng.standard_normal((shape[0] + 8, *shape[1:]), np.float32)
    spectrum = ndimage.fourier_gaussian(np.fft.rfftn(noise), (along, across, across), shape[2])
    field = np.fft.irfftn(spectrum, noise.shape, (0, 1, 2))[: shape[0]]
    return (field - field.mean()) / (field.std() + 1e-12)


def _picture(rng: Generator, side: int) -> Scene:
    top, left = rng.integers(_CANVAS - side + 1, size=2)
    return scene(rng, _CANVAS)[top : top + side, left : left + side]


def _still(rng: Generator, shape: Shape) -> Scene:
    return np.broadcast_to(_picture(rng, shape[1]), shape)


def _still_spots(rng: Generator, side: int) -> Scene:
    points = rng.random((side, side)) < between(rng, 0.0005, 0.01)
    return spanning(ndimage.gaussian_filter(points * 1.0, between(rng, 0.8, 3)))


def _moving(rng: Generator, shape: Shape) -> Scene:
    """Return a picture that drifts, shakes, or flows."""
    count, side, _ = shape
    places = np.zeros((2, *shape)) + np.mgrid[:side, :side][:, None] + (_CANVAS - side) / 2
    if rng.random() < 0.5:
        speed, shake = between(rng, 0.02, 1.5), between(rng, 0.02, 1)
        path = rng.normal(rng.normal(0, speed, (2, 1)), shake, (2, count)).cumsum(axis=1)
        places += (path - path.mean(axis=1, keepdims=True))[..., None, None]
    if rng.random() < 0.8:
        speed, width, lasting = between(rng, 0.04, 1.5), between(rng, 3, 25), between(rng, 0.5, 12)
        flow = np.cumsum([_field(rng, shape, lasting, width) for _ in range(2)], axis=1)
        # Far from where it began, a flow would only shear the picture into streaks.
        places += width * np.tanh(speed * (flow - flow[:, count // 2, None]) / width)
    return ndimage.map_coordinates(scene(rng, _CANVAS), places, order=3, mode="mirror").clip(0)


def _changing(rng: Generator, shape: Shape) -> Scene:
    """Return unlike pictures, each in focus in a few planes, with the others as a haze."""
    count, side, _ = shape
    spacing = max(between(rng, 0.7, 8), count / 24)
    pictures = [scene(rng, _CANVAS) for _ in range(rng.integers(1, 4))]
    depth, haze = spacing * between(rng, 0.4, 1.2), between(rng, 0.05, 1) * (rng.random() < 0.6)
    down, across = np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)
    spectra = np.zeros((count, side, side // 2 + 1), complex)
    for middle in np.arange(-rng.uniform(0, spacing), count + spacing, spacing):
        top, left = rng.integers(_CANVAS - side + 1, size=2)
        picture = np.rot90(pictures[rng.integers(len(pictures))], rng.integers(4))
        spectrum = np.fft.rfft2(picture[top : top + side, left : left + side])
        away = abs(np.arange(count) - middle)[:, None, None] / depth
        near = away[:, 0, 0] < 6
        blur = np.exp(-2 * np.pi**2 * (down**2 + across**2) * (1.2 * away[near]) ** 2)
        spectra[near] += spectrum * blur * np.maximum(np.exp(-(away[near] ** 2) / 2), haze)
    return np.fft.irfft2(spectra, (side, side)).clip(0)


def _lens(rng: Generator, volume: Scene, along: float) -> Scene:
    """Return `volume` blurred, in some cases with light from outside the focal plane."""
    width = between(rng, 0.6, 2.4)
    sharp = ndimage.gaussian_filter(volume.astype(np.float32), (along, width, width), truncate=3)
    if rng.random() < 0.4:
        wide = between(rng, 3, 8)
        haze = ndimage.gaussian_filter(sharp, (2.5 * along, wide, wide), truncate=2.5)
        sharp += between(rng, 0.3, 3) * haze
    return sharp


def _scatter(shape: Shape, points: Scene, light: Scene) -> Scene:
    """Spread each point (plane, y, x) over its eight nearest voxels; the edges wrap round."""
    corner, part = np.divmod(points, 1)
    volume = np.zeros(np.prod(shape))
    for step in np.ndindex(2, 2, 2):
        places = np.ravel_multi_index((corner + step).astype(int).T, shape, "wrap")
        volume += np.bincount(places, np.where(step, part, 1 - part).prod(1) * light, volume.size)
    return volume.reshape(shape)


def _threads(rng: Generator, shape: Shape) -> Scene:
    """Return filaments or beads in a volume."""
    length = 1 if rng.random() < 0.3 else int(between(rng, 8, 250))
    step = between(rng, 0.7, 6)
    count = int(np.prod(shape) * between(rng, 0.003, 0.2) / (length + 10) * step**0.5) + 2
    headings = rng.normal(size=(count, 1, 3)) * (rng.uniform(0.2, 1), 1, 1)
    headings = headings + rng.normal(0, between(rng, 0.01, 0.3), (count, length, 3)).cumsum(axis=1)
    steps = 0.7 * headings / np.linalg.norm(headings, axis=2, keepdims=True) / (step, 1, 1)
    tracks = rng.uniform(0, shape, (count, 1, 3)) + steps.cumsum(axis=1)
    light = np.repeat(rng.lognormal(0, rng.uniform(0.1, 0.8), count), length)
    return _lens(rng, _scatter(shape, tracks.reshape(-1, 3), light), between(rng, 0.4, 3))


def _bodies(rng: Generator, shape: Shape) -> Scene:
    """Return cells or membranes whose outlines change from plane to plane."""
    width, along = between(rng, 2, 16), between(rng, 0.7, 12)
    outline = _field(rng, shape, along, width) - rng.uniform(-0.3, 1.2)
    outline += between(rng, 0.01, 0.25) * _field(rng, shape, along / 2, width / 3)
    edge = outline * width * between(rng, 0.4, 3)
    image = (rng.random() < 0.75) * (1 + np.tanh(edge))
    image += between(rng, 0.1, 2) * np.exp(-(edge**2)) * (rng.random() < 0.4 or not image.any())
    for low, high in ((0.7, 2), (2, 8)):
        mottle = _field(rng, shape, between(rng, 0.4, 8), between(rng, low, high))
        image *= np.exp(between(rng, 0.03, 0.5) * mottle)
    return _lens(rng, image, between(rng, 0.2, 1))


def _texture(rng: Generator, shape: Shape) -> Scene:
    """Return random structure of several sizes, of which the finest changes fastest."""
    width, along, rise = between(rng, 0.6, 3), between(rng, 0.3, 4), rng.uniform(0, 1)
    field = sum(
        2 ** (rise * n) * _field(rng, shape, along * 1.6**n, width * 2**n)
        for n in range(rng.integers(1, 4))
    )
    field = field / field.std()
    return np.exp(rng.uniform(0.05, 0.8) * field) if rng.random() < 0.6 else field.clip(0)


def _particles(rng: Generator, shape: Shape) -> Scene:
    """Return spots that diffuse, travel or blink; some are rings, as in bright field."""
    count, side, _ = shape
    number = int(between(rng, 3, 250))
    speeds = rng.normal(0, between(rng, 0.02, 2), (number, 1, 2)) * (rng.random() < 0.4)
    steps = rng.normal(speeds, between(rng, 0.05, 2.5), (number, count, 2))
    tracks = rng.uniform(0, side, (number, 1, 2)) + steps.cumsum(axis=1)
    light = rng.lognormal(0, rng.uniform(0.1, 0.8), (number, 1)) * np.ones(count)
    if rng.random() < 0.4:
        lasting = ndimage.gaussian_filter1d(rng.normal(size=light.shape), between(rng, 0.2, 5))
        light *= lasting > rng.uniform(0, 1.5) * lasting.std()
    planes = np.broadcast_to(np.arange(count)[:, None], (number, count, 1))
    points = _scatter(shape, np.concatenate([planes, tracks], 2).reshape(-1, 3), light.ravel())
    width = between(rng, 0.7, 3)
    spots = ndimage.gaussian_filter(points, (0, width, width))
    if rng.random() < 0.2:
        rings = ndimage.gaussian_filter(points, (0, 1.7 * width, 1.7 * width))
        return rng.choice([-1, 1]) * (spots - rings)
    return spots


def _firing(rng: Generator, shape: Shape) -> Scene:
    """Return parts of a still picture that light up and fade, each by itself."""
    count, side, _ = shape
    y, x = np.mgrid[:side, :side] + 2 * np.stack([random_field(rng, side, 4) for _ in range(2)])
    picture, size = _picture(rng, side), between(rng, 2, 9)
    stack = np.zeros(shape) + between(rng, 0.1, 1) * picture
    rate, decay = between(rng, 0.01, 0.2), rng.uniform(0.3, 0.95)
    for top, left in rng.uniform(0, side, (int(between(rng, 2, 40)), 2)):
        spikes = (rng.random(count + 10) < rate) * rng.lognormal(0, 0.5, count + 10)
        body = np.exp(-((np.hypot(y - top, x - left) / size) ** 4)) * (0.5 + picture)
        stack += signal.lfilter([1], [1, -decay], spikes)[10:, None, None] * body
    return stack


_LAYERS: list[tuple[Callable[[Generator, Shape], Scene], float]] = [
    (_still, 10),
    (_moving, 22),
    (_changing, 14),
    (_threads, 13),
    (_bodies, 15),
    (_texture, 8),
    (_particles, 13),
    (_firing, 7),
]
