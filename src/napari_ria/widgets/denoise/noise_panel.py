"""The "What was found" section: an image's noise in a lab's words, open to correction."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox
from psygnal import Signal

from ...noise.model import NoiseModel
from ...noise.spectrum import neighbour_correlations
from ..controls.base import TaskWidget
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
from ..controls.plot import Plot
from ..jobs.runs import Excluded, Findings
from .noise_plot import TOOLTIP, draw_noise, percent

_RATES = {
    "hot": ("Hot or dead", "Lone pixels far above or below their neighbours."),
    "salt": ("Salt", "Pixels stuck at the top of the range."),
    "pepper": ("Pepper", "Pixels stuck at the bottom of the range."),
    "outliers": ("Other outliers", "Pixels with a random value."),
}
# The parts that can be switched off: a label, a tooltip, and the fields of a model without it.
_PARTS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "correlation": (
        "Shared by neighbouring pixels",
        "The noise was found to be correlated. Untick to treat it as independent.",
        {"spectrum": (), "correlation": ()},
    ),
    "bend": (
        "Bends with intensity",
        "The variance is no straight line. Untick to use read noise and gain alone.",
        {"bend": ()},
    ),
    "field": (
        "Changes over the field",
        "Some parts of the plane are noisier than others. Untick to treat them alike.",
        {"field": ()},
    ),
    "offsets": (
        "Row and column offsets",
        "Whole rows or columns are too bright or too dark. Untick to leave them so.",
        {"row_offsets": 0.0, "column_offsets": 0.0},
    ),
}
_PLOT_HEIGHT = 270
# Rarer than this is a pixel or two in a frame, and not worth a mention.
_LEAST_RATE = 1e-5
# With more channels than this, only the chosen one is put in words.
_MOST_LISTED = 4
_COLOURS = ("red", "green", "blue")


def in_words(model: NoiseModel) -> str:
    """Return one channel's noise as a short sentence, leaving out what it does not have."""
    parts = [f"read noise {model.read_noise:.3g}"] if model.read_noise else []
    if model.gain:
        inverted = " (inverted contrast)" if model.gain < 0 else ""
        parts.append(f"gain {model.gain:.3g} per photon{inverted}")
    parts += [
        f"{100 * rate:.2g}% {label.lower()}"
        for name, (label, _) in _RATES.items()
        if (rate := getattr(model, name)) >= _LEAST_RATE
    ]
    if model.bend:
        parts.append(f"a bend of {_reach([factor for _, factor in model.bend])} with intensity")
    if model.field:
        parts.append(f"a change of {_reach(model.field)} over the field")
    if model.is_correlated:
        down, along = (round(one, 2) + 0.0 for one in neighbour_correlations(model.power()))
        parts.append(
            f"shared by neighbouring pixels ({along:.2f} along rows, {down:.2f} down columns)"
        )
    for name, size in (("row", model.row_offsets), ("column", model.column_offsets)):
        if size:
            parts.append(f"{name} offsets of {size:.3g}")
    if model.planes_differ:
        parts.append("measured anew in each plane")
    return ", ".join(parts).capitalize() + "." if parts else "No noise: it is left as it is."


def _reach(factors: Any) -> str:
    """Return factors of the variance as factors of the deviation, which the plot shows."""
    return f"×{np.min(factors) ** 0.5:.2g} to ×{np.max(factors) ** 0.5:.2g}"


class NoisePanel:
    """Remembers what was measured in each image, and what the user or a recipe said instead."""

    #: The user changed the model.
    changed = Signal()

    def __init__(self, owner: TaskWidget, measure: Callable[[], None]) -> None:
        self._image: Hashable = None
        self._rgb = False
        self._measured: dict[Hashable, NoiseModel] = {}
        self._corrected: dict[Hashable, NoiseModel] = {}
        self._from_recipe: NoiseModel | None = None
        self._doubts: dict[Hashable, tuple[NoiseModel | None, tuple[str, ...]]] = {}
        self._excluded: dict[Hashable, tuple[Excluded, ...]] = {}
        self._measure = measure

        #: What the self-check has against the model in force; the owner lays it out.
        self.doubts = Note(tooltip="The noise model was checked against the image, and fits badly.")
        self.doubts.native.setStyleSheet("border-left: 3px solid #ff9d2e; padding-left: 4px")
        self.plot = Plot(owner, TOOLTIP, _PLOT_HEIGHT)
        self._drawn: tuple[NoiseModel, Excluded | None] | None = None
        self.summary = Note()
        self.channel = ComboBox(label="Channel", tooltip="Each channel has its own noise.")
        self.boxes = {
            "read_noise": intensity_box(
                "Read noise", "Standard deviation of the noise in the dark, in the image's unit."
            ),
            "gain": intensity_box(
                "Gain",
                "Intensity per photon; 0 if there is no photon noise, and negative for "
                "inverted contrast.",
                -1e30,
            ),
            "black_level": intensity_box(
                "Black level", "The level from which photon noise grows.", -1e30
            ),
            **{name: percent_box(*text, decimals=3) for name, text in _RATES.items()},
        }
        self.parts = {
            name: CheckBox(text=text, tooltip=tooltip)
            for name, (text, tooltip, _) in _PARTS.items()
        }
        self.measure_button = button(
            "Measure again", "Drop any correction, and read the noise from the image.", self._reset
        )
        self.problem = Note()
        self._fields = form(self.channel, *self.boxes.values(), *self.parts.values())
        self.section = Section(
            "What was found",
            "The noise that was read from the image. Correct it if you know better.",
            self.plot.holder,
            self._fields,
            self.problem,
            self.measure_button,
            summary=self.summary,
        )

        self.section.header.native.toggled.connect(self._on_unfolded)
        self.channel.changed.connect(self._show)
        for name, part in self.parts.items():
            part.changed.connect(partial(self._on_switched, name))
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
            for known in (self._measured, self._doubts, self._excluded):
                known.pop(image, None)
        else:
            self._measured[image] = model
        self._show()

    def examined(self, image: Hashable, given: NoiseModel | None, findings: Findings) -> None:
        """Note what was found in an image, under the `given` model or else the measured one."""
        if given is None and findings.settings.noise is not None:
            given = self._measured[image] = findings.settings.noise
        self._doubts[image], self._excluded[image] = (given, findings.doubts), findings.excluded
        self._show()

    def forget(self) -> None:
        """Drop what was found in every image, since other pixels are now data."""
        for known in (self._measured, self._doubts, self._excluded):
            known.clear()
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
        self._show()
        if unfolded and (self.model is None or self._image not in self._excluded):
            self._measure()

    def _on_switched(self, name: str, _: bool) -> None:
        self._correct(**_PARTS[name][2])

    def _on_edited(self, name: str, value: float) -> None:
        self._correct(**{name: value / 100 if name in _RATES else value})

    def _correct(self, **fields: Any) -> None:
        if self.model is None:
            return
        models, index = list(self.model.channels or [self.model]), self.channel.value
        try:
            # A plane that was measured anew would ignore the correction.
            models[index] = replace(models[index], **fields, planes_differ=False)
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
        checked, doubts = self._doubts.get(self._image, (None, ()))
        self.doubts.say(" ".join(doubts) if checked == model else "")
        if model is None:
            self.summary.say("")
            self.plot.hide()
            self._drawn = None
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
        for name, part in self.parts.items():
            has = any(getattr(shown, field) for field in _PARTS[name][2])
            with part.changed.blocked():
                part.value = part.visible = shown.is_correlated if name == "correlation" else has
        areas = self._excluded.get(self._image, ())
        excluded = areas[self.channel.value] if self.channel.value < len(areas) else None
        if self.section.header.native.isChecked() and self._drawn != (shown, excluded):
            self._drawn = (shown, excluded)
            self.plot.draw(lambda figure: draw_noise(figure, shown, excluded))

        lines = [in_words(shown)]
        if count > 1:
            listed = range(len(names)) if len(names) <= _MOST_LISTED else [self.channel.value]
            lines = [f"{names[i].capitalize()}: {in_words(model.channel(i))}" for i in listed]
        if excluded is not None and excluded.share:
            lines.append(f"{percent(excluded.share)} of the plane is no data, and stays as it is.")
        if self.given is not None:
            lines.insert(0, "Corrected." if self._image in self._corrected else "From the recipe.")
        self.summary.say("\n".join(lines))
