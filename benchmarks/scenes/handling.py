"""What labs do to images between the camera and a denoiser, on generated scenes.

Each kind takes a random generator and returns the handled frame and its truth.
"""

import io
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from scipy import ndimage, signal

SIDE = 224
OFFSET, GAIN, READ_NOISE = 400.0, 1.6, 2.5

Pair = tuple[NDArray, NDArray]
Kind = Callable[[np.random.Generator], Pair]
KINDS: dict[str, Kind] = {}


def kind(make: Kind) -> Kind:
    KINDS[make.__name__.replace("_", " ")] = make
    return make


def specimen(rng: np.random.Generator, side: int = SIDE) -> NDArray:
    """Return mottled bodies and thin ridges on a dark ground, from 0 to about 1."""

    def smooth(width: float) -> NDArray:
        field = ndimage.gaussian_filter(rng.normal(size=(side, side)), width, mode="wrap")
        return field / field.std()

    bodies = (smooth(11) > 0.7) * (0.6 + 0.12 * smooth(2.2))
    ridges = np.exp(-((smooth(16) / 0.06) ** 2)) * (smooth(25) > 0)
    return ndimage.gaussian_filter(bodies + 0.5 * ridges, 1.1).clip(0)


def expose(rng: np.random.Generator, photons: NDArray) -> Pair:
    """Return a camera's frame of this many photons, and its expectation."""
    frame = rng.normal(OFFSET + GAIN * rng.poisson(photons), READ_NOISE)
    return frame.round(), OFFSET + GAIN * photons


@kind
def plain(rng: np.random.Generator, light: float = 60, side: int = SIDE) -> Pair:
    return expose(rng, 6 + light * specimen(rng, side))


def _both(change: Callable[[NDArray], NDArray], pair: Pair) -> Pair:
    return change(pair[0]), change(pair[1])


def _radius() -> NDArray:
    return np.hypot(*np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j])


@kind
def gamma_corrected(rng: np.random.Generator) -> Pair:
    return _both(lambda a: (a - OFFSET + 20).clip(0) ** 0.45, plain(rng, 600))


@kind
def logarithm(rng: np.random.Generator) -> Pair:
    return _both(lambda a: np.log(a - OFFSET + 30), plain(rng, 900))


@kind
def inverted(rng: np.random.Generator) -> Pair:
    return _both(lambda a: 4095 - a, plain(rng, 300))


@kind
def flat_field_corrected(rng: np.random.Generator) -> Pair:
    shading = np.exp(-0.9 * _radius() ** 2)
    return _both(lambda a: (a - OFFSET) / shading, expose(rng, shading * (30 + 90 * specimen(rng))))


@kind
def stitched(rng: np.random.Generator) -> Pair:
    exposure = np.where(np.arange(SIDE) < 0.45 * SIDE, 1, 4.0)
    pair = expose(rng, exposure * (10 + 40 * specimen(rng)))
    return _both(lambda a: (a - OFFSET) / exposure, pair)


@kind
def background_subtracted(rng: np.random.Generator) -> Pair:
    frame, truth = expose(rng, 20 + 150 * np.exp(-(_radius() ** 2)) + 60 * specimen(rng))
    background = ndimage.gaussian_filter(frame, 20)
    return frame - background, truth - background


@kind
def rotated(rng: np.random.Generator) -> Pair:
    angle = rng.uniform(10, 35)
    return _both(lambda a: ndimage.rotate(a, angle, order=1), plain(rng))


@kind
def registered(rng: np.random.Generator) -> Pair:
    return _both(lambda a: ndimage.shift(a, (7.5, -11.4), order=1), plain(rng))


@kind
def enlarged_smoothly(rng: np.random.Generator) -> Pair:
    zoom = rng.uniform(1.4, 3)
    return _both(lambda a: ndimage.zoom(a, zoom, order=3), plain(rng, side=128))


@kind
def enlarged_by_repeating(rng: np.random.Generator) -> Pair:
    return _both(lambda a: ndimage.zoom(a, 2.6, order=0), plain(rng, side=128))


@kind
def stretched_along_one_axis(rng: np.random.Generator) -> Pair:
    return _both(lambda a: ndimage.zoom(a[:80], (3, 1), order=1), plain(rng))


@kind
def smoothed(rng: np.random.Generator) -> Pair:
    return _both(lambda a: ndimage.gaussian_filter(a, 0.8), plain(rng, 25))


@kind
def sharpened(rng: np.random.Generator) -> Pair:
    return _both(lambda a: 2.5 * a - 1.5 * ndimage.gaussian_filter(a, 1.0), plain(rng))


@kind
def slow_amplifier(rng: np.random.Generator) -> Pair:
    return _both(lambda a: signal.lfilter([0.5], [1, -0.5], a - OFFSET), plain(rng))


@kind
def binned(rng: np.random.Generator) -> Pair:
    return _both(lambda a: a.reshape(SIDE, 2, SIDE, 2).sum((1, 3)), plain(rng, 15, 2 * SIDE))


@kind
def maximum_projection(rng: np.random.Generator) -> Pair:
    photons = 6 + 60 * specimen(rng)
    frames = expose(rng, np.stack([photons] * 8))[0]
    # The largest of eight normal values lies 1.42 deviations above their mean.
    deviation = np.sqrt(READ_NOISE**2 + GAIN**2 * photons)
    return frames.max(axis=0), OFFSET + GAIN * photons + 1.42 * deviation


@kind
def converted_to_eight_bits(rng: np.random.Generator) -> Pair:
    frame, truth = _both(lambda a: (a - OFFSET - 4) * 3.7, plain(rng))
    return frame.round().clip(0, 255).astype(np.uint8), truth.clip(0, 255)


@kind
def saved_as_jpeg(rng: np.random.Generator) -> Pair:
    frame, truth = _both(lambda a: (a - OFFSET) * 1.5 + 20, plain(rng))
    file = io.BytesIO()
    Image.fromarray(frame.round().clip(0, 255).astype(np.uint8)).save(file, "jpeg", quality=88)
    return np.asarray(Image.open(file)), truth


@kind
def labelled(rng: np.random.Generator) -> Pair:
    label = Image.new("1", (SIDE, SIDE))
    pen = ImageDraw.Draw(label)
    pen.text((12, 10), "t = 12.5 min", fill=1, font_size=16)
    pen.rectangle((150, 200, 205, 204), fill=1)
    return _both(lambda a: np.where(np.asarray(label), 900, a).astype(a.dtype), plain(rng))


@kind
def padded_with_its_mean(rng: np.random.Generator) -> Pair:
    frame, truth = plain(rng, side=160)
    value = frame.mean().round()
    return _both(lambda a: np.pad(a, (20, 44), constant_values=value), (frame, truth))


@kind
def segmented(rng: np.random.Generator) -> Pair:
    frame, truth = plain(rng)
    inside = ndimage.gaussian_filter(truth, 3) > OFFSET + 20
    return frame * inside, truth * inside


@kind
def unsteady_rows(rng: np.random.Generator) -> Pair:
    frame, truth = plain(rng)
    return frame + rng.normal(0, 3, (SIDE, 1)), truth


@kind
def cosmic_rays(rng: np.random.Generator) -> Pair:
    frame, truth = plain(rng)
    for y, x, tall, wide in rng.integers((5, 5, 1, 1), (SIDE - 9, SIDE - 9, 3, 6), (25, 4)):
        frame[y : y + tall, x : x + wide] += rng.uniform(500, 3000, (tall, wide))
    return frame, truth


@kind
def ratio_of_two_channels(rng: np.random.Generator) -> Pair:
    light, ratio = 40 + 400 * specimen(rng), 1 + 0.5 * specimen(rng)
    over, under = (expose(rng, photons)[0] - OFFSET for photons in (light * ratio, light))
    return over / under, ratio


@kind
def demosaicked(rng: np.random.Generator) -> Pair:
    green = np.indices((SIDE, SIDE)).sum(axis=0) % 2
    cross = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    return _both(lambda a: ndimage.convolve(a * green, cross, mode="mirror"), plain(rng))
