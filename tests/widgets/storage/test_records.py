from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel

from napari_ria import Image, NoiseModel, Settings, read, write
from napari_ria.files.batch import run_batch
from napari_ria.files.recipes import load_recipe, read_recipe
from napari_ria.files.record import ChannelEvidence, Evidence, Limit, Record, Source
from napari_ria.noise.diagnostics.messages import Finding
from napari_ria.widgets.storage import open_scenes

RIA = {"plugin": "napari-ria"}
BOTH = pytest.mark.parametrize("name", ["saved.ome.tif", "saved.ome.zarr"])
MODELS = [NoiseModel(read_noise=3.0), NoiseModel(read_noise=50.0)]
SOURCE = Source(name="raw.nd2", fingerprint="0123456789abcdef" * 2)


def record_of(layer):
    return Record.from_dict(layer.metadata["napari_ria"])


def add_result(viewer, raw, **options):
    """Add a layer like a result of `raw`, whose read noise is its mean."""
    settings = Settings(noise=NoiseModel(read_noise=float(raw.data.mean())), **options)
    made = Record.of_settings(settings, "ZYX").replace(kind="denoised", findings=[Finding("odd")])
    metadata = raw.metadata | {"napari_ria": made.to_dict() | {"source_id": "1", "other": [1]}}
    return viewer.add_image(raw.data // 2, metadata=metadata, scale=raw.scale, units=raw.units)


def result_record(axes, **options):
    settings = Settings(channel_axis="C", noise=NoiseModel.of_channels(MODELS), **options)
    measured = [ChannelEvidence(name=n, limit=Limit(peak=10 + n, spot_width=1.3)) for n in (0, 1)]
    return Record.of_settings(settings, axes).replace(
        source=SOURCE,
        findings=[Finding("all"), Finding("second", (1,))],
        evidence=Evidence(channels=measured),
    )


@BOTH
def test_results_in_any_order_make_one_recipe_in_the_order_of_the_channels(model, cells, name):
    for layer in reversed(model.open("cells.tif", **RIA)):
        add_result(model, layer, strength=0.5, stack_axis=-3)
    model.layers.save(name, **RIA)
    settings, stored = load_recipe(name), read_recipe(name)
    assert (settings.strength, settings.stack_axis, settings.channel_axis) == (0.5, 0, 1)
    assert (stored.image_axes, len(stored.warnings)) == ("ZCYX", 2)
    assert [one.read_noise for one in settings.noise.channels] == list(cells.mean(axis=(0, 2, 3)))


@BOTH
def test_differing_settings_stay_with_their_layers(model, cells, name):
    for layer, strength in zip(model.open("cells.tif", **RIA), (0.5, 2), strict=True):
        add_result(model, layer, strength=strength)
    with pytest.warns(UserWarning, match="cannot serve as a recipe.*different settings"):
        model.layers.save(name, **RIA)
    with pytest.raises(ValueError, match="cannot be used as a recipe"):
        load_recipe(name)
    for before, after in zip(model.layers[2:], ViewerModel().open(name, **RIA)[2:], strict=True):
        del before.metadata["napari_ria"]["source_id"]
        assert after.metadata["napari_ria"] == before.metadata["napari_ria"]


def test_only_the_images_that_hold_a_result_are_called_denoised(model, cells):
    add_result(model, model.open("cells.tif", **RIA)[0])
    model.add_image(np.ones((4, 5)))
    model.layers.save("a.ome.tif", **RIA)
    assert tifffile.tiffcomment("a.ome.tif").count("Denoised by napari-ria") == 1


@BOTH
def test_a_result_s_whole_record_is_shared_out_among_its_channels_and_joined(model, cells, name):
    whole = result_record("ZCYX", stack_axis="Z", strength=0.5)
    write(f"first {name}", Image(cells, "ZCYX"), whole.to_dict())
    layers = model.open(f"first {name}", **RIA)
    model.layers.save(name, **RIA)
    assert load_recipe(name) == whole.settings
    for at, layer in [*enumerate(layers), *enumerate(ViewerModel().open(name, **RIA))]:
        made = record_of(layer)
        assert (made.kind, made.source, made.image_axes) == ("denoised", SOURCE, "ZYX")
        assert made.settings == replace(whole.settings, channel_axis=None, noise=MODELS[at])
        assert [one.limit.peak for one in made.evidence.channels] == [10 + at]
        assert (made.warnings, made.denoised_with) == (
            ("all", "second")[: at + 1],
            [f"channel {1 - at}"],
        )


def test_the_command_repeats_what_the_widget_saved(model, cells, attach, click):
    raw = model.open("cells.tif", **RIA)
    model.layers.select_all()
    click(attach())
    model.layers.selection = [layer for layer in model.layers if layer not in raw]
    model.layers.save("saved.ome.tif", selected=True, **RIA)
    (outcome,) = run_batch("cells.tif", "again", "saved.ome.tif")
    np.testing.assert_array_equal(
        read(outcome.target).pixels, read("saved.ome.tif").pixels, strict=True
    )


def test_each_scene_has_its_own_record_and_the_file_s_source(model, cells):
    each = [result_record("CYX", seed=seed).replace(source=None) for seed in (1, 2)]
    write("a.tif", [Image(cells[0], "CYX")] * 2, Record(images=each, source=SOURCE).to_dict())
    made = record_of(open_scenes(model, "a.tif", [1])[0])
    assert (made.settings.seed, made.source) == (2, SOURCE)


def test_the_frames_of_a_denoised_movie_open_as_that_movie(model, cells):
    Path("out").mkdir()
    for at, frame in enumerate(cells):
        write(
            f"out/t{at}.tif", Image(frame, "CYX"), result_record("TCYX", stack_axis="T").to_dict()
        )
    layer, _ = model.open("out", **RIA)
    assert (layer.metadata["axes"], record_of(layer).settings.stack_axis) == ("TYX", 0)


def test_a_record_from_a_later_release_costs_no_pixels(model, cells):
    write("a.tif", read("cells.tif"), {"format_version": 99})
    with pytest.warns(UserWarning, match="record cannot be read.*upgrade"):
        assert len(model.open("a.tif", **RIA)) == 2


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_result_of_each_release_opens_with_its_record(model, release):
    path = Path(__file__).parents[2] / "data" / release / "result.tif"
    made = record_of(model.open(str(path), **RIA)[0])
    assert (made.package_version, made.noise) == (release, load_recipe(path).noise.channel(0))
