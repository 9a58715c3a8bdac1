"""The statistics of Gaussian noise that was cut off at an end of the range."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Numbers = NDArray[np.float64]


def truncated_moments(cut: Numbers) -> tuple[Numbers, Numbers]:
    """Return the mean and the variance of the part of a standard normal above `cut`."""
    mean = np.exp(-0.5 * cut**2) / np.sqrt(2 * np.pi) / ndtr(-cut)
    return mean, 1 + cut * mean - mean**2
