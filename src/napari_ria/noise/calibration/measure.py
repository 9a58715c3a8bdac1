"""Measuring a `Sensor` in dark and flat frames, and refusing those that cannot be an image's."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...kernels.blurs import local_mean, smooth
from ...kernels.functions import Floats
from ..impulses.random_values import median_3x3
from ..sample import Sample
from .black_level import guess_black
from .frames import Frames
from .sensor import Sensor
from .shrinkage import fine_detail, robust_deviation, shown_share, shrunk, shrunk_variances

Mask = NDArray[np.bool_]

# A hot pixel lies this many deviations off its neighbours. One that is less hot is subtracted.
_HOT = 8.0
# A noisy one has this many times the median variance.
_NOISY = 8.0
# A pixel with under this share of the typical response is dead; or unlit, if so are this many of
# the pixels around. One with over the third multiple of its neighbours' is hot.
_DEAD, _UNLIT, _TOO_BRIGHT = 0.1, 0.4, 2.0
_SHADING_BLUR = 4.0
# A flat has light if that is this many times its scatter from pixel to pixel.
_LIT = 3.0
# More pixels than this at the top of a flat are saturated.
_SATURATED = 0.05
# The black level drifts, so an image may lie this many deviations of its noise under its dark.
_DRIFT = 2.0
# A camera's own pattern is finer than this width, or runs along rows and columns, or is a glow.
# Detail of that width is a specimen if it has the first multiple of the deviation that the finest
# pattern explains, the second share of all that is smooth, and this correlation with the image's.
_OBJECTS = 2.5
_CLEAR, _SHARP, _SHARED = 3.0, 0.005, 0.6
# The mixed derivative at that width has this share of the deviation of white noise; and of the
# Laplacian's, it has 0.35 in round objects and far under the second share at a sensor's seams.
_WHITE_SHARE, _SLANTED = 0.009, 0.2


def measure_sensor(dark: Frames | None, flat: Frames | None, image: Sample) -> Sensor:
    """Return the sensor that took both, and the `image` of which this is a sample."""
    nothing = np.broadcast_to(np.float32(0), image.plane)
    none, ones = np.broadcast_to(False, image.plane), np.broadcast_to(np.float32(1), image.plane)
    even = Sensor(0.0, nothing, ones, ones, nothing, none, none, none)
    sensor = even if dark is None else _with_offsets(even, dark, image)
    if flat is not None:
        sensor = _with_responses(sensor, flat, dark, image)
    if dark is not None:
        _check_unlit(sensor, image)
        _check_darker(sensor, image)
    return sensor


def _under(plane: NDArray[Any], image: Sample) -> NDArray[Any]:
    """Return the parts of a map that lie under the pieces of `image`."""
    return np.asarray(sliding_window_view(plane, image.values.shape[1:])[*image.places[:, 1:].T])


def _light(image: Sample, black: float) -> Floats:
    shifted = np.subtract(image.values, black, dtype=float)
    return np.where(image.present, shifted, 0).clip(-1e15, 1e15).astype(np.float32)


def _known(frames: Frames, name: str) -> Mask:
    if not (known := np.isfinite(frames.mean)).any():
        raise ValueError(f"{name} holds no finite value")
    return np.asarray(known)


def _with_offsets(even: Sensor, dark: Frames, image: Sample) -> Sensor:
    known = _known(dark, "dark")
    middle = float(np.median(dark.mean[known]))
    plane = np.where(known, dark.mean - middle, 0).astype(np.float32)
    around = median_3x3(plane[None])[0]
    detail = fine_detail(_light(image, middle), image.present)
    deviation = max(robust_deviation(plane - around), robust_deviation(detail[image.present]) / 2)
    hot = ~known | (abs(plane - around) > _HOT * deviation)
    plane = np.where(hot, around, plane)
    if dark.count > 1:
        variance = shrunk_variances(dark.variance, dark.count, ~hot)
        noisy = variance > _NOISY * np.median(variance)
        noise, excess = variance / np.float32(dark.count), variance - variance[~noisy].mean()
    else:
        # One frame may be a mean of many. What the image shows of it is pattern.
        pattern = fine_detail(plane[None], ~hot[None])[0]
        share = shown_share(detail * ~_under(hot, image), _under(pattern, image))
        noise, excess, noisy = _own_noise(pattern, share), even.excess, even.noisy
    level = plane.mean()
    offset = shrunk(plane - level, noise)
    return replace(
        even, black=middle + float(level), offset=offset, excess=excess, noisy=noisy, broken=hot
    )


def _own_noise(pattern: Floats, share: float) -> Floats:
    """Return the variance of one frame's noise, if this `share` of its fine detail is pattern."""
    # A pixel minus the mean of its neighbours has the noise of both.
    return np.full(pattern.shape, (1 - share) * robust_deviation(pattern) ** 2 / 1.15, np.float32)


def _with_responses(sensor: Sensor, flat: Frames, dark: Frames | None, image: Sample) -> Sensor:
    known = _known(flat, "flat")
    values = flat.mean[known]
    # A flat of ones, or one with a few levels, was not recorded but made.
    is_recorded = flat.variance.any() or len(np.unique(values[::7])) > 100
    if is_recorded and np.mean(values == values.max()) > _SATURATED:
        raise ValueError(
            "flat is saturated, and so hides the pixels' responses; record it with less light"
        )
    highest_black = sensor.black
    if dark is None:
        black, highest_black = guess_black(image, _under(flat.mean, image))
        sensor = replace(sensor, black=black)
    # A flat that was scaled to about 1 has had its dark taken off.
    is_scaled = 0.5 < values.mean() < min(2, image.data.max(initial=0) / 4) and (
        (values % 1).any() or values.min() == values.max()
    )
    light = np.where(known, flat.mean - (0 if is_scaled else sensor.black + sensor.offset), 0)
    level = float(np.quantile(light[known], 0.75))
    plane = (light / (abs(level) or 1)).clip(-1e6, 1e6).astype(np.float32)
    around = median_3x3(plane[None])[0]
    doubt = 0 if is_scaled else highest_black - sensor.black
    if level - doubt <= _LIT * robust_deviation(plane - around) * abs(level):
        above = "above the dark" if dark is not None else "above the black level"
        raise ValueError(
            f"flat has no light in it: it lies {level - doubt:.3g} {above}. Was the lamp off or "
            "the shutter closed, or are dark and flat swapped?"
        )
    dead = plane < _DEAD
    unlit = dead & (smooth(dead[None].astype(np.float32), _SHADING_BLUR)[0] > _UNLIT)
    broken = (sensor.broken | dead | (plane > _TOO_BRIGHT * np.maximum(around, _DEAD))) & ~unlit
    good = ~broken & ~unlit
    weights = good[None].astype(np.float32)
    plane = np.where(good, plane, local_mean(plane[None], weights, 1.0)[0])
    if flat.count > 1:
        variance = np.where(good, flat.variance / np.float32(flat.count * level**2), 0)
        noise = local_mean(variance[None], weights, _SHADING_BLUR)[0]
    else:
        pattern = fine_detail(plane[None], good[None])[0]
        shown = image.present & _under(good, image)
        seen = _light(image, sensor.black) - _under(sensor.offset, image)
        brightness = local_mean(seen, shown.astype(np.float32), 1.5, True) / np.maximum(
            _under(plane, image), _DEAD
        )
        noise = _own_noise(
            pattern, shown_share(fine_detail(seen, shown), brightness * _under(pattern, image))
        )
    response = np.maximum(shrunk(plane, noise), _DEAD)
    response /= response[good].mean(dtype=float)
    shading = smooth(response[None], _SHADING_BLUR)[0]
    return replace(sensor, response=response, shading=shading, broken=broken, unlit=unlit)


def _check_unlit(sensor: Sensor, image: Sample) -> None:
    """Refuse a dark that shows the same objects as the image."""
    margin = round(3 * _OBJECTS)
    if min(image.values.shape[1:]) < 4 * margin:
        return
    shown = image.present & ~_under(sensor.broken, image)
    offsets = _under(sensor.offset, image)
    dark, seen = (
        local_mean(one, shown.astype(np.float32), _OBJECTS)[:, margin:-margin, margin:-margin]
        for one in (offsets, _light(image, sensor.black))
    )
    in_dark, in_image = (
        np.diff(np.diff(one, axis=1), axis=2).astype(float) for one in (dark, seen)
    )
    least = max(
        _CLEAR * _WHITE_SHARE * robust_deviation(fine_detail(offsets, shown)),
        _SHARP * dark.std(dtype=float),
        _SLANTED
        * (np.diff(dark, 2, 1)[:, :, 1:-1] + np.diff(dark, 2, 2)[:, 1:-1]).std(dtype=float),
    )
    shared = np.mean(in_dark * in_image) > _SHARED * in_dark.std() * in_image.std()
    if shared and in_dark.std() > least:
        raise ValueError(
            "dark shows the specimen, so subtracting it would remove the specimen's light. Record "
            "it with the shutter closed and the lamp off"
        )


def _check_darker(sensor: Sensor, image: Sample) -> None:
    # Pepper and clipped pixels say nothing of the level.
    data = image.data
    shown = image.present & ~_under(sensor.broken, image)
    inside = shown & (image.values > data.min()) if data.size else shown
    shown = inside if inside.any() else shown
    if not shown.any():
        return
    light = _light(image, sensor.black) - _under(sensor.offset, image)
    level = float(np.quantile(local_mean(light, shown.astype(np.float32), 3.0)[shown], 0.25))
    if level < -_DRIFT * robust_deviation(fine_detail(light, shown)[shown]) - 1e-6 * abs(
        sensor.black
    ):
        raise ValueError(
            f"dark is brighter than the image: it lies at {sensor.black:.6g}, and the image's "
            f"darker parts at {sensor.black + level:.6g}. Was it recorded with another exposure, "
            "gain or binning, or with light; or has the image been corrected already?"
        )
