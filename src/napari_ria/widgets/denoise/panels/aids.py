"""Choosing the layers that serve as the mask, and as the camera's dark and flat frames."""

from collections.abc import Sequence
from dataclasses import replace

from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Image as ImageLayer
from napari.layers import Labels, Shapes
from napari.utils.notifications import show_warning

from ....image import Image
from ...controls.base import list_layers
from ...controls.memory import Control
from ...jobs.masks import Mask
from ...layers.axes import channel_number_of
from ...layers.composite import group_channels
from ...layers.conversion import image_of
from ...layers.images import image_layers, kind_of, layers_of
from ...layers.masks import read_marks
from ...storage import origins
from ..work import Request
from .context import Denoiser

_FRAMES = {
    "dark": "The camera's frames with no light. They give each pixel's offset and, if there are "
    "several, its read noise.",
    "flat": "The camera's frames with even light. Each pixel's response and the shading are "
    "divided out.",
}


class AidsPanel:
    """A list of layers for the mask and for each kind of frames."""

    def __init__(self, owner: Denoiser) -> None:
        self._owner, self._viewer = owner, owner.viewer
        self.mask = ComboBox(
            label="Mask",
            tooltip="A labels or shapes layer that says which pixels are data. The others are "
            "copied unchanged. Padding and burnt-in text are found without one.",
        )
        self.left_out = ComboBox(
            label="Marked area",
            choices=[("is left as it is", True), ("is the only part denoised", False)],
            tooltip="What becomes of the pixels that are painted, or lie inside a shape.",
        )
        self.every_plane = CheckBox(
            text="Same on every plane",
            tooltip="Ticked, what is marked on any plane holds for all of them.",
        )
        self.frames = {
            role: ComboBox(label=f"{role.capitalize()} frames", tooltip=tooltip)
            for role, tooltip in _FRAMES.items()
        }
        self.controls: list[Control] = [self.mask, self.left_out, self.every_plane]
        self.controls += self.frames.values()
        for control in self.controls:
            control.changed.connect(owner.refresh)

    def frame_layers(self) -> list[ImageLayer]:
        """Return all layers that are in use as dark or flat frames."""
        chosen = (box.value for box in self.frames.values() if box.value)
        return [layer for one in chosen for layer in self._channels_with(one)]

    def refresh(self) -> None:
        """List the layers, and tell if one that was chosen has gone."""
        own = [one for one in image_layers(self._viewer) if kind_of(one) is None]
        gone = {role: list_layers(box, own) for role, box in self.frames.items()}
        gone["mask"] = list_layers(self.mask, layers_of(self._viewer, Labels, Shapes))
        for role, layer in gone.items():
            if layer is not None and self._owner.layer is not None:
                show_warning(f"The {role} {layer.name} was removed, so none is used.")
        self.left_out.visible = bool(self.mask.value)
        pair = self.mask.value, self._owner.layer
        self.every_plane.visible = all(one and one.ndim > 2 for one in pair)

    def add_to(self, request: Request, layers: Sequence[ImageLayer]) -> Request:
        """Return the request for `layers` with what is chosen here."""
        mask = None
        if self.mask.value:
            marks = read_marks(self.mask.value, layers[0], self.every_plane.value)
            mask = Mask(marks, self.left_out.value)
        chosen = {role: box.value for role, box in self.frames.items() if box.value}
        frames = {role: self._frames(role, layer, layers) for role, layer in chosen.items()}
        return replace(request, mask=mask, frames=frames)

    def _frames(self, role: str, layer: ImageLayer, layers: Sequence[ImageLayer]) -> Image:
        """Return the frames in `layer`, with those of its file's channels that the image has."""
        if layer in layers:
            raise ValueError(f"{layer.name} is the {role}. Choose another image to denoise.")
        channels = {channel_number_of(one): one for one in self._channels_with(layer)}
        used = [channels.get(channel_number_of(one)) for one in layers]
        if len(channels) == len(layers):
            used = list(channels.values())
        image = image_of(*([layer] if None in used else used), viewer=self._viewer)
        name = next((path.name for path in origins(layer.metadata)), layer.name)
        return replace(image, metadata=replace(image.metadata, name=name))

    def _channels_with(self, layer: ImageLayer) -> list[ImageLayer]:
        if channel_number_of(layer) is None:
            return [layer]
        own = [one for one in image_layers(self._viewer) if kind_of(one) is None]
        return next((one for one in group_channels(self._viewer, own) if layer in one), [layer])
