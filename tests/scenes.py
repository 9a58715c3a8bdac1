"""Clean test images, and the error measure that the core's tests share."""

import numpy as np
from scipy import ndimage
from skimage import data


def tissue(size=128):
    """A piece of stained tissue, from 0 to 255 and clear of both ends."""
    return data.immunohistochemistry()[:size, :size, 1] * 0.7 + 40


def blobs(shape=(128, 128), seed=0):
    """Smooth bright blobs on a black ground, from 0 to 1."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 5)
    field = ndimage.gaussian_filter(np.maximum(field, 0), 1.5)
    return field / field.max()


def spots(size=128, sigma=1.2, step=16):
    """Gaussian spots of height 1 on a grid, and the index of their centres."""
    centres = np.s_[step // 2 :: step, step // 2 :: step]
    points = np.zeros((size, size))
    points[centres] = 1
    image = ndimage.gaussian_filter(points, sigma)
    return image / image.max(), centres


def as_bytes(image):
    return np.round(image * 1.0).astype(np.uint8)


def rms(first, second):
    return float(np.sqrt(np.mean((np.asarray(first, float) - second) ** 2)))


def gain_in_db(truth, before, after):
    return 20 * np.log10(rms(before, truth) / rms(after, truth))


def film(photons, seed=0):
    """Photon counts with a read noise of one photon."""
    rng = np.random.default_rng(seed)
    return rng.normal(rng.poisson(photons), 1).astype(np.float32)


def share_of(pattern, image):
    """The multiple of `pattern` that `image` holds, beside a constant."""
    pattern = pattern - pattern.mean()
    return np.sum(image * pattern) / np.sum(pattern**2)
