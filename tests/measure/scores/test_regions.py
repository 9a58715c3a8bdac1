import pytest

from napari_ria import Settings
from napari_ria.arrays.layout import Layout
from napari_ria.arrays.tiles import WINDOW, pad_region
from napari_ria.measure.scores.assessment import central_region
from napari_ria.measure.scores.regions import VALUE_LIMIT, with_free_planes
from napari_ria.slices import shape_of, size_of


@pytest.mark.parametrize("channels", [1, 2, 4])
def test_the_default_part_fits_the_limit_even_between_two_windows(channels):
    layout = Layout.of((136, channels, 2000, 2000), channel_axis=1, stack_axis=0)
    part = central_region(layout, layout.check_region(None))
    padded = pad_region(layout, Settings(), part)
    assert shape_of(padded)[0] > WINDOW
    assert size_of(padded) <= VALUE_LIMIT
    assert (shape_of(part)[2:] == (128, 128)) == (channels == 1)


@pytest.mark.parametrize(("plane", "free"), [(0, (0, 64)), (64, (64, 72)), (135, (72, 136))])
def test_free_planes_end_where_another_window_begins(plane, free):
    region = (slice(plane, plane + 1), slice(0, 8), slice(0, 8))
    found = with_free_planes(Layout.of((136, 8, 8), None, 0), Settings(), region)
    assert found == (slice(*free), *region[1:])
