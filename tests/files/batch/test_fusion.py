"""What a batch does, and records, under the learned fusion and the wavelet rules."""

import numpy as np
import pytest
import tifffile

from napari_ria import NoiseModel, Settings, add_noise, denoise
from napari_ria.files import recipes
from napari_ria.ria.learned import correction
from napari_ria.ria.learned.weights import weights_name
from tests.files.samples import attempt, denoised, noisy, record_of, write_tiff

GATED = Settings(fusion="gated")


def test_a_batch_of_the_first_format_stays_finished_under_the_new_default(tmp_path, monkeypatch):
    source = write_tiff(tmp_path / "a.tif")
    with monkeypatch.context() as earlier:
        earlier.setattr(recipes, "FORMAT_VERSION", 1)
        assert record_of(denoised(source, GATED))["requests"][0]["format_version"] == 1
    assert attempt(source).status == attempt(source, GATED).status == "kept"
    assert attempt(source, Settings(fusion="max")).status == "conflict"


def test_a_wavelet_rule_that_was_chosen_differs_from_the_default(tmp_path):
    source = write_tiff(tmp_path / "a.tif")
    denoised(source, GATED)
    outcome = attempt(source)
    assert outcome.status == "conflict" and "fusion was gated" in outcome.message


@pytest.mark.parametrize("rule", ["gated", "max", "average"])
def test_a_recipe_that_names_a_wavelet_rule_gets_it(tmp_path, rule):
    (tmp_path / "r.toml").write_text(f'format_version = 1\n[settings]\nfusion = "{rule}"\n')
    result = denoised(write_tiff(tmp_path / "a.tif"), recipes.load_recipe(tmp_path / "r.toml"))
    np.testing.assert_array_equal(tifffile.imread(result), denoise(noisy(), fusion=rule))
    assert (tifffile.imread(result) != denoise(noisy())).any()


@pytest.mark.parametrize(
    ("image", "settings", "used"),
    [
        (noisy(), Settings(), True),
        (noisy(), GATED, False),
        (noisy(), Settings(method="global"), False),
        (np.full((40, 48), 9, np.uint8), Settings(), False),
        (
            add_noise(noisy(), impulse_density=0.2, seed=0),
            Settings(noise=NoiseModel(salt=0.1, pepper=0.1, value_range=(0, 255))),
            False,
        ),
    ],
)
def test_a_record_names_the_weights_only_if_they_were_used(
    tmp_path, monkeypatch, image, settings, used
):
    calls, predict = [], correction.predict
    monkeypatch.setattr(correction, "predict", lambda *given: calls.append(1) or predict(*given))
    tifffile.imwrite(tmp_path / "a.tif", image)
    stored = record_of(attempt(tmp_path / "a.tif", settings).target)
    assert bool(calls) == used
    assert stored.get("weights") == (weights_name() if used else None)
