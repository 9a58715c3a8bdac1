import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from napari_ria import Image, NoiseModel, add_noise, assess, denoise, run
from napari_ria.measure.scores.assessment import assess_result
from tests.scenes import as_bytes, blobs, rms, tissue

CLEAN = as_bytes(tissue(160))
NOISY = add_noise(CLEAN, sigma=15, impulse_density=0.2, seed=0)


@pytest.mark.parametrize(
    ("name", "values", "options"),
    [("strength", [0.3, 0.6, 1, 2, 4], {}), ("rank", [1, 4, 12, 40, 80], {"method": "global"})],
)
def test_the_preferred_setting_is_near_the_best(name, values, options):
    errors = [rms(denoise(NOISY, **{name: value}, **options), CLEAN) for value in values]
    risks = [assess(NOISY, **{name: value}, **options).risk for value in values]
    assert 20 * np.log10(errors[np.argmin(risks)] / min(errors)) < 0.5


def test_under_the_true_noise_the_risk_is_the_error():
    noise = NoiseModel(read_noise=15, salt=0.1, pepper=0.1)
    found = assess(NOISY, noise=noise)
    assert found.risk == pytest.approx(rms(denoise(NOISY, noise=noise), CLEAN), rel=0.15)
    assert found.noise == pytest.approx(rms(NOISY, CLEAN), rel=0.05)


def test_left_out_pixels_do_not_reach_the_fit():
    # Nothing predicts white noise, however closely a weak setting follows the pixels that it sees.
    noise = np.random.default_rng(0).normal(0, 10, (128, 128))
    found = assess(noise, strength=0.1)
    assert found.holdout_error > 10


def test_the_verdict_tells_of_too_much_smoothing():
    right, strong = (assess(NOISY, strength=strength) for strength in (1, 4))
    assert f"to about {right.risk / right.noise:.0%}" in right.verdict
    assert "detail is lost" in strong.verdict
    assert "nothing to remove" in assess(np.full((48, 48), 7.0)).verdict


@pytest.mark.parametrize(
    ("image", "reason"),
    [
        (ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(160, 160)), 0.6), "share"),
        (as_bytes(blobs() > 0.3), "no Gaussian or photon noise"),
        (NOISY[:12, :12], "Too few"),
    ],
)
def test_a_score_that_does_not_hold_gives_a_reason(image, reason):
    found = assess(image)
    assert (found.risk, found.holdout_error) == (None, None)
    assert reason in found.reason


def test_colour_stacks_are_scored_on_the_middle_plane():
    stack = np.moveaxis(NOISY[:144].reshape(3, 3, 32, 80), 1, -1)
    assert assess(stack, channel_axis=-1) == assess(
        stack, channel_axis=-1, region=np.s_[1:2, :, :, :]
    )


def test_a_region_past_the_limit_is_refused():
    with pytest.raises(ValueError, match="smaller region"):
        assess(da.zeros((4000, 4000)), region=np.s_[:, :])


def test_a_result_at_hand_gives_the_same_scores():
    noisy = np.random.default_rng(0).normal(100, 5, (64, 72))
    assert (
        assess(noisy, result=denoise(noisy)) == assess(noisy) == assess_result(run(Image.of(noisy)))
    )
    assert "to under 20%" in assess(noisy, noise=NoiseModel(read_noise=5.1)).verdict
    assert "no closer" in assess(noisy, result=noisy).verdict
    with pytest.raises(ValueError, match=r"\(64, 72\), not \(8, 72\)"):
        assess(noisy, result=noisy[:8])
