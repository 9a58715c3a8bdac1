import csv
import io

import dask.array as da
import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_ria import compare
from napari_ria.measure.scores.alternatives import ALTERNATIVES
from napari_ria.widgets.layers.images import add_derived, provenance, unwrapped
from tests.widgets.pairs import add_pair
from tests.widgets.scenes import (
    PLACED,
    assert_lies_on,
    clean_image,
    noisy_colours,
    noisy_image,
    of_kind,
)


@pytest.fixture
def scores(wait):
    """One column of the table by layer name, once it has caught up."""

    def scores(widget, column="psnr"):
        wait(lambda: widget.settled)
        headings, rows = widget.export()
        return {row[0]: row[headings.index(column)] for row in rows}

    return scores


def shown(widget, column=0):
    return [widget.table.item(row, column).text() for row in range(widget.table.rowCount())]


def test_the_table_follows_the_layers(viewer, open_widget, click, scores):
    clean, noisy = add_pair(viewer)
    widget = open_widget("Compare")
    click(widget)
    before = compare(clean.data, noisy.data)
    assert [shown(widget, column) for column in range(3)] == [
        ["cells noisy"],
        [f"{before.psnr:.2f}"],
        [f"{before.ssim:.3f}"],
    ]
    assert "Data range 255" in widget.note.value

    result = add_derived(viewer, noisy, clean.data + 1, kind="denoised", name="result")
    assert scores(widget, "mse") == {"cells noisy": before.mse, "result": 1}
    result.data, result.name = clean.data + 2, "renamed"
    assert scores(widget, "mse")["renamed"] == 4
    clean.data = clean.data + 2
    assert scores(widget)["renamed"] == np.inf
    widget.data_range.value = 1000
    assert scores(widget)["cells noisy"] == compare(clean.data, noisy.data, data_range=1000).psnr
    widget.table.item(0, 0).setCheckState(Qt.CheckState.Unchecked)
    assert list(scores(widget)) == ["renamed"]
    viewer.layers.remove(result)
    assert shown(widget) == ["cells noisy"]
    assert "Tick a layer" in widget.reason.value


def test_rows_sort_by_value_and_export_as_text(
    viewer, open_widget, click, scores, monkeypatch, tmp_path
):
    clean, noisy = add_pair(viewer)
    for name, offset in (("=1+1", 10), ("<b>x</b>", 3)):
        add_derived(viewer, noisy, clean.data + offset, kind="denoised", name=name)
    widget = open_widget("Compare")
    click(widget)
    widget.table.sortByColumn(3, Qt.SortOrder.AscendingOrder)
    noisy.name = "raw"
    assert list(scores(widget)) == shown(widget) == ["<b>x</b>", "=1+1", "raw"]
    assert "&lt;b&gt;x" in widget.table.item(0, 0).toolTip()

    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "t"), ""))
    click(widget, widget.copy_button)
    click(widget, widget.save_button)
    text = (tmp_path / "t.csv").read_text()
    assert QApplication.clipboard().text() == text
    assert "<td>&lt;b&gt;x" in QApplication.clipboard().mimeData().html()
    QApplication.clipboard().clear()
    rows = [(row["layer"], row["mse"]) for row in csv.DictReader(io.StringIO(text))]
    assert rows[:2] == [("<b>x</b>", "9.0"), ("'=1+1", "100.0")]


def test_stack_plane_and_rectangle(viewer, open_widget, click, scores, notifications):
    clean, noisy = add_pair(viewer, (3, 48, 56), scale=(2, 0.5, 0.5))
    widget = open_widget("Compare")
    click(widget)

    def expected(region):
        return {"cells noisy": compare(clean.data[region], noisy.data[region]).psnr}

    assert scores(widget) == pytest.approx(expected(...))
    widget.scope.choice.native.setCurrentText("current plane")
    viewer.dims.set_point(0, 4)
    assert scores(widget) == expected(2)
    widget.scope.draw_button.native.click()
    scores(widget)
    assert "no rectangle" in widget.note.value
    viewer.layers[-1].add_rectangles([[4, 8], [20, 30]])
    assert scores(widget) == pytest.approx(expected(np.s_[:, 4:20, 8:30]))
    assert notifications == []


def test_each_fit_is_scored_where_it_lies(viewer, open_widget, click, scores):
    clean, noisy = add_pair(viewer)
    region = np.s_[10:30, 5:25]
    fits = np.stack([clean.data[region] + step for step in (1, 2)])
    add_derived(viewer, noisy, fits, kind="fits", name="fits", region=region, new_axis="fit")
    add_derived(viewer, noisy, clean.data * 0, kind="residual", name="residual")
    widget = open_widget("Compare")
    click(widget)
    assert list(scores(widget, "mse").items())[1:] == [("fits #1", 1), ("fits #2", 4)]
    assert "only 20×20" in widget.note.value


def test_rgba_is_scored_without_its_alpha(viewer, open_widget, click, scores):
    clean = np.stack([clean_image()] * 4, axis=-1)
    noisy = np.dstack([noisy_colours(), clean[..., 3]])
    viewer.add_image(clean, name="clean", rgb=True)
    viewer.add_image(noisy, name="raw", rgb=True)
    widget = open_widget("Compare")
    click(widget)
    expected = compare(clean[..., :3], noisy[..., :3], channel_axis=-1)
    assert scores(widget, "ssim") == {"raw": expected.ssim}
    click(widget, widget.maps_button)
    assert [layer.data.shape for layer in viewer.layers[2:]] == [(48, 56)] * 2


def test_multiscale_and_huge_lazy_layers(viewer, open_widget, click, scores):
    def pyramid(plane):
        stack = da.broadcast_to(da.from_array(plane), (10**7, 48, 56), (10**4, 48, 56))
        return [stack, stack[:, ::2, ::2]]

    viewer.add_image(pyramid(clean_image()), name="clean", contrast_limits=(0, 255))
    viewer.add_image(pyramid(noisy_image()), name="raw", contrast_limits=(0, 255))
    widget = open_widget("Compare")
    click(widget)
    widget.show_profile.value = True
    assert scores(widget) == {"raw": compare(clean_image(), noisy_image()).psnr}
    curve = widget.profile.plot.canvas.figure.axes[0].lines[-1].get_ydata()
    np.testing.assert_array_equal(curve, noisy_image()[24])


def test_maps_lie_on_the_image_and_do_not_pile_up(viewer, open_widget, click):
    clean, noisy = add_pair(viewer, **PLACED)
    add_derived(viewer, noisy, clean.data - 3, kind="denoised", name="result")
    widget = open_widget("Compare")
    click(widget, widget.maps_button)
    click(widget, widget.maps_button)
    (error,), (ssim,) = of_kind(viewer, "error map"), of_kind(viewer, "SSIM map")
    assert (error.data == -3).all()
    assert ssim.data[3:-3, 3:-3].mean() == pytest.approx(compare(clean.data, clean.data - 3).ssim)
    assert_lies_on(error, clean)
    assert_lies_on(ssim, clean)
    widget.table.selectRow(0)
    click(widget, widget.maps_button)
    np.testing.assert_array_equal(viewer.layers[-1].data, noisy.data - clean.data.astype(int))


def test_alternatives_come_with_scores_and_times(viewer, open_widget, click, scores):
    clean, _ = add_pair(viewer, **PLACED)
    widget = open_widget("Compare")
    click(widget, widget.alternatives_button)
    psnr, seconds = scores(widget), scores(widget, "seconds")
    assert shown(widget)[1:] == list(ALTERNATIVES)
    for layer in of_kind(viewer, "alternative"):
        assert_lies_on(layer, clean)
        assert provenance(layer)["tuned_on"] == "reference"
        assert psnr[layer.name] > psnr["cells noisy"] + 12
        assert seconds[layer.name] > 0


def test_with_no_reference_the_residual_is_judged(viewer, open_widget, click, scores):
    raw = unwrapped(viewer.add_image(noisy_image((96, 96)), name="raw"))
    widget = open_widget("Compare")
    assert "nothing to compare" in widget.reason.value
    add_derived(viewer, raw, clean_image((96, 96)), kind="denoised", name="exact")
    add_derived(viewer, raw, np.full_like(raw.data, 110), kind="denoised", name="flat")
    click(widget)
    ratio, structure = scores(widget, "residual_ratio"), scores(widget, "residual_structure")
    assert ratio["exact"] == pytest.approx(1, abs=0.15)
    assert ratio["flat"] > 2
    assert structure["exact"] < 0.1 < structure["flat"]
    assert widget.maps_button.native.isHidden()


def test_the_profile_follows_its_line(viewer, open_widget, wait):
    clean, noisy = add_pair(viewer, **PLACED)
    clean.name = "_$x^$"
    widget = open_widget("Compare")

    def curves():
        wait(lambda: widget.settled)
        return widget.profile.plot.canvas.figure.axes[0].lines

    widget.show_profile.value = True
    line, figure = viewer.layers[-1], curves()[0].figure
    ends = [noisy.data_to_world(point) for point in ([2, 7], [40, 7])]
    line.data = [np.array([line.world_to_data(end) for end in ends])]
    for curve, layer in zip(curves(), (clean, noisy), strict=True):
        np.testing.assert_array_equal(curve.get_ydata(), layer.data[2:41, 7])
        assert curve.get_xdata()[-1] == pytest.approx(38 * 0.5)
    figure.canvas.draw()
    assert figure.axes[0].get_xlabel() == "Distance (µm)"
    assert [text.get_text() for text in figure.legends[0].texts] == ["_$x^$", "cells noisy"]

    dark = figure.get_facecolor()[0]
    viewer.theme = "light"
    assert figure.get_facecolor()[0] > 0.5 > dark
    viewer.layers.remove(line)
    assert not widget.show_profile.value
    assert widget.profile.plot.holder.native.isHidden()


def test_the_denoiser_s_own_result_has_a_time(viewer, open_widget, click, scores):
    add_pair(viewer)
    click(open_widget("Denoise"))
    widget = open_widget("Compare")
    click(widget)
    assert scores(widget, "seconds")["cells noisy denoised"] > 0


@pytest.mark.parametrize("view", [{"ndisplay": 3}, {"order": (1, 0, 2)}])
def test_the_profile_turns_the_view_to_the_planes(viewer, open_widget, wait, notifications, view):
    clean, _ = add_pair(viewer, (3, 48, 56))
    viewer.dims.update(view)
    widget = open_widget("Compare")
    widget.show_profile.value = True
    wait(lambda: widget.settled)
    assert not notifications
    assert viewer.dims.displayed == (1, 2)
    (row, first), (_, last) = viewer.layers[-1].data[0].astype(int)
    curve = widget.profile.plot.canvas.figure.axes[0].lines[0]
    np.testing.assert_array_equal(curve.get_ydata(), clean.data[1, row, first : last + 1])


def test_blank_scores_of_a_noiseless_image_are_explained(viewer, open_widget, click, wait):
    viewer.add_image(np.full((40, 40), 7, np.uint16))
    denoiser = open_widget("Denoise")
    click(denoiser)
    wait(lambda: not denoiser.assessment.worker.busy)
    assert "No error estimate" in denoiser.assessment.text.value
    assert "best near 1" not in denoiser.assessment.text.value
    widget = open_widget("Compare")
    click(widget)
    assert "no noise to score against" in widget.note.value
