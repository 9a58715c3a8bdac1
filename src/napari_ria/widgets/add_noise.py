"""The Add noise widget."""

import math
import secrets
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox
from napari import Viewer
from napari.layers import Image as ImageLayer

from ..checks import Pixels, is_lazy
from ..files.record import Record
from ..noise.synthesis import PUBLISHED_NOISE, add_noise_to_colours, data_range_of
from .controls.base import LayerWidget
from .controls.fields import (
    LARGEST_INT,
    Section,
    fit_to_span,
    form,
    intensity_box,
    percent_box,
    set_quietly,
    whole_box,
)
from .controls.memory import Control
from .jobs.job import Job
from .layers.composite import present
from .layers.grid import end_grid
from .layers.images import add_derived, ancestry, full_data, kind_of, levels_of, nominal_range_of

# Past this many values, finding the extremes would hold up the viewer on each change of layer.
_MOST_SCANNED = 2**26
_CUSTOM = -1
_NEW_SEED = -1


class AddNoiseWidget(LayerWidget):
    """Adds a noisy copy of a layer, so that a denoiser can be scored against the original."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Add noise", "Add a noisy copy of the image as a layer.")
        presets = [
            (f"Paper: {density:.0%} impulses, σ {sigma:g}", index)
            for index, (density, sigma) in enumerate(PUBLISHED_NOISE)
        ]
        self.preset = ComboBox(
            label="Preset",
            choices=[*presets, ("Custom", _CUSTOM)],
            tooltip="The paper's three settings. Their σ is on a scale of 255, and follows the "
            "image's range.",
        )
        self.sigma = intensity_box(
            "Gaussian σ", "Standard deviation of the Gaussian noise, in the image's unit."
        )
        self.impulses = percent_box(
            "Impulses", "The share of the pixels (ρ) that lose their value."
        )
        self.gain = intensity_box("Gain", "Intensity per photon. 0 adds no photon noise.")
        self.salt = percent_box(
            "Salt", "The share of the impulses that go to the top of the range.", 50
        )
        self.random_valued = CheckBox(
            text="Random-valued impulses",
            tooltip="Draw each impulse from the whole range, instead of salt and pepper.",
        )
        self.low = intensity_box("Lowest", "The value of pepper; noise is clipped here.", -1e30)
        self.high = intensity_box("Highest", "The value of salt; noise is clipped here.", -1e30)
        self.seed = whole_box(
            "Seed", "The same seed gives the same noise. The layer records the one used.", _NEW_SEED
        )
        self.seed.native.setSpecialValueText("new each time")
        self._amounts: list[Control] = [self.sigma, self.impulses, self.gain, self.salt]
        self._amounts.append(self.random_valued)
        for control in self._amounts:
            control.changed.connect(lambda: set_quietly(self.preset, _CUSTOM))
        for control in (self.preset, self.low, self.high, self.random_valued):
            control.changed.connect(self._follow_preset)
        self.more = Section(
            "More options",
            "Kinds of impulse, the range and the seed.",
            form(self.random_valued, self.salt, self.low, self.high, self.seed),
        )
        main = form(self.image, self.preset, self.sigma, self.impulses, self.gain)
        self.lay_out([main], [self.more], [*self._amounts, self.seed, self.preset])

    def input_for(self, layer: ImageLayer) -> ImageLayer | None:
        return next((one for one in ancestry(self.viewer, layer) if kind_of(one) is None), None)

    def on_input_changed(self) -> None:
        if self.layer is None:
            return
        if is_lazy(data := full_data(self.layer)) or math.prod(data.shape) > _MOST_SCANNED:
            low, high = nominal_range_of(self.layer)
        else:
            low, high = data_range_of(np.asarray(data))
        for box in (self.sigma, self.gain, self.low, self.high):
            with box.changed.blocked():
                fit_to_span(box, high - low)
        set_quietly(self.low, low)
        set_quietly(self.high, high)
        self._follow_preset()

    def _follow_preset(self) -> None:
        if self.preset.value != _CUSTOM:
            density, sigma = PUBLISHED_NOISE[self.preset.value]
            sigma *= max(self.high.value - self.low.value, 0) / 255
            values = sigma, 100 * density, 0, 50, False
            for control, value in zip(self._amounts, values, strict=True):
                set_quietly(control, value)
        self.salt.visible = not self.random_valued.value

    def run(self) -> None:
        source, seed = self.chosen(), int(self.seed.value)
        levels = levels_of(source)
        alpha_axis = -1 if source.rgb and levels[0].shape[-1] == 4 else None
        if self.low.value >= self.high.value:
            self.more.fold.expand()
            raise ValueError("The noise has no room: set Highest above Lowest.")
        options: dict[str, Any] = {
            "value_range": [self.low.value, self.high.value],
            "seed": secrets.randbelow(LARGEST_INT) if seed == _NEW_SEED else seed,
            "sigma": self.sigma.value,
            "impulse_density": self.impulses.value / 100,
            "gain": self.gain.value,
            "salt_fraction": self.salt.value / 100,
            "random_valued": self.random_valued.value,
        }

        def work(job: Job) -> list[Pixels]:
            return [add_noise_to_colours(level, alpha_axis, **options) for level in levels]

        def show(noisy: list[Pixels]) -> None:
            end_grid(self.viewer)
            layer = add_derived(
                self.viewer,
                source,
                noisy if len(noisy) > 1 else noisy[0],
                kind="noisy",
                name=f"{source.name} noisy",
                record=Record(add_noise=options),
            )
            present(self.viewer, layer, source)

        self.start(work, show, "Adding noise…")
