import numpy as np
import pytest

from benchmarks import detection


def test_the_share_that_is_kept_is_measured_whatever_the_background(monkeypatch):
    monkeypatch.setattr(detection, "denoise", lambda image, **_: 0.7 * image + image.mean())
    assert detection.share_kept(np.full((96, 96), 10.0), 20, 0) == pytest.approx(0.7, abs=0.01)
