"""A first look at the plugin: in napari where there is a screen, else as a picture and scores."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from .samples import sample_pair

if TYPE_CHECKING:
    from napari import Viewer

_SAMPLE = "tissue"
_DEFAULT_OUTPUT = Path("demo-output")
_QT_BINDINGS = ("PyQt6", "PySide6", "PyQt5")


def run_demo(output: Path | None = None) -> None:
    """Open napari on a noisy sample; or denoise it into `output`, if given or if napari cannot."""
    if output is None:
        obstacle = _why_no_viewer()
        if not obstacle:
            import napari

            set_up_viewer(napari.Viewer(title="napari-ria demo"))
            napari.run()
            return
        print(f"{obstacle}, so the demo writes a picture instead.")
    write_demo(_DEFAULT_OUTPUT if output is None else output)


def set_up_viewer(viewer: "Viewer") -> None:
    """Show the noisy sample in `viewer`, with the widgets docked as tabs and Denoise in front."""
    viewer.open_sample("napari-ria", _SAMPLE)
    docks = {
        name: viewer.window.add_plugin_dock_widget("napari-ria", name, tabify=True)[0]
        for name in ("Add noise", "Denoise", "Compare")
    }
    docks["Denoise"].raise_()


def write_demo(folder: Path) -> Path:
    """Denoise the sample, print its scores, and return the path of a before-and-after picture."""
    from matplotlib.figure import Figure

    from .api import denoise
    from .files.atomic import staged
    from .measure.scores.metrics import compare

    folder.mkdir(parents=True, exist_ok=True)
    clean, noisy = sample_pair(_SAMPLE)
    result = denoise(noisy, channel_axis=-1)

    figure = Figure(figsize=(9.6, 3.5), dpi=100)
    figure.subplots_adjust(left=0.005, right=0.995, bottom=0.01, top=0.91, wspace=0.02)
    panels = {"Noisy": noisy, "Denoised": result, "Clean": clean}
    for axes, (title, image) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        axes.imshow(image)
        axes.set_title(title)
        axes.set_axis_off()
        if image is not clean:
            print(f"{title + ':':10}{compare(clean, image, channel_axis=-1)}")
    path = folder / "before-after.png"
    with staged(path, overwrite=True) as draft:
        figure.savefig(draft, format="png")
    print(f"Wrote {path}")
    return path


def _why_no_viewer() -> str:
    no_screen = sys.platform not in ("win32", "darwin") and not (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    )
    # Qt's offscreen platform has no OpenGL.
    if no_screen or os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        return "There is no display"
    if not (find_spec("napari") and any(map(find_spec, _QT_BINDINGS))):
        return 'napari or Qt is missing (in the clone: python -m pip install ".[all]")'
    return ""
