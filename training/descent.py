"""The training run, which can be stopped at any time and resumes from its checkpoint."""

import time
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from napari_ria.ria.learned.weights import Kind

from .network import Network, loss_of

# The crops of a batch: their number, their planes and their side.
_CROPS = {"frames": (12, 1, 64), "stacks": (5, 8, 40)}
_CHECKPOINT_STEPS = 250
_WARM_UP = 100
# The rate stays level for this share of the steps, and then falls to zero in a line.
_LEVEL = 0.3
_MATRIX_RATE = 0.008
_OTHER_RATE = 0.0015
# Weights that are trained already take a share of both rates, so that they forget little.
_FINE_TUNING = {"frames": 0.2, "stacks": 0.6}
_DECAY = 0.03
_MOMENTUM = 0.93


class Muon(torch.optim.Optimizer):
    """Momentum with the singular values of each layer's step evened out (Jordan et al., 2024).

    PyTorch's own takes only matrices, and works in bfloat16, which most processors emulate slowly.
    """

    def __init__(self, weights: list[Tensor], rate: float) -> None:
        super().__init__(weights, {"lr": rate})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for weight in group["params"]:
            velocity = self.state[weight].setdefault("velocity", torch.zeros_like(weight))
            velocity.lerp_(weight.grad, 1 - _MOMENTUM)
            step = weight.grad.lerp(velocity, _MOMENTUM).reshape(len(weight), -1)
            tall = step.shape[0] > step.shape[1]
            step = (step.T if tall else step) / (step.norm() + 1e-12)
            for _ in range(5):
                gram = step @ step.T
                step = 3.4445 * step + (2.0315 * gram @ gram - 4.775 * gram) @ step
            weight.mul_(1 - group["lr"] * _DECAY)
            weight.sub_((step.T if tall else step).reshape(weight.shape), alpha=group["lr"])


def train(
    kind: Kind, shards: list[Path], checkpoint: Path, seed: int, steps: int, start: Path | None
) -> Network:
    """Train on the examples in `shards` until step `steps`, from scratch or the weights `start`."""
    torch.manual_seed(seed)
    torch.set_flush_denormal(True)
    examples = [example for path in shards for example in np.load(path, mmap_mode="r")]
    before = np.array([np.mean(np.square(e[-2], dtype=np.float32)) for e in examples])
    network = Network(kind) if start is None else load(start)
    peak = 1 if start is None else _FINE_TUNING[kind]
    network = network if network.kind == kind else network.for_stacks()
    network = network.to(memory_format=torch.channels_last)
    count, *size = _CROPS[kind]
    named = dict(network.named_parameters())
    inner = [name for name, p in named.items() if p.ndim > 1 and not name.startswith("tail")]
    optimisers = [
        Muon([named[name] for name in inner], _MATRIX_RATE),
        torch.optim.Adam([p for n, p in named.items() if n not in inner], betas=(0.9, 0.98)),
    ]
    parts, first = [network, *optimisers], 0
    if checkpoint.exists():
        first, states = torch.load(checkpoint, weights_only=True)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    gains, began = [], time.monotonic()
    for step in range(first, steps):
        share = min((step + 1) / _WARM_UP, 1, (1 - step / steps) / (1 - _LEVEL))
        for optimiser, rate in zip(optimisers, (_MATRIX_RATE, _OTHER_RATE), strict=True):
            optimiser.param_groups[0]["lr"] = peak * share * rate
        rng = np.random.default_rng([seed, step])
        chosen = rng.integers(len(examples), size=count)
        batch = torch.from_numpy(
            np.stack([_crop(rng, examples[at], *size) for at in chosen])
        ).float()
        loss, gain = loss_of(network, batch, torch.from_numpy(before[chosen]))
        network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        for optimiser in optimisers:
            optimiser.step()
        gains.append(float(gain))
        if (step + 1) % _CHECKPOINT_STEPS == 0 or step + 1 == steps:
            draft = checkpoint.with_suffix(".part")
            torch.save((step + 1, [part.state_dict() for part in parts]), draft)
            draft.replace(checkpoint)
            minutes = (time.monotonic() - began) / 60
            print(f"step {step + 1}: {np.mean(gains):.3f} dB gained, {minutes:.1f} min", flush=True)
            gains = []
    if start is not None and kind == "frames":
        # Generated scenes flatter what was learned last. Halfway back, real frames do better.
        with torch.no_grad():
            for tuned, earlier in zip(network.parameters(), load(start).parameters(), strict=True):
                tuned.lerp_(earlier, 0.5)
    return network


def export(network: Network, path: Path) -> None:
    """Write the weights as half floats, each kernel with the axes (y, x, input, output)."""
    arrays = {
        name: (values.permute(2, 3, 1, 0) if values.ndim > 1 else values)
        .half()
        .contiguous()
        .numpy()
        for name, values in network.state_dict().items()
    }
    np.savez(path, **arrays)


def load(path: Path) -> Network:
    """Undo `export`."""
    with np.load(path) as arrays:
        tensors = {name: torch.from_numpy(arrays[name]) for name in arrays}
    network = Network("stacks" if "blocks.0.before.weight" in tensors else "frames")
    network.load_state_dict(
        {name: t.permute(3, 2, 0, 1) if t.ndim > 1 else t for name, t in tensors.items()}
    )
    return network


def _crop(
    rng: np.random.Generator, example: NDArray[np.float16], planes: int, side: int
) -> NDArray[np.float16]:
    """Return a part of `example`, turned and flipped, with the axes (plane, part, y, x)."""
    first, top, left = rng.integers(np.subtract(example.shape[1:], (planes, side, side)) + 1)
    crop = example[:, first : first + planes, top : top + side, left : left + side].swapaxes(0, 1)
    along, down = rng.choice([1, -1], 2)
    return np.rot90(crop, rng.integers(4), (2, 3))[::along, :, ::down]
