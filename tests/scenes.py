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


class Camera:
    """An sCMOS sensor behind vignetting optics, or one that is perfectly `even`."""

    def __init__(self, shape, even=False, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")
        response = (1 - 0.17 * (y**2 + x**2)) * rng.normal(1, 0.03, shape)
        read = 2.2 * rng.lognormal(0, 0.4, shape)
        self.offset = (
            np.zeros(shape) if even else rng.normal(0, 3, shape) + rng.normal(0, 1, x[0].shape)
        )
        self.response = np.ones(shape) if even else response / response.mean()
        self.read = np.full(shape, np.sqrt(np.mean(read**2))) if even else read

    def truth(self, photons):
        return 100 + 2.0 * photons

    def expose(self, photons, count=None):
        shape = self.offset.shape if count is None else (count, *self.offset.shape)
        level = self.truth(self.rng.poisson(photons * self.response, shape)) + self.offset
        return self.rng.normal(level, self.read).round().astype(np.uint16)

    def darks(self, count=30):
        return self.expose(0, count)

    def flats(self, count=10, photons=2000):
        return self.expose(photons, count)
