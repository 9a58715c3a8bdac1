import threading

import dask.array as da
import numpy as np
import pytest

from napari_ria.widgets.layers.images import add_derived, unwrapped

MOVIE = np.random.default_rng(0).normal(100, 10, (12, 20, 24))


@pytest.fixture
def curves(wait):
    """The plotted lines by their labels, once they have caught up."""

    def curves(widget):
        widget.trace.toggle.value = True
        wait(lambda: widget.settled)
        figure = widget.trace.plot.canvas.figure
        names = [text.get_text() for text in figure.legends[0].texts]
        return dict(zip(names, figure.axes[0].lines, strict=True))

    return curves


def test_the_trace_follows_its_shape(viewer, open_widget, curves, wait):
    placed = {"scale": (0.5, 2, 2), "units": ("s", "um", "um"), "axis_labels": ("time", "y", "x")}
    raw = unwrapped(viewer.add_image(MOVIE, name="raw", **placed))
    part = (slice(2, 5), slice(0, 20), slice(0, 24))
    add_derived(viewer, raw, MOVIE[part] + 1, kind="denoised", name="part", region=part)
    widget = open_widget("Compare")
    found = curves(widget)
    np.testing.assert_allclose(found["raw"].get_ydata(), MOVIE.mean(axis=(1, 2)))
    assert found["raw"].get_xdata()[-1] == 5.5
    assert found["raw"].axes.get_xlabel() == "time (s)"

    shapes = viewer.add_shapes(ndim=2, scale=(2, 2), units=("um", "um"))
    widget.trace.area.value = unwrapped(shapes)
    wait(lambda: "Draw a rectangle" in widget.trace.note.value)
    shapes.add_rectangles([[1.5, 3.5], [6.5, 9.5]])
    found, means = curves(widget), MOVIE[:, 2:7, 4:10].mean(axis=(1, 2))
    np.testing.assert_allclose(found["raw"].get_ydata(), means)
    np.testing.assert_allclose(
        found["part"].get_ydata(), np.pad(means[2:5] + 1, (2, 7), constant_values=np.nan)
    )
    shapes.add_ellipses([[10, 12], [4.5, 4.5]])
    disc = np.hypot(*(np.indices((20, 24)) - np.reshape([10, 12], (2, 1, 1)))) < 4.5
    np.testing.assert_allclose(curves(widget)["raw"].get_ydata(), MOVIE[:, disc].mean(axis=1))
    raw.data = MOVIE * 2
    np.testing.assert_allclose(curves(widget)["raw"].get_ydata(), 2 * MOVIE[:, disc].mean(axis=1))


def test_a_lazy_layer_is_read_once_and_off_the_gui_thread(viewer, open_widget, curves):
    threads = []

    def read(block):
        threads.append(threading.current_thread())
        return block

    raw = unwrapped(viewer.add_image(MOVIE, name="raw"))
    data = da.from_array(MOVIE, chunks=(4, 20, 24)).map_blocks(read, meta=MOVIE[:0])
    add_derived(viewer, raw, data, kind="denoised", name="lazy").visible = False
    widget = open_widget("Compare")
    threads.clear()
    np.testing.assert_allclose(curves(widget)["lazy"].get_ydata(), MOVIE.mean(axis=(1, 2)))
    viewer.dims.set_current_step(0, 11)
    curves(widget)
    assert len(threads) == 3 and threading.main_thread() not in threads


def test_a_single_plane_has_no_trace(viewer, open_widget, curves):
    viewer.add_image(MOVIE)
    widget = open_widget("Compare")
    curves(widget)
    viewer.add_image(MOVIE[0])
    assert not widget.trace.toggle.value
    assert widget.trace.widget.native.isHidden()
