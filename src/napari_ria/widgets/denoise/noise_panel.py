"""The "What was found" section: an image's noise in a lab's words, open to correction."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, ComboBox
from psygnal import Signal

from ...noise.model import NoiseModel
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
from .noise_words import RATES, as_shown, in_words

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
# With more channels than this, only the chosen one is put in words.
_MOST_LISTED = 4
_COLOURS = ("red", "green", "blue")


@dataclass(frozen=True)
class Subject:
    """What a noise model is of: a layer with its channel axis, and the channels that this gives.

    `number` says which channel of its file the layer is, if it is one.
    """

    identity: str = ""
    channel_axis: int | None = None
    channels: int = 1
    rgb: bool = False
    number: int | None = None


class NoisePanel:
    """Remembers what was measured in each image, and what the user or a recipe said instead."""

    #: The user changed the model.
    changed = Signal()

    def __init__(self, owner: TaskWidget, measure: Callable[[], None]) -> None:
        self._image = Subject()
        self._names: Mapping[Subject, str] = {}
        self._measured: dict[Subject, NoiseModel] = {}
        self._corrected: dict[Subject, NoiseModel] = dict(owner.memory.get("corrections", {}))
        self._from_recipe: NoiseModel | None = owner.memory.get("noise")
        self._doubts: dict[Subject, tuple[NoiseModel | None, tuple[str, ...]]] = {}
        self._excluded: dict[Subject, tuple[Excluded, ...]] = {}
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
        self._show()

    @property
    def model(self) -> NoiseModel | None:
        """The model in force for the image that is shown, if known yet."""
        return self.model_for(self._image)

    def model_for(self, image: Subject) -> NoiseModel | None:
        """Return the model in force for an image, if known yet."""
        return self.given_for(image) or self._measured.get(image)

    def given_for(self, image: Subject) -> NoiseModel | None:
        """Return the model that replaces the measured one, if any."""
        model = self._corrected.get(image) or self._from_recipe
        count = len(model.channels) if model else 0
        if model is None or count in (0, image.channels) or (image.rgb and count in (3, 4)):
            return model
        if image.channels == 1 and image.number is not None and image.number < count:
            return model.channels[image.number]
        return None

    def remembered(self) -> dict[str, Any]:
        """Return the entries of the owner's `memory` from which a new panel starts."""
        return {"corrections": dict(self._corrected), "noise": self._from_recipe}

    def show_image(self, image: Subject, names: Mapping[Subject, str]) -> None:
        """Show the noise of `image`, and the doubts about each image that `names` lists."""
        self._image, self._names = image, names
        self._show()

    def found(self, image: Subject, model: NoiseModel) -> None:
        """Note what was measured in an image."""
        self._measured[image] = model
        self._show()

    def examined(self, image: Subject, given: NoiseModel | None, findings: Findings) -> None:
        """Note what was found in an image, under the `given` model or else the measured one."""
        if given is None and findings.settings.noise is not None:
            given = self._measured[image] = findings.settings.noise
        self._doubts[image], self._excluded[image] = (given, findings.doubts), findings.excluded
        self._show()

    def forget(self, identity: str | None = None) -> None:
        """Drop what was found in one layer, or in all, since other pixels are now data."""
        for known in (self._measured, self._doubts, self._excluded):
            for image in [image for image in known if identity in (None, image.identity)]:
                del known[image]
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
        self._corrected[self._image] = NoiseModel.of_channels(models)
        self._show()
        self.changed.emit()

    def _doubts_about(self, image: Subject) -> str:
        checked, doubts = self._doubts.get(image, (None, ()))
        found = list(doubts) if checked == self.model_for(image) else []
        if self._from_recipe is not None and self.given_for(image) is None:
            found.append(
                f"The recipe's noise model is for {len(self._from_recipe.channels)} channels and "
                f"the image has {image.channels}, so its noise is measured instead."
            )
        return " ".join(found)

    def _show(self) -> None:
        model = self.model
        self.problem.say("")
        self._fields.visible = model is not None
        self.measure_button.text = "Measure" if model is None else "Measure again"
        several = len(self._names) > 1
        self.doubts.say(
            "\n".join(
                f"{name}: {doubts}" if several else doubts
                for image, name in self._names.items()
                if (doubts := self._doubts_about(image))
            )
        )
        if model is None:
            self.summary.say("")
            self.plot.hide()
            self._drawn = None
            return
        count = len(model.channels) or 1
        names = (
            _COLOURS if self._image.rgb and count >= 3 else [f"channel {i}" for i in range(count)]
        )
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
        if self.given_for(self._image) is not None:
            lines.insert(0, "Corrected." if self._image in self._corrected else "From the recipe.")
        if several:
            lines.insert(0, self._names.get(self._image, ""))
        self.summary.say("\n".join(lines))
