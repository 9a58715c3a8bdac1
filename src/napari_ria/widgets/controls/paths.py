"""Controls that name a file or a folder."""

import re
from pathlib import Path

from magicgui.types import FileDialogMode
from magicgui.widgets import FileEdit
from qtpy.QtWidgets import QFileDialog, QWidget

from ...files.names import expand_home

#: What a file dialog lists when it asks for a recipe.
RECIPE_FILTER = "Recipes and results (*.toml *.tif *.tiff *.png)"
_OTHER_SPELLING = {".tif": ".tiff", ".html": ".htm"}


def path_box(label: str, tooltip: str, folder: bool = False, listed: str | None = None) -> FileEdit:
    """Return a box for the path of a file or a `folder`; read it with `path_in`."""
    mode = FileDialogMode.EXISTING_DIRECTORY if folder else FileDialogMode.EXISTING_FILE
    edit = FileEdit(mode=mode, filter=listed, label=label, tooltip=tooltip)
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


def ask_where(parent: QWidget, name: str) -> Path | None:
    """Ask where to save a file, offering this `name`; the answer gets its suffix if it has none."""
    last = Path(name).suffix
    # A layer's name may hold what some system does not take for a file.
    name = re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", name)
    chosen, _ = QFileDialog.getSaveFileName(parent, "Save", name, f"Files (*{last})")
    if not chosen:
        return None
    path = Path(chosen)
    if path.suffix.lower() not in (last, _OTHER_SPELLING.get(last)):
        # The dialog asked about replacing the name as it was typed, not this one.
        path = path.with_name(path.name + (".ome.tif" if last == ".tif" else last))
        if path.exists():
            raise FileExistsError(f"{path} exists. Choose it in the dialog to replace it.")
    return path
