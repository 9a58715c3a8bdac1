from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from typer.testing import CliRunner

from napari_ria import denoise
from napari_ria.cli import app
from napari_ria.files.recipes import load_recipe, load_record, record, settings_from_record
from napari_ria.noise.model import NoiseModel
from napari_ria.settings import Settings
from napari_ria.widgets.layers.images import add_derived, provenance

RIA = {"plugin": "napari-ria"}
BOTH = pytest.mark.parametrize("name", ["saved.ome.tif", "saved.ome.zarr"])


def command(*arguments):
    result = CliRunner().invoke(app, list(arguments))
    assert result.exit_code == 0, result.output


def pretend_to_denoise(viewer, layer, **options):
    noise = NoiseModel(read_noise=float(layer.data.mean()))
    made = record(Settings(noise=noise, **options), "ZYX") | {"doubts": ["odd"]}
    return add_derived(viewer, layer, layer.data // 2, kind="denoised", name="result", record=made)


@BOTH
def test_results_in_any_order_make_one_recipe_in_the_order_of_the_channels(model, cells, name):
    for layer in reversed(model.open("cells.tif", **RIA)):
        pretend_to_denoise(model, layer, strength=0.5, stack_axis=-3)
    model.layers.save(name, **RIA)
    settings, stored = load_recipe(name), load_record(name)
    assert (settings.strength, settings.stack_axis, settings.channel_axis) == (0.5, 0, 1)
    assert (stored["image_axes"], len(stored["doubts"])) == ("ZCYX", 2)
    assert [one.read_noise for one in settings.noise.channels] == list(cells.mean(axis=(0, 2, 3)))


@BOTH
def test_differing_settings_stay_with_their_layers(model, cells, name):
    for layer, strength in zip(model.open("cells.tif", **RIA), (0.5, 2), strict=True):
        pretend_to_denoise(model, layer, strength=strength)
    with pytest.warns(UserWarning, match="cannot serve as a recipe.*different settings"):
        model.layers.save(name, **RIA)
    with pytest.raises(ValueError, match="cannot be used as a recipe"):
        load_recipe(name)
    for before, after in zip(model.layers, ViewerModel().open(name, **RIA), strict=True):
        assert provenance(after) == {
            k: v for k, v in provenance(before).items() if k != "source_id"
        }


def denoise_and_save(viewer, name, open_widget, click):
    raw = viewer.open(name, **RIA)
    viewer.layers.select_all()
    click(open_widget("Denoise"))
    results = [layer for layer in viewer.layers if provenance(layer)]
    assert len(results) == len(raw)
    viewer.layers.selection = results
    viewer.layers.save("saved.ome.tif", selected=True, **RIA)
    command("denoise", name, "--recipe", "saved.ome.tif", "-o", "again")
    return results, tifffile.imread(f"again/{name}")


def test_a_saved_result_repeats_on_the_command_line(viewer, cells, open_widget, click):
    tifffile.imwrite("one.tif", cells[:, 0], imagej=True, metadata={"axes": "ZYX"})
    _, again = denoise_and_save(viewer, "one.tif", open_widget, click)
    np.testing.assert_array_equal(again, tifffile.imread("saved.ome.tif"))


def test_saved_channels_give_the_command_a_model_for_each(viewer, cells, open_widget, click):
    results, again = denoise_and_save(viewer, "cells.tif", open_widget, click)
    models = [settings_from_record(provenance(layer)).noise for layer in results]
    together = denoise(cells, channel_axis=1, stack_axis=0, noise=NoiseModel.of_channels(models))
    np.testing.assert_array_equal(again, together)


def test_the_command_s_record_is_shared_out_among_the_channels_and_joined_again(model, cells):
    command("denoise", "cells.tif", "--strength", "0.5", "-o", "out")
    whole = load_recipe("out/cells.tif")
    for index, layer in enumerate(model.open("out/cells.tif", **RIA)):
        made = provenance(layer)
        assert (made["kind"], made["source"], made["image_axes"]) == (
            "denoised",
            "cells.tif",
            "ZYX",
        )
        settings = settings_from_record(made)
        assert (settings.channel_axis, settings.noise) == (None, whole.noise.channel(index))
    model.layers.save("saved.ome.zarr", **RIA)
    assert load_recipe("saved.ome.zarr") == whole


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_result_of_each_release_opens_with_its_record(model, release):
    path = Path(__file__).parents[2] / "data" / release / "result.tif"
    layer = model.open(str(path), **RIA)[0]
    assert provenance(layer)["package_version"] == release
    assert settings_from_record(provenance(layer)).noise == load_recipe(path).noise.channel(0)
