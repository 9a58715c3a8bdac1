"""Structure drawn into empty fields, and the light that dim spots lose."""

from collections.abc import Callable
from functools import partial
from statistics import fmean

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from napari_ria import denoise

from .options import Options
from .report import Report, table

Treatment = Callable[[NDArray], NDArray]

_TREATMENTS: dict[str, Treatment] = {
    "raw": lambda image: image,
    "Gaussian, σ 1": lambda image: gaussian_filter(image.astype(float), 1),
    'fusion="gated"': partial(denoise, fusion="gated", dtype="float32", check=False),
    "default": partial(denoise, dtype="float32", check=False),
}
_EMPTY: dict[str, Callable[[np.random.Generator, tuple[int, int]], NDArray]] = {
    "white": lambda rng, shape: rng.normal(100, 10, shape),
    "2 photons": lambda rng, shape: rng.poisson(2, shape).astype(np.uint16),
    "30 photons": lambda rng, shape: rng.poisson(30, shape).astype(np.uint16),
    "correlated": lambda rng, shape: 100 + gaussian_filter(rng.normal(0, 25, shape), 0.7),
}
_SPOT_PHOTONS = (60, 100, 150, 400)
_BACKGROUND, _READ_NOISE = 10.0, 1.5
_PITCH, _WIDTH, _APERTURE = 24, 1.4, 4


def run(options: Options) -> Report:
    """Denoise noise alone, and spots at the edge of it."""
    trials, side = options.trials_or(6), 72 if options.quick else 288
    generators = [np.random.default_rng(trial) for trial in range(trials)]
    fields = [[draw(rng, (side, side)) for rng in generators] for draw in _EMPTY.values()]
    spots = [[spot_field(rng, side, photons) for rng in generators] for photons in _SPOT_PHOTONS]
    report = Report("faint", f"{trials} of {side}×{side} pixels for each column")
    report.add(
        "What is left in an empty field, as a share of the noise's deviation:",
        table(
            ["image", *_EMPTY],
            [
                [name, *(f"{fmean(treat(f).std() / f.std() for f in some):.1%}" for some in fields)]
                for name, treat in list(_TREATMENTS.items())[1:]
            ],
        ),
        f"The change in the light of {trials * (side // _PITCH) ** 2} spots of each brightness, "
        f"on {_BACKGROUND:g} photons a pixel:",
        table(
            ["image", *(f"{photons} photons" for photons in _SPOT_PHOTONS)],
            [
                [name, *(f"{fmean(light_change(treat, *s) for s in some):+.1%}" for some in spots)]
                for name, treat in _TREATMENTS.items()
            ],
        ),
    )
    return report


def spot_field(
    rng: np.random.Generator, side: int, photons: float
) -> tuple[NDArray, NDArray, NDArray]:
    """Return a frame of spots with this many photons each, its truth, and their apertures."""
    cells = np.argwhere(np.ones((side // _PITCH,) * 2))
    truth, apertures = np.full((side, side), _BACKGROUND), np.zeros((side, side), bool)
    rows, columns = np.ogrid[:side, :side]
    for y, x in (cells + 0.5) * _PITCH + rng.uniform(-5, 5, cells.shape):
        squares = (rows - y) ** 2 + (columns - x) ** 2
        truth += photons / (2 * np.pi * _WIDTH**2) * np.exp(-squares / (2 * _WIDTH**2))
        apertures |= squares <= _APERTURE**2
    return rng.normal(rng.poisson(truth), _READ_NOISE), truth, apertures


def light_change(treat: Treatment, frame: NDArray, truth: NDArray, apertures: NDArray) -> float:
    """Return the relative error of the light within `apertures`, over the image's background."""
    found, true = (
        image[apertures].mean() - image[~apertures].mean() for image in (treat(frame), truth)
    )
    return float(found / true - 1)
