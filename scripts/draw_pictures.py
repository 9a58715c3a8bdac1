"""Redraw the pictures in docs/images by using the plugin: `make pictures`."""

import time
from pathlib import Path

import napari
import numpy as np
import tifffile
from PIL import Image, ImageOps
from qtpy.QtTest import QTest

from napari_ria import denoise
from napari_ria.demo import set_up_viewer
from napari_ria.widgets.layers.images import unwrapped

FOLDER = Path(__file__).parents[1] / "docs" / "images"
RAW = FOLDER / "nuclei.tif"
# A 1366×768 screen, less a task bar and the window's frame.
WINDOW = (1280, 700)
PATIENCE_SECONDS = 300
# A palette would show as bands in these.
IN_COLOUR = ("screenshot.png",)


def save(picture, name):
    """Save with fewer colours, since noise does not compress."""
    small = picture.convert("RGB")
    if name in IN_COLOUR:
        small = ImageOps.posterize(small, 6)
    else:
        small = small.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3)
    small.save(FOLDER / name, optimize=True)
    print(f"Wrote {name}, {(FOLDER / name).stat().st_size // 1000} kB")


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("a widget did not finish")
        QTest.qWait(50)


def press(widget, button=None):
    (button or widget.run_button).native.click()
    wait_until(lambda: not widget.worker.busy)


def denoise_and_score(denoiser):
    press(denoiser)
    wait_until(lambda: not denoiser.assessment.worker.busy and denoiser.evidence.settled)
    scores = denoiser.assessment.text.value
    if "Removed / expected" not in scores:
        raise RuntimeError(f"the picture would show a failure: {denoiser.status.value} {scores}")


def bring_up(viewer, name):
    dock, widget = viewer.window.add_plugin_dock_widget("napari-ria", name, tabify=True)
    dock.raise_()
    return unwrapped(widget)


def shoot(viewer, name):
    # Layouts and the canvas settle over several turns of the event loop.
    QTest.qWait(700)
    save(Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)), name)


def draw_before_and_after():
    """Show the raw frame and its result with one contrast."""
    raw = tifffile.imread(RAW)
    result = denoise(raw)
    low, high = np.percentile(result, (0.1, 99.8))
    pair = np.hstack([raw, np.full((len(raw), 6), high), result])
    grey = np.interp(pair, (low, high), (0, 255)).round().astype(np.uint8)
    save(Image.fromarray(grey), "before-after.png")


def draw_screenshot(viewer):
    denoiser = bring_up(viewer, "Denoise")
    denoise_and_score(denoiser)
    clean, *shown = viewer.layers
    clean.visible = False
    for layer in shown:
        layer.name_overlay.visible = True
    viewer.canvas.grid.enabled = True
    viewer.scene.camera.update({"center": (0, 200, 170), "zoom": 1.8})
    shoot(viewer, "screenshot.png")
    viewer.canvas.grid.enabled = False


def clear(viewer):
    viewer.layers.clear()
    # On Mesa, napari can crash if its emptied canvas gets a layer before it is drawn again.
    QTest.qWait(300)


def draw_walkthrough(viewer):
    clear(viewer)
    viewer.open(RAW, plugin="napari-ria")
    denoiser = bring_up(viewer, "Denoise")
    denoiser.preview.toggle.value = True
    wait_until(lambda: not denoiser.preview.busy)
    shoot(viewer, "preview.png")

    denoise_and_score(denoiser)
    press(denoiser, denoiser.inspector.button)
    shoot(viewer, "inspect.png")
    press(denoiser, denoiser.inspector.button)


def draw_comparison(viewer):
    clear(viewer)
    viewer.open_sample("napari-ria", "cell")
    denoiser = bring_up(viewer, "Denoise")
    denoise_and_score(denoiser)
    comparer = bring_up(viewer, "Compare")
    press(comparer)
    wait_until(lambda: comparer.settled)
    shoot(viewer, "compare.png")


def main():
    draw_before_and_after()
    viewer = napari.Viewer()
    viewer.theme = "dark"
    viewer.window.resize(*WINDOW)
    set_up_viewer(viewer)
    draw_screenshot(viewer)
    draw_walkthrough(viewer)
    draw_comparison(viewer)
    viewer.close()


if __name__ == "__main__":
    main()
