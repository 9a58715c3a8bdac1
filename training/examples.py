"""Passing noisy scenes through the product, blind, up to where the network takes over."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from napari_ria import Settings, estimate_noise
from napari_ria.noise.estimation.local_model import stack_noise
from napari_ria.noise.observation import Observation
from napari_ria.noise.sample import Sample
from napari_ria.ria.learned.features import StackFeatures, frame_features
from napari_ria.ria.learned.weights import Kind
from napari_ria.ria.patches.channel import ChannelState
from napari_ria.ria.patches.method import fit_patches
from napari_ria.ria.sampling import sample_masks
from napari_ria.ria.stacks.fixed import remove_fixed_noise
from napari_ria.ria.stacks.method import fit_stack

from .detectors import record, record_stack
from .scenes import between, lattice, scene
from .stack_scenes import stack_scene

#: The planes that are kept of a stack.
PLANES = 20

_FRAME_SIDE, _STACK_SIDE = 176, 72
# Short, usual and long stacks.
_LENGTHS = (2, 12), (16, 48), (48, 104)
# Whitening turns a regular pattern into something that the other scenes never show, and the network
# must learn to leave it to the fits.
_LATTICES = 0.1
# An estimate that leaves errors of this many variances is no lesson: the self-check speaks there.
_HOPELESS = 12.0


def frame_example(rng: np.random.Generator) -> NDArray[np.floating] | None:
    """Return the inputs, the right correction, and 1 where that counts; by (part, plane, y, x)."""
    if rng.random() < _LATTICES:
        frame, truth = record(rng, lattice(rng, _FRAME_SIDE), correlated=0.65)
    else:
        frame, truth = record(rng, scene(rng, _FRAME_SIDE))
    if (observed := _observed(frame[None])) is None:
        return None
    masks = sample_masks(frame.shape, seed=int(rng.integers(2**31)))
    channel = fit_patches(observed, masks, (0, 0), Settings(), True, lambda done: None)
    inputs = frame_features(channel.evidence(), channel.pilot, channel.fits)
    return _with_answer(inputs, channel, truth[None])


def stack_example(rng: np.random.Generator) -> NDArray[np.floating] | None:
    """Return the same for a stack, with its residual as the last input."""
    count = int(between(rng, *_LENGTHS[rng.choice(3, p=[0.12, 0.76, 0.12])]))
    stack, truth = record_stack(rng, stack_scene(rng, (count, _STACK_SIDE, _STACK_SIDE)))
    if (observed := _observed(stack)) is None:
        return None
    masks = sample_masks(stack.shape[1:], seed=int(rng.integers(2**31)))
    remove_fixed_noise(observed, masks, Settings(), False)
    channel, model = fit_stack(observed, masks, Settings(), lambda done: None)
    features = StackFeatures(channel.evidence(), model.share)
    inputs = [
        *np.stack([features.of(at) for at in range(count)], 1),
        features.residual.clip(-60, 60),
    ]
    if (example := _with_answer(np.array(inputs), channel, truth)) is None:
        return None
    # The network mirrors a stack at its ends, so a short one is the same to it as this.
    example = np.pad(example, [(0, 0), (0, max(PLANES - count, 0)), (0, 0), (0, 0)], "reflect")
    first = rng.integers(example.shape[1] - PLANES + 1)
    return example[:, first : first + PLANES]


def _observed(planes: NDArray[np.floating]) -> Observation | None:
    model = estimate_noise(planes)
    if not (model.read_noise or model.gain):
        return None
    sample = Sample.of(planes)
    return Observation(sample.values, model, True, sample.present, *stack_noise(sample, model))


def _with_answer(
    inputs: NDArray[np.floating], channel: ChannelState, truth: NDArray[np.floating]
) -> NDArray[np.floating] | None:
    right = channel.observed.from_image_unit(truth)
    counts = channel.observed.present & (right < channel.observed.highest)
    correction = (channel.whitened(right) - channel.estimate) / np.sqrt(channel.variance) * counts
    if counts.mean() <= 0.3 or np.mean(correction**2) >= _HOPELESS:
        return None
    return np.concatenate([inputs, [correction.clip(-60, 60), counts]])


def example(kind: Kind, seed: int, index: int) -> NDArray[np.float16]:
    """Return the first example of this seed and index that is of use."""
    rng, make = np.random.default_rng([seed, index]), _MAKERS[kind]
    while (found := make(rng)) is None:
        pass
    return found.astype(np.float16)


_MAKERS = {"frames": frame_example, "stacks": stack_example}


def write_shard(path: Path, kind: Kind, seed: int, indices: range) -> None:
    """Store these examples, unless an earlier run has."""
    if not path.exists():
        draft = path.with_suffix(".part")
        with draft.open("wb") as file:
            np.save(file, np.stack([example(kind, seed, index) for index in indices]))
        draft.replace(path)
