import numpy as np

from napari_ria import NoiseModel
from napari_ria.widgets.layers.images import unwrapped
from tests.widgets.scenes import noisy_image


def test_settings_survive_closing_the_docks(viewer, open_widget):
    mask = unwrapped(viewer.add_labels(np.zeros((16, 16), int)))
    viewer.add_image(noisy_image((3, 16, 16)))
    names = ("Denoise", "Add noise", "Sweep", "Compare")
    denoiser, adder, sweeper, comparer = map(open_widget, names)
    denoiser.set_options(strength=1 / 3, stack_axis=0, noise=NoiseModel(read_noise=5))
    denoiser.mask.choice.value, denoiser.intermediates.value = mask, True
    adder.gain.value, sweeper.values.value, comparer.data_range.value = 2, "1, 7", 4095
    chosen, first = denoiser.settings(), denoiser
    viewer.window.remove_dock_widget("all")

    denoiser, adder, sweeper, comparer = map(open_widget, names)
    assert denoiser is not first
    assert denoiser.settings() == chosen
    assert denoiser.mask.choice.value is mask and denoiser.intermediates.value
    assert (adder.gain.value, adder.preset.current_choice) == (2, "Custom")
    assert (sweeper.values.value, comparer.data_range.value) == ("1, 7", 4095)
