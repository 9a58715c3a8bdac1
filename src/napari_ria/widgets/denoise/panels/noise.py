"""The "What was found" section: an image's noise, open to correction."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, ComboBox

from ....noise.model import NoiseModel
from ...controls.base import TaskWidget
from ...controls.fields import (
    Note,
    Section,
    button,
    fit_to_span,
    form,
    intensity_box,
    percent_box,
    set_choices,
)
from ...controls.plot import Plot
from ..state import DenoiseState
from ..work import Excluded
from .noise_plot import TOOLTIP, draw_noise, percent
from .noise_summary import RATES, as_shown, in_words

# The parts that can be switched off: a label, a tooltip, and the fields of a model without it.
_PARTS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "correlation": (
        "Shared by neighbouring pixels",
        "The noise was found to be correlated. Untick to treat it as independent.",
        {"spectrum": ()},
    ),
    "undersampled": (
        "Detail as fine as a pixel",
        "Sharp points were found to be the specimen's. Untick to remove them as hot pixels.",
        {"undersampled": False},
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
    "pattern": (
        "Fixed pattern",
        "A part of the noise is the same in every frame. Untick to keep it as the specimen's.",
        {"fixed_pattern": 0.0},
    ),
    "lag": (
        "Shared by neighbouring frames",
        "The frames were averaged or interpolated. Untick to treat their noise as independent.",
        {"lag_correlation": ()},
    ),
}
_PLOT_HEIGHT = 270
# With more channels than this, only the chosen one is put in words.
_MOST_LISTED = 4
_COLOURS = ("red", "green", "blue")


class NoisePanel:
    """Shows the chosen layer's noise and takes corrections; `measure` starts an estimate."""

    def __init__(self, owner: TaskWidget, state: DenoiseState, measure: Callable[[], None]) -> None:
        self._state, self._measure = state, partial(owner.attempt, measure)
        #: What the self-check has against the model in force; the owner lays it out.
        self.warnings = Note(
            tooltip="The noise model was checked against the image, and fits badly."
        )
        self.warnings.native.setStyleSheet("border-left: 3px solid #ff9d2e; padding-left: 4px")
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
            **{name: percent_box(*text, decimals=3) for name, text in RATES.items()},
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
        state.changed.connect(self._show)

    @property
    def model(self) -> NoiseModel | None:
        """The model that is shown, if one is known yet."""
        return self._state.noise_of(self._state.layer)

    def _reset(self) -> None:
        self._state.reset_noise()
        self._measure()

    def _on_unfolded(self, unfolded: bool) -> None:
        self._show()
        is_known = (
            self.model is not None and self._state.key(self._state.layer) in self._state.checks
        )
        if unfolded and self.measure_button.enabled and not is_known:
            self._measure()

    def _on_switched(self, name: str, _: bool) -> None:
        self._correct(**_PARTS[name][2])

    def _on_edited(self, name: str, value: float) -> None:
        self._correct(**{name: value / 100 if name in RATES else value})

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
        self._state.correct_noise(NoiseModel.of_channels(models))

    def _warnings_about(self, layer: Any) -> str:
        state = self._state
        check, recipe = state.checks.get(state.key(layer)), state.recipe_noise
        found = list(check.warnings) if check and check.noise == state.noise_of(layer) else []
        if recipe is not None and state.given_noise(layer) is None:
            found.append(
                f"The recipe's noise model is for {len(recipe.channels)} channels and the image "
                f"has {state.channel_count(layer)}, so its noise is measured instead."
            )
        return " ".join(found)

    def _show(self) -> None:
        state, layer, model = self._state, self._state.layer, self.model
        self.problem.say("")
        self._fields.visible = model is not None
        self.measure_button.text = "Measure" if model is None else "Measure again"
        several = len(state.layers) > 1
        self.warnings.say(
            "\n".join(
                f"{one.name}: {warnings}" if several else warnings
                for one in state.layers[::-1]
                if (warnings := self._warnings_about(one))
            )
        )
        if model is None:
            self.summary.say("")
            self.plot.hide()
            self._drawn = None
            return
        count = len(model.channels) or 1
        is_colour = count >= 3 and layer.rgb
        names = _COLOURS if is_colour else [f"channel {i}" for i in range(count)]
        set_choices(self.channel, [(name, i) for i, name in enumerate(names)], self.channel.value)
        self.channel.visible = count > 1
        shown = model.channel(self.channel.value)
        low, high = shown.value_range or (0, 100 * shown.read_noise)
        for name, box in self.boxes.items():
            value = getattr(as_shown(shown), name)
            with box.changed.blocked():
                if name not in RATES:
                    # A gain can be far too small to show on the scale of the intensities.
                    fit_to_span(box, min(high - low, 100 * abs(value) or math.inf))
                box.value = value * (100 if name in RATES else 1)
        for name, part in self.parts.items():
            has = any(getattr(shown, field) for field in _PARTS[name][2])
            with part.changed.blocked():
                part.value = part.visible = shown.is_correlated if name == "correlation" else has
        check = state.checks.get(state.key(layer))
        areas = check.excluded if check else ()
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
        if state.given_noise(layer) is not None:
            is_corrected = state.key(layer) in state.corrections
            lines.insert(0, "Corrected." if is_corrected else "From the recipe.")
        if several:
            lines.insert(0, layer.name)
        self.summary.say("\n".join(lines))
