"""Passing noisy scenes through the product, blind, up to where the network takes over."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from napari_ria import Settings, estimate_noise
from napari_ria.noise.estimation.local_model import local_noise
from napari_ria.noise.observation import Observation
from napari_ria.noise.sample import Sample
from napari_ria.ria.learned.features import features
from napari_ria.ria.patches.method import fit_patches
from napari_ria.ria.sampling import sample_masks

from .detectors import record
from .scenes import lattice, scene

SIDE = 176
# Whitening turns a regular pattern into something that the other scenes never show, and the network
# must learn to leave it to the fits.
_LATTICES = 0.1
# An estimate that leaves errors of this many variances is no lesson: the self-check speaks there.
_HOPELESS = 12.0


def example(seed: int, index: int) -> NDArray[np.float16]:
    """Return the network's inputs, then the right correction, then 1 where that counts."""
    rng = np.random.default_rng([seed, index])
    while True:
        if rng.random() < _LATTICES:
            frame, truth = record(rng, lattice(rng, SIDE), correlated=0.65)
        else:
            frame, truth = record(rng, scene(rng, SIDE))
        model = estimate_noise(frame)
        if not (model.read_noise or model.gain):
            continue
        sample = Sample.of(frame[None])
        observed = Observation(
            sample.values, model, True, sample.present, local_noise(sample, model)[1]
        )
        masks = sample_masks(frame.shape, seed=index)
        (channel,) = fit_patches([observed], masks, (0, 0), Settings(), True, lambda done: None)
        right = ((observed.polarity * truth[None] - observed.offset) / observed.unit).astype(
            np.float32
        )
        counts = observed.present & (right < observed.highest)
        if channel.whitening is not None:
            right = channel.whitening.whiten(right)
        correction = (right - channel.estimate) / np.sqrt(channel.variance) * counts
        if counts.mean() > 0.3 and np.mean(correction**2) < _HOPELESS:
            parts = features(channel.evidence())[:, 0], correction.clip(-60, 60), counts
            return np.concatenate(parts).astype(np.float16)


def write_shard(path: Path, seed: int, indices: range) -> None:
    """Store these examples, unless an earlier run has."""
    if not path.exists():
        draft = path.with_suffix(".part")
        with draft.open("wb") as file:
            np.save(file, np.stack([example(seed, index) for index in indices]))
        draft.replace(path)
