"""What release 0.1.0 stored still opens, and its import paths still lead somewhere."""

import pkgutil
from pathlib import Path

import pytest
import tifffile

from napari_ria import denoise
from napari_ria.files.recipes import load_recipe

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
    assert abs(denoise(image, **settings.keywords()).mean() - image.mean()) < 0.1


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
