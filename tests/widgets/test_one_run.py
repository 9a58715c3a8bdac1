"""One file gives the same pixels from the preview, the panel, Apply to folder and the command."""

import numpy as np
import tifffile
from typer.testing import CliRunner

from napari_ria import Image, Settings, run
from napari_ria.cli import app
from napari_ria.widgets.layers.images import unwrapped
from tests.widgets.scenes import movie, of_kind

# The axes that the file states, its shape, what the user says of its planes, and what that means.
CASES = [
    ("TZCYX", (2, 2, 2, 24, 28), None, None),
    ("QYX", (5, 24, 28), "Z", "ZYX"),
    ("TYX", (2, 24, 28), "Q", "QYX"),
]


def test_every_way_gives_the_same_bits(viewer, open_widget, click, wait, choose_file, tmp_path):
    rng, marked = np.random.default_rng(1), np.zeros((24, 28), np.uint8)
    marked[4:12, 8:20] = 1
    frames = {"dark": rng.integers(1, 4, (24, 28)), "flat": rng.integers(190, 210, (24, 28))}
    panel, aids = open_widget("Denoise"), ["--invert-mask"]
    for role, pixels in (frames | {"mask": marked}).items():
        tifffile.imwrite(tmp_path / f"{role}.tif", pixels.astype(np.uint8))
        aids += [f"--{role}", tmp_path / f"{role}.tif"]
    for role in frames:
        panel.aids.frames[role].value = tmp_path / f"{role}.tif"
    panel.aids.mask.value = unwrapped(viewer.add_labels(marked))
    panel.settings.controls["strength"].value, panel.settings.controls["seed"].value = 1.2, 3

    def shown(kind):
        found = [np.asarray(layer.data) for layer in of_kind(viewer, kind)]
        return np.stack(found, -3) if len(found) > 1 else found[0]

    for axes, shape, role, meant in CASES:
        raw = tmp_path / axes / "a.tif"
        raw.parent.mkdir()
        stated = {} if "Q" in axes else {"imagej": True, "metadata": {"axes": axes}}
        tifffile.imwrite(raw, movie(shape), photometric="minisblack", **stated)
        opened = viewer.open(raw, plugin="napari-ria")
        if role:
            panel.planes.boxes[0].value = role
        click(panel)
        assert of_kind(viewer, "denoised"), panel.status.value
        expected, recipes = shown("denoised"), [choose_file(tmp_path / f"{axes}.toml")]
        click(panel, panel.settings.save_button)
        if meant:
            settings = Settings(strength=1.2, seed=3, stack_axis="auto")
            by_api = run(Image(movie(shape), meant), settings, mask=marked == 0, **frames)
            np.testing.assert_array_equal(expected, by_api.pixels, strict=True)
        if role == "Z":
            recipes.append(tmp_path / "saved.ome.tif")
            viewer.layers.save(str(recipes[-1]), selected=True, plugin="napari-ria")
            panel.preview.toggle.value = True
            wait(lambda: not panel.preview.busy)
            np.testing.assert_array_equal(shown("preview"), expected, strict=True)
            panel.preview.toggle.value = False
        click(panel, panel.folder_button)
        for layer in (*opened, *of_kind(viewer, "denoised")):
            viewer.layers.remove(layer)

        batch, outputs = open_widget("Batch"), [f"{raw.parent} denoised"]
        batch.limits.value = False
        click(batch)
        for recipe in recipes:
            outputs.append(f"{recipe} results")
            words = ["denoise", raw, "--output", outputs[-1], "--recipe", recipe, *aids]
            done = CliRunner().invoke(app, list(map(str, words)))
            assert done.exit_code == 0, done.output
        for output in outputs:
            found = tifffile.imread(f"{output}/a.tif")
            np.testing.assert_array_equal(found, expected, strict=True, err_msg=output)
