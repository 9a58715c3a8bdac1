"""Asking what an image's planes are: time, depth, channels or unrelated."""

from functools import partial

from magicgui.widgets import ComboBox

from ...controls.fields import NOTHING, column, form, set_choices
from ..choices import UNRELATED, OuterAxis
from .context import Denoiser

_ROLES = {"T": "time", "Z": "depth", "C": "channels", UNRELATED: "unrelated"}
_TOOLTIP = (
    "Planes in time or depth are denoised together, which removes far more noise. Each channel "
    "gets its own noise model. Unrelated planes are denoised one by one."
)


class PlanesPanel:
    """A list for each axis: in `asked` if the layer does not state its role, else in `stated`."""

    def __init__(self, owner: Denoiser) -> None:
        self._owner = owner
        self.asked, self.stated = column(), column()
        self.boxes: list[ComboBox] = []
        self._listed: list[tuple[int, int, str | None]] | None = None

    def refresh(self) -> None:
        """List the axes of the chosen image."""
        owner = self._owner
        axes = owner.choices.axes(owner.viewer, owner.sources) if owner.sources else []
        if (listed := [(one.number, one.length, one.stated) for one in axes]) != self._listed:
            self._listed = listed
            self._rebuild(axes)
        has_channels = len(owner.sources) > 1 or any(layer.rgb for layer in owner.sources)
        for axis, box in zip(axes, self.boxes, strict=True):
            # A stated axis of time or depth holds no channels, and one of channels is no stack.
            barred = UNRELATED if axis.stated == "C" else "C"
            is_free = axis.stated in (None, UNRELATED) and not has_channels
            roles = [(text, role) for role, text in _ROLES.items() if is_free or role != barred]
            unknown = [("choose…", NOTHING)] * (axis.role is None)
            set_choices(box, [*unknown, *roles], axis.role)

    def _rebuild(self, axes: list[OuterAxis]) -> None:
        self.boxes = []
        for place, axis in enumerate(axes, 1):
            label = f"Axis {place} ({axis.length}) is" if len(axes) > 1 else "Planes are"
            self.boxes.append(box := ComboBox(label=label, tooltip=_TOOLTIP))
            box.changed.connect(partial(self._on_chosen, axis.number))
        for holder, is_asked in ((self.asked, True), (self.stated, False)):
            own = [
                box
                for box, one in zip(self.boxes, axes, strict=True)
                if (one.stated is None) == is_asked
            ]
            holder.clear()
            holder.append(form(*own))
            holder.visible = bool(own)

    def _on_chosen(self, number: int, role: str) -> None:
        owner = self._owner
        if role:
            owner.choices.answer(owner.viewer, owner.sources, number, role)
        owner.refresh()
