"""One file gives the same pixels from the preview, the panel, Apply to folder and the command."""

import numpy as np
import tifffile
from typer.testing import CliRunner

from napari_ria import denoise
from napari_ria.cli import app
from tests.widgets.scenes import movie, of_kind

# The axes that the file states, its shape, what the user says of its planes, and what that means.
CASES = [
    ("TZCYX", (3, 2, 2, 32, 40), None, {}),
    ("QYX", (5, 32, 40), "T", {"stack_axis": 0}),
    ("TYX", (5, 32, 40), "Q", {"stack_axis": None}),
]


def test_every_way_gives_the_same_bits(viewer, open_widget, click, wait, choose_file, tmp_path):
    marked, dark = (
        np.zeros((32, 40), np.uint8),
        np.random.default_rng(1).integers(1, 4, (32, 40), np.uint8),
    )
    marked[4:12, 8:20] = 1
    tifffile.imwrite(mask_file := tmp_path / "mask.tif", marked)
    tifffile.imwrite(dark_file := tmp_path / "dark.tif", dark)
    viewer.open(dark_file, plugin="napari-ria")
    viewer.add_labels(marked)
    panel = open_widget("Denoise")
    panel.aids.mask.value = panel.aids.mask.choices[1]
    panel.aids.frames["dark"].value = panel.aids.frames["dark"].choices[1]
    panel.settings.controls["strength"].value, panel.settings.controls["seed"].value = 1.2, 3

    def shown(kind):
        found = [np.asarray(layer.data) for layer in of_kind(viewer, kind)]
        return np.stack(found, -3) if len(found) > 1 else found[0]

    for axes, shape, role, options in CASES:
        raw = tmp_path / axes / "a.tif"
        raw.parent.mkdir()
        stated = {} if "Q" in axes else {"imagej": True, "metadata": {"axes": axes}}
        tifffile.imwrite(raw, movie(shape), photometric="minisblack", **stated)
        opened = viewer.open(raw, plugin="napari-ria")
        if role:
            panel.planes.boxes[0].value = role
        click(panel)
        assert of_kind(viewer, "denoised"), panel.status.value
        expected = shown("denoised")
        if options:
            by_api = denoise(
                movie(shape), strength=1.2, seed=3, mask=marked == 0, dark=dark, **options
            )
            np.testing.assert_array_equal(expected, by_api, strict=True)
        if role == "T":
            panel.preview.toggle.value = True
            wait(lambda: not panel.preview.busy)
            np.testing.assert_array_equal(shown("preview"), expected, strict=True)
            panel.preview.toggle.value = False

        click(panel, panel.folder_button)
        click(open_widget("Batch"))
        recipe = choose_file(tmp_path / f"{axes}.toml")
        click(panel, panel.settings.save_button)
        words = ["denoise", raw, "--output", f"{raw.parent} command", "--recipe", recipe]
        words += ["--mask", mask_file, "--invert-mask", "--dark", dark_file]
        done = CliRunner().invoke(app, list(map(str, words)))
        assert done.exit_code == 0, done.output
        for way in ("denoised", "command"):
            found = tifffile.imread(f"{raw.parent} {way}/a.tif")
            np.testing.assert_array_equal(found, expected, strict=True, err_msg=f"{axes} {way}")
        for layer in (*opened, *of_kind(viewer, "denoised")):
            viewer.layers.remove(layer)
