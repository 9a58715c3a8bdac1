"""Parts of an image that are quick to denoise, though a stack is read in whole windows."""

from ...arrays.layout import Layout
from ...arrays.tiles import WINDOW, pad_region
from ...settings import Settings
from ...slices import Region, middle, size_of

#: The most values that are read for one part; an assessment holds several float copies of them.
VALUE_LIMIT = 2**23
#: The side of a part with a stack axis: up to two windows of planes are read for one plane.
STACK_SIDE = 128

# Below this, the margin is nearly all that is read, and too few pixels are left to judge by.
_LEAST_SIDE = 32
_STEP = 8


def quick_part(layout: Layout, settings: Settings, region: Region) -> Region:
    """Return the middle of `region`, as much as a stack allows; all of it without a stack axis."""
    if layout.stack is None:
        return region
    for side in range(STACK_SIDE, _LEAST_SIDE - 1, -_STEP):
        part = list(region)
        for axis in (layout.y, layout.x):
            part[axis] = middle(region[axis], side)
        if size_of(pad_region(layout, settings, part)) <= VALUE_LIMIT:
            break
    return tuple(part)


def with_free_planes(layout: Layout, settings: Settings, plane: Region) -> Region:
    """Return one `plane` with those along the stack axis that come from the very same work."""
    if (axis := layout.stack) is None:
        return plane

    def over(start: int, stop: int) -> Region:
        return (*plane[:axis], slice(start, stop), *plane[axis + 1 :])

    read, index = pad_region(layout, settings, plane), plane[axis].start
    near = range(max(index - WINDOW, 0), min(index + WINDOW, layout.shape[axis]))
    alike = [at for at in near if pad_region(layout, settings, over(at, at + 1)) == read]
    return over(alike[0], alike[-1] + 1)
