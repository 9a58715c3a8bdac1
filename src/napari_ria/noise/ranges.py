"""The range of values that an image's data were made to hold."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Bit depths of cameras and digitisers; wider integers are containers, not depths.
_BIT_DEPTHS = (8, 10, 12, 14, 16)


def finite_extremes(values: NDArray[Any]) -> tuple[float, float]:
    """Return the smallest and the largest finite value, or zeros if there is none."""
    if values.size and np.isfinite(ends := (float(values.min()), float(values.max()))).all():
        return ends
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)


def varies(values: NDArray[Any]) -> bool:
    """Tell whether the finite values differ at all."""
    low, high = finite_extremes(values)
    return low < high


def nominal_range(dtype: np.dtype[Any], low: float, high: float) -> tuple[float, float]:
    """Return the range of data of this `dtype` whose extremes are `low` and `high`.

    Unsigned data span the smallest common bit depth that holds them, from 0 or from the offset of
    32768 that some cameras add. Signed and float data span their own extremes, since their type
    says nothing about the detector.

    Examples
    --------
    >>> nominal_range(np.dtype("uint16"), 90, 3500)
    (0.0, 4095.0)
    >>> nominal_range(np.dtype("float32"), -0.5, 7)
    (-0.5, 7.0)
    """
    if dtype.kind == "u":
        offset = 32768 if dtype.itemsize == 2 and low >= 32768 else 0
        for bits in _BIT_DEPTHS:
            if high - offset < 2**bits:
                return float(offset), float(min(offset + 2**bits - 1, np.iinfo(dtype).max))
    return float(low), float(high)


def cast_like(values: NDArray[np.floating], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return `values` in `dtype`: integers rounded, and every type clipped rather than wrapped."""
    if dtype.kind == "f":
        top = np.finfo(dtype).max
        return np.where(np.isfinite(values), np.clip(values, -top, top), values).astype(dtype)
    limits = np.iinfo(dtype)
    # The largest 64-bit integers round up as floats, out of their own type.
    top = np.nextafter(float(limits.max), 0) if dtype.itemsize == 8 else limits.max
    return np.asarray(np.clip(np.rint(values, dtype=np.float64), limits.min, top), dtype)


def float_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the narrowest of float32 and float64 that holds values of `dtype`."""
    return np.promote_types(dtype, np.float32).newbyteorder("=")
