from dataclasses import replace

import numpy as np

from napari_ria import NoiseModel, check_noise, denoise, estimate_noise
from napari_ria.arrays.survey.sample import Survey
from napari_ria.widgets.denoise.panels.noise_summary import in_words
from napari_ria.widgets.layers.images import provenance
from tests.widgets.scenes import noisy_colours, noisy_image, of_kind


def test_the_noise_is_put_in_a_lab_s_words():
    model = NoiseModel(read_noise=3.456, gain=2, hot=0.0055)
    assert in_words(model) == "Read noise 3.46, gain 2 per photon, 0.55% hot or dead."
    assert in_words(NoiseModel()).startswith("No noise")


def test_an_amount_is_zero_only_beside_larger_ones_and_has_no_exponent():
    counted = NoiseModel(read_noise=3e-6, gain=1280, salt=1)
    assert in_words(counted) == "Read noise 0, gain 1280 per photon, 100% salt."
    faint = NoiseModel(read_noise=3e-6, value_range=(0, 1e-4))
    assert in_words(faint) == "Read noise 0.000003."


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
    expected = denoise(source.data, channel_axis=-1, noise=corrected, check=False)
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
    widget.set_options(noise=NoiseModel(read_noise=3e-6, gain=1280, value_range=(0, 65535)))
    shown = [widget.noise.boxes[name].native.text() for name in ("read_noise", "gain")]
    assert shown == ["0.00", "1280.00"]


def test_each_part_is_named_drawn_and_can_be_switched_off(viewer, open_widget, click):
    viewer.add_image(noisy_image())
    widget = open_widget("Denoise")
    panel = widget.noise
    plain = NoiseModel(read_noise=3, gain=-2, black_level=255, value_range=(0, 255))
    parts = {"bend": ((0, 1), (255, 4)), "field": ((1, 9),), "spectrum": ((3, 1), (3, 1))}
    model = replace(plain, **parts, row_offsets=2, planes_differ=True)
    widget.set_options(noise=model)
    for words in ("inverted", "×1 to ×2", "×1 to ×3", "along rows", "row offsets", "each plane"):
        assert words in panel.summary.value
    assert panel.plot.canvas is None
    click(widget, panel.section.header)
    curve, spectrum, excluded = panel.plot.canvas.figure.axes
    levels, deviation = curve.lines[0].get_data()
    np.testing.assert_allclose(deviation, model.deviation(levels))
    power = spectrum.images[0].get_array()
    assert power[0, 16] > power[16, 0]
    assert excluded.get_title() == "Excluded: none"

    panel.boxes["gain"].value = -3
    assert panel.model == replace(model, gain=-3, planes_differ=False)
    for part in panel.parts.values():
        part.value = False
    assert panel.model == replace(plain, gain=-3)


def test_doubts_about_a_correction_are_shown_and_recorded(viewer, open_widget, click, monkeypatch):
    source = viewer.add_image(noisy_image())
    widget = open_widget("Denoise")
    widget.intermediates.value = True
    click(widget)
    assert provenance(of_kind(viewer, "denoised")[0])["doubts"] == []
    widget.noise.boxes["read_noise"].value = 90
    doubts, checks, check = check_noise(source.data, widget.noise.model), [], Survey.check
    monkeypatch.setattr(Survey, "check", lambda *given: checks.append(1) or check(*given))
    click(widget)
    assert len(checks) == 1
    assert doubts[0] in widget.noise.warnings.value
    assert provenance(of_kind(viewer, "denoised")[1])["doubts"] == list(doubts)
    widget.noise.boxes["read_noise"].value = 12
    assert widget.noise.warnings.native.isHidden()
