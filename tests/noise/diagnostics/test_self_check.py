import numpy as np
import pytest

from benchmarks.selfcheck import NOISES, PLAIN, SCENES, scene, wrong_models
from napari_ria import NoiseModelWarning, check_noise, denoise, estimate_noise
from napari_ria.noise.diagnostics import messages


def drawn(noise, name="cells", shape=(128, 128)):
    rng = np.random.default_rng(11)
    return NOISES[noise](rng, scene(name, rng, shape))


@pytest.mark.parametrize(
    ("noise", "mistake", "warning"),
    [
        ("white", "too little noise", messages.TOO_LITTLE),
        ("white", "too much noise", messages.TOO_MUCH),
        ("white", "a false correlation", messages.NOT_CORRELATED),
        ("white", "false stripes", messages.NO_STRIPES),
        ("white", "a wrong field", messages.UNEVEN),
        ("counts", "too little noise", messages.TOO_LITTLE),
        ("impulses", "no impulses", messages.IMPULSES),
        ("blurred", "no correlation", messages.CORRELATED),
        ("blurred", "too much noise", messages.TOO_MUCH),
        ("lagging", "no correlation", messages.CORRELATED),
        ("striped", "no stripes", messages.STRIPES),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_gets_its_own_sentence(noise, mistake, warning):
    frame = drawn(noise)
    models = [model for name, model in wrong_models(frame) if name == mistake]
    assert models
    assert all(warning in check_noise(frame.noisy, model) for model in models)
    assert check_noise(frame.noisy, frame.model) == ()


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize("noise", PLAIN)
def test_it_is_silent_on_plain_frames(name, noise):
    for shape in (40, 48), (128, 128):
        noisy = drawn(noise, name, shape).noisy
        assert check_noise(noisy, estimate_noise(noisy)) == ()


def test_denoise_warns_its_caller_and_names_the_channel():
    frame = drawn("white")
    options = {"channel_axis": 0, "noise": [frame.model, frame.model.scaled(0.1)]}
    with pytest.warns(NoiseModelWarning, match="^Channel 1: The image has more noise") as caught:
        result = denoise(np.stack([frame.noisy] * 2), **options)
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_array_equal(result, denoise([frame.noisy] * 2, check=False, **options))
