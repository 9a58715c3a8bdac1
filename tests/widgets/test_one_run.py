"""Every way to denoise gives the same bits, and estimates the noise once."""

import numpy as np
import pytest
import tifffile
from typer.testing import CliRunner

from napari_ria import Image, Settings, add_noise, denoise, run
from napari_ria.arrays.survey.sample import Survey
from napari_ria.cli import app
from napari_ria.files.recipes import save_recipe
from tests.widgets.scenes import clean_image, of_kind

CASES = {
    "plane": ("YX", (48, 56), {}),
    "channels": ("CYX", (3, 48, 56), {"channel_axis": 0}),
    "movie": ("TYX", (6, 48, 56), {"stack_axis": 0}),
    "movie with channels": ("TCYX", (4, 2, 48, 56), {"stack_axis": 0, "channel_axis": 1}),
}


@pytest.fixture
def estimates(monkeypatch):
    """Gets an entry each time that the noise of an image is estimated."""
    made, estimate = [], Survey.estimate
    monkeypatch.setattr(Survey, "estimate", lambda self: made.append(1) or estimate(self))
    return made


@pytest.mark.parametrize("case", CASES)
def test_every_way_gives_the_same_bits_from_one_estimate(
    viewer, open_widget, click, wait, estimates, tmp_path, case
):
    axes, shape, chosen = CASES[case]
    pixels = add_noise(clean_image(shape), sigma=12, impulse_density=0.02, seed=0)
    options = {"strength": 1.2, "seed": 3, "dtype": "float32"}
    settings = Settings(**options, **chosen)
    raw, recipe = tmp_path / "raw" / "a.tif", tmp_path / "recipe.toml"
    raw.parent.mkdir()
    tifffile.imwrite(raw, pixels, imagej=True, metadata={"axes": axes})
    save_recipe(recipe, settings, axes=axes)
    # The reader gives a layer for each channel.
    viewer.open(raw, plugin="napari-ria")
    viewer.layers.select_all()
    denoiser = open_widget("Denoise")
    denoiser.set_options(**options, stack_axis=settings.stack_axis)

    def shown(kind):
        found = [np.asarray(layer.data) for layer in of_kind(viewer, kind)]
        return np.stack(found, axes.index("C")) if "C" in axes else found[0]

    def by_preview():
        denoiser.preview.toggle.value = True
        wait(lambda: not denoiser.preview.busy)
        return shown("preview")

    def by_widget():
        denoiser.intermediates.value = True
        click(denoiser)
        wait(lambda: not denoiser.assessment.worker.busy)
        assert "Estimated error" in denoiser.assessment.text.value
        return shown("denoised")

    def by_batch():
        batch = open_widget("Batch")
        batch.folder.value, batch.output.value = raw.parent, tmp_path / "batch"
        batch.recipe.value = recipe
        click(batch)
        return tifffile.imread(tmp_path / "batch" / raw.name)

    def by_command():
        words = ["denoise", raw, "--output", tmp_path / "command", "--recipe", recipe]
        done = CliRunner().invoke(app, list(map(str, words)))
        assert done.exit_code == 0, done.output
        return tifffile.imread(tmp_path / "command" / raw.name)

    def by_run():
        return run(Image(pixels, axes), settings).pixels

    expected = denoise(pixels, **options, **chosen)
    assert len(estimates) == 1
    for way in (by_run, by_preview, by_widget, by_batch, by_command):
        estimates.clear()
        np.testing.assert_array_equal(way(), expected, strict=True, err_msg=way.__name__)
        assert len(estimates) == 1, way.__name__
