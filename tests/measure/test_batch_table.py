from functools import partial

import numpy as np
import pytest
import tifffile

from napari_ria import Settings
from napari_ria.files.batch import run_batch
from napari_ria.measure.batch_table import is_batch_table, rows_of, standing_apart, table_of
from napari_ria.measure.report.batch import save_batch_report
from napari_ria.measure.summary import summarise
from tests.scenes import blobs, film


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("Private")
    for at in range(6):
        well = folder / "plate" / "AB"[at % 2]
        well.mkdir(parents=True, exist_ok=True)
        gain = 12 if at == 4 else 4
        pixels = 100 + gain * film(5 + 40 * blobs((64, 64)), at)
        tifffile.imwrite(well / f"{at}.tif", pixels.astype(np.uint16))
    (well / "broken.tif").write_text("no image")
    figures = partial(summarise, spot_width=None)
    return run_batch([str(folder / "plate/*/*.tif")], folder / "out", Settings(), evidence=figures)


def test_files_go_by_their_paths_within_the_input(outcomes):
    table = table_of(rows_of(outcomes))
    names = "A/0", "A/2", "A/4", "B/1", "B/3", "B/5", "B/broken"
    assert table["file"] == [f"{name}.tif" for name in names]
    assert table["status"] == ["written"] * 6 + ["failed"]
    assert table["warnings"][-1]


def test_an_image_with_other_noise_stands_apart(outcomes):
    apart = standing_apart(rows_of(outcomes))
    assert {row.cells["file"]: names for row, names in apart.items()} == {"A/4.tif": ["noise"]}


def test_our_own_table_is_told_from_one_that_was_added_to(outcomes, tmp_path):
    table = table_of(rows_of(outcomes))
    table.save_csv(tmp_path / "ours.csv")
    table["notes"] = table["status"]
    table.save_csv(tmp_path / "edited.csv")
    assert is_batch_table(tmp_path / "ours.csv")
    assert not is_batch_table(tmp_path / "edited.csv")


def test_the_report_names_no_folder_and_outlives_a_deleted_result(outcomes, tmp_path):
    some = [outcomes[0], outcomes[1], outcomes[-1]]
    outcomes[1].target.unlink()
    save_batch_report(tmp_path / "r.html", some)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "Private" not in page
    assert "A/0.tif and A/2.tif were denoised" in page
    assert "A/2.tif is not pictured" in page
    assert page.count("<img") == 2
