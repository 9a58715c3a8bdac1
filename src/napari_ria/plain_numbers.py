"""Numbers as a lab would write them."""

import math

import numpy as np

# Beyond these sizes, the zeros would be harder to count than an exponent is to read.
_SMALLEST, _LARGEST = 1e-9, 1e12


def plain(value: float, digits: int = 3) -> str:
    """Return `value` to so many significant `digits`, with all whole ones and no exponent.

    Examples
    --------
    >>> [plain(value) for value in (1283.4, 12.345, 0.000003, -0.0, 2e-20)]
    ['1283', '12.3', '0.000003', '0', '2e-20']
    """
    if not _SMALLEST <= abs(value) < _LARGEST:
        return f"{value + 0.0:.{digits}g}"
    digits = max(digits, math.floor(math.log10(abs(value))) + 1)
    return np.format_float_positional(value, digits, fractional=False, trim="-")
