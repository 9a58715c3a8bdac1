import numpy as np
import tifffile

from napari_ria import denoise
from tests.files.samples import noisy


def test_a_mask_and_a_type_reach_denoise_and_sweep(run):
    marked = np.zeros((40, 48), np.uint8)
    marked[10:20, 5:30] = 1
    tifffile.imwrite("m.tif", marked)
    run("denoise a.tif -o out --mask m.tif --invert-mask --dtype float32")
    expected = denoise(noisy(), mask=marked == 0, dtype="float32")
    np.testing.assert_array_equal(tifffile.imread("out/a.tif"), expected)
    assert "mask m.tif" in run("denoise a.tif -o again --recipe out/a.tif").output
    assert "no mask to invert" in run("denoise a.tif -o out --invert-mask", status=2).output
    risks = [
        run(f"sweep a.tif --values 1 --csv {more}").stdout.splitlines()[1].split(",")[1]
        for more in ("", "--mask m.tif --invert-mask")
    ]
    assert risks[0] != risks[1]
