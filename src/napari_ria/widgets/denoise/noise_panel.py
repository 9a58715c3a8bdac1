"""The "What was found" section: an image's noise in a lab's words, open to correction."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, ComboBox
from psygnal import Signal

from ...noise.model import NoiseModel
from ..controls.fields import (
    Note,
    Section,
    button,
    fit_to_span,
    form,
    intensity_box,
    percent_box,
    set_choices,
)

_RATES = {
    "hot": ("Hot or dead", "Lone pixels far above or below their neighbours."),
    "salt": ("Salt", "Pixels stuck at the top of the range."),
    "pepper": ("Pepper", "Pixels stuck at the bottom of the range."),
    "outliers": ("Other outliers", "Pixels with a random value."),
}
# Rarer than this is a pixel or two in a frame, and not worth a mention.
_LEAST_RATE = 1e-5
# With more channels than this, only the chosen one is put in words.
_MOST_LISTED = 4
_COLOURS = ("red", "green", "blue")


def in_words(model: NoiseModel) -> str:
    """Return one channel's noise as a short sentence, leaving out what it does not have."""
    parts = [f"read noise {model.read_noise:.3g}"] if model.read_noise else []
    if model.gain:
        parts.append(f"gain {model.gain:.3g} per photon")
    parts += [
        f"{100 * rate:.2g}% {label.lower()}"
        for name, (label, _) in _RATES.items()
        if (rate := getattr(model, name)) >= _LEAST_RATE
    ]
    if model.is_correlated:
        parts.append("shared by neighbouring pixels")
    return ", ".join(parts).capitalize() + "." if parts else "No noise: it is left as it is."


class NoisePanel:
    """Remembers what was measured in each image, and what the user or a recipe said instead."""

    #: The user changed the model.
    changed = Signal()

    def __init__(self, measure: Callable[[], None]) -> None:
        self._image: Hashable = None
        self._rgb = False
        self._measured: dict[Hashable, NoiseModel] = {}
        self._corrected: dict[Hashable, NoiseModel] = {}
        self._from_recipe: NoiseModel | None = None
        self._measure = measure

        self.summary = Note()
        self.channel = ComboBox(label="Channel", tooltip="Each channel has its own noise.")
        self.boxes = {
            "read_noise": intensity_box(
                "Read noise", "Standard deviation of the noise in the dark, in the image's unit."
            ),
            "gain": intensity_box("Gain", "Intensity per photon; 0 if there is no photon noise."),
            "black_level": intensity_box(
                "Black level", "The level from which photon noise grows.", -1e30
            ),
            **{name: percent_box(*text, decimals=3) for name, text in _RATES.items()},
        }
        self.correlated = CheckBox(
            text="Shared by neighbouring pixels",
            tooltip="The noise was found to be correlated. Untick to treat it as independent.",
        )
        self.measure_button = button(
            "Measure again", "Drop any correction, and read the noise from the image.", self._reset
        )
        self.problem = Note()
        self._fields = form(self.channel, *self.boxes.values(), self.correlated)
        self.section = Section(
            "What was found",
            "The noise that was read from the image. Correct it if you know better.",
            self._fields,
            self.problem,
            self.measure_button,
            summary=self.summary,
        )

        self.section.header.native.toggled.connect(self._on_unfolded)
        self.channel.changed.connect(self._show)
        self.correlated.changed.connect(lambda: self._correct(correlation=()))
        for name, box in self.boxes.items():
            box.changed.connect(partial(self._on_edited, name))
        self._show()

    @property
    def given(self) -> NoiseModel | None:
        """The model that replaces the measured one, if any."""
        return self._corrected.get(self._image) or self._from_recipe

    @property
    def model(self) -> NoiseModel | None:
        """The model in force, if known yet."""
        return self.given or self._measured.get(self._image)

    def show_image(self, image: Hashable, rgb: bool) -> None:
        """Show the noise of what the key `image` stands for."""
        self._image, self._rgb = image, rgb
        self._show()

    def found(self, image: Hashable, model: NoiseModel | None) -> None:
        """Note what was measured in an image; None if that no longer holds."""
        if model is None:
            self._measured.pop(image, None)
        else:
            self._measured[image] = model
        self._show()

    def use(self, model: NoiseModel | None) -> None:
        """Use a recipe's model for every image; None goes back to measuring."""
        self._corrected.pop(self._image, None)
        self._from_recipe = model
        self._show()
        self.changed.emit()

    def _reset(self) -> None:
        self._measured.pop(self._image, None)
        self.use(None)
        self._measure()

    def _on_unfolded(self, unfolded: bool) -> None:
        if unfolded and self.model is None:
            self._measure()

    def _on_edited(self, name: str, value: float) -> None:
        self._correct(**{name: value / 100 if name in _RATES else value})

    def _correct(self, **fields: Any) -> None:
        if self.model is None:
            return
        models, index = list(self.model.channels or [self.model]), self.channel.value
        try:
            models[index] = replace(models[index], **fields)
        except ValueError:
            self._show()
            self.problem.say("The shares of bad pixels cannot add up to more than 100%.")
            return
        self._corrected[self._image] = NoiseModel.of_channels(models)
        self._show()
        self.changed.emit()

    def _show(self) -> None:
        model = self.model
        self.problem.say("")
        self._fields.visible = model is not None
        self.measure_button.text = "Measure" if model is None else "Measure again"
        if model is None:
            self.summary.say("")
            return
        count = len(model.channels) or 1
        names = _COLOURS if self._rgb and count >= 3 else [f"channel {i}" for i in range(count)]
        set_choices(self.channel, [(name, i) for i, name in enumerate(names)], self.channel.value)
        self.channel.visible = count > 1
        shown = model.channel(self.channel.value)
        low, high = shown.value_range or (0, 100 * shown.read_noise)
        for name, box in self.boxes.items():
            value = getattr(shown, name)
            with box.changed.blocked():
                if name not in _RATES:
                    # A gain can be far too small to show on the scale of the intensities.
                    fit_to_span(box, min(high - low, 100 * abs(value) or math.inf))
                box.value = value * (100 if name in _RATES else 1)
        with self.correlated.changed.blocked():
            self.correlated.value = shown.is_correlated
        self.correlated.visible = shown.is_correlated

        lines = [in_words(shown)]
        if count > 1:
            listed = range(len(names)) if len(names) <= _MOST_LISTED else [self.channel.value]
            lines = [f"{names[i].capitalize()}: {in_words(model.channel(i))}" for i in listed]
        if self.given is not None:
            lines.insert(0, "Corrected." if self._image in self._corrected else "From the recipe.")
        self.summary.say("\n".join(lines))
