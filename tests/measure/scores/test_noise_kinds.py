"""Scores and other denoisers under the parts of a model that a plain frame lacks."""

import numpy as np
import pytest

from napari_ria import NoiseModel, assess, sweep
from napari_ria.measure.scores.alternatives import run_alternative
from napari_ria.measure.scores.switching_median import find_impulses

ROWS, COLUMNS = np.indices((192, 192))
CLEAN = 500 + 300 * np.sin(ROWS / 17) * np.cos(COLUMNS / 23)
WHITE = np.random.default_rng(0).normal(size=CLEAN.shape)
# The mean of two neighbours in a row has the power 1 + cos(2πf).
ALONG_ROWS = np.tile(1.001 + np.cos(2 * np.pi * np.fft.rfftfreq(16)), (16, 1)).tolist()
KINDS = {
    "inverted": (NoiseModel(gain=-2, black_level=900), WHITE * (2 * (900 - CLEAN)) ** 0.5),
    "bend": (
        NoiseModel(read_noise=10, bend=((200, 1), (800, 16))),
        WHITE * 10 * 4 ** ((CLEAN - 200) / 600),
    ),
    "field": (NoiseModel(read_noise=10, field=((1, 16),)), WHITE * 10 * 4 ** (COLUMNS / 191)),
    "spectrum": (
        NoiseModel(read_noise=20, spectrum=ALONG_ROWS),
        20 * (WHITE + np.roll(WHITE, 1, axis=1)) / 2**0.5,
    ),
    "offsets": (NoiseModel(read_noise=10, row_offsets=10), 10 * (WHITE + WHITE[0][:, None])),
}


@pytest.mark.parametrize(("model", "noise"), KINDS.values(), ids=KINDS)
def test_the_raw_error_is_known_and_a_filter_is_tuned(model, noise):
    noisy = CLEAN + noise
    scores = assess(noisy, noise=model, result=CLEAN)
    assert scores.noise == pytest.approx(noise.std(), rel=0.07)
    assert "More than the noise" not in scores.verdict
    assert find_impulses(noisy, model, window=5).mean() < 0.01
    result = run_alternative("wavelet", noisy, noise=model).image
    assert np.std(result - CLEAN) < 0.8 * noise.std()


@pytest.mark.parametrize("kind", ["spectrum", "offsets"])
def test_shared_noise_has_no_estimated_error(kind):
    model, noise = KINDS[kind]
    scores = assess(CLEAN + noise, noise=model, region=np.s_[:64, :64])
    assert scores.risk is None
    assert "share" in scores.reason


def test_a_part_gets_its_part_of_the_field():
    model, noise = KINDS["field"]
    part = np.s_[0:192, 150:192]
    scores = assess(CLEAN + noise, noise=model, region=part)
    assert scores.noise == pytest.approx(noise[part].std(), rel=0.03)


def test_what_lies_under_a_mask_changes_no_score():
    clean, keep = CLEAN[:64, :64], (COLUMNS >= 20)[:64, :64]
    noisy = clean + 10 * WHITE[:64, :64]
    spoilt = np.where(keep, noisy, 500 + 90 * WHITE[-64:, -64:])
    options = {"mask": keep, "noise": NoiseModel(read_noise=10), "region": np.s_[8:56, 8:56]}
    first, second = (assess(image, **options) for image in (noisy, spoilt))
    assert second.risk == pytest.approx(first.risk, rel=0.02)
    assert second.noise == pytest.approx(10, rel=0.05)
    for more, score in (({"reference": clean}, "psnr"), ({}, "risk")):
        first, second = (sweep(one, "strength", [1], **options, **more) for one in (noisy, spoilt))
        assert second.mean(score) == pytest.approx(first.mean(score), rel=0.02)
        np.testing.assert_array_equal(second.images[0, :, :12], spoilt[8:56, 8:20])


def test_a_sweep_keeps_floats_and_does_not_warn():
    noisy = (CLEAN + 10 * WHITE)[:48, :48].astype(np.uint16)
    found = sweep(noisy, "strength", [1], dtype="float32", noise=NoiseModel(read_noise=90))
    assert found.images.dtype == np.float32
    assert (found.images % 1).any()
