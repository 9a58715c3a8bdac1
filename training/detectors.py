"""Turning a clean scene into a frame with any of the kinds of noise that the product models."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from .scenes import Scene, between


def record(rng: Generator, scene: Scene, correlated: float = 0.2) -> tuple[Scene, Scene]:
    """Return a noisy frame and its truth. Pixels that are no data are NaN in the frame.

    `correlated` is the chance that neighbours plainly share their noise.
    """
    if rng.random() < 0.1:
        scene = scene.max() - scene
    # The scene's contrast in deviations of the noise. Now and then there is next to nothing, or
    # next to no noise: a network that has not seen bright frames sharpens them.
    spans = (0.02, 1), (1, 40), (40, 3000)
    contrast = between(rng, *spans[rng.choice(3, p=[0.06, 0.81, 0.13])])
    frame, truth = _detect(rng, scene, contrast)
    if rng.random() < correlated:
        spread = _spreading(rng)
        # The scene keeps its sharpness in some, as when only the amplifier is slow.
        frame, truth = (
            (spread(frame), spread(truth))
            if rng.random() < 0.45
            else (truth + spread(frame - truth), truth)
        )
    elif rng.random() < 0.4 and frame.min():
        # Real detectors share a little noise between neighbours: too little to be modelled.
        noise = frame - truth
        for axis, part in enumerate(rng.uniform(0, (0.04, 0.07))):
            noise = ndimage.convolve1d(noise, [part, 1, part], axis) / (1 + 2 * part)
        frame = truth + noise
    deviation, side = float(np.std(frame - truth)), len(frame)
    if rng.random() < 0.04:
        ramp = np.linspace(-1, 1, side)
        frame = truth + (frame - truth) * np.exp(
            rng.normal(0, 0.4) * ramp**2 + rng.normal(0, 0.3) * ramp[:, None]
        )
    if rng.random() < 0.04:
        frame = frame + rng.normal(0, deviation * rng.uniform(0.1, 0.7), side)
    frame = _spoil(rng, frame, truth, deviation)
    if rng.random() < 0.08:
        outside = ndimage.gaussian_filter(rng.normal(size=frame.shape), between(rng, 6, 25))
        frame = np.where(outside > np.quantile(outside, rng.uniform(0.55, 0.9)), np.nan, frame)
    return frame, truth


def record_stack(rng: Generator, scene: Scene) -> tuple[Scene, Scene]:
    """Return a noisy stack and its truth, as `record` does for a frame."""
    if rng.random() < 0.1:
        scene = scene.max() - scene
    spans = (0.02, 0.7), (0.7, 25), (25, 1000)
    stack, truth = _detect(rng, scene, between(rng, *spans[rng.choice(3, p=[0.05, 0.87, 0.08])]))
    if rng.random() < 0.15:
        spread = _spreading(rng)
        stack, truth = (np.stack([spread(plane) for plane in planes]) for planes in (stack, truth))
    elif rng.random() < 0.4 and stack.min():
        noise = stack - truth
        for axis, part in enumerate(rng.uniform(0, (0.02, 0.04, 0.07))):
            noise = ndimage.convolve1d(noise, [part, 1, part], axis) / (1 + 2 * part)
        stack = truth + noise
    if rng.random() < 0.3:
        stack, truth = _handled(rng, stack, truth)
    if rng.random() < 0.6:
        stack = _spoil(rng, stack, truth, float(np.std(stack - truth)))
    if rng.random() < 0.08:
        widths = between(rng, 0.3, 30), *[between(rng, 5, 15)] * 2
        outside = ndimage.gaussian_filter(rng.normal(size=stack.shape), widths, truncate=2)
        stack = np.where(outside > np.quantile(outside, rng.uniform(0.6, 0.9)), np.nan, stack)
    return stack, truth


def _handled(rng: Generator, stack: Scene, truth: Scene) -> tuple[Scene, Scene]:
    """Return both as a camera, a scanner or earlier software may leave them."""
    (count, height, width), deviation = stack.shape, float(np.std(stack - truth))
    both, kind = np.array([stack, truth], float), rng.integers(5)
    if kind == 0:
        both[0] += rng.normal(0, deviation * between(rng, 0.15, 0.7), (height, width))
    elif kind == 1:
        both = ndimage.uniform_filter1d(both, rng.integers(2, 6), 1)
    elif kind == 2:
        for at, step in enumerate(rng.uniform(-0.5, 0.5, (count, 2))):
            both[:, at] = ndimage.shift(both[:, at], (0, *step), order=1, mode="nearest")
    elif kind == 3:
        waves = np.tensordot(rng.uniform(-2.5, 2.5, 2), np.indices((height, width)), 1)
        phases = rng.uniform(0, 7, (count, 1, 1))
        both += deviation * between(rng, 0.3, 3) * np.sin(waves + phases)
    else:
        both[:, :, ::2] = np.roll(both[:, :, ::2], rng.integers(1, 5), -1)
    return both[0], both[1]


def _detect(rng: Generator, scene: Scene, contrast: float) -> tuple[Scene, Scene]:
    kind = rng.choice(
        ["gaussian", "camera", "photomultiplier", "counter"], p=[0.36, 0.42, 0.16, 0.06]
    )
    if kind == "gaussian":
        truth = contrast * scene
        return truth + rng.normal(size=scene.shape), truth
    if kind == "camera":
        ground, read = between(rng, 0.5, 60), between(rng, 0.1, 4)
        # The peak that gives this contrast against the noise at a third of it.
        peak = contrast**2 / 6 + np.sqrt(contrast**4 / 36 + contrast**2 * (ground + read**2))
        truth = ground + peak * scene
        return rng.normal(rng.poisson(truth), read), truth
    truth = between(rng, 0.02, 3) + (contrast**2 / 4 + contrast / 3) * scene
    if kind == "counter":
        truth = truth * min(1, 12 / truth.max())
        return rng.poisson(truth).astype(float), truth
    evenness = between(rng, 1.5, 12)
    pulses = rng.gamma(evenness * rng.poisson(truth), 1 / evenness)
    return rng.normal(pulses, between(rng, 0.03, 0.5)), truth


def _spreading(rng: Generator) -> Callable[[Scene], Scene]:
    """Return a filter that makes neighbours share their noise."""
    choice, lag = rng.random(), rng.uniform(0.2, 0.6)
    if choice < 0.4:
        width = rng.uniform(0.45, 0.85)
        return lambda image: ndimage.gaussian_filter(image, width)
    if choice < 0.65:
        return lambda image: (
            signal.lfilter([1 - lag], [1, -lag], image - image[:, :1].mean()) + image[:, :1].mean()
        )
    if choice < 0.75:
        shift = rng.uniform(0, 0.5, 2)
        return lambda image: ndimage.shift(image, shift, order=1, mode="nearest")
    zoom, order = rng.uniform(1.4, 3.2), int(rng.choice([1, 3]))
    return lambda image: ndimage.affine_transform(image, [1 / zoom] * 2, order=order, mode="mirror")


def _spoil(rng: Generator, frame: Scene, truth: Scene, deviation: float) -> Scene:
    """Clip the frame, and strike it with impulses."""
    strike = rng.choice(["none", "ends", "anywhere", "hot"], p=[0.62, 0.26, 0.07, 0.05])
    low, high = frame.min(), frame.max()
    if strike in ("ends", "anywhere") or rng.random() < 0.2:
        low = truth.min() - deviation * rng.uniform(0, 3)
        high = max(truth.max() * rng.uniform(0.9, 1.3), low + deviation * between(rng, 10, 30))
        frame = frame.clip(low, high)
    if strike == "ends":
        density = rng.uniform(0.02, 0.55) if rng.random() < 0.9 else rng.uniform(0.55, 0.9)
        wrong = np.where(rng.random(frame.shape) < rng.choice([0.5, 0.5, 0.5, 1]), high, low)
    elif strike == "anywhere":
        density, wrong = rng.uniform(0.03, 0.25), rng.uniform(low, high, frame.shape)
    else:
        density = between(rng, 0.001, 0.05) * (strike == "hot")
        wrong = frame + deviation * rng.lognormal(3, 1.2, frame.shape)
    return np.where(rng.random(frame.shape) < density, wrong, frame)
