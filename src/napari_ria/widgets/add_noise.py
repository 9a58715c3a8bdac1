"""The Add noise widget."""

import secrets
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox

from ..checks import is_lazy
from ..files.recipes import versions
from ..noise.synthesis import PUBLISHED_NOISE, add_noise_to_colours, data_range_of
from .controls.base import LayerWidget
from .controls.fields import (
    LARGEST_INT,
    Section,
    fit_to_span,
    form,
    intensity_box,
    percent_box,
    whole_box,
)
from .jobs.job import Job
from .layers.composite import present
from .layers.images import add_derived, full_data, kind_of, levels_of, nominal_range_of

# Past this many values, finding the extremes would hold up the viewer on each change of layer.
_MOST_SCANNED = 2**26
_CUSTOM = -1
_NEW_SEED = -1


class AddNoiseWidget(LayerWidget):
    """Adds a noisy copy of a layer, so that a denoiser can be scored against the original."""

    def __init__(self, napari_viewer: Any) -> None:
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
        self._range = (0.0, 255.0)

        self.preset.changed.connect(self._apply_preset)
        for control in (self.sigma, self.impulses, self.gain, self.salt, self.random_valued):
            control.changed.connect(self._on_edited)
        self.low.changed.connect(self._on_range_edited)
        self.high.changed.connect(self._on_range_edited)
        self.more = Section(
            "More options",
            "Kinds of impulse, the range and the seed.",
            form(self.random_valued, self.salt, self.low, self.high, self.seed),
        )
        main = form(self.image, self.preset, self.sigma, self.impulses, self.gain)
        self._apply_preset()
        self.lay_out([main], [self.more])
        # The preset comes last, since setting any amount changes it to Custom.
        amounts = (self.sigma, self.impulses, self.gain, self.salt, self.random_valued)
        self.keep(*amounts, self.seed, self.preset)

    def follows(self, layer: Any) -> bool:
        return kind_of(layer) is None

    def on_layer_changed(self) -> None:
        if self.layer is None or (data := full_data(self.layer)).dtype == bool:
            return
        if is_lazy(data) or data.size > _MOST_SCANNED:
            self._range = nominal_range_of(self.layer)
        else:
            self._range = data_range_of(np.asarray(data))
        low, high = self._range
        for box, value in (self.low, low), (self.high, high), (self.sigma, None), (self.gain, None):
            with box.changed.blocked():
                fit_to_span(box, high - low)
                if value is not None:
                    box.value = value
        self._apply_preset()

    def _apply_preset(self) -> None:
        if self.preset.value == _CUSTOM:
            return
        density, sigma = PUBLISHED_NOISE[self.preset.value]
        for control, value in (
            (self.sigma, sigma * max(self._range[1] - self._range[0], 0) / 255),
            (self.impulses, 100 * density),
            (self.gain, 0),
            (self.salt, 50),
            (self.random_valued, False),
        ):
            with control.changed.blocked():
                control.value = value
        self.salt.visible = True

    def _on_edited(self) -> None:
        self.preset.value = _CUSTOM
        self.salt.visible = not self.random_valued.value

    def _on_range_edited(self) -> None:
        self._range = (self.low.value, self.high.value)
        self._apply_preset()

    def run(self) -> None:
        source, levels = self.layer, levels_of(self.layer)
        alpha_axis = -1 if source.rgb and levels[0].shape[-1] == 4 else None
        if self._range[0] >= self._range[1]:
            self.more.expand()
            raise ValueError("The noise has no room: set Highest above Lowest.")
        options: dict[str, Any] = {
            "sigma": self.sigma.value,
            "impulse_density": self.impulses.value / 100,
            "salt_fraction": self.salt.value / 100,
            "random_valued": self.random_valued.value,
            "gain": self.gain.value,
            "value_range": list(self._range),
            "seed": secrets.randbelow(LARGEST_INT)
            if self.seed.value == _NEW_SEED
            else int(self.seed.value),
        }

        def work(job: Job) -> list[Any]:
            return [add_noise_to_colours(level, alpha_axis, **options) for level in levels]

        def show(noisy: list[Any]) -> None:
            layer = add_derived(
                self.viewer,
                source,
                noisy if len(noisy) > 1 else noisy[0],
                kind="noisy",
                name=f"{source.name} noisy",
                record=versions() | {"add_noise": options},
            )
            present(self.viewer, layer, source)

        self.start(work, show, "Adding noise…")
