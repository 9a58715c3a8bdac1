import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import label, regionprops_table

from napari_ria import DetectionLimit, Image, NoiseModel, Table, denoise, measure_objects, run
from napari_ria.measure.objects import is_objects_table, objects_in
from tests.scenes import film, spots

PATTERN = spots(176, sigma=1.3, step=22)[0]
LABELS = label(PATTERN > 0.1)
HEIGHTS = np.where(np.arange(176)[:, None] < 88, 3, 40)


def test_the_measures_are_those_of_scikit_image_and_faint_objects_are_marked():
    raw = film(12 + HEIGHTS * PATTERN)
    result = denoise(raw)
    table = measure_objects(raw, LABELS)
    assert table == measure_objects(raw, LABELS, result=result)
    for name, image in {"raw": raw, "denoised": result}.items():
        known = regionprops_table(LABELS, image, ("area", "intensity_mean", "intensity_max"))
        assert table[f"{name}_mean"] == pytest.approx(known["intensity_mean"], rel=1e-5)
        assert table[f"{name}_peak"] == pytest.approx(known["intensity_max"])
        total = known["intensity_mean"] * known["area"]
        assert table[f"{name}_sum"] == pytest.approx(total, rel=1e-5)
    assert table["change"] == pytest.approx(np.subtract(table["denoised_sum"], table["raw_sum"]))
    assert np.mean(table["under_limit"][:32]) > 0.9
    assert not any(table["under_limit"][32:])


@pytest.mark.parametrize("blur", [0, 0.8])
def test_the_expected_change_is_the_scatter_of_a_raw_sum(blur):
    raw = 100 + ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 5, (320, 320)), blur)
    cells = np.kron(np.arange(1, 1025).reshape(32, 32), np.pad(np.ones((6, 6), int), 2))
    table = objects_in(run(Image.of(raw)), cells, DetectionLimit(None, 1.3))
    assert np.mean(table["expected_change"]) == pytest.approx(np.std(table["raw_sum"]), rel=0.15)


@pytest.mark.parametrize(
    ("axes", "shape", "rows", "place"),
    [("ZYX", (3, 40, 40), 1, "z"), ("TYX", (3, 40, 40), 3, "t"), ("ZYX", (40, 40), 3, "z")],
)
def test_objects_reach_through_depth_but_not_through_time(axes, shape, rows, place):
    labels = np.zeros(shape, np.uint64)
    labels[..., 5:9, 10:15] = 2**40
    table = measure_objects(Image(film(np.full((3, 40, 40), 20)), axes), labels)
    assert table["label"] == [2**40] * rows
    assert sum(table["pixels"]) == 60
    assert np.mean(table[place]) == 1
    assert table["under_limit"] == [True] * rows


def test_each_channel_has_rows_and_no_data_are_left_out(tmp_path):
    image, labels = film(np.full((40, 40, 2), (20, 90))), np.zeros((40, 40), int)
    labels[:4, :4], image[0, 0] = 1, np.nan
    table = measure_objects(image, labels, channel_axis=-1)
    assert (table["channel"], table["pixels"]) == ([0, 1], [15, 15])
    assert table["denoised_mean"] == pytest.approx([20, 90], rel=0.1)
    table.save_csv(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().startswith("label,channel,y,x,pixels,")


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (np.ones((30, 40), int), "labels must have the shape"),
        (np.full((40, 40), 0.5), "whole numbers"),
        (np.full((40, 40), -1), "whole numbers"),
        (np.ones((40, 40), bool), "number the objects"),
    ],
)
def test_labels_that_are_none_are_refused(labels, cause):
    with pytest.raises(ValueError, match=cause):
        measure_objects(np.zeros((40, 40)), labels, noise=NoiseModel(read_noise=1))


@pytest.mark.parametrize(("axes", "frames_of_labels"), [("QYX", 1), ("TYX", 120)])
def test_a_bright_cell_whose_transients_are_lost_is_marked(axes, frames_of_labels):
    labels = np.zeros((48, 64), int)
    labels[20:28, 6:14], labels[20:28, 28:36], labels[20:28, 50:58] = 1, 2, 3
    fired = np.isin(np.arange(120), [30, 31, 110])[:, None, None]
    resting = 10 + 60.0 * (labels > 0)
    raw, lossy = (resting + 15 * fired * np.isin(labels, cells) for cells in ([1, 2], [2]))
    every = np.stack([labels] * frames_of_labels)
    result = run(Image(film(raw), axes), result=lossy, check=False)
    table = objects_in(result, every, DetectionLimit(12, 1.3, noise=3.3))
    assert (table[list(table)[2]][-4:], table["label"][-4:]) == ([118, 119, 119, 119], [3, 1, 2, 3])
    assert table["under_limit"] == [True, False, False] * 120
    lost, kept, silent = table["transients_kept"][:3]
    assert (lost, kept, silent) == (0, pytest.approx(1, abs=0.15), None)


def test_our_own_table_is_told_from_other_files(tmp_path):
    ours, edited = tmp_path / "ours.csv", tmp_path / "edited.csv"
    table = measure_objects(Image(film(np.full((2, 40, 40), 20)), "TYX"), np.eye(40, dtype=int))
    table.save_csv(ours)
    Table({**table, "notes": table["label"]}).save_csv(edited)
    assert is_objects_table(ours)
    assert not any(map(is_objects_table, [edited, tmp_path, tmp_path / "none.csv"]))
