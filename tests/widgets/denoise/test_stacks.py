"""Denoise and Sweep on layers with planes in time or depth."""

import re

import dask.array as da
import numpy as np
import pytest
import tifffile

from napari_ria import Image, NoiseModel, Settings, add_noise, denoise, run
from napari_ria.arrays import lazy
from napari_ria.arrays.tiles import WINDOW
from napari_ria.files.recipes import load_recipe
from napari_ria.widgets.layers.images import provenance, region_of
from tests.widgets.pairs import add_pair
from tests.widgets.scenes import clean_image, noisy_image, of_kind

NOISE = NoiseModel(read_noise=12)


def movie(shape):
    return add_noise(clean_image(shape), sigma=12, seed=0)


def test_the_axes_that_say_time_or_depth_are_used(viewer, open_widget):
    widget = open_widget("Denoise")
    for stated, used, note in [
        ({}, None, "choose one"),
        ({"metadata": {"axes": "TZYX"}}, "auto", "across time and depth."),
        ({"metadata": {"axes": [{"name": name} for name in "zcyx"]}}, 0, "across depth."),
        ({"axis_labels": ("position", "Time (s)", "y", "x")}, 1, "across time."),
    ]:
        viewer.add_image(noisy_image((3, 2, 16, 16)), **stated)
        assert widget.settings().stack_axis == used
        assert note in widget.options_panel.stack_note.value
    for declined in ({"method": "global"}, {"method": "patch", "stack_axis": None}):
        widget.set_options(**declined)
        assert widget.settings().stack_axis is None
        assert not widget.options_panel.stack_note.value


def test_a_unit_or_a_later_label_says_it_too(viewer, open_widget):
    layer = viewer.add_image(noisy_image((3, 1, 16, 16)), units=("s", "um", "um", "um"))
    note = open_widget("Denoise").options_panel.stack_note
    assert "time" in note.value
    layer.axis_labels = ("z", "t", "y", "x")
    assert "depth" in note.value


def test_one_click_on_a_dropped_file_takes_all_channels_and_both_axes(
    viewer, open_widget, click, wait, tmp_path
):
    pixels = movie((3, 4, 2, 32, 32))
    tifffile.imwrite(tmp_path / "a.tif", pixels, imagej=True, metadata={"axes": "TZCYX"})
    viewer.layers.selection.active = viewer.open(tmp_path / "a.tif", plugin="napari-ria")[-1]
    widget = open_widget("Denoise")
    widget.intermediates.value = True
    click(widget)
    wait(lambda: not widget.assessment.worker.busy)
    results = of_kind(viewer, "denoised")
    expected = run(Image(pixels, "TZCYX"), Settings(stack_axis="auto")).pixels
    np.testing.assert_array_equal(np.stack([one.data for one in results], 2), expected)
    assert "across time and depth" in results[0].name
    assert "Estimated error" in widget.assessment.text.value
    viewer.layers.save(str(tmp_path / "b.ome.tif"), selected=True, plugin="napari-ria")
    assert load_recipe(tmp_path / "b.ome.tif").stack_axis == "auto"
    reopened = viewer.open(tmp_path / "b.ome.tif", plugin="napari-ria")
    assert provenance(reopened[0])["settings"]["stack_axis"] == "auto"
    viewer.layers.selection.active = viewer.layers[0]
    widget.all_channels.value = False
    assert len(widget.state.layers) == 1


def test_the_panel_says_what_the_frames_share(viewer, open_widget, click):
    noisy = movie((16, 64, 64)) + np.random.default_rng(1).normal(0, 6, (64, 64))
    viewer.add_image(noisy, metadata={"axes": "TYX"})
    widget = open_widget("Denoise")
    click(widget)
    share = re.search(r"(\d+)% of the noise is the same in every frame", widget.noise.summary.value)
    assert int(share[1]) == pytest.approx(20, abs=5)
    widget.noise.parts["pattern"].value = False
    assert widget.settings().noise.fixed_pattern == 0


@pytest.mark.parametrize("name", ["channel_axis", "stack_axis", "dtype"])
def test_a_list_goes_back_to_none(viewer, open_widget, name):
    viewer.add_image(noisy_image((3, 16, 16)))
    widget = open_widget("Denoise")
    box = widget.options_panel.controls[name].native
    box.setCurrentIndex(box.count() - 1)
    assert getattr(widget.settings(), name) is not None
    box.setCurrentIndex(0)
    assert getattr(widget.settings(), name) is None


@pytest.mark.parametrize("name", ["channel_axis", "stack_axis"])
def test_an_axis_holds_only_for_layers_with_the_same_axes(viewer, open_widget, name):
    first = viewer.add_image(noisy_image((3, 16, 16)))
    widget = open_widget("Denoise")
    widget.set_options(**{name: 0})
    for planes, stated, expected in [(3, {}, 0), (5, {}, None), (3, {"axes": "PYX"}, None)]:
        viewer.add_image(noisy_image((planes, 16, 16)), metadata=stated)
        assert getattr(widget.settings(), name) == expected
    viewer.layers.selection.active = first
    first.axis_labels = ("position", "y", "x")
    assert getattr(widget.settings(), name) == 0


def test_only_the_patch_method_offers_the_network(viewer, open_widget):
    viewer.add_image(noisy_image())
    widget = open_widget("Denoise")
    fusion = widget.options_panel.controls["fusion"]
    widget.set_options(method="global")
    assert "learned" not in fusion.choices
    assert fusion.value == widget.settings().wavelet_rule == "gated"
    widget.set_options(method="patch")
    assert fusion.value == "learned"
    widget.options_panel.published.native.click()
    assert fusion.value == widget.settings().fusion == "max"
    widget.options_panel.defaults.native.click()
    assert widget.settings().is_learned


def test_the_preview_keeps_the_planes_of_its_window(viewer, open_widget, wait, runs):
    source = viewer.add_image(movie((WINDOW + 8, 24, 24)))
    viewer.dims.set_current_step(0, 0)
    widget = open_widget("Denoise")
    widget.set_options(stack_axis=0, noise=NOISE)
    widget.preview.toggle.value = True
    for step in (0, 1, 20):
        viewer.dims.set_current_step(0, step)
        wait(lambda: not widget.preview.busy)
    (layer,) = of_kind(viewer, "preview")
    assert len(runs) == 1 and len(layer.data) > 20
    expected = denoise(source.data, stack_axis=0, noise=NOISE)
    np.testing.assert_array_equal(layer.data, expected[region_of(layer)])


def test_scrubbing_a_lazy_result_computes_each_window_once(
    viewer, open_widget, click, wait, monkeypatch
):
    image, windows, denoise_block = movie((WINDOW + 8, 32, 32)), [], lazy.denoise_block

    def counted(block, mask, tile, job):
        windows.append(tile.padded[0].start)
        return denoise_block(block, mask, tile, job)

    monkeypatch.setattr(lazy, "denoise_block", counted)
    viewer.add_image(da.from_array(image, chunks=(1, 32, 32)))
    viewer.dims.set_current_step(0, 0)
    widget = open_widget("Denoise")
    widget.set_options(stack_axis=0, noise=NOISE)
    widget.intermediates.value = True
    click(widget)
    (result,) = of_kind(viewer, "denoised")
    wait(lambda: result.loaded and not widget.assessment.worker.busy)
    assert "Estimated error" in widget.assessment.text.value
    expected = denoise(image, stack_axis=0, noise=NOISE)
    (residual,) = of_kind(viewer, "residual")
    np.testing.assert_array_equal(residual.data, image[:1] - expected[:1].astype(float))
    widget.inspector.end()
    # Through the first window, the planes that both share, the second, and back.
    second = WINDOW // 2
    for step in (1, 2, *(second + n for n in (-1, 0, 1, 7, 8)), WINDOW + 7, second + 4, 3):
        viewer.dims.set_current_step(-3, step)
        wait(lambda: result.loaded)
        assert result.get_value((*viewer.dims.point[:-2], 5, 7), world=True) == expected[step, 5, 7]
    assert sorted(windows) == [0, second]


def test_a_sweep_that_adds_noise_keeps_the_planes_that_help(viewer, open_widget, click):
    add_pair(viewer, (6, 24, 24))
    open_widget("Denoise").set_options(stack_axis=0)
    widget = open_widget("Sweep")
    widget.parameter.value = "strength"
    widget.values.value, widget.trials.value = "1", 1
    click(widget)
    (layer,) = of_kind(viewer, "sweep")
    assert provenance(layer)["settings"]["stack_axis"] == 0
    assert layer.data.shape == (1, 6, 24, 24)
