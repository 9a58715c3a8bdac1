"""The one-time compilation of the kernels, and telling users about it."""

import logging
from functools import cache

import numpy as np

from ..kernels.blurs import local_mean
from ..kernels.cache import is_compiled
from ..kernels.interpolation import interpolate
from ..noise.estimation.channel import estimate_channel
from ..noise.no_data import find_no_data
from ..noise.observation import Observation
from ..noise.sample import Sample
from ..noise.synthesis import add_noise
from ..settings import Settings
from .compiler import compilers
from .global_method import denoise_globally
from .patches.method import denoise_patches
from .sampling import sample_masks


def compile_kernels() -> None:
    """Compile every kernel, or load it from disk, by fitting a small image with each method."""
    image = add_noise(np.full((1, 48, 48), 100, np.uint8), sigma=10, impulse_density=0.1, seed=0)
    model, masks = (
        estimate_channel(Sample.of(image, ~find_no_data(image))).model,
        sample_masks((48, 48)),
    )
    denoise_patches(Observation(image, model, True), masks, (0, 0), Settings(), lambda _: None)
    denoise_globally(Observation(image, model, True), masks, Settings(rank=1), lambda _: None)
    # Some kernels run only at a gap, or in a stack that moves.
    zeros = np.zeros(image.shape, np.float32)
    local_mean(zeros, zeros, 1.0)
    interpolate(zeros, np.stack([zeros, zeros]))


@cache
def _first_call() -> list[bool]:
    return [bool(compilers()) or not is_compiled()]


def prepare_kernels() -> None:
    """On the first run after installation, say that the kernels are compiling, and compile all."""
    pending = _first_call()
    if pending and pending.pop():
        logging.getLogger("napari_ria").warning(
            "napari-ria is compiling its kernels. This happens once and takes up to 30 s."
        )
        for child in compilers():
            child.wait()
        compile_kernels()
