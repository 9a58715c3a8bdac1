"""The Add noise widget."""

import math
import secrets
from dataclasses import asdict, dataclass, replace
from functools import partial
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
from .controls.memory import Control, remembered
from .jobs.job import Job
from .layers.composite import present
from .layers.grid import end_grid
from .layers.images import add_derived, ancestry, full_data, kind_of, levels_of, nominal_range_of

# Past this many values, finding the extremes would hold up the viewer on each change of layer.
_MOST_SCANNED = 2**26
_CUSTOM = -1
_NEW_SEED = -1


@dataclass(frozen=True)
class AddedNoise:
    """The widget's state: the keywords of `add_noise`, and the preset that they follow, if any."""

    preset: int = 0
    value_range: tuple[float, float] = (0.0, 255.0)
    seed: int = _NEW_SEED
    sigma: float = 0.0
    impulse_density: float = 0.0
    gain: float = 0.0
    salt_fraction: float = 0.5
    random_valued: bool = False

    def with_preset(self) -> "AddedNoise":
        """Return this with the amounts of its preset, whose σ follows the range."""
        if self.preset == _CUSTOM:
            return self
        (low, high), (density, sigma) = self.value_range, PUBLISHED_NOISE[self.preset]
        sigma *= max(high - low, 0) / 255
        return AddedNoise(self.preset, self.value_range, self.seed, sigma, density)


@dataclass
class _Kept:
    state: AddedNoise = AddedNoise()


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
        self._kept_state = remembered(self.viewer, _Kept)
        # The control of each amount, and the factor by which it shows that amount.
        self._amounts: dict[str, tuple[Control, int]] = {
            "sigma": (self.sigma, 1),
            "impulse_density": (self.impulses, 100),
            "gain": (self.gain, 1),
            "salt_fraction": (self.salt, 100),
            "random_valued": (self.random_valued, 1),
        }
        for name, (control, _) in self._amounts.items():
            control.changed.connect(partial(self._on_edited, name))
        for box in (self.low, self.high):
            box.changed.connect(lambda: self._change(value_range=(self.low.value, self.high.value)))
        self.preset.changed.connect(lambda preset: self._change(preset=preset))
        self.seed.changed.connect(lambda seed: self._change(seed=int(seed)))
        self.more = Section(
            "More options",
            "Kinds of impulse, the range and the seed.",
            form(self.random_valued, self.salt, self.low, self.high, self.seed),
        )
        main = form(self.image, self.preset, self.sigma, self.impulses, self.gain)
        self._change()
        self.lay_out([main], [self.more])

    @property
    def state(self) -> AddedNoise:
        """What the controls show."""
        return self._kept_state.state

    def input_for(self, layer: ImageLayer) -> ImageLayer | None:
        return next((one for one in ancestry(self.viewer, layer) if kind_of(one) is None), None)

    def on_input_changed(self) -> None:
        if self.layer is None:
            return
        if is_lazy(data := full_data(self.layer)) or math.prod(data.shape) > _MOST_SCANNED:
            self._change(value_range=nominal_range_of(self.layer))
        else:
            self._change(value_range=data_range_of(np.asarray(data)))

    def _on_edited(self, name: str, value: float) -> None:
        _, factor = self._amounts[name]
        self._change(preset=_CUSTOM, **{name: value if factor == 1 else value / factor})

    def _change(self, **fields: Any) -> None:
        self._kept_state.state = state = replace(self.state, **fields).with_preset()
        low, high = state.value_range
        for box in (self.sigma, self.gain, self.low, self.high):
            with box.changed.blocked():
                fit_to_span(box, high - low)
        shown = [(box, getattr(state, name) * by) for name, (box, by) in self._amounts.items()]
        shown += [(self.low, low), (self.high, high)]
        shown += [(self.seed, state.seed), (self.preset, state.preset)]
        for control, value in shown:
            set_quietly(control, value)
        self.salt.visible = not state.random_valued

    def run(self) -> None:
        source = self.chosen()
        levels, (low, high) = levels_of(source), self.state.value_range
        alpha_axis = -1 if source.rgb and levels[0].shape[-1] == 4 else None
        if low >= high:
            self.more.fold.expand()
            raise ValueError("The noise has no room: set Highest above Lowest.")
        options: dict[str, Any] = asdict(self.state) | {"value_range": [low, high]}
        del options["preset"]
        if options["seed"] == _NEW_SEED:
            options["seed"] = secrets.randbelow(LARGEST_INT)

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
