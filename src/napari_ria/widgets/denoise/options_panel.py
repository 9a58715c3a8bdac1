"""Controls for the denoiser's options, built from their descriptions in `Settings`."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSlider, FloatSpinBox
from psygnal import Signal

from ...settings import OPTIONS, Option, Settings, published_settings
from ..controls.fields import (
    LARGEST_INT,
    button,
    fit_to_span,
    form,
    intensity_box,
    row,
    set_choices,
    whole_box,
)
from ..layers.axes import axis_names, channel_axis_of, kind_of_axes, stack_axes_of
from ..layers.images import full_data, nominal_range_of
from .stack_offer import StackOffer

_AXES = ("channel_axis", "stack_axis")
_MAIN = ("strength", *_AXES)
# The entries of these lists are not their values, and None may be one.
_LISTS = (*_AXES, "dtype", "fusion")
_FUSIONS = {
    "learned": "learned (network)",
    "gated": "gated wavelets",
    "max": "max wavelets (paper)",
    "average": "average",
}
# A box with a number below the option's range shows this, and stands for None.
_OPEN = "automatic"


class OptionControls:
    """A control for each option but the noise.

    The values are kept apart from the controls, which round what they show: a recipe must come back
    bit for bit. A choice of axes holds only for layers with the axes that it was made on.
    """

    changed = Signal()

    def __init__(self, memory: Mapping[str, Any]) -> None:
        self._values = Settings().keywords() | memory.get("options", {})
        self._chosen: dict[Hashable, dict[str, int | None]] = dict(memory.get("axes", {}))
        self._kind: Hashable = None
        self._axes: list[tuple[str, int]] = []
        self._kinds: dict[int, str] = {}
        self._showing = False
        self._rgb = False
        self._ndim = 2
        self._span = 255.0
        self.controls: dict[str, Any] = {
            name: _control(name, option) for name, option in OPTIONS.items() if name != "noise"
        }
        for name, control in self.controls.items():
            if name in _LISTS:
                # magicgui does not announce an entry whose value is None.
                control.native.currentIndexChanged.connect(partial(self._on_listed, name))
            else:
                control.changed.connect(partial(self._on_edited, name))
        self.offer = StackOffer(lambda axis: self.set(stack_axis=axis))
        self.published = button(
            "Published settings",
            "The paper's method and values: global, rank 10, τ 15 of 255, 'max' fusion.",
            lambda: self._preset(published_settings(self._span)),
        )
        self.defaults = button(
            "Defaults", "Back to the settings for any image.", lambda: self._preset(Settings())
        )
        self.main = [self.controls[name] for name in _MAIN]
        others = [control for name, control in self.controls.items() if name not in _MAIN]
        self.more = [form(*others), row(self.published, self.defaults)]

    def settings(self) -> Settings:
        """Return the chosen options; those that do not apply stay at their defaults."""
        return Settings(
            **{name: self._values[name] for name in self.controls if self._applies(name)}
        )

    def settings_for(self, layer: Any) -> Settings:
        """Return the chosen options with the axes that hold for `layer`."""
        axes = self._axes_for(layer)
        if not self._applies("stack_axis"):
            axes["stack_axis"] = None
        return replace(self.settings(), **axes)

    def remembered(self) -> dict[str, Any]:
        """Return the `memory` from which new controls start as these are now."""
        return {"options": dict(self._values), "axes": dict(self._chosen)}

    def set(self, **values: Any) -> None:
        """Change options; an axis that the layer does not have is refused."""
        unknown = set(values) - set(self.controls)
        if unknown:
            raise TypeError(
                f"there is no option {unknown.pop()!r}; there are {list(self.controls)}"
            )
        values = {name: OPTIONS[name].check(name, value) for name, value in values.items()}
        for name in _AXES:
            if name in values:
                values[name] = self._axis(name, values[name])
        self._change(values)

    def _change(self, values: dict[str, Any]) -> None:
        self._values |= values
        self._show()
        if values.keys() & set(_AXES):
            self._chosen[self._kind] = {name: self._values[name] for name in _AXES}
        self.changed.emit()

    def _axes_for(self, layer: Any) -> dict[str, Any]:
        if layer is None:
            return dict.fromkeys(_AXES)
        declared = {"channel_axis": -1 if layer.rgb else channel_axis_of(layer), "stack_axis": None}
        return dict(self._chosen.get(kind_of_axes(layer), declared))

    def _axis(self, name: str, axis: int | None) -> int | None:
        if name == "channel_axis" and self._rgb:
            if axis in (None, -1, self._ndim - 1):
                return -1
        elif axis is None:
            return None
        elif (index := axis + self._ndim if axis < 0 else axis) in dict(self._axes).values():
            return index
        raise ValueError(f"{name}={axis} does not fit the chosen image layer")

    def offer_axes(self, viewer: Any, layer: Any) -> None:
        """List the axes of `layer` by name; what was chosen stays if they were only renamed."""
        kind = None if layer is None else kind_of_axes(layer)
        if kind != self._kind and self._kind in self._chosen:
            self._chosen[kind] = self._chosen[self._kind]
        self._kind = kind
        self._values |= self._axes_for(layer)
        names = [] if layer is None else axis_names(viewer, layer)[:-2]
        self._kinds = {} if layer is None else stack_axes_of(viewer, layer)
        # Qt's boxes find their items by text, so equal names must differ.
        self._axes = [
            (name if names.count(name) == 1 else f"{name} ({index})", index)
            for index, name in enumerate(names)
        ]
        self._show()

    def adapt_to(self, viewer: Any, layer: Any) -> None:
        """Take the axes and the range of another layer, or of none."""
        self._kind = None if layer is None else kind_of_axes(layer)
        self._rgb = layer is not None and bool(layer.rgb)
        self._ndim = 2 if layer is None else len(full_data(layer).shape)
        if layer is not None:
            low, high = nominal_range_of(layer)
            self._span = high - low
        self.offer_axes(viewer, layer)

    def _preset(self, settings: Settings) -> None:
        self.set(**{name: getattr(settings, name) for name in self.controls if name not in _AXES})

    def _applies(self, name: str) -> bool:
        if name == "tau" and self._values["fusion"] == "average":
            return False
        return self._values["method"] in OPTIONS[name].methods

    def _on_listed(self, name: str, index: int) -> None:
        if not self._showing and index >= 0:
            self._on_edited(name, self.controls[name].native.itemData(index))

    def _on_edited(self, name: str, value: Any) -> None:
        option = OPTIONS[name]
        if name not in _LISTS and option.optional and value < option.low:
            value = None
        elif name == "strength":
            value = round(value, 2)
        elif name not in _LISTS:
            value = option.kind(value)
        self._change({name: value})

    def _show(self) -> None:
        self._showing = True
        try:
            self._fill()
        finally:
            self._showing = False

    def _fill(self) -> None:
        values, controls = self._values, self.controls
        along = [axis for axis in self._axes if axis[1] != values["channel_axis"]]
        if values["stack_axis"] not in dict(along).values():
            values["stack_axis"] = None
        channels = [] if self._rgb else self._axes
        set_choices(controls["channel_axis"], [("none", None), *channels], values["channel_axis"])
        set_choices(
            controls["stack_axis"], [("each plane alone", None), *along], values["stack_axis"]
        )
        types = [(name, name) for name in OPTIONS["dtype"].choices]
        set_choices(controls["dtype"], [("as the image", None), *types], values["dtype"])
        # The global method has no network, and takes "learned" as "gated".
        learns = values["method"] == "patch"
        rules = [(text, rule) for rule, text in _FUSIONS.items() if learns or rule != "learned"]
        set_choices(controls["fusion"], rules, values["fusion"])
        is_open = self._applies("stack_axis") and values["stack_axis"] is None
        if self.offer.widget.native.parent() is not None:
            axes = {axis: self._kinds[axis] for _, axis in along if axis in self._kinds}
            self.offer.show(axes if is_open else {})
        offered = {"channel_axis": bool(channels), "stack_axis": bool(along)}
        for name, control in controls.items():
            with control.changed.blocked():
                if name == "tau":
                    fit_to_span(control, self._span)
                    control.min = -control.native.singleStep()
                if name not in _LISTS:
                    value = values[name]
                    if value is None:
                        value = control.min
                    control.value = min(value, LARGEST_INT) if type(value) is int else value
            if control.native.parent() is not None:
                control.visible = self._applies(name) and offered.get(name, True)


def _control(name: str, option: Option) -> Any:
    text: dict[str, Any] = {"label": option.label, "tooltip": option.help}
    control: Any
    if name in _AXES or option.choices:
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
