"""Whether the self-check speaks when a noise model costs quality, and only then."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal
from skimage import data

from napari_ria import NoiseModel, check_noise, denoise, estimate_noise

from .options import Options
from .report import Report, table
from .scenes.handling import specimen

#: A model is harmful if its result is this many decibels under that of the true model.
HARMFUL = 2.0
_HARMLESS = 0.5
_SIDE = 128
_PLAIN_SHAPES = ((40, 48), (96, 128), (256, 256))
_BLIND = "the blind estimate"

Generator = np.random.Generator


@dataclass(frozen=True)
class Frame:
    """A noisy image, its truth, and the model that its noise was drawn from."""

    noisy: NDArray
    truth: NDArray
    model: NoiseModel


def _spots(rng: Generator, side: int) -> NDArray:
    points = (rng.random((side, side)) < 0.004) * rng.uniform(0.2, 1, (side, side))
    return ndimage.gaussian_filter(points, rng.uniform(0.9, 1.5))


def _texture(rng: Generator, side: int) -> NDArray:
    """Return a random field whose power falls with a power of the frequency, up to the finest."""
    radius = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side))
    spectrum = np.fft.rfft2(rng.normal(size=(side, side)))
    return np.fft.irfft2(spectrum / (radius + 0.01) ** rng.uniform(1.3, 1.8), (side, side))


def _packed(rng: Generator, side: int) -> NDArray:
    """Return the walls of small cells that fill the frame."""
    distance = ndimage.distance_transform_edt(rng.random((side, side)) > 0.008)
    return ndimage.gaussian_filter(np.minimum(distance, 8), 0.8)


def _photograph(load: Callable[[], NDArray]) -> Callable[[Generator, int], NDArray]:
    def crop(rng: Generator, side: int) -> NDArray:
        top, left = rng.integers(0, 512 - side, 2)
        return load()[top : top + side, left : left + side].astype(float)

    return crop


SCENES = {
    "cells": specimen,
    "spots": _spots,
    "texture": _texture,
    "packed cells": _packed,
    "gravel": _photograph(data.gravel),
    "astronaut": _photograph(lambda: data.astronaut()[..., 1]),
}


def scene(name: str, rng: Generator, shape: tuple[int, int]) -> NDArray:
    """Return one of `SCENES`, from 0 to 1."""
    image = SCENES[name](rng, max(*shape, _SIDE))
    return ((image - image.min()) / np.ptp(image))[: shape[0], : shape[1]]


def _white(rng: Generator, image: NDArray) -> Frame:
    truth, sigma = 50 + 150 * image, rng.uniform(4, 20)
    return Frame(rng.normal(truth, sigma), truth, NoiseModel(read_noise=sigma))


def _camera(rng: Generator, image: NDArray) -> Frame:
    photons = 4 + rng.uniform(40, 400) * image
    noisy = rng.normal(300 + 1.7 * rng.poisson(photons), 2.5).round().astype(np.uint16)
    return Frame(noisy, 300 + 1.7 * photons, NoiseModel(read_noise=2.5, gain=1.7, black_level=300))


def _counts(rng: Generator, image: NDArray) -> Frame:
    photons = 0.05 + rng.uniform(1, 5) * image
    return Frame(rng.poisson(photons).astype(np.uint16), photons, NoiseModel(gain=1))


def _impulses(rng: Generator, image: NDArray) -> Frame:
    frame, rate, draw = _white(rng, image), rng.uniform(0.01, 0.2), rng.random(image.shape)
    noisy = np.select([draw < rate, draw > 1 - rate], [0, 255], frame.noisy.round().clip(0, 255))
    model = replace(frame.model, salt=rate, pepper=rate, value_range=(0, 255))
    return Frame(noisy.astype(np.uint8), frame.truth, model)


def _spectrum(change: Callable[[NDArray], NDArray]) -> NDArray:
    """Return the spectrum of white noise after the linear filter `change`."""
    return abs(np.fft.rfft2(change(np.pad([[1.0]], (4, 11))))) ** 2 + 1e-9


def _filtered(change: Callable[[NDArray], NDArray]) -> Callable[[Generator, NDArray], Frame]:
    def make(rng: Generator, image: NDArray) -> Frame:
        frame = _white(rng, image)
        noise = change(frame.noisy - frame.truth)
        noisy = frame.truth + noise * frame.model.read_noise / noise.std()
        return replace(frame, noisy=noisy, model=replace(frame.model, spectrum=_spectrum(change)))

    return make


def _blur(image: NDArray) -> NDArray:
    return ndimage.gaussian_filter(image, 0.65)


def _lag(image: NDArray) -> NDArray:
    return signal.lfilter([1], [1, -0.55], image)


def _striped(rng: Generator, image: NDArray) -> Frame:
    frame = _white(rng, image)
    deviation = 0.6 * frame.model.read_noise
    noisy = frame.noisy + rng.normal(0, deviation, image.shape[1])
    return replace(frame, noisy=noisy, model=replace(frame.model, column_offsets=deviation))


def _shaded(rng: Generator, image: NDArray) -> Frame:
    frame = _white(rng, image)
    noisy = frame.truth + (frame.noisy - frame.truth) * np.geomspace(0.5, 2, image.shape[1])
    return replace(frame, noisy=noisy, model=replace(frame.model, field=((0.25, 4),)))


PLAIN = {"white": _white, "camera": _camera, "counts": _counts, "impulses": _impulses}
NOISES = PLAIN | {
    "blurred": _filtered(_blur),
    "lagging": _filtered(_lag),
    "striped": _striped,
    "shaded": _shaded,
}


def wrong_models(frame: Frame) -> Iterator[tuple[str, NoiseModel]]:
    """Yield the true model with one mistake at a time, and the name of the mistake."""
    true, dark, bright = frame.model, *np.quantile(frame.truth, (0.05, 0.99))
    yield from (("too little noise", true.scaled(factor)) for factor in (0.2, 0.5))
    yield from (("too much noise", true.scaled(factor)) for factor in (2.5, 6))
    if true.gain:
        for level in (dark, bright):
            yield "no gain", replace(true, gain=0, read_noise=true.deviation(level))
    else:
        gain = 3 * true.read_noise**2 / (bright - dark)
        false = replace(true, read_noise=true.read_noise / 2, gain=gain, black_level=dark)
        yield "a false gain", false
    if true.salt:
        yield "no impulses", replace(true, salt=0, pepper=0)
        yield "no impulses", replace(true, pepper=0)
    if true.is_correlated:
        yield "no correlation", replace(true, spectrum=())
    else:
        yield "a false correlation", replace(true, spectrum=_spectrum(_blur))
    if true.column_offsets:
        yield "no stripes", replace(true, column_offsets=0)
        yield "no stripes", replace(true, column_offsets=0, row_offsets=true.column_offsets)
    else:
        yield "false stripes", replace(true, row_offsets=true.deviation(bright))
    yield "a wrong field", replace(true, field=() if true.field else ((0.2,), (5,)))


def frames(noises: dict, shapes: tuple, trials: int) -> Iterator[tuple[str, str, Frame]]:
    """Yield each scene under each noise, with the names of both."""
    # The check's limits were settled on trial 0.
    for trial, shape in product(range(1, trials + 1), shapes):
        for index, (name, noise) in enumerate(product(SCENES, noises)):
            rng = np.random.default_rng([trial, index, *shape])
            yield name, noise, noises[noise](rng, scene(name, rng, shape))


def error(frame: Frame, model: NoiseModel) -> float:
    """Return the mean square error that `model` leaves, in decibels."""
    result = denoise(frame.noisy, noise=model, dtype="float32", check=False)
    return float(10 * np.log10(np.mean((result - frame.truth) ** 2)))


def run(options: Options) -> Report:
    """Count the warnings on wrong models, by what they cost, and on plain frames."""
    trials, every = options.trials_or(1), 25 if options.quick else 1
    outcomes: dict[str, list[tuple[float, bool]]] = {}
    for _, _, frame in list(frames(NOISES, ((_SIDE, _SIDE),), trials))[::every]:
        least = error(frame, frame.model)
        for name, model in [*wrong_models(frame), (_BLIND, estimate_noise(frame.noisy))]:
            outcome = error(frame, model) - least, bool(check_noise(frame.noisy, model))
            outcomes.setdefault(name, []).append(outcome)
    outcomes["all"] = [outcome for some in outcomes.values() for outcome in some]
    alarms = [
        [bool(check_noise(frame.noisy, one)) for one in (estimate_noise(frame.noisy), frame.model)]
        for _, _, frame in list(frames(PLAIN, _PLAIN_SHAPES, trials))[::every]
    ]
    blind, true = (_count(list(some)) for some in zip(*alarms, strict=True))
    bands = (HARMFUL, np.inf), (_HARMLESS, HARMFUL), (-np.inf, _HARMLESS)
    sizes = ", ".join(f"{height}×{width}" for height, width in _PLAIN_SHAPES)
    report = Report("selfcheck", f"{trials} of each scene under each noise", page=None)
    report.add(
        f"{_SIDE}×{_SIDE} pixels of {', '.join(SCENES)}. Noise: {', '.join(NOISES)}. "
        "Warnings, by how far the result is under that of the true model:",
        table(
            ["model", f"{HARMFUL:g} dB or more", "between", f"under {_HARMLESS:g} dB"],
            [
                [name, *(_count([s for loss, s in some if a <= loss < b]) for a, b in bands)]
                for name, some in outcomes.items()
            ],
        ),
        f"On plain frames of {sizes} pixels ({', '.join(PLAIN)}), it warned of the blind estimate "
        f"in {blind} cases, and of the true model in {true}.",
    )
    return report


def _count(spoke: list[bool]) -> str:
    return f"{sum(spoke)} of {len(spoke)}"
