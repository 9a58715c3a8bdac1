"""Results that were saved and opened again."""

import numpy as np
import tifffile

from napari_ria.files.batch import run_batch
from napari_ria.settings import Settings
from tests.widgets.scenes import movie, of_kind, offered, visible


def write_wells(folder, shape=(2, 32, 40)):
    """Write two files of one name, which show the same and differ only in their noise."""
    for seed, well in enumerate("AB"):
        (folder / well).mkdir()
        pixels = movie(shape, seed)
        tifffile.imwrite(folder / well / "a.tif", pixels, imagej=True, metadata={"axes": "CYX"})
    return folder / "A" / "a.tif", folder / "B" / "a.tif"


def test_a_saved_result_keeps_its_limit_and_finds_its_own_raw_image(
    model, attach, click, wait, choose_file, tmp_path
):
    own, other = write_wells(tmp_path, (2, 112, 112))
    model.open(own, plugin="napari-ria")
    widget, saved = attach(), choose_file(tmp_path / "saved.ome.tif")
    assert widget.image.current_choice == "a.tif"
    click(widget)
    click(widget, widget.save_button)
    assert (saved.exists(), widget.status.value) == (True, "")
    wait(lambda: widget.review.limit.value.startswith("Detection limit"))
    limit = widget.review.limit.value

    model.layers.clear()
    model.open(other, plugin="napari-ria")
    results = model.open(saved, plugin="napari-ria")
    wait(lambda: not widget.review.busy and not widget.pairing.busy)
    assert widget.review.limit.value == limit
    assert (widget.denoised.sources, offered(widget.pairing.raw)) == ((), True)
    assert (widget.run_button.enabled, offered(widget.again)) == (False, True)
    widget.again.value = True
    assert widget.run_button.enabled

    raws = model.open(own, plugin="napari-ria")
    wait(lambda: widget.denoised and widget.denoised.sources)
    assert (widget.denoised.sources, widget.sources) == (tuple(raws), raws)
    assert not any(layer.visible for layer in raws)
    widget.views.intermediates.value = True
    wait(lambda: not widget.worker.busy)
    np.testing.assert_array_equal(model.layers["result"].data, results[0].data)
    report = choose_file(tmp_path / "report.html")
    click(widget, widget.report_button)
    assert "napari-ria" in report.read_text("utf-8")


def test_the_command_s_result_is_paired_by_its_record_or_by_the_user(
    model, attach, click, wait, notifications, tmp_path
):
    own, other = write_wells(tmp_path)
    tifffile.imwrite(tmp_path / "night.tif", np.ones((32, 40), np.uint8))
    run_batch(own, tmp_path / "out", Settings(), dark=tmp_path / "night.tif")
    first, second = (model.open(path, plugin="napari-ria") for path in (own, other))
    model.open(tmp_path / "out" / "a.tif", plugin="napari-ria")
    widget = attach()
    wait(lambda: not widget.review.busy and not widget.pairing.busy)
    assert widget.denoised.sources == tuple(first)
    click(widget, widget.views.buttons["Removed"])
    assert "made with the dark night.tif" in notifications.pop()
    widget.aids.frames["dark"].value = tmp_path / "night.tif"
    click(widget, widget.views.buttons["Removed"])
    assert visible(model) == ["channel 1 removed", "channel 0 removed"]

    click(widget, widget.views.buttons["Result"])
    for layer in first:
        model.layers.remove(layer)
    model.layers.selection.active = of_kind(model, "denoised")[0]
    wait(lambda: not widget.review.busy and not widget.pairing.busy)
    assert "was not found" in widget.pairing.note.value
    widget.pairing.raw.value = second[0]
    assert widget.denoised.sources == tuple(second)
