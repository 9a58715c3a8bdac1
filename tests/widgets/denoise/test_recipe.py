import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog

from napari_ria import NoiseModel, Settings, denoise, estimate_noise
from napari_ria.files.recipes import load_recipe, save_recipe
from napari_ria.widgets.layers.images import ORIGIN_KEY
from tests.widgets.scenes import noisy_image


@pytest.fixture
def path(tmp_path, monkeypatch):
    """The file that the user picks in every dialog."""
    path = tmp_path / "mine.toml"
    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
    return path


def test_a_saved_recipe_repeats_the_result(viewer, open_widget, click, path):
    source = viewer.add_image(noisy_image())
    widget = open_widget("Denoise")
    widget.set_options(strength=1.3, seed=5)
    click(widget)
    click(widget, widget.recipes.save_button)
    assert load_recipe(path) == Settings(strength=1.3, seed=5)
    widget.recipes.keep_noise.value = True
    click(widget, widget.recipes.save_button)
    recipe = load_recipe(path)
    assert recipe.noise == estimate_noise(source.data)
    np.testing.assert_array_equal(denoise(source.data, **recipe.keywords()), viewer.layers[-1].data)


def test_axes_go_by_their_letters(viewer, open_widget, click, path):
    viewer.add_image(noisy_image((2, 3, 16, 16)), metadata={"axes": "CZYX"})
    widget = open_widget("Denoise")
    widget.set_options(stack_axis=1)
    click(widget, widget.recipes.save_button)
    for axes, expected in [("TZCYX", (2, 1)), ("ZYX", (None, 0)), ("TYX", (None, None))]:
        viewer.add_image(noisy_image((2,) * (len(axes) - 2) + (16, 16)), metadata={"axes": axes})
        click(widget, widget.recipes.load_button)
        assert (widget.settings().channel_axis, widget.settings().stack_axis) == expected
    assert "lacks the axis" in widget.status.value


def test_a_model_of_several_channels_serves_the_layers_that_are_its_channels(
    viewer, open_widget, click, path
):
    models = [NoiseModel(read_noise=3), NoiseModel(read_noise=12)]
    save_recipe(path, Settings(channel_axis=0, noise=models), axes="CYX")
    viewer.add_image(noisy_image(), metadata={ORIGIN_KEY: {"channel": 1}})
    widget = open_widget("Denoise")
    click(widget, widget.recipes.load_button)
    assert widget.settings() == Settings(noise=models[1])
    viewer.add_image(noisy_image())
    assert widget.settings() == Settings()
    assert "for 2 channels and the image has 1" in widget.noise.warnings.value


def test_a_recipe_is_loaded_unrounded_or_not_at_all(
    viewer, open_widget, click, path, notifications
):
    noise = estimate_noise(noisy_image())
    recipe = Settings(strength=1 / 3, tau=1e-7 / 3, overlap=0.123456, seed=2**40, noise=noise)
    save_recipe(path, recipe)
    widget = open_widget("Denoise")
    click(widget, widget.recipes.load_button)
    viewer.add_image(noisy_image(seed=1))
    assert widget.settings() == recipe
    assert widget.noise.summary.value.startswith("From the recipe")

    save_recipe(path, Settings(strength=2, stack_axis=0))
    click(widget, widget.recipes.load_button)
    path.write_text("format_version = 1\n[settings]\nstrenght = 2")
    click(widget, widget.recipes.load_button)
    assert widget.settings() == recipe
    assert "stack_axis=0" in notifications[0]
    assert "strenght" in notifications[1]
