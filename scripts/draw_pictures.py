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

FOLDER = Path(__file__).parents[1] / "docs" / "images"
RAW = FOLDER / "nuclei.tif"
# The row and column of one bright spot in it.
SPOT = (65, 323)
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


def denoise_and_review(denoiser):
    press(denoiser)
    wait_until(lambda: not denoiser.review.busy)
    if denoiser.denoised is None or denoiser.denoised.limit is None:
        raise RuntimeError(f"the picture would show a failure: {denoiser.status.value}")


def bring_up(viewer, name):
    dock, widget = viewer.window.add_plugin_dock_widget("napari-ria", name, tabify=True)
    dock.raise_()
    return widget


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
    denoise_and_review(denoiser)
    press(denoiser, denoiser.views.buttons["Side by side"])
    viewer.scene.camera.update({"center": (0, 200, 170), "zoom": 1.8})
    shoot(viewer, "screenshot.png")
    press(denoiser, denoiser.views.buttons["Result"])


def clear(viewer):
    viewer.layers.clear()
    # On Mesa, napari can crash if its emptied canvas gets a layer before it is drawn again.
    QTest.qWait(300)


def draw_walkthrough(viewer):
    clear(viewer)
    (raw,) = viewer.open(RAW, plugin="napari-ria")
    raw.contrast_limits = np.percentile(raw.data, (0.5, 99.8))
    denoiser = bring_up(viewer, "Denoise")
    denoise_and_review(denoiser)
    press(denoiser, denoiser.views.buttons["Side by side"])
    viewer.scene.camera.update({"center": raw.data_to_world((140, 300)), "zoom": 1.9})
    shoot(viewer, "side-by-side.png")

    denoiser.how.fold.expand()
    denoiser.views.intermediates.value = True
    wait_until(lambda: not denoiser.worker.busy)
    shoot(viewer, "stages.png")
    denoiser.views.intermediates.value = False
    denoiser.how.fold.collapse()

    denoiser.check.section.fold.expand()
    denoiser.check.check(raw.data_to_world(SPOT))
    wait_until(lambda: not denoiser.check.worker.busy)
    shoot(viewer, "check.png")
    denoiser.check.section.fold.collapse()


def draw_comparison(viewer):
    clear(viewer)
    viewer.open_sample("napari-ria", "cell")
    denoise_and_review(bring_up(viewer, "Denoise"))
    comparer = bring_up(viewer, "Compare")
    press(comparer, comparer.alternatives_button)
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
