"""Controls for the denoiser's options, built from their descriptions in `Settings`; recipes."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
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
from ...controls.paths import RECIPE_FILTER
from ...layers.images import full_data, nominal_span_of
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

    def refresh(self) -> None:
        """Show the choices."""
        settings, span = self._choices.plain, nominal_span_of(self._owner.layer)
        for name, control in self.controls.items():
            value = getattr(settings, name)
            if name == "fusion":
                # The global method has no network, and takes "learned" as "gated".
                set_choices(control, _FUSIONS[settings.method == "global" :], value)  # type: ignore[arg-type]
                continue
            if name == "dtype":
                set_choices(control, _result_types(self._owner.layer, value), value)  # type: ignore[arg-type]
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

    def _on_edited(self, name: str, value: str | float) -> None:
        option = OPTIONS[name]
        # A number below the option's range stands for None.
        is_open = value == NOTHING if isinstance(value, str) else value < option.low
        typed = round(float(value), 2) if name == "strength" else option.kind(value)
        self._choices.options[name] = None if option.optional and is_open else typed
        self._owner.refresh()

    def _on_noise_ticked(self, ticked: bool) -> None:
        self._choices.noise = self._recipe_noise if ticked else None
        self._owner.refresh()

    def _save(self) -> None:
        owner, choices = self._owner, self._choices
        recipe = Record.of_settings(replace(choices.plain, noise=choices.noise))
        if owner.sources:
            recipe = choices.request(owner.viewer, owner.sources).recipe
        settings, axes, stated = recipe.settings or Settings(), recipe.image_axes, recipe.file_axes
        owner.save_as(
            "recipe.toml", lambda path: save_recipe(path, settings, axes=axes, file_axes=stated)
        )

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


def _result_types(layer: ImageLayer | None, chosen: str | None) -> list[tuple[str, str]]:
    """Offer the floats, and the integers that can hold the layer's values."""
    own = np.uint8 if layer is None else full_data(layer).dtype
    usable = (t for t in RESULT_TYPES if t == chosen or "float" in t or np.can_cast(own, t))
    return [("automatic", NOTHING), *((name, name) for name in usable)]


def _control(name: str, option: Option) -> Control:
    label, tooltip, low, high = option.label, option.help, option.low, option.high
    if option.choices:
        return ComboBox(choices=option.choices, label=label, tooltip=tooltip)
    if option.kind is bool:
        return CheckBox(label=label, tooltip=tooltip)
    if name == "strength":
        slider = FloatSlider(value=1.0, min=low, max=high, step=0.05, label=label, tooltip=tooltip)
        # The tooltip would otherwise be on the handle alone, not on the number beside it.
        slider.native.setToolTip(tooltip)
        return slider
    if name == "tau":
        box = intensity_box(label, tooltip)
    elif option.kind is int:
        box = whole_box(label, tooltip, int(low) - option.optional, high)
    else:
        box = FloatSpinBox(min=low, max=high, step=0.05, label=label, tooltip=tooltip)
    box.native.setKeyboardTracking(False)
    if option.optional:
        box.native.setSpecialValueText("automatic")
    return box
