"""All that the Denoise widget knows. Its panels show this, and ask it for changes."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from psygnal import Signal

from ...arrays.plan import Plan
from ...files.axis_names import AXIS_OPTIONS
from ...files.calibration import Camera, CameraFrames
from ...noise.model import NoiseModel
from ...result import Result
from ...settings import AUTO, OPTIONS, Axis, Settings
from ..jobs.masks import Mask
from ..layers.axes import axes_signature, channel_axis_of, channel_number_of, stack_axes_of
from ..layers.camera import channels_with, frames_in
from ..layers.composite import group_channels
from ..layers.conversion import image_of
from ..layers.images import full_data, identity, image_layers, in_own_order, kind_of, levels_of
from ..layers.masks import read_mask
from .work import NoiseCheck, Request

#: What a noise model is of: a layer's id, and the axis that is taken for its channels.
NoiseKey = tuple[str, Any]

# These fields hold no layer, and are handed on to the widget that is opened next.
_REMEMBERED = ("options", "axes", "corrections", "recipe_noise", "runs")


@dataclass(frozen=True)
class Run:
    """How a result was made, for working out its stages later; `sources` holds layers' ids."""

    plan: Plan
    sources: list[str]


@dataclass(eq=False)
class Scored:
    """The part of a result that is scored, its layers, and then its scores in words."""

    layers: list[Any]
    result: Result
    text: str = ""


@dataclass(eq=False)
class DenoiseState:
    """The chosen layers, options and mask, and what is known of their noise and their results.

    Attributes
    ----------
    layer, selected
        The chosen image layer, and the ids of all that were selected with it.
    all_channels
        Whether the other channels of their images are denoised with them.
    options
        The options that were set, unrounded: a recipe must come back bit for bit.
    axes
        The chosen channel and stack axes, which hold for layers with the same `axes_signature`.
    mask_layer, mask_left_out, mask_every_plane
        The labels or shapes layer that serves as the mask, and how `read_mask` is to read it.
    camera_layers
        The layers that hold the dark and the flat frames, by their role.
    corrections, recipe_noise
        The noise models that replace the `estimates`: one layer's, and that of all layers.
    runs
        By the id of each result.
    version
        Rises whenever the pixels or the mask change.
    """

    changed = Signal()

    viewer: Any
    layer: Any = None
    selected: set[Any] = field(default_factory=set)
    options: dict[str, Any] = field(default_factory=dict)
    axes: dict[Hashable, dict[str, Any]] = field(default_factory=dict)
    all_channels: bool = True
    previewing: bool = False
    keep_stages: bool = False
    mask_layer: Any = None
    mask_left_out: bool = True
    mask_every_plane: bool = False
    camera_layers: dict[str, Any] = field(default_factory=dict)
    estimates: dict[NoiseKey, NoiseModel] = field(default_factory=dict)
    checks: dict[NoiseKey, NoiseCheck] = field(default_factory=dict)
    corrections: dict[NoiseKey, NoiseModel] = field(default_factory=dict)
    recipe_noise: NoiseModel | None = None
    runs: dict[str, Run] = field(default_factory=dict)
    scores: list[Scored] = field(default_factory=list)
    version: int = 0
    _mask: Mask | None = None
    _frames: dict[Any, CameraFrames] = field(default_factory=dict)
    _signature: tuple[Hashable, ...] = ()

    def update(self, **fields: Any) -> None:
        """Change fields, and tell the panels."""
        for name, value in fields.items():
            setattr(self, name, value)
        self.changed.emit()

    def remembered(self) -> dict[str, Any]:
        """Return the keywords for a new state with these settings."""
        return {name: getattr(self, name) for name in _REMEMBERED}

    # The layers

    @property
    def layers(self) -> list[Any]:
        """The layers to denoise, lowest first."""
        chosen = self._chosen
        others = self.other_channels if self.all_channels else []
        return (
            [layer for layer in in_own_order(self.viewer) if layer in chosen + others]
            if others
            else chosen
        )

    @property
    def other_channels(self) -> list[Any]:
        """The layers that are not chosen, but are channels of the same image as one that is."""
        chosen = self._chosen
        kinds = set(map(kind_of, chosen))
        alike = [layer for layer in image_layers(self.viewer) if kind_of(layer) in kinds]
        alike = [one for one in alike if one in chosen or one not in self.camera_layers.values()]
        groups = [
            one for one in group_channels(self.viewer, alike) if any(a in one for a in chosen)
        ]
        return [layer for group in groups for layer in group if layer not in chosen]

    @property
    def _chosen(self) -> list[Any]:
        if self.layer is None or self.layer.unique_id not in self.selected:
            return [] if self.layer is None else [self.layer]
        return [layer for layer in in_own_order(self.viewer) if layer.unique_id in self.selected]

    def choose(self, layer: Any) -> None:
        """Follow another layer, or the same one's axes: what was chosen outlasts their renaming."""
        signature = () if layer is None else axes_signature(layer)
        is_renamed = layer is self.layer and len(signature) == len(self._signature)
        if is_renamed and self._signature in self.axes:
            self.axes.setdefault(signature, self.axes[self._signature])
        if layer is not self.layer:
            self._mask = None
        self.update(layer=layer, _signature=signature)

    def drop_removed_layers(self) -> None:
        """Forget the results that have left the viewer."""
        layers = self.viewer.layers
        present = set(map(identity, layers))
        for scored in self.scores:
            scored.layers = [layer for layer in scored.layers if layer in layers]
        runs = {key: run for key, run in self.runs.items() if key in present}
        self.update(runs=runs, scores=[scored for scored in self.scores if scored.layers])

    def note_scores(self, scored: Scored, text: str) -> None:
        """Keep the scores of a result."""
        scored.text = text
        self.changed.emit()

    def groups(self) -> list[list[Any]]:
        """Return the layers of each image to denoise: one layer, or a composite's channels."""
        groups = []
        for layers in group_channels(self.viewer, self.layers):
            first, *others = map(self.settings_for, layers)
            is_one = first.channel_axis is None and all(other == first for other in others)
            groups += [layers] if is_one else [[layer] for layer in layers]
        return groups

    def request(self, layers: list[Any], reuse_estimates: bool = False) -> Request:
        """Return what a job needs to denoise one of the `groups`."""
        settings, count = self.settings_for(layers[0]), len(levels_of(layers[0]))
        levels = [image_of(*layers, viewer=self.viewer, level=level) for level in range(count)]
        if settings.channel_axis is None and len(layers) == 1:
            # `run` would take an axis C for the channels, though the user chose none.
            levels = [replace(level, axes=level.axes.replace("C", "Q")) for level in levels]
        noise = list(map(self.noise_of if reuse_estimates else self.given_noise, layers))
        name, mask = ", ".join(layer.name for layer in layers), self._mask_of(layers)
        return Request(
            layers, name, levels, settings, noise, mask, self._camera_of(layers), self.version
        )

    # The options

    def values(self) -> dict[str, Any]:
        """Return each option's value for the chosen layer, whether it applies or not."""
        return Settings().keywords() | self.options | self._axes_of(self.layer)

    def applies(self, name: str) -> bool:
        """Tell whether an option has any effect with the chosen method and fusion."""
        if name == "tau" and self.options.get("fusion") == "average":
            return False
        return self.options.get("method", Settings.method) in OPTIONS[name].methods

    def settings_for(self, layer: Any) -> Settings:
        """Return the options that apply, with the axes that hold for `layer` and with no noise."""
        values = self.options | self._axes_of(layer)
        if values["stack_axis"] == AUTO:
            named = {} if layer is None else stack_axes_of(self.viewer, layer)
            axes = [axis for axis in named.values() if axis != values["channel_axis"]]
            values["stack_axis"] = AUTO if len(axes) > 1 else next(iter(axes), None)
        return Settings(**{name: value for name, value in values.items() if self.applies(name)})

    def set_options(self, **values: Any) -> None:
        """Change options, by the keywords of `denoise`; if one is refused, none is changed."""
        if unknown := values.keys() - OPTIONS.keys():
            raise TypeError(f"there is no option {unknown.pop()!r}; there are {list(OPTIONS)}")
        values = {name: OPTIONS[name].check(name, value) for name, value in values.items()}
        if axes := {n: self._checked_axis(n, values.pop(n)) for n in AXIS_OPTIONS if n in values}:
            chosen = self.axes[self._signature] = self._axes_of(self.layer) | axes
            if chosen["stack_axis"] == chosen["channel_axis"]:
                chosen["stack_axis"] = None
        if "noise" in values:
            self.recipe_noise = values.pop("noise")
            self.corrections.pop(self.key(self.layer), None)
        self.update(options=self.options | values)

    def _axes_of(self, layer: Any) -> dict[str, Any]:
        if layer is None:
            return {"channel_axis": None, "stack_axis": AUTO}
        declared = {"channel_axis": -1 if layer.rgb else channel_axis_of(layer), "stack_axis": AUTO}
        return self.axes.get(axes_signature(layer), declared)

    def _checked_axis(self, name: str, axis: Axis | None) -> Axis | None:
        is_colour = name == "channel_axis" and self.layer is not None and self.layer.rgb
        if axis is None:
            return -1 if is_colour else None
        if axis == AUTO and name == "stack_axis":
            return axis
        if self.layer is not None:
            image = image_of(self.layer, viewer=self.viewer)
            index, ndim = image.axis(axis) if isinstance(axis, str) else axis, len(image.shape)
            if is_colour and index in (-1, ndim - 1):
                return -1
            index = index + ndim if index is not None and index < 0 else index
            if not is_colour and index in range(self.layer.ndim - 2):
                return index
        raise ValueError(f"{name}={axis!r} does not fit the chosen image layer")

    # The mask

    def set_mask(self, layer: Any, left_out: bool, every_plane: bool) -> None:
        """Choose the mask, and forget what was found under the last one."""
        self.mask_layer, self.mask_left_out, self.mask_every_plane = layer, left_out, every_plane
        self._mask = None
        self.forget()

    def read_mask(self, edited: bool = False) -> Mask | None:
        """Read the mask anew, and forget what was found if other pixels are now data.

        Lazy labels have no digest to compare, so they count as changed if they were `edited`.
        """
        before, self._mask = self._mask, None
        mask = None if self.layer is None else self._mask_of([self.layer])
        if _contents(before) != _contents(mask) or (edited and mask and not mask.digest):
            self.forget()
        return mask

    def _mask_of(self, layers: list[Any]) -> Mask | None:
        if self.mask_layer is None:
            return None
        if self._mask is not None and self.layer in layers:
            return self._mask
        mask = read_mask(self.mask_layer, layers[0], self.mask_left_out, self.mask_every_plane)
        if self.layer in layers:
            self._mask = mask
        return mask

    # The camera

    def set_camera(self, layers: dict[str, Any]) -> None:
        """Choose the layers of dark and flat frames, and forget what was found with the last."""
        self.camera_layers, self._frames = layers, {}
        self.forget()

    def _camera_of(self, layers: list[Any]) -> Camera:
        camera = {}
        for role, layer in self.camera_layers.items():
            if layer in layers:
                raise ValueError(f"{layer.name} is the {role}. Choose another layer to denoise.")
            channels = channels_with(self.viewer, layer)
            used = tuple(channels) if len(channels) == len(layers) else (layer,)
            key = role, *map(identity, used)
            if key not in self._frames:
                self._frames[key] = CameraFrames(role, frames_in(self.viewer, used))
            camera[role] = self._frames[key]
        return camera

    # The noise

    def key(self, layer: Any) -> NoiseKey:
        """Return the key of a layer's noise, with the channel axis that is chosen now."""
        return "" if layer is None else identity(layer), self._axes_of(layer)["channel_axis"]

    def channel_count(self, layer: Any) -> int:
        """Return how many channels the chosen channel axis gives a layer."""
        _, axis = self.key(layer)
        return 1 if axis is None else int(full_data(layer).shape[axis])

    def given_noise(self, layer: Any) -> NoiseModel | None:
        """Return the correction or the recipe's model for a layer, if one fits its channels."""
        model = self.corrections.get(self.key(layer)) or self.recipe_noise
        if model is None or len(model.channels) in (0, self.channel_count(layer)):
            return model
        if layer is None:
            return None
        if layer.rgb and len(model.channels) in (3, 4):
            return NoiseModel.of_channels(model.channels[:3])
        number = channel_number_of(layer) if self.channel_count(layer) == 1 else None
        return None if number is None else dict(enumerate(model.channels)).get(number)

    def noise_of(self, layer: Any) -> NoiseModel | None:
        """Return the model in force for a layer, if it is known yet."""
        return self.given_noise(layer) or self.estimates.get(self.key(layer))

    def correct_noise(self, model: NoiseModel) -> None:
        """Replace the chosen layer's noise model."""
        self.update(corrections=self.corrections | {self.key(self.layer): model})

    def reset_noise(self) -> None:
        """Drop the recipe's model, and the chosen layer's correction and estimate."""
        self.estimates.pop(self.key(self.layer), None)
        self.set_options(noise=None)

    def note(self, request: Request, plan: Plan, checks: Sequence[NoiseCheck] = ()) -> None:
        """Keep the noise that a job found, unless the pixels or the mask have changed since."""
        if request.version != self.version:
            return
        keys = [(identity(layer), request.settings.channel_axis) for layer in request.layers]
        for index, key in enumerate(keys):
            if request.noise[index] is None:
                self.estimates[key] = request.noise_of_layer(plan.noise, index)
        self.update(checks=self.checks | dict(zip(keys, checks, strict=False)))

    def forget(self, layer: Any = None) -> None:
        """Drop what was found in one layer, or in all."""
        for found in (self.estimates, self.checks):
            for key in [key for key in found if layer is None or key[0] == identity(layer)]:
                del found[key]
        self.update(version=self.version + (layer is None or layer in self.layers))


def _contents(mask: Mask | None) -> object:
    return mask and (mask.shape, mask.digest or mask.name, mask.left_out)
