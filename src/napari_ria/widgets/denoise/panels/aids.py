"""Choosing the layer that serves as the mask, and the files of the camera's dark and flat."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from magicgui.widgets import CheckBox, ComboBox, Widget
from napari.layers import Image as ImageLayer
from napari.layers import Labels, Shapes
from napari.utils.notifications import show_warning

from ....files.formats import describe_error, read
from ....image import Image
from ....image.marks import Mask
from ....image.metadata import Metadata
from ...controls.base import list_layers
from ...controls.memory import Control
from ...controls.paths import path_box, path_in
from ...layers.axes import channel_number_of
from ...layers.images import layers_of
from ...layers.masks import read_marks
from ..work import Request
from .context import Denoiser

_FRAMES = {
    "dark": "A file of the camera's frames with no light. They give each pixel's offset and, if "
    "there are several, its read noise.",
    "flat": "A file of the camera's frames with even light. Each pixel's response and the shading "
    "are divided out.",
}


class AidsPanel:
    """Lay out `rows`; the `controls` hold what is chosen."""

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
        self.frames = {role: path_box(role.capitalize(), text) for role, text in _FRAMES.items()}
        masking = self.mask, self.left_out, self.every_plane
        self.rows: list[Widget] = [*masking, *self.frames.values()]
        self.controls: list[Control] = [*masking, *(box.line_edit for box in self.frames.values())]
        for control in self.controls:
            control.changed.connect(owner.refresh)

    def paths(self) -> dict[str, Path]:
        """Return the files of the dark and the flat by these names, as far as there are any."""
        return {role: path for role, box in self.frames.items() if (path := path_in(box))}

    def refresh(self) -> None:
        """List the layers, and tell if the one that was chosen has gone."""
        gone = list_layers(self.mask, layers_of(self._viewer, Labels, Shapes))
        if gone is not None and self._owner.layer is not None:
            show_warning(f"The mask {gone.name} was removed, so none is used.")
        self.left_out.visible = bool(self.mask.value)
        pair = self.mask.value, self._owner.layer
        self.every_plane.visible = all(one and one.ndim > 2 for one in pair)

    def add_to(self, request: Request, layers: Sequence[ImageLayer]) -> Request:
        """Return the request for `layers` with what is chosen here."""
        mask = None
        if self.mask.value:
            marks = read_marks(self.mask.value, layers[0], self.every_plane.value)
            mask = Mask(marks, self.left_out.value)
        frames = {role: _frames(role, path, layers) for role, path in self.paths().items()}
        return replace(request, mask=mask, frames=frames)


def _frames(role: str, path: Path, layers: Sequence[ImageLayer]) -> Image:
    """Return the frames in a file, with only those of its channels that `layers` are."""
    try:
        frames = read(path)
    except (OSError, ValueError) as error:
        raise ValueError(f"The {role} cannot be used: {describe_error(error)}") from None
    pixels, axis = frames.pixels, frames.axis("C")
    numbers = [number for layer in layers if (number := channel_number_of(layer)) is not None]
    if axis is not None and numbers and max(numbers) < frames.shape[axis] != len(numbers):
        pixels = pixels[(*[slice(None)] * axis, numbers)]
    return replace(frames, pixels=pixels, metadata=Metadata(path.name))
