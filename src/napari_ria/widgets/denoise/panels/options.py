"""Controls for the denoiser's options, built from their descriptions in `Settings`; recipes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSlider, FloatSpinBox, Widget
from napari.layers import Image as ImageLayer
from napari.utils.notifications import show_info
from qtpy.QtWidgets import QFileDialog

from ....files.recipes import read_recipe, save_recipe
from ....files.record import Record
from ....noise.model import NoiseModel
from ....settings import OPTIONS, RESULT_TYPES, Option, Settings, published_settings
from ...controls.fields import (
    LARGEST_INT,
    NOTHING,
    fit_to_span,
    intensity_box,
    row,
    set_choices,
    set_quietly,
    whole_box,
)
from ...controls.memory import Control
from ...controls.paths import RECIPE_FILTER, ask_where
from ...layers.conversion import image_of
from ...layers.images import nominal_span_of
from ..choices import PLAIN_OPTIONS
from .context import Denoiser

_FUSIONS = [
    ("learned (network)", "learned"),
    ("gated wavelets", "gated"),
    ("max wavelets (paper)", "max"),
    ("average", "average"),
]


class OptionsPanel:
    """A control for each of the `PLAIN_OPTIONS`, and buttons that set them all."""

    def __init__(self, owner: Denoiser) -> None:
        self._owner, self._choices = owner, owner.choices
        self._recipe_noise: NoiseModel | None = owner.choices.noise
        self.controls = {name: _control(name, OPTIONS[name]) for name in PLAIN_OPTIONS}
        for name, control in self.controls.items():
            control.changed.connect(partial(self._on_edited, name))
        self.published = owner.button(
            "The paper's settings",
            "The published method and values: global, rank 10, τ 15 of 255, 'max' fusion.",
            lambda: self._preset(published_settings(nominal_span_of(owner.layer))),
        )
        self.defaults = owner.button(
            "Defaults", "Back to the settings for any image.", lambda: self._preset(Settings())
        )
        self.save_button = owner.button(
            "Save recipe…", "Save the settings as a file, for the command line.", self._save
        )
        self.load_button = owner.button(
            "Load recipe…", "Take the settings from a recipe, or from a saved result.", self._load
        )
        self.use_noise = CheckBox(
            text="Use the recipe's noise model",
            tooltip="Ticked, every image is taken to have the noise that the recipe states, which "
            "suits one camera at one setting. Unticked, each image is measured.",
        )
        self.use_noise.changed.connect(self._on_noise_ticked)
        others = (name for name in PLAIN_OPTIONS if name not in ("strength", "dtype"))
        self.advanced = [self.controls[name] for name in ("dtype", *others)]
        self.buttons: list[Widget] = [
            row(self.published, self.defaults),
            row(self.save_button, self.load_button),
            self.use_noise,
        ]

    def recipe(self, layers: Sequence[ImageLayer]) -> Record:
        """Return the settings, with the axes as the file of `layers` would state them."""
        owner = self._owner
        if not layers:
            return Record.of_settings(replace(self._choices.plain, noise=self._choices.noise))
        stated = image_of(*layers, viewer=owner.viewer).axes
        return Record.of_settings(self._choices.request(owner.viewer, layers).settings, stated)

    def refresh(self) -> None:
        """Show the choices."""
        settings, span = self._choices.plain, nominal_span_of(self._owner.layer)
        for name, control in self.controls.items():
            value = getattr(settings, name)
            if name == "fusion":
                # The global method has no network, and takes "learned" as "gated".
                set_choices(control, _FUSIONS[settings.method == "global" :], value)  # type: ignore[arg-type]
                continue
            if isinstance(control, FloatSpinBox) and name == "tau":
                with control.changed.blocked():
                    fit_to_span(control, span)
                    control.min = -control.native.singleStep()
            if value is None:
                value = control.min if isinstance(control, FloatSpinBox) else NOTHING
            set_quietly(control, min(value, LARGEST_INT) if type(value) is int else value)
        self.controls["tau"].enabled = settings.fusion != "average"
        self.use_noise.visible = self._recipe_noise is not None
        set_quietly(self.use_noise, self._choices.noise is not None)

    def _preset(self, settings: Settings) -> None:
        self._choices.options = {name: getattr(settings, name) for name in PLAIN_OPTIONS}
        self._choices.noise = None
        self._owner.refresh()

    def _on_edited(self, name: str, value: Any) -> None:
        option = OPTIONS[name]
        # A number below the option's range stands for None.
        if option.optional and (value == NOTHING or (not option.choices and value < option.low)):
            value = None
        else:
            value = round(value, 2) if name == "strength" else option.kind(value)
        self._choices.options[name] = value
        self._owner.refresh()

    def _on_noise_ticked(self, ticked: bool) -> None:
        self._choices.noise = self._recipe_noise if ticked else None
        self._owner.refresh()

    def _save(self) -> None:
        recipe = self.recipe(self._owner.sources)
        path = ask_where(self._owner.native, "Save the recipe", "recipe.toml", (".toml",))
        if path and recipe.settings:
            save_recipe(path, recipe.settings, axes=recipe.image_axes)
            show_info(f"Saved {path.name}.")

    def _load(self) -> None:
        owner = self._owner
        name, _ = QFileDialog.getOpenFileName(owner.native, "Load a recipe", "", RECIPE_FILTER)
        if name:
            recipe = read_recipe(name, result_noise=True)
            self._choices.adopt(owner.viewer, owner.sources, recipe)
            self._recipe_noise, self._choices.noise = recipe.noise, None
            owner.refresh()
            unused = " Its noise model is used only if you tick the box." * bool(recipe.noise)
            show_info(f"Loaded {Path(name).name}.{unused}")


def _control(name: str, option: Option) -> Control:
    text: dict[str, Any] = {"label": option.label, "tooltip": option.help}
    if name == "dtype":
        return ComboBox(choices=[("automatic", NOTHING), *((t, t) for t in RESULT_TYPES)], **text)
    if option.choices:
        return ComboBox(choices=option.choices, **text)
    if option.kind is bool:
        return CheckBox(**text)
    if name == "strength":
        slider = FloatSlider(value=1.0, min=option.low, max=option.high, step=0.05, **text)
        # The tooltip would otherwise be on the handle alone, not on the number beside it.
        slider.native.setToolTip(option.help)
        return slider
    if name == "tau":
        box = intensity_box(option.label, option.help)
    elif option.kind is int:
        box = whole_box(**text, low=int(option.low) - option.optional, high=option.high)
    else:
        box = FloatSpinBox(min=option.low, max=option.high, step=0.05, **text)
    box.native.setKeyboardTracking(False)
    if option.optional:
        box.native.setSpecialValueText("automatic")
    return box
