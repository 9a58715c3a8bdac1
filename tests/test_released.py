"""What a release stored still opens, and its import paths still lead somewhere."""

import pkgutil
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import tifffile

from napari_ria import denoise
from napari_ria.files.formats import ImageFile
from napari_ria.files.recipes import load_recipe
from tests.files.samples import attempt, write_tiff

STORED = Path(__file__).parent / "data" / "0.1.0"


@pytest.mark.parametrize("name", ["recipe.toml", "result.tif"])
def test_a_stored_file_opens_whole(name):
    settings = load_recipe(STORED / name)
    assert (settings.strength, settings.fusion, settings.seed) == (0.9, "max", 5)
    noise = settings.noise
    assert (noise.read_noise, noise.gain, noise.black_level, noise.hot) == (2.5, 1.25, 30, 0.002)
    assert (noise.correlation, noise.value_range) == ((0.5, 2, 3), (0, 4095))
    assert noise.variance(50) == 2.5**2 + 1.25 * 20
    image = tifffile.imread(STORED / "result.tif")
    assert abs(denoise(image, **settings.keywords(), check=False).mean() - image.mean()) < 0.1


@pytest.mark.parametrize("name", ["recipe.toml", "result.tif"])
def test_a_stored_file_of_format_2_opens_whole(name):
    settings = load_recipe(STORED.with_name("0.2.0") / name)
    assert (settings.strength, settings.fusion, settings.dtype) == (0.9, "learned", "float32")
    noise = settings.noise
    assert (noise.read_noise, noise.gain, noise.row_offsets) == (2.5, 1.25, 0.75)
    assert noise.bend == ((40, 1), (200, 0.8))


@pytest.mark.parametrize(
    "name",
    [
        "files.batch:run_batch",
        "files.batch:Outcome",
        "files.recipes:save_recipe",
        "widgets.add_noise:AddNoiseWidget",
        "widgets.batch:BatchWidget",
        "widgets.compare:CompareWidget",
        "widgets.denoise:DenoiseWidget",
        "widgets.sweep:SweepWidget",
        "widgets.samples:tissue",
    ],
)
def test_a_released_path_imports(name):
    assert callable(pkgutil.resolve_name(f"napari_ria.{name}"))


def test_a_finished_batch_stays_finished(tmp_path, monkeypatch):
    # Only the result is stored, so any input stands in for the one that it came from.
    monkeypatch.setattr(ImageFile, "sampled_fingerprint", lambda _: "34d3cab8194c9281")
    source, settings = write_tiff(tmp_path / "result.tif"), load_recipe(STORED / "recipe.toml")
    (tmp_path / "out").mkdir()
    shutil.copy(STORED / "result.tif", tmp_path / "out")
    assert attempt(source, settings).status == "kept"
    assert attempt(source, replace(settings, dtype="float32")).status == "conflict"
