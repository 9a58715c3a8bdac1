"""A few steps of training, to show that it runs, resumes, and exports what the package computes."""

import tempfile
from pathlib import Path
from typing import get_args
from unittest.mock import patch

import numpy as np
import torch

from napari_ria.ria.learned import network as shipped
from napari_ria.ria.learned.features import FEATURES
from napari_ria.ria.learned.weights import Kind

from . import descent
from .examples import write_shard

_STEPS = 12


def main() -> None:
    with tempfile.TemporaryDirectory() as name, patch.object(descent, "_WARM_UP", 1):
        start = None
        for kind in get_args(Kind):
            (folder := Path(name) / kind).mkdir()
            start = _try(kind, folder, start)
    print("training runs, resumes and exports")


def _try(kind: Kind, folder: Path, start: Path | None) -> Path:
    """Train from the weights `start`, and return the path of the new ones."""
    shards, path = [folder / "examples.npy"], folder / "weights.npz"
    write_shard(shards[0], kind, 0, range(4))
    straight = descent.train(kind, shards, folder / "straight.pt", 0, _STEPS, start)
    with patch.object(descent, "_CHECKPOINT_STEPS", 5):
        try:
            with patch("builtins.print", side_effect=KeyboardInterrupt):
                descent.train(kind, shards, folder / "stopped.pt", 0, _STEPS, start)
        except KeyboardInterrupt:
            resumed = descent.train(kind, shards, folder / "stopped.pt", 0, _STEPS, start)
    torch.testing.assert_close(resumed.state_dict(), straight.state_dict())

    descent.export(resumed, path)
    loaded = descent.load(path).state_dict()
    torch.testing.assert_close(loaded, resumed.state_dict(), atol=1e-4, rtol=1e-3)
    inputs = np.load(shards[0])[0, :-2].astype(np.float32)
    with np.load(path) as arrays:
        weights = {name: arrays[name].astype(np.float32) for name in arrays}
    with patch.object(shipped, "load_weights", lambda kind: weights):
        shipped._layers.cache_clear()
        residual = inputs[FEATURES] if kind == "stacks" else None
        correction, error = shipped.predict(
            kind, lambda at: inputs[:FEATURES, at], inputs.shape[1:], residual
        )
    shipped._layers.cache_clear()
    with torch.no_grad():
        found = resumed(torch.from_numpy(inputs).transpose(0, 1)[None])
    expected, log_variance = (one[0].numpy() for one in found)
    assert expected.std() > 0.01, "the network has learned nothing"
    np.testing.assert_allclose(correction, expected, atol=0.02 * expected.std(), rtol=0.01)
    np.testing.assert_allclose(error, np.exp(log_variance.clip(-9, 6) / 2), rtol=0.02)
    return path


if __name__ == "__main__":
    main()
