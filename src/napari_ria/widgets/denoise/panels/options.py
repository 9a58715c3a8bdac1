"""Controls for the denoiser's options, built from their descriptions in `Settings`."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSlider, FloatSpinBox

from ....files.axis_names import AXIS_OPTIONS, GAIN, axes_in_words
from ....settings import AUTO, OPTIONS, RESULT_TYPES, Fusion, Option, Settings, published_settings
from ...controls.fields import (
    LARGEST_INT,
    Note,
    Section,
    button,
    fit_to_span,
    form,
    intensity_box,
    row,
    set_choices,
    whole_box,
)
from ...layers.axes import axis_choices, stack_axes_of
from ...layers.images import nominal_span_of
from ..state import DenoiseState

_MAIN = ("strength", "channel_axis", "stack_axis")
# The entries of these lists are not their values, and None may be one.
_LISTS = (*AXIS_OPTIONS, "dtype", "fusion")
_FUSIONS: dict[Fusion, str] = {
    "learned": "learned (network)",
    "gated": "gated wavelets",
    "max": "max wavelets (paper)",
    "average": "average",
}
# A box with a number below the option's range shows this, and stands for None.
_OPEN = "automatic"


class OptionsPanel:
    """A control for each option but the noise, and a note on how a stack is treated."""

    def __init__(self, state: DenoiseState) -> None:
        self._state, self._showing = state, False
        self.controls: dict[str, Any] = {
            name: _control(name, option) for name, option in OPTIONS.items() if name != "noise"
        }
        for name, control in self.controls.items():
            if name in _LISTS:
                # magicgui does not announce an entry whose value is None.
                control.native.currentIndexChanged.connect(partial(self._on_listed, name))
            else:
                control.changed.connect(partial(self._on_edited, name))
        self.stack_note = Note()
        self.published = button(
            "Published settings",
            "The paper's method and values: global, rank 10, τ 15 of 255, 'max' fusion.",
            lambda: self._preset(published_settings(nominal_span_of(state.layer))),
        )
        self.defaults = button(
            "Defaults", "Back to the settings for any image.", lambda: self._preset(Settings())
        )
        self.main = [self.controls[name] for name in _MAIN]
        others = form(*(control for name, control in self.controls.items() if name not in _MAIN))
        self.more = Section(
            "More options",
            "The method and its options.",
            others,
            row(self.published, self.defaults),
        )
        state.changed.connect(self._show)

    def _preset(self, settings: Settings) -> None:
        names = [name for name in self.controls if name not in AXIS_OPTIONS]
        self._state.set_options(**{name: getattr(settings, name) for name in names})

    def _on_listed(self, name: str, index: int) -> None:
        if not self._showing and index >= 0:
            self._state.set_options(**{name: self.controls[name].native.itemData(index)})

    def _on_edited(self, name: str, value: Any) -> None:
        option = OPTIONS[name]
        if option.optional and value < option.low:
            value = None
        else:
            value = round(value, 2) if name == "strength" else option.kind(value)
        self._state.set_options(**{name: value})

    def _show(self) -> None:
        state, layer, values = self._state, self._state.layer, self._state.values()
        axes = [] if layer is None else axis_choices(state.viewer, layer)
        across = [(name, axis) for name, axis in axes if axis != values["channel_axis"]]
        stacks = {} if layer is None else stack_axes_of(state.viewer, layer)
        # Time and depth are no channels, unless a recipe or a script has said so.
        named = set(stacks.values()) - {values["channel_axis"]}
        channels = [(name, axis) for name, axis in axes if axis not in named]
        # The global method has no network, and takes "learned" as "gated".
        rules = [(text, rule) for rule, text in _FUSIONS.items()][values["method"] == "global" :]
        lists: dict[str, list[tuple[str, Any]]] = {
            "channel_axis": [("none", None), *(channels if axes and not layer.rgb else [])],
            "stack_axis": [("automatic", AUTO), ("each plane alone", None), *across]
            if across
            else [],
            "dtype": [("as the image", None), *((name, name) for name in RESULT_TYPES)],
            "fusion": [*rules],
        }
        self._showing = True
        for name, control in self.controls.items():
            value = values[name]
            with control.changed.blocked():
                if name == "tau":
                    fit_to_span(control, nominal_span_of(layer))
                    control.min = -control.native.singleStep()
                if name in lists:
                    set_choices(control, lists[name], value)
                elif value is None:
                    control.value = control.min
                else:
                    control.value = min(value, LARGEST_INT) if type(value) is int else value
            control.visible = state.applies(name) and (name not in lists or len(lists[name]) > 1)
        self._showing = False

        is_auto = across and state.applies("stack_axis") and values["stack_axis"] == AUTO
        found = stacks if is_auto else {}
        letters = "".join(
            letter for letter, axis in found.items() if axis != values["channel_axis"]
        )
        unnamed = f"No axis is named as time or depth, so choose one. {GAIN}" if is_auto else ""
        self.stack_note.say(f"Denoising across {axes_in_words(letters)}." if letters else unnamed)


def _control(name: str, option: Option) -> Any:
    text: dict[str, Any] = {"label": option.label, "tooltip": option.help}
    control: Any
    if name in AXIS_OPTIONS or option.choices:
        return ComboBox(choices=option.choices, **text)
    if option.kind is bool:
        return CheckBox(**text)
    if name == "strength":
        control = FloatSlider(value=1.0, min=option.low, max=option.high, step=0.05, **text)
        # The tooltip would otherwise be on the handle alone, not on the number beside it.
        control.native.setToolTip(option.help)
        return control
    if name == "tau":
        control = intensity_box(option.label, option.help)
    elif option.kind is int:
        control = whole_box(**text, low=int(option.low) - option.optional, high=option.high)
    else:
        control = FloatSpinBox(min=option.low, max=option.high, step=0.05, **text)
    control.native.setKeyboardTracking(False)
    if option.optional:
        control.native.setSpecialValueText(_OPEN)
    return control
