import dask.array as da
import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog

from napari_ria import NoiseModel, denoise
from napari_ria.widgets.layers.images import unwrapped
from tests.widgets.pairs import add_pair, open_quick
from tests.widgets.scenes import PLACED, assert_lies_on, noisy_colours, noisy_image, of_kind


def test_a_sweep_from_click_to_denoise(viewer, open_widget, click, monkeypatch, tmp_path):
    clean, noisy = add_pair(viewer, **PLACED)
    widget = open_quick(open_widget, "Sweep")
    assert (widget.redraw.value, widget.sigma.value, widget.impulses.value) == (True, 12, 10)
    click(widget)
    found, (layer,) = widget.state.sweep, of_kind(viewer, "sweep")
    assert len(set(found.scores["noisy_psnr"][0])) == 2
    assert layer.data.shape == (2, 48, 56)
    assert_lies_on(layer, clean)
    assert [axes.get_ylabel() for axes in widget.results.plot.canvas.figure.axes] == [
        "PSNR (dB)",
        "SSIM",
    ]
    assert (found.best, viewer.dims.point[0]) == (3, 1)
    assert "Best: 3" in widget.results.verdict.value

    widget.results.table.selectRow(0)
    assert viewer.dims.point[0] == 0
    assert "shows 1." in widget.results.verdict.value
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "s.csv"), ""))
    widget.results.save_button.native.click()
    saved = np.genfromtxt(tmp_path / "s.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(saved["psnr_sd"], found.deviation("psnr"))

    click(widget, widget.results.hand_over_button)
    denoiser = open_widget("Denoise")
    assert (denoiser.settings().method, denoiser.settings().rank) == ("global", 3)
    assert denoiser.layer is noisy


def test_a_second_run_keeps_the_first(viewer, open_widget, click):
    add_pair(viewer)
    widget = open_quick(open_widget, "Sweep")
    widget.values.value = "1, 2"
    click(widget)
    assert "beyond" in widget.results.verdict.value
    click(widget)
    names = [layer.name for layer in of_kind(viewer, "sweep")]
    assert names == ["cells noisy rank sweep", "cells noisy rank sweep 2"]
    viewer.layers.remove(names[0])
    assert widget.state.sweep is not None
    viewer.layers.remove(names[1])
    assert widget.state.sweep is None
    assert widget.results.holder.native.isHidden()


def test_a_flat_sweep_says_so(viewer, open_widget, click):
    add_pair(viewer)
    widget = open_quick(open_widget, "Sweep")
    widget.parameter.value, widget.values.value = "tau", "900, 1000"
    click(widget)
    assert "about as good" in widget.results.verdict.value


def test_no_reference_and_the_other_settings_of_denoise(viewer, open_widget, click):
    raw = viewer.add_image(noisy_colours(), rgb=True)
    open_widget("Denoise").set_options(overlap=0.25, seed=7)
    widget = open_quick(open_widget, "Sweep")
    click(widget)
    expected = denoise(raw.data, method="global", rank=3, overlap=0.25, seed=7, channel_axis=-1)
    assert viewer.layers[-1].rgb
    np.testing.assert_array_equal(viewer.layers[-1].data[1], expected)
    assert "Best: 3, with estimated error" in widget.results.verdict.value


def test_correlated_noise_offers_no_best_value(viewer, open_widget, click):
    viewer.add_image(noisy_image())
    open_widget("Denoise").set_options(noise=NoiseModel(read_noise=12, spectrum=[(0.3, 3)]))
    widget = open_quick(open_widget, "Sweep")
    click(widget)
    assert "does not hold" in widget.results.verdict.value
    assert widget.results.hand_over_button.native.isHidden()
    assert widget.results.table.columnCount() == 3


def test_impulse_density_hides_what_it_overrides(viewer, open_widget, click):
    add_pair(viewer)
    widget = open_quick(open_widget, "Sweep")
    widget.parameter.value = "impulse_density"
    assert widget.values.value == "0.1, 0.3, 0.5, 0.7, 0.9"
    assert widget.impulses.native.isHidden()
    assert not widget.sigma.native.isHidden()
    widget.values.value = "0.7 0.1"
    click(widget)
    assert np.diff(widget.state.sweep.mean("noisy_psnr")) < -6


def test_a_huge_lazy_pyramid_is_swept_in_part(viewer, open_widget, click):
    plane = da.from_array(noisy_image((1068, 16)))
    stack = da.broadcast_to(plane, (10**7, 1068, 16), (100, 1068, 16))
    source = unwrapped(viewer.add_image([stack, stack[:, ::2, ::2]], contrast_limits=(0, 255)))
    widget = open_quick(open_widget, "Sweep")
    widget.trials.value = 1
    click(widget)
    assert viewer.layers[-1].data.shape == (2, 1, 1024, 16)
    assert_lies_on(viewer.layers[-1], source, corner=(22, 0))


@pytest.mark.parametrize(
    ("text", "words"), [("", "Type the values"), ("2, 2.5", "'2.5'"), ("999", "rank=999")]
)
def test_bad_values_are_named(viewer, open_widget, click, notifications, text, words):
    add_pair(viewer)
    widget = open_quick(open_widget, "Sweep")
    widget.values.value = text
    click(widget)
    (message,) = notifications
    assert words in message
    assert len(viewer.layers) == 2
