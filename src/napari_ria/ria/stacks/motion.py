"""Following drift and slow deformation, so that a moving specimen is of low rank too."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ...kernels.blurs import double, halve, smooth
from ...kernels.functions import Floats
from ...kernels.interpolation import interpolate
from ...kernels.matrices import times
from ...kernels.parts import by_planes
from ...kernels.threads import in_parallel

# Motion is measured at half size, on planes smoothed this much and freed of their shading.
_BLUR = 0.9
_SHADING = 6.0
# The deformation is smooth over this many of those pixels, and has one term for this many planes.
_STIFFNESS = 5.0
_PLANES_PER_TERM = 24
_STEPS = 6
# The running mean that each next plane is matched to remembers about this many planes.
_MEMORY = 4
# No plane is sought further than this share of its side from the one before.
_LONGEST_STEP = 0.2
_SMALLEST = 24
# The error that is left in the flow is about this many pixels, and smooth over this many planes and
# pixels.
_LEFT = 0.5
_SETTLING = (3.0, 4.0)
# That of each plane's own shift is about this many pixels.
_JITTER = 0.15
# Motion is followed if that leaves less than this share of the change between planes, and if that
# change is at least this share of the noise. Cells that light up can mimic half of it.
_HELPS = 0.4
_NOTICEABLE = 0.08
# The search ends at once if its first or second step leaves more than this share.
_PROMISING = {1: 0.7, 2: 0.5}
# Light that changes unevenly looks like a shift of less than this many pixels at half size. A
# specimen that really moves so little is of low rank anyway, if it has this many planes.
_LEAST_SHIFT, _MANY_PLANES = 0.3, 40
# What is left must also be under this share of the scene's own variance, and the planes must share
# this much of their area.
_ALIKE = 0.25
_SHARED = 0.5
# Linear interpolation leaves this share of the variance of the smoothed noise.
_INTERPOLATED = 0.85


class Motion:
    """Where each point of a still canvas lies in every plane: `shifts`, by (axis, plane, y, x)."""

    def __init__(self, shifts: Floats, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._shifts = np.stack([2 * double(along, shape) for along in shifts])
        # The canvas is wide enough to hold every plane.
        self._borders = [
            (int(np.ceil(max(along.max(), 0))), int(np.ceil(max(-along.min(), 0))))
            for along in self._shifts
        ]
        self._corner = np.array(self._borders, np.float32)[:, :1, None]
        size = np.add(shape, np.sum(self._borders, axis=1))
        self._canvas = np.indices(size, np.float32) - self._corner

    def align(self, planes: Floats, order: int) -> Floats:
        """Return `planes` on the canvas, by splines of this `order`, mirrored at their edges."""

        def aligned(index: int) -> Floats:
            places = self._places(index)
            return np.asarray(
                ndimage.map_coordinates(planes[index], places, None, order, "reflect")
            )

        return np.stack(in_parallel(aligned, range(len(planes))))

    def inside(self) -> NDArray[np.bool_]:
        """Mark the part of the canvas that each plane covers."""
        ends = np.reshape(self._shape, (2, 1, 1)) - 0.5
        places = map(self._places, range(self._shifts.shape[1]))
        return np.stack([((at >= -0.5) & (at <= ends)).all(axis=0) for at in places])

    def _places(self, index: int) -> Floats:
        return self._canvas + np.pad(self._shifts[:, index], [(0, 0), *self._borders], "edge")

    def place(self, canvas: Floats, order: int) -> Floats:
        """Undo `align`: return the canvas as each plane sees it."""
        grid = np.indices(self._shape, np.float32)
        out = np.empty((len(canvas), *self._shape), np.float32)

        def put(index: int) -> None:
            shifts = self._shifts[:, index]
            places = grid - shifts
            # The shifts are known on the canvas, so their inverse is found by iteration.
            for _ in range(2):
                places = grid - interpolate(shifts, places[:, None])
            places += self._corner
            ndimage.map_coordinates(canvas[index], places, out[index], order, "reflect")

        in_parallel(put, range(len(canvas)))
        return out


def find_motion(planes: Floats, slices: int = 1) -> Motion | None:
    """Return the motion of planes with noise of variance 1, if following it helps.

    The movies of several `slices`, of which every other one runs backwards, move as one.
    """
    moments = np.pad(np.arange(len(planes) // slices), (0, len(planes)), "symmetric")[: len(planes)]
    if slices > 1:
        planes = np.stack([planes[moments == at].sum(axis=0) for at in np.unique(moments)])
        planes /= np.float32(slices**0.5)
    count, height, width = planes.shape
    if count < 3 or min(height, width) < _SMALLEST:
        return None
    small = by_planes(lambda some: some - smooth(some, _SHADING), smooth(halve(planes), _BLUR))
    # The variance that halving and smoothing leave of the noise.
    noise = 1 / (16 * np.pi * _BLUR**2)
    still = _change(small, np.ones_like(small), noise)
    if still < _NOTICEABLE * noise:
        return None
    shifts = np.zeros((2, *small.shape), np.float32) + _drift(small)[:, :, None, None]
    grid = np.indices(small.shape[1:], np.float32)
    terms = np.linalg.qr(
        np.polynomial.legendre.legvander(np.linspace(-1, 1, count), 1 + count // _PLANES_PER_TERM)
    )[0]
    in_time = (terms @ terms.T).astype(np.float32)
    for step in range(_STEPS + 1):
        places = grid[:, None] + shifts
        aligned = interpolate(small, places)
        ends = np.reshape(small.shape[1:], (2, 1, 1, 1)) - 1
        inside = ((places >= 0) & (places <= ends)).all(axis=0).astype(np.float32)
        if step in _PROMISING and _change(aligned, inside, noise) > _PROMISING[step] * still:
            return None
        if step > 1 and _typical_shift(shifts, aligned) < _LEAST_SHIFT * min(
            count / _MANY_PLANES, 1
        ):
            return None
        if step < _STEPS:
            shifts -= _step(aligned, inside, in_time, noise)
    left = _change(aligned, inside, _INTERPOLATED * noise)
    signal = float(np.average(np.square(aligned), weights=inside + 1e-9)) - _INTERPOLATED * noise
    # Any two scenes can be shifted to look more alike; one that has moved becomes nearly the same.
    is_one_scene = left < _ALIKE * signal and inside.mean() > _SHARED
    return (
        Motion(shifts[:, moments], (height, width))
        if is_one_scene and left < _HELPS * still
        else None
    )


def _typical_shift(shifts: Floats, aligned: Floats) -> float:
    """Return the median distance from their mean place of the points where there is detail."""
    detail = np.square(np.gradient(aligned.mean(axis=0))).sum(axis=0)
    distances = np.sqrt(shifts.var(axis=1).sum(axis=0))
    return float(np.median(distances[detail >= np.quantile(detail, 0.75)]))


def _errors(planes: Floats, inside: Floats) -> tuple[Floats, Floats]:
    """Return the mean plane, and what each has beyond a multiple of it: fading is no motion."""
    mean = (planes * inside).sum(axis=0) / np.maximum(inside.sum(axis=0), 1)
    observed = mean * inside
    factors = (planes * observed).sum(axis=(1, 2)) / (np.square(observed).sum(axis=(1, 2)) + 1e-12)
    return mean, (planes - factors[:, None, None] * mean) * inside


def _change(planes: Floats, inside: Floats, noise: float) -> float:
    """Return how far the planes vary about their mean, beyond their noise."""
    freedom = float(np.maximum(inside.sum(axis=0) - 1, 0).sum())
    return float(np.square(_errors(planes, inside)[1]).sum()) / max(freedom, 1) - noise


def _drift(planes: Floats) -> Floats:
    """Return each plane's shift against the middle one, by correlation with its neighbours."""
    count, height, width = planes.shape
    shape = fft.next_fast_len(height * 3 // 2), fft.next_fast_len(width * 3 // 2, real=True)
    # Their products must fit float32.
    unit = abs(planes).max() + np.float32(1e-12)
    spectra = in_parallel(lambda plane: fft.rfft2(plane / unit, shape), planes)
    lags = [np.fft.fftfreq(n, 1 / n) for n in shape]
    frequencies = np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])
    shifts = np.zeros((2, count), np.float32)

    def follow(order: range) -> None:
        template, last = spectra[count // 2], shifts[:, count // 2]
        for observed, index in enumerate(order, 2):
            match = fft.irfft2(spectra[index] * template.conj(), shape)
            near = [abs(lags[a] - last[a]) <= _LONGEST_STEP * planes.shape[a + 1] for a in (0, 1)]
            y, x = np.unravel_index(np.where(np.outer(*near), match, -np.inf).argmax(), shape)
            last = shifts[:, index] = np.array([lags[0][y], lags[1][x]], np.float32)
            down, across = (np.exp(2j * np.pi * frequencies[a] * last[a]) for a in (0, 1))
            turn = down.astype(np.complex64) * across.astype(np.complex64)
            template = template + (spectra[index] * turn - template) / min(observed, _MEMORY)

    in_parallel(follow, (range(count // 2 + 1, count), range(count // 2 - 1, -1, -1)))
    return shifts


def _step(aligned: Floats, inside: Floats, in_time: Floats, noise: float) -> Floats:
    """Return one step of Lucas and Kanade's method: a shift of each plane, and a smooth field."""
    mean, errors = _errors(aligned, inside)
    slopes = np.array(np.gradient(mean))
    pairs = np.stack([slopes[0] ** 2, slopes[0] * slopes[1], slopes[1] ** 2])
    gram = times(pairs.reshape(3, -1), inside.reshape(len(inside), -1).T)
    sides = times(slopes.reshape(2, -1), errors.reshape(len(errors), -1).T)
    rigid = _solve(gram, sides, 10 * noise)[:, :, None, None]
    errors = errors - (rigid * slopes[:, None]).sum(axis=0) * inside
    errors = times(in_time, errors.reshape(len(errors), -1)).reshape(errors.shape)
    sides = np.stack([smooth(errors * slope, _STIFFNESS) for slope in slopes])
    field = _solve(
        smooth(pairs, _STIFFNESS)[:, None], sides, 0.03 * noise + 0.1 * float(pairs[0].mean())
    )
    return np.asarray(rigid + field).clip(-1.5, 1.5)


def settled(estimate: Floats, values: Floats, weights: Floats) -> Floats:
    """Return `estimate` moved, by fractions of a pixel, to where each plane's own `values` have it.

    `weights` are inverse variances. The flow is least certain at the edges of the field and at the
    ends of a movie; a denoised plane shows what is left of its error.
    """

    def around(products: Floats) -> Floats:
        small = smooth(halve(products), _SETTLING[1] / 2)
        return np.asarray(ndimage.gaussian_filter1d(small, _SETTLING[0], axis=0, mode="constant"))

    down, across = np.gradient(estimate, axis=(1, 2))
    pairs = [weights * a * b for a, b in ((down, down), (down, across), (across, across))]
    rest = weights * (values - estimate)
    # First each plane as a whole, since a stage's jitter is not smooth in time.
    whole = [
        np.sum(one, axis=(1, 2), keepdims=True) for one in (*pairs, rest * down, rest * across)
    ]
    jitter = _solve(np.stack(whole[:3]), np.stack(whole[3:]), 1 / _JITTER**2)
    estimate = estimate + down * jitter[0] + across * jitter[1]
    rest = weights * (values - estimate)
    gram = list(map(around, pairs))
    # A shift is expected to be about `_LEFT` pixels, and is seen over this many values.
    ridge = 1 / (_LEFT**2 * 4 * np.pi * _SETTLING[1] ** 2 * 2 * np.sqrt(np.pi) * _SETTLING[0])
    shifts = _solve(np.stack(gram), np.stack([around(rest * down), around(rest * across)]), ridge)
    down_by, across_by = (double(along.clip(-1.5, 1.5), estimate.shape) for along in shifts)
    return np.asarray(estimate + down * down_by + across * across_by, np.float32)


def _solve(gram: Floats, sides: Floats, ridge: float) -> Floats:
    # Scaled by the trace, so that no product passes the range of float32.
    trace = gram[0] + gram[2] + 2 * ridge
    a, b, c = (gram[0] + ridge) / trace, gram[1] / trace, (gram[2] + ridge) / trace
    both = np.stack([c * sides[0] - b * sides[1], a * sides[1] - b * sides[0]])
    return np.asarray(both / (trace * np.maximum(a * c - b * b, 1e-9)))
