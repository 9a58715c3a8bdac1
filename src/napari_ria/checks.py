"""Checks of arguments, with errors that name the argument, its value and what would work."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, Protocol, cast

import numpy as np


class Pixels(Protocol):
    """A numpy array, or a lazy one (dask, zarr, HDF5) that is read piece by piece."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, index: Any, /) -> Any: ...


def check_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float, if it is a finite number from `low` to `high`."""
    wanted = f"a finite number{_limits(low, high)}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be {wanted}, not {value!r}")
    if not (math.isfinite(value) and low <= float(value) <= high):
        raise ValueError(f"{name} must be {wanted}, not {value}")
    return float(value)


def check_integer(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> int:
    """Return `value` as an int, if it is a whole number from `low` to `high`."""
    wanted = f"a whole number{_limits(low, high)}"
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be {wanted}, not {value!r}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be {wanted}, not {value}")
    return int(value)


def check_flag(name: str, value: object) -> bool:
    """Return `value` as a bool, if it is one."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def check_choice(name: str, value: object, choices: Sequence[str]) -> str:
    """Return `value`, if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return str(value)


def check_range(name: str, value: Any) -> tuple[float, float]:
    """Return `value` as a pair of floats, if it is a (low, high) pair in order."""
    try:
        low, high = value
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair (low, high), not {value!r}") from None
    low, high = check_number(f"{name}[0]", low), check_number(f"{name}[1]", high)
    if low > high:
        raise ValueError(f"{name} must be a pair (low, high) with low first, not {value!r}")
    return low, high


def check_table(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    """Return `value` as rows of floats, if it is empty or has rows of numbers of one length."""
    try:
        rows = tuple(tuple(check_number(name, number) for number in row) for row in value)
    except TypeError:
        raise TypeError(f"{name} must be a sequence of rows of numbers, not {value!r}") from None
    if len({len(row) for row in rows}) > 1 or () in rows:
        raise ValueError(f"{name} must have rows of one length, not {[len(row) for row in rows]}")
    return rows


def check_image(image: Any, name: str = "image") -> Pixels:
    """Return `image` as a numpy array, or as it is if it is lazy; refuse what is no image."""
    if isinstance(image, np.ma.MaskedArray):
        raise TypeError(
            f"{name} is a masked array; pass floats with NaN at the masked pixels: "
            f"{name}.astype(float).filled(numpy.nan)"
        )
    if hasattr(image, "dims") and hasattr(image, "coords"):
        image = image.data
    if not is_lazy(image):
        image = np.asarray(image)
    if np.dtype(image.dtype).kind not in "uif":
        raise TypeError(f"{name} must hold integers or floats, not values of dtype {image.dtype}")
    if len(image.shape) < 2:
        raise ValueError(f"{name} must have at least 2 axes, but its shape is {image.shape}")
    if any(math.isnan(length) for length in image.shape):
        raise ValueError(f"{name} has an unknown shape; call its compute_chunk_sizes() first")
    if 0 in image.shape:
        raise ValueError(f"{name} must have at least one pixel, but its shape is {image.shape}")
    return cast(Pixels, image)


def is_lazy(image: object) -> bool:
    """Tell whether `image` is stored in chunks (dask, zarr, HDF5) and must not be read whole."""
    return getattr(image, "chunks", None) is not None and hasattr(image, "dtype")


def _limits(low: float, high: float) -> str:
    if math.isfinite(high):
        return f" from {low:g} to {high:.10g}"
    return f" of at least {low:g}" if math.isfinite(low) else ""
