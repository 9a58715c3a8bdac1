"""Controls that name a file or a folder, and one that takes either a file or a layer."""

import re
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, FileEdit
from qtpy.QtWidgets import QFileDialog

from ...files.names import expand_home
from ..layers.camera import CONTROLS, channels_with, frame_layers, frames_in
from .base import TaskWidget
from .fields import NO_LAYER, set_choices

_A_FILE = "file"


def path_box(label: str, tooltip: str, **options: Any) -> FileEdit:
    """Return a box for a path; read it with `path_in`."""
    edit = FileEdit(label=label, tooltip=tooltip, **options)
    edit.choose_btn.text = "Choose…"
    edit.line_edit.tooltip = edit.choose_btn.tooltip = tooltip
    return edit


def path_in(edit: FileEdit) -> Path | None:
    """Return the path in a box, or None: its own value would be the working folder."""
    text = edit.line_edit.value.strip()
    # Windows' "Copy as path" adds quotes.
    if text.startswith('"') and text.endswith('"'):
        text = text[1:-1]
    return expand_home(text) if text else None


def file_name(text: str) -> str:
    """Return a layer's name as one that every system takes for a file."""
    return re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", text)


def ask_where(parent: Any, title: str, name: str, suffixes: tuple[str, ...]) -> Path | None:
    """Ask where to save; the answer gets the suffix of `name`, unless it has one of `suffixes`."""
    listed = " ".join(f"*{suffix}" for suffix in suffixes)
    chosen, _ = QFileDialog.getSaveFileName(parent, title, name, f"Files ({listed})")
    if not chosen:
        return None
    path = Path(chosen)
    if path.suffix.lower() not in suffixes:
        # The dialog asked about replacing the name as it was typed, not this one.
        path = path.with_name(path.name + (".ome.tif" if ".tif" in suffixes else suffixes[0]))
        if path.exists():
            raise FileExistsError(f"{path} exists. Choose it in the dialog to replace it.")
    return path


class FramesPicker:
    """Takes the dark or the flat frames from a layer, or from a file."""

    def __init__(self, owner: TaskWidget, role: str) -> None:
        self._viewer, self._role, self._status = owner.viewer, role, owner.status
        label, tooltip = CONTROLS[role]
        self.choice = ComboBox(label=label, tooltip=tooltip)
        self.file = path_box(f"{role.capitalize()} file", tooltip)
        self.choice.changed.connect(self._list)
        owner.subscribe(self._viewer.layers.events, self._on_layer_event)
        self._list()

    def _on_layer_event(self, event: Any) -> None:
        if event.type in ("inserted", "removed", "name"):
            self._list()

    def _list(self) -> None:
        layers = [(layer.name, layer) for layer in frame_layers(self._viewer)]
        choices = [("none", NO_LAYER), ("from a file", _A_FILE), *layers]
        set_choices(self.choice, choices, chosen := self.choice.value)
        if chosen and self.choice.value is not chosen and not isinstance(chosen, str):
            self._status.say(f"The {self._role} {chosen.name} was removed, so none is used.")
        self.file.visible = self.choice.value == _A_FILE

    def source(self) -> Any:
        """Return the path or the image that is chosen, or None."""
        chosen = self.choice.value
        if not isinstance(chosen, str):
            return frames_in(self._viewer, channels_with(self._viewer, chosen))
        if chosen == _A_FILE and path_in(self.file) is None:
            raise ValueError(f"Choose the file of the {self._role} frames.")
        return path_in(self.file) if chosen else None
