from dataclasses import replace

import numpy as np

from napari_ria import NoiseModel, denoise, estimate_noise
from napari_ria.widgets.denoise.noise_panel import in_words
from tests.widgets.scenes import noisy_colours, noisy_image


def test_the_noise_is_put_in_a_lab_s_words():
    model = NoiseModel(read_noise=3.456, gain=2, hot=0.0055)
    assert in_words(model) == "Read noise 3.46, gain 2 per photon, 0.55% hot or dead."
    assert in_words(NoiseModel()).startswith("No noise")


def test_one_channel_is_corrected_and_the_correction_stays_with_its_image(
    viewer, open_widget, click, wait
):
    source = viewer.add_image(noisy_colours(), rgb=True)
    widget = open_widget("Denoise")
    panel = widget.noise
    click(widget, panel.section.header)
    found = estimate_noise(source.data, channel_axis=-1)
    assert panel.model == found
    panel.channel.native.setCurrentText("green")
    panel.boxes["read_noise"].value = 30
    red, green, blue = found.channels
    corrected = NoiseModel.of_channels([red, replace(green, read_noise=30), blue])
    assert panel.summary.value.startswith("Corrected.")
    assert "Green: Read noise 30" in panel.summary.value
    panel.boxes["salt"].value = 100
    assert "100%" in panel.problem.value

    viewer.add_image(noisy_image())
    assert widget.settings().noise is None
    viewer.layers.selection.active = source
    click(widget)
    expected = denoise(source.data, channel_axis=-1, noise=corrected)
    np.testing.assert_array_equal(viewer.layers[-1].data, expected)
    click(widget, panel.measure_button)
    assert panel.model == found
    source.data = source.data // 2
    assert panel.model is None


def test_a_small_gain_is_not_shown_as_zero(viewer, open_widget):
    viewer.add_image(noisy_image())
    widget = open_widget("Denoise")
    widget.set_options(noise=NoiseModel(read_noise=12, gain=0.00144, value_range=(0, 255)))
    assert float(widget.noise.boxes["gain"].native.text()) == 0.00144
