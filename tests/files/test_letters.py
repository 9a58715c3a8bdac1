import pytest

from napari_ria import Settings
from napari_ria.files.axis_names import carry_axes


@pytest.mark.parametrize(
    ("old", "before", "new", "after"),
    [
        ("CYX", (0, None), "ZCYX", (1, None)),
        ("CYX", (0, None), "ZYX", (None, None)),
        ("CYX", (0, None), "YXS", (2, None)),
        ("YXS", (-1, None), "TCYX", (1, None)),
        ("YX", (None, None), "ZCYX", (1, None)),
        ("TCYX", (1, 0), "CZTYX", (0, 2)),
        ("TYX", (None, 0), "ZYX", (None, None)),
        ("TYX", (None, 0), "IYX", (None, 0)),
        ("QYX", (None, 0), "CTYX", (0, 1)),
        ("QYX", (0, None), "ZCYX", (1, None)),
    ],
)
def test_axes_go_by_their_letters(old, before, new, after):
    moved = carry_axes(Settings(channel_axis=before[0], stack_axis=before[1]), old, new)
    assert (moved.channel_axis, moved.stack_axis) == after


def test_an_unnamed_axis_is_not_guessed_among_several():
    with pytest.raises(ValueError, match="choose the stack axis yourself"):
        carry_axes(Settings(stack_axis=0), "QYX", "TZYX")
