"""Controls that name a file or a folder, and one that takes either a file or a layer."""

import re
from pathlib import Path
from typing import Any

from magicgui.widgets import FileEdit
from qtpy.QtWidgets import QFileDialog, QWidget

from ...files.names import expand_home

#: What a file dialog lists when it asks for a recipe.
RECIPE_FILTER = "Recipes and results (*.toml *.tif *.tiff *.png)"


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


def ask_where(parent: QWidget, title: str, name: str, suffixes: tuple[str, ...]) -> Path | None:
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
