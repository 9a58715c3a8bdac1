"""A few steps of training, to show that it runs, resumes, and exports what the package computes."""

import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch

from napari_ria.ria.learned import network as shipped
from napari_ria.ria.learned.features import FEATURES

from . import descent
from .examples import write_shard

_STEPS = 12


def main() -> None:
    with tempfile.TemporaryDirectory() as name, patch.object(descent, "_WARM_UP", 1):
        folder = Path(name)
        shards = [folder / "examples.npy"]
        write_shard(shards[0], 0, range(4))
        straight = descent.train(shards, folder / "straight.pt", 0, _STEPS)
        with patch.object(descent, "_CHECKPOINT_STEPS", 5):
            try:
                with patch("builtins.print", side_effect=KeyboardInterrupt):
                    descent.train(shards, folder / "stopped.pt", 0, _STEPS)
            except KeyboardInterrupt:
                resumed = descent.train(shards, folder / "stopped.pt", 0, _STEPS)
        torch.testing.assert_close(resumed.state_dict(), straight.state_dict())

        descent.export(resumed, folder / "weights.npz")
        loaded = descent.load(folder / "weights.npz").state_dict()
        torch.testing.assert_close(loaded, resumed.state_dict(), atol=1e-4, rtol=1e-3)
        inputs = np.load(shards[0])[0, :FEATURES].astype(np.float32)
        with np.load(folder / "weights.npz") as arrays:
            weights = {name: arrays[name].astype(np.float32) for name in arrays}
    with patch.object(shipped, "load_weights", lambda: weights):
        shipped._layers.cache_clear()
        correction, error = shipped.predict(inputs)
    with torch.no_grad():
        expected, log_variance = (a[0].numpy() for a in resumed(torch.from_numpy(inputs)[None]))
    assert expected.std() > 0.01, "the network has learned nothing"
    np.testing.assert_allclose(correction, expected, atol=0.02 * expected.std(), rtol=0.01)
    np.testing.assert_allclose(error, np.exp(log_variance.clip(-9, 6) / 2), rtol=0.02)
    print("training runs, resumes and exports")


if __name__ == "__main__":
    main()
