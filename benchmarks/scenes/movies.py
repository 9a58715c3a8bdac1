"""Generated movies and volumes, from 0 to 1, with the axes (plane, y, x)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

Generator = np.random.Generator


def _field(rng: Generator, shape: tuple[int, ...], width: float | tuple[float, ...]) -> NDArray:
    field = ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return field / field.std()


def _network(rng: Generator, side: int) -> NDArray:
    """Return thin, winding strands of uneven brightness."""
    strands = np.exp(-((_field(rng, (side, side), 5) / 0.22) ** 2))
    return strands * (1 + np.tanh(_field(rng, (side, side), 9))) / 2


def _firing(rng: Generator, planes: int, side: int) -> NDArray:
    """Return round cells that each light up at once and fade, at times of their own."""
    count = max(side**2 // 450, 2)
    y, x, radius = rng.uniform((0, 0, 3), (side, side, 6), (count, 3)).T[..., None, None]
    rows, columns = np.ogrid[:side, :side]
    cells = 1 / (1 + np.exp(2 * (np.hypot(rows - y, columns - x) - radius)))
    activity = signal.lfilter([1], [1, -0.8], rng.random((planes, count)) < 0.06, axis=0)
    return np.tensordot(0.3 + activity, cells, 1) + 0.3 * _network(rng, side)


def _fading(rng: Generator, planes: int, side: int) -> NDArray:
    """Return a still specimen whose parts bleach at different rates."""
    rate = 1.2 + 0.5 * np.tanh(_field(rng, (side, side), 12))
    return _network(rng, side) * np.exp(-np.linspace(0, 1, planes)[:, None, None] * rate)


def _moved(image: NDArray, shifts: NDArray, side: int) -> NDArray:
    grid = np.indices((side, side))
    return np.stack([ndimage.map_coordinates(image, grid + s, mode="grid-wrap") for s in shifts])


def _drifting(rng: Generator, planes: int, side: int) -> NDArray:
    """Return a specimen on a stage that creeps and shakes."""
    steps = rng.normal((0.15, 0.25), 0.2, (planes, 2))
    return _moved(_network(rng, 2 * side), steps.cumsum(axis=0)[..., None, None], side)


def _deforming(rng: Generator, planes: int, side: int) -> NDArray:
    """Return a specimen whose parts move a few pixels, each its own way."""
    return _moved(
        _network(rng, side), 2 * _field(rng, (planes, 2, side, side), (9, 0, 18, 18)), side
    )


def _volume(rng: Generator, planes: int, side: int) -> NDArray:
    """Return curved membranes, seen through a lens that blurs most along z."""
    membranes = np.exp(-((_field(rng, (planes, side, side), (5, 7, 7)) / 0.15) ** 2))
    return ndimage.gaussian_filter(membranes, (1.2, 0.7, 0.7))


def _unrelated(rng: Generator, planes: int, side: int) -> NDArray:
    return np.stack([_network(rng, side) for _ in range(planes)])


MOVIES: dict[str, Callable[[Generator, int, int], NDArray]] = {
    "firing cells": _firing,
    "bleaching": _fading,
    "drift": _drifting,
    "deformation": _deforming,
    "z-stack": _volume,
    "unrelated planes": _unrelated,
}


def movie(name: str, planes: int, side: int, trial: int = 0) -> NDArray:
    """Return one of `MOVIES`. Each name and trial has a draw of its own."""
    values = MOVIES[name](np.random.default_rng([trial, *name.encode()]), planes, side)
    return ((values - values.min()) / np.ptp(values)).astype(np.float32)
