"""Dark and flat frames in any arrangement of axes, matched to the channels of an image."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...checks import Pixels, is_lazy
from ...image import Image
from ...image.axes import UNNAMED, channel_axis_of
from ...noise.calibration.frames import Frames
from ...noise.calibration.measure import measure_sensor
from ...noise.calibration.sensor import Sensor
from ...noise.sample import Sample
from ..layout import Layout

# A lazy stack is read in pieces of about this many values.
_PIECE = 2**23


class Summed(tuple[Frames, ...]):
    """Dark or flat frames that `summed` has read, to serve many runs; one entry a channel."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """The `dark` and the `flat` frames of each channel, or of one for all; either may be empty."""

    dark: tuple[Frames, ...] = ()
    flat: tuple[Frames, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.dark or self.flat)

    @classmethod
    def of(
        cls, dark: Image | Summed | None, flat: Image | Summed | None, layout: Layout, alpha: bool
    ) -> "Calibration":
        """Sum up the frames that are not summed yet."""
        given = {"dark": dark, "flat": flat}
        images = {name: one for name, one in given.items() if isinstance(one, Image)}
        # Both are refused before either is read.
        for name, one in images.items():
            _layout_of(one, name, layout, alpha)
        return cls(
            **{
                name: summed(one, name, layout, alpha) if isinstance(one, Image) else one or ()
                for name, one in given.items()
            }
        )

    def sensors(self, samples: Sequence[Sample]) -> tuple[Sensor, ...]:
        """Return the sensor of each channel of the image that these are `samples` of."""
        found = []
        for index, sample in enumerate(samples):
            dark, flat = (one[index % len(one)] if one else None for one in (self.dark, self.flat))
            try:
                found.append(measure_sensor(dark, flat, sample))
            except ValueError as error:
                which = f"channel {index}: " * (len(samples) > 1)
                raise ValueError(f"{which}{error}") from None
        return tuple(found)


def summed(
    frames: Image,
    name: str,
    layout: Layout,
    alpha: bool,
    checkpoint: Callable[[], object] = lambda: None,
) -> Summed:
    """Sum up each channel of `frames`, for an image of this `layout`.

    With `alpha`, the image's last channel is an opacity. `checkpoint` may raise to cancel.
    """
    own = _layout_of(frames, name, layout, alpha)
    channels = range(min(own.channels, layout.channels - alpha))
    return Summed(Frames.of(_frames(frames.pixels, own, at, checkpoint)) for at in channels)


def _layout_of(frames: Image, name: str, image: Layout, alpha: bool) -> Layout:
    """Find the plane and the channels of `frames`; all their other axes count frames."""
    shape, counts = frames.shape, {image.channels, image.channels - alpha} - {1}
    channel = channel_axis_of(frames.axes)
    if channel is None and image.channel is not None:
        # Where the image has its channels, counted from the end, or else just before the plane.
        places = image.channel - len(image.shape), *range(-3, -len(shape) - 1, -1)
        fitting = (
            at % len(shape)
            for at in places
            if len(shape) > 2
            and -at <= len(shape)
            and shape[at] in counts
            and (frames.axes[at] in UNNAMED or at > -3)
        )
        channel = next(fitting, None)
    plane = [axis for axis, letter in enumerate(frames.axes) if letter in "YX" and axis != channel]
    own = Layout.of(shape, channel, plane=plane if len(plane) == 2 else ())
    if own.plane != image.plane:
        sizes = ("{}×{}".format(*one.plane) for one in (own, image))
        raise ValueError(
            "{} has planes of {} pixels, and the image of {}; {}".format(
                name, *sizes, _cause(own.plane, image.plane)
            )
        )
    if own.channels not in counts | {1}:
        raise ValueError(
            f"{name} has {own.channels} channels, and the image {image.channels}; give one "
            f"{name} for all channels, or one for each"
        )
    return own


def _cause(own: tuple[int, int], image: tuple[int, int]) -> str:
    ratios = np.divide(np.maximum(own, image), np.minimum(own, image))
    if own == image[::-1]:
        return "one of them seems to be rotated or transposed"
    if own[1] in (3, 4):
        return "it seems to hold colours, which the image does not"
    if ratios[0] == ratios[1] and not ratios[0] % 1:
        binning = f"{ratios[0]:.0f}×{ratios[0]:.0f}"
        return f"one of them seems to be binned {binning}, so record both with one binning"
    return "one of them seems to be cropped, so cut both to the same region of the sensor"


def _frames(
    pixels: Pixels, layout: Layout, channel: int, checkpoint: Callable[[], object]
) -> Iterator[NDArray[Any]]:
    """Yield the planes of one channel, reading a lazy array a few at a time."""
    box: list[slice | int] = [slice(None)] * len(layout.shape)
    if layout.channel is not None:
        box[layout.channel] = channel
    others, last = layout.outer[:-1], (layout.outer[-1] if layout.outer else None)
    step = max(_PIECE // (layout.plane[0] * layout.plane[1]), 1) if is_lazy(pixels) else _PIECE
    for index in np.ndindex(*(layout.shape[axis] for axis in others)):
        for axis, at in zip(others, index, strict=True):
            box[axis] = at
        if last is None:
            yield np.asarray(pixels[tuple(box)])
            return
        for start in range(0, layout.shape[last], step):
            box[last] = slice(start, start + step)
            for frame in np.moveaxis(
                np.asarray(pixels[tuple(box)]), sorted((last, layout.y, layout.x)).index(last), 0
            ):
                checkpoint()
                yield frame
