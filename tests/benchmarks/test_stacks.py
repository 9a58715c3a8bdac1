import numpy as np
import pytest
import tifffile

from benchmarks.options import Options
from benchmarks.rivals.volumes import local_pca
from benchmarks.scenes.movies import movie
from benchmarks.stacks import run
from benchmarks.stacks.generated import exposed, stabilised
from tests.scenes import blobs, film


def test_a_peer_meets_noise_of_deviation_one_and_gets_no_bias():
    frames, truth = exposed(np.full((400, 8, 8), 0.2), seed=0)

    def mean(stack):
        assert stack.std() == pytest.approx(1, abs=0.03)
        return stack.mean()

    assert stabilised(mean, frames) == pytest.approx(truth.mean(), abs=0.15)


def test_local_pca_keeps_what_changes_and_drops_the_noise():
    clean = 20 * movie("firing cells", 40, 36)
    noisy = np.random.default_rng(0).normal(clean, 1)
    assert np.std(local_pca(noisy, 16, 1) - clean) < 0.4 < np.std(clean - clean.mean(axis=0))


@pytest.mark.parametrize("kind", ["raw", "bright"])
def test_a_real_stack_is_scored_by_the_noise_that_is_removed(kind, tmp_path):
    scene = np.stack([20 + 60 * blobs((64, 48))] * 12)
    tifffile.imwrite(tmp_path / "cells.tif", film(scene) if kind == "raw" else scene)
    (text,) = run(Options(**{kind: tmp_path})).blocks
    joint, apart, blur = map(float, text.splitlines()[2].split("|")[2:5])
    assert 21 > joint > apart > 8
    # In a still scene a blur may lead, since it does not keep each frame's own light.
    assert 21 > blur > 8
