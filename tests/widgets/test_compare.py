import csv

import dask.array as da
import numpy as np
import pytest

from napari_ria import assess, compare, denoise
from napari_ria.widgets.compare import CompareWidget
from napari_ria.widgets.layers.images import add_derived
from tests.widgets.scenes import clean_image, movie, noisy_colours, noisy_image, of_kind


def add_pair(viewer, shape=(48, 56)):
    clean = viewer.add_image(clean_image(shape), name="cells")
    return clean, add_derived(viewer, clean, noisy_image(shape), kind="noisy", name="cells noisy")


def column(widget, index):
    view = widget.table.widget.native
    return [view.item(row, index).text() for row in range(view.rowCount())]


def test_the_pair_is_found_from_either_layer_or_by_a_name(model, attach):
    clean, noisy = add_pair(model)
    model.layers.selection.active = clean
    widget = attach(CompareWidget)
    assert (widget.layer, widget.truth) == (noisy, clean)
    other = model.add_image(noisy_image(), name="other")
    assert (widget.layer, widget.truth) == (other, None)
    assert "nothing to compare" in widget.reason.value
    clean.name = "cells_gt"
    assert widget.truth is clean
    widget.reference.value = model.add_image(np.zeros((9, 9)), name="small") and other
    assert "(9, 9)" in widget.reason.value
    assert "(48, 56)" in widget.reason.value


def test_scores_sort_by_value_are_saved_as_text_and_go_with_their_layer(
    model, attach, click, choose_file, tmp_path
):
    clean, noisy = add_pair(model)
    same = model.add_image(clean.data.copy(), name="=1+1")
    model.add_image(clean.data // 9, name="007")
    model.layers.selection.active = noisy
    widget = attach(CompareWidget)
    model.layers.selection.active = model.add_labels(np.zeros((48, 56), int))
    click(widget)
    scores = compare(clean.data, noisy.data)
    assert widget.export()[1][0] == ["cells noisy", scores.psnr, scores.ssim, 255, ""]
    assert "data range is 255" in widget.note.value
    widget.table.widget.native.horizontalHeader().sectionClicked.emit(1)
    assert (column(widget, 0), column(widget, 1)[-1]) == (["007", "cells noisy", "=1+1"], "∞")
    path = choose_file(tmp_path / "scores.csv")
    click(widget, widget.save_button)
    assert list(csv.reader(path.read_text().splitlines()))[2][0] == "'=1+1"
    model.layers.remove(same)
    assert column(widget, 0) == ["007", "cells noisy"]
    widget.data_range.value = 100
    assert widget.export()[1] == []


def test_other_denoisers_and_several_values_join_the_table(model, attach, click, notifications):
    clean, noisy = add_pair(model, (32, 32))
    widget = attach(CompareWidget)
    widget.trials.values.value = "2, x"
    click(widget, widget.trials.button)
    assert "must be numbers" in notifications.pop()
    widget.trials.values.value = "0.5, 2"
    click(widget, widget.trials.button)
    click(widget, widget.alternatives_button)
    scores = {row[0]: row[1] for row in widget.export()[1]}
    expected = compare(clean.data, denoise(noisy.data, strength=0.5)).psnr
    assert scores["cells noisy denoised (strength 0.5)"] == expected
    assert len(scores) == 1 + 2 + len(peers := of_kind(model, "alternative")) == 7
    assert all(scores[one.name] > scores["cells noisy"] + 5 for one in peers)
    assert [layer.name for layer in model.layers if layer.visible] == ["cells", "cells noisy"]
    widget.table.widget.native.cellClicked.emit(1, 0)
    assert model.layers["cells noisy denoised (strength 0.5)"].visible


def test_without_a_reference_the_error_is_estimated(model, attach, click):
    image = model.add_image(movie((48, 56))).data
    widget = attach(CompareWidget)
    widget.trials.values.value = "1"
    click(widget, widget.trials.button)
    headings, (raw, result) = widget.export()
    assert headings == ["layer", "estimated_error", "note"]
    assert (raw[1], result[1]) == (pytest.approx(12, rel=0.1), assess(image).risk)


def test_opacity_is_not_scored_and_a_lazy_stack_only_in_one_plane(model, attach, click):
    opacity = np.full((48, 56), 255, np.uint8)
    colours = np.dstack([clean_image()] * 3), noisy_colours()
    for name, pixels in zip(("clean", "noisy"), colours, strict=True):
        model.add_image(np.dstack([pixels, opacity]), rgb=True, name=name)
    widget = attach(CompareWidget)
    click(widget)
    assert widget.export()[1][0][1] == compare(*colours, channel_axis=-1).psnr

    model.layers.clear()
    for name, plane in (("clean", clean_image()), ("noisy", noisy_image())):
        model.add_image(
            da.broadcast_to(plane, (10**8, 48, 56)), name=name, contrast_limits=(0, 255)
        )
    click(widget)
    assert widget.export()[1][0][1] == compare(clean_image(), noisy_image()).psnr
