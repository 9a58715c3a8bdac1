import dask.array as da
import numpy as np
import pytest

from napari_ria import add_noise
from napari_ria.widgets.add_noise import AddNoiseWidget
from napari_ria.widgets.layers.images import provenance, source_of
from tests.widgets.scenes import clean_image, noisy_colours


def test_presets_follow_the_range_and_the_layer_records_its_noise(model, attach, click):
    source = model.add_image(clean_image().astype(np.uint16) * 16)
    widget = attach(AddNoiseWidget)
    for index, (density, sigma) in enumerate([(0.3, 20), (0.5, 20), (0.3, 10)]):
        widget.preset.value = index
        click(widget)
        noisy = model.layers[-1]
        made = provenance(noisy)["add_noise"]
        assert made["impulse_density"] == density
        assert made["sigma"] == pytest.approx(sigma * 4095 / 255, abs=0.01)
        assert noisy.data.max() == 4095
        assert source_of(model, noisy) == source
        np.testing.assert_array_equal(noisy.data, add_noise(source.data, **made))


def test_amounts_outlast_the_dock_and_a_preset_sets_them_all(model, attach):
    model.add_image(clean_image())
    first = attach(AddNoiseWidget)
    first.gain.value, first.random_valued.value = 3, True
    first.native.close()
    second = attach(AddNoiseWidget)
    assert (second.preset.current_choice, second.gain.value) == ("Custom", 3)
    second.preset.value = 1
    assert (second.impulses.value, second.gain.value, second.random_valued.value) == (50, 0, False)


def test_tiny_amounts_are_not_rounded_away(model, attach, click):
    source = model.add_image(clean_image() * 1e-8)
    widget = attach(AddNoiseWidget)
    widget.sigma.value, widget.impulses.value = 4e-9, 0
    assert widget.preset.current_choice == "Custom"
    click(widget)
    assert np.std(model.layers[-1].data - source.data) == pytest.approx(4e-9, rel=0.1)


def test_opacity_is_spared_and_a_lazy_layer_stays_lazy(model, attach, click):
    rgba = np.dstack([noisy_colours(), np.full((48, 56), 200, np.uint8)])
    model.add_image(da.from_array(rgba), rgb=True)
    click(attach(AddNoiseWidget))
    noisy = model.layers[-1]
    assert noisy.rgb
    assert isinstance(noisy.data, da.Array)
    assert (noisy.data[..., 3] == 200).all()
    assert (noisy.data[..., :3] != rgba[..., :3]).mean() > 0.5


def test_a_range_without_room_is_refused(model, attach, click, notifications):
    model.add_image(np.ones((8, 8)))
    click(attach(AddNoiseWidget))
    assert len(model.layers) == len(notifications) == 1
    assert "Highest" in notifications[0]
