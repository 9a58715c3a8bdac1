import numpy as np
import tifffile

from napari_ria import denoise
from napari_ria.widgets.layers.images import provenance
from tests.files.samples import write_camera
from tests.widgets.scenes import of_kind


def test_layers_calibrate_a_run_until_they_are_removed(viewer, open_widget, click, tmp_path):
    raw, arrays, _ = write_camera(tmp_path)
    layers = {role: viewer.add_image(one, name=f"{role}s") for role, one in arrays.items()}
    viewer.add_image(raw)
    widget = open_widget("Denoise")
    for role, box in widget.camera.choices.items():
        box.native.setCurrentText(f"{role}s")
    click(widget)
    (result,) = of_kind(viewer, "denoised")
    np.testing.assert_array_equal(result.data, denoise(raw, **arrays))
    assert provenance(result)["flat"]["name"] == "flats"

    viewer.layers.remove(layers["flat"])
    assert "flats was removed" in widget.status.value
    click(widget)
    expected = denoise(raw, dark=arrays["dark"])
    np.testing.assert_array_equal(of_kind(viewer, "denoised")[-1].data, expected)


def test_a_batch_takes_a_layer_or_a_file(viewer, open_widget, click, tmp_path):
    raw, arrays, files = write_camera(tmp_path)
    files["dark"].unlink()
    viewer.add_image(arrays["dark"], name="darks")
    widget = open_widget("Batch")
    widget.folder.value, widget.output.value = tmp_path, tmp_path / "out"
    widget.frames["dark"].choice.native.setCurrentText("darks")
    widget.frames["flat"].choice.native.setCurrentText("from a file")
    widget.frames["flat"].file.value = files["flat"]
    click(widget)
    result = tifffile.imread(tmp_path / "out" / "a.tif")
    np.testing.assert_array_equal(result, denoise(raw, **arrays))
