"""Local weighted means of stacks of planes."""

import numpy as np

from .vectors import Floats, kernel

# The mean at the next wider scale enters with this weight: enough to bridge a gap, too little
# to matter beside one real neighbour.
_FALLBACK = np.float32(2e-3)


def gaussian_taps(sigma: float) -> Floats:
    """Return a Gaussian that sums to 1, cut where it falls to about a percent."""
    radius = max(1, round(2.7 * sigma))
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return np.asarray(taps / taps.sum(), np.float32)


def blur(planes: Floats, taps: Floats) -> Floats:
    """Correlate each plane with `taps` along both axes, taking zeros beyond the edges."""
    out = np.empty(planes.shape, np.float32)
    row = np.zeros(planes.shape[2] + len(taps), np.float32)
    _blur(np.ascontiguousarray(planes, np.float32), taps, row, out)
    return out


@kernel
def _blur(planes: Floats, taps: Floats, row: Floats, out: Floats) -> None:
    depth, height, width = planes.shape
    radius = len(taps) // 2
    middle = row[radius : radius + width]
    for plane in range(depth):
        for y in range(height):
            target = out[plane, y]
            for x in range(width):
                middle[x] = 0
                target[x] = 0
            for other in range(max(y - radius, 0), min(y - radius + len(taps), height)):
                tap, source = taps[other - y + radius], planes[plane, other]
                for x in range(width):
                    middle[x] += tap * source[x]
            for shift in range(len(taps)):
                tap, source = taps[shift], row[shift : shift + width]
                for x in range(width):
                    target[x] += tap * source[x]


def smooth(planes: Floats, sigma: float) -> Floats:
    """Return the Gaussian mean around each pixel, over the pixels within the plane."""
    taps = gaussian_taps(sigma)
    radius = len(taps) // 2
    down, across = (
        np.convolve(np.ones(n, np.float32), taps)[radius : radius + n] for n in planes.shape[1:]
    )
    blurred = blur(planes, taps)
    blurred *= (1 / down)[:, None]
    blurred *= 1 / across
    return blurred


def halve(planes: Floats) -> Floats:
    """Return the means of 2×2 blocks; an odd last row or column counts twice."""
    _, height, width = planes.shape
    if height % 2 or width % 2:
        planes = np.pad(planes, ((0, 0), (0, height % 2), (0, width % 2)), mode="edge")
    rows = planes[:, ::2] + planes[:, 1::2]
    return (rows[:, :, ::2] + rows[:, :, 1::2]) * np.float32(0.25)


def double(planes: Floats, shape: tuple[int, ...]) -> Floats:
    """Undo `halve` by linear interpolation, to planes of this `shape`."""
    for axis in (2, 1):
        near = np.moveaxis(planes, axis, 0)
        sizes = list(planes.shape)
        sizes[axis] *= 2
        planes = np.empty(sizes, np.float32)
        out = np.moveaxis(planes, axis, 0)
        step = (near[1:] - near[:-1]) * np.float32(0.25)
        out[0], out[-1] = near[0], near[-1]
        out[1:-1:2], out[2::2] = near[:-1] + step, near[1:] - step
    return planes[:, : shape[-2], : shape[-1]]


def local_mean(values: Floats, weights: Floats, sigma: float, leave_out: bool = False) -> Floats:
    """Return the weighted Gaussian mean around each pixel, without the pixel if `leave_out`.

    Where the weights vanish, the mean comes from ever wider surroundings.
    """
    taps = gaussian_taps(sigma)
    weighted = weights * values
    sums, counts = blur(weighted, taps), blur(weights, taps)
    if leave_out:
        own = taps[len(taps) // 2] ** 2
        sums -= own * weighted
        counts -= own * weights
    if counts.min() > 10 * _FALLBACK:
        return sums / counts
    if max(values.shape[1:]) == 1:
        return values * (weights > 0)
    wide_weights = halve(weights)
    wide = halve(weighted) / np.maximum(wide_weights, np.float32(1e-20))
    fallback = double(local_mean(wide, wide_weights, max(sigma, 1.0)), values.shape)
    need = np.maximum(_FALLBACK - counts / 10, 0)
    return (sums + need * fallback) / (counts + need)
