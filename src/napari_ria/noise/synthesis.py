"""Adding known noise to an image."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks import (
    Pixels,
    check_flag,
    check_image,
    check_integer,
    check_number,
    check_range,
    is_lazy,
)
from ..image import labelled_like
from .ranges import cast_like, finite_extremes, nominal_range

#: The paper's experiments as (impulse density, Gaussian sigma on a scale of 255).
PUBLISHED_NOISE = ((0.3, 20.0), (0.5, 20.0), (0.3, 10.0))

# numpy's Poisson sampler refuses rates near 2**63; far below that, photon noise is under rounding.
_MOST_PHOTONS = 1e18


def add_noise(
    image: Any,
    *,
    sigma: float = 0,
    impulse_density: float = 0,
    salt_fraction: float = 0.5,
    random_valued: bool = False,
    gain: float = 0,
    value_range: tuple[float, float] | None = None,
    seed: int | None = None,
) -> Any:
    """Return a copy of `image` with photon noise, Gaussian noise and impulses, in that order.

    Parameters
    ----------
    image
        Integers or floats with at least two axes. NaN and infinite pixels stay as they are. A dask
        or zarr array gives a lazy dask array, with the impulses counted chunk by chunk.
    sigma
        Standard deviation of the Gaussian noise, in the image's unit.
    impulse_density
        The share of the values (ρ) that become impulses, exact to the nearest one.
    salt_fraction
        The share of the impulses that go to the top of the range; the rest go to the bottom.
    random_valued
        Draw each impulse from the whole range instead.
    gain
        Intensity per photon, counted from 0 (from the bottom of the range, if that is an integer
        offset or negative). 0 adds no photon noise.
    value_range
        The (low, high) to which the result is clipped. By default, unsigned data span their bit
        depth (0 to 4095 for 12 bits in uint16) and other data their own extremes.
    seed
        The same seed gives the same noise; None gives new noise on each call.

    Returns
    -------
    array
        Of the same shape and dtype as `image`.

    Examples
    --------
    >>> noisy = add_noise(np.full((10, 10), 90, np.uint8), impulse_density=0.3, seed=0)
    >>> int((noisy == 255).sum()), int((noisy == 0).sum())
    (15, 15)
    """
    given, image = image, check_image(image)
    options: dict[str, Any] = {
        "sigma": check_number("sigma", sigma, 0),
        "impulse_density": check_number("impulse_density", impulse_density, 0, 1),
        "salt_fraction": check_number("salt_fraction", salt_fraction, 0, 1),
        "random_valued": check_flag("random_valued", random_valued),
        "gain": check_number("gain", gain, 0),
    }
    entropy = np.random.SeedSequence(None if seed is None else check_integer("seed", seed, 0))
    if is_lazy(image):
        import dask.array as da

        image = da.asarray(image)
    if value_range is None:
        low, high = data_range_of(image)
        if low == high and (sigma or impulse_density or gain):
            raise ValueError(
                f"every pixel is {low:g}, so the image has no range to hold noise; "
                "give value_range=(low, high)"
            )
    else:
        low, high = check_range("value_range", value_range)
    options |= {"low": low, "high": high}
    if not is_lazy(image):
        return labelled_like(given, _corrupt(image, np.random.default_rng(entropy), **options))

    def corrupt_chunk(chunk: NDArray[Any], block_id: tuple[int, ...] = ()) -> NDArray[Any]:
        key = np.random.SeedSequence(entropy.entropy, spawn_key=block_id)
        return _corrupt(chunk, np.random.default_rng(key), **options)

    noisy = image.map_blocks(corrupt_chunk, meta=np.empty((0,) * image.ndim, image.dtype))
    return labelled_like(given, noisy)


def add_noise_to_colours(image: Any, alpha_axis: int | None, **options: Any) -> Any:
    """Return what `add_noise` does, but keep the opacity: the last channel along `alpha_axis`."""
    if alpha_axis is None:
        return add_noise(image, **options)
    before = (slice(None),) * (alpha_axis % image.ndim)
    noisy = add_noise(image[*before, :-1], **options)
    return np.concatenate([noisy, image[*before, -1:]], alpha_axis)


def data_range_of(image: Pixels) -> tuple[float, float]:
    """Return the nominal (low, high) of `image`; a lazy one is read once, chunk by chunk."""
    if image.dtype == np.uint8:
        return 0.0, 255.0
    if not is_lazy(image):
        return nominal_range(image.dtype, *finite_extremes(np.asarray(image)))
    import dask.array as da

    image = da.asarray(image)
    finite = da.isfinite(image)
    low, high = da.compute(
        da.where(finite, image, np.inf).min(), da.where(finite, image, -np.inf).max()
    )
    return nominal_range(image.dtype, *finite_extremes(np.array([low, high])))


def _corrupt(
    image: NDArray[Any],
    rng: np.random.Generator,
    *,
    sigma: float,
    impulse_density: float,
    salt_fraction: float,
    random_valued: bool,
    gain: float,
    low: float,
    high: float,
) -> NDArray[Any]:
    finite = np.isfinite(image)
    values = image[finite].astype(np.float64)
    if gain:
        black = low if image.dtype.kind == "u" else min(low, 0.0)
        photons = np.maximum(values - black, 0) / gain
        if photons.max(initial=0) < _MOST_PHOTONS:
            values = black + gain * rng.poisson(photons)
    if sigma:
        values += rng.normal(0, sigma, values.size)
    hit = rng.choice(values.size, round(impulse_density * values.size), replace=False)
    if random_valued:
        # Half a step beyond each end gives every integer the same chance after rounding.
        margin = 0.0 if image.dtype.kind == "f" else 0.5
        values[hit] = rng.uniform(low - margin, high + margin, hit.size)
    else:
        values[hit] = np.where(np.arange(hit.size) < round(salt_fraction * hit.size), high, low)
    noisy = np.array(image)
    noisy[finite] = cast_like(np.clip(values, low, high), image.dtype)
    return noisy
