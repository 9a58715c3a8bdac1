"""Which axis of an array is which."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks import is_lazy
from ..image import Image
from ..image.axes import UNNAMED, channel_axis_of
from ..settings import AUTO, Axis, Settings
from ..slices import Region

#: ``method="global"`` holds several float copies of a whole plane, so its planes are limited.
GLOBAL_PIXEL_LIMIT = 2048 * 2048
#: Its cost per row grows with the cube of the rank, and its memory with the square.
GLOBAL_RANK_LIMIT = 128


@dataclass(frozen=True)
class Layout:
    """The roles of an array's axes: the plane, the channels, the stack and the rest.

    Where a stack runs along time, neighbouring slices of the axis `depth` may join it. An array
    that `has_traces` has several planes along an axis that is time, or that has no name and may be.
    Channels that `are_colours` are red, green and blue.
    """

    shape: tuple[int, ...]
    channel: int | None
    stack: int | None
    y: int
    x: int
    depth: int | None = None
    has_traces: bool = False
    are_colours: bool = False

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        channel_axis: int | None,
        stack_axis: int | None = None,
        plane: Sequence[int] = (),
    ) -> "Layout":
        """Work out the layout, or raise an error that names the axis at fault.

        Unless `plane` gives its two axes, they are the last ones beside the channel axis.
        """
        channel = _axis("channel_axis", channel_axis, shape)
        stack = _axis("stack_axis", stack_axis, shape)
        others = [axis for axis in range(len(shape)) if axis != channel and axis not in plane]
        others += plane
        if len(others) < 2:
            raise ValueError(
                f"channel_axis={channel_axis} leaves no plane in an image of shape {shape}; "
                "use channel_axis=None for a single channel"
            )
        if stack is not None and stack not in others[:-2]:
            choices = " or ".join([*map(str, others[:-2]), "None"])
            raise ValueError(
                f"stack_axis={stack_axis} is an axis of the plane or the channel axis; "
                f"for shape {shape} it can be {choices}"
            )
        return cls(tuple(map(int, shape)), channel, stack, others[-2], others[-1])

    @classmethod
    def choose(cls, image: Image, settings: Settings) -> "Layout":
        """Give each axis of `image` its role: as `settings` say, and otherwise by its letter."""
        axes = image.axes
        channel = _numbered("channel_axis", settings.channel_axis, image)
        is_auto = settings.stack_axis == AUTO
        stack = None if is_auto else _numbered("stack_axis", settings.stack_axis, image)
        if channel is None and (named := channel_axis_of(axes)) != stack:
            channel = named
        plane = [axis for axis, letter in enumerate(axes) if letter in "YX"]
        for name, axis in (("channel_axis", channel), ("stack_axis", stack)):
            if axis in plane and not UNNAMED & set(axes):
                raise ValueError(
                    f"{name}={axis} is {axes[axis]} of the axes {axes}; choose another"
                )
        # Beside unnamed axes, Y and X are only a reader's guess, and the user's numbers decide.
        is_stated = len(plane) == 2 and channel not in plane and stack not in plane
        layout = cls.of(image.shape, channel, stack, plane if is_stated else ())
        timed = [axis for axis in layout.outer if axes[axis] in {"T", *UNNAMED}]
        is_last = channel == len(axes) - 1 and axes[-1] in UNNAMED and layout.channels in (3, 4)
        layout = replace(
            layout,
            has_traces=any(image.shape[axis] > 1 for axis in timed),
            are_colours=is_last or (channel is not None and axes[channel] == "S"),
        )
        if not is_auto or settings.method != "patch":
            return layout
        stack, depth, *_ = [
            *(a for a in image.stack_axes().values() if a in layout.outer),
            None,
            None,
        ]
        return replace(layout, stack=stack, depth=depth)

    @property
    def stack_axis(self) -> Axis | None:
        """The setting that gives this layout again."""
        return self.stack if self.depth is None else AUTO

    @property
    def plane(self) -> tuple[int, int]:
        """The height and width of a plane."""
        return self.shape[self.y], self.shape[self.x]

    @property
    def channels(self) -> int:
        """The number of channels."""
        return 1 if self.channel is None else self.shape[self.channel]

    @property
    def outer(self) -> list[int]:
        """The axes that are neither the plane's nor the channels'."""
        return [a for a in range(len(self.shape)) if a not in (self.channel, self.y, self.x)]

    @property
    def planes(self) -> int:
        """The number of planes of each channel."""
        return math.prod(self.shape[axis] for axis in self.outer)

    def warn_if_colour(self, stacklevel: int) -> None:
        """Warn of an array that looks like RGB or RGBA but is taken as a stack of thin planes."""
        if self.channel is None and self.x == len(self.shape) - 1 > 1 and self.shape[-1] in (3, 4):
            warnings.warn(
                f"an image of shape {self.shape} is taken as planes of {self.plane[0]}×"
                f"{self.plane[1]} pixels; if its last axis holds colours, pass channel_axis=-1",
                stacklevel=stacklevel,
            )

    def to_volume(self, block: NDArray[Any]) -> NDArray[Any]:
        """Return a block, one index long in all other axes, with the axes (channel, plane, y, x).

        Slices in depth follow each other, every other one backwards in time. Neighbouring planes
        are then neighbours in time or in depth.
        """
        lengths = [1 if axis is None else block.shape[axis] for axis in self._roles]
        slices = _back_and_forth(block.transpose(self._order).reshape(lengths))
        return slices.reshape(lengths[0], -1, *lengths[3:])

    def from_volume(self, volume: NDArray[Any], slices: int = 1) -> NDArray[Any]:
        """Undo `to_volume` for a block of this many `slices`; further axes stay in front."""
        front = volume.shape[:-4]
        volume = _back_and_forth(volume.reshape(*volume.shape[:-3], slices, -1, *volume.shape[-2:]))
        lengths = dict(zip(self._roles, volume.shape[-5:], strict=True))
        block = volume.reshape(*front, *(lengths.get(axis, 1) for axis in self._order))
        return block.transpose(*range(len(front)), *(np.argsort(self._order) + len(front)))

    def check_region(self, region: Any) -> Region:
        """Return `region` as one slice with a start and a stop for each axis."""
        if region is None:
            region = (slice(None),) * len(self.shape)
        wanted = f"region must be a tuple of {len(self.shape)} slices"
        if not isinstance(region, tuple | list) or not all(isinstance(s, slice) for s in region):
            raise TypeError(f"{wanted}, not {region!r}")
        if len(region) != len(self.shape):
            raise ValueError(f"{wanted}, one for each axis, not {region!r}")
        spans = [range(length)[part] for length, part in zip(self.shape, region, strict=True)]
        if any(span.step != 1 or not span for span in spans):
            raise ValueError(f"{wanted} with no step, within the shape {self.shape}, not {region}")
        if self.channel is not None and len(spans[self.channel]) != self.channels:
            raise ValueError(f"{wanted} that holds all {self.channels} channels, not {region}")
        return tuple(slice(span.start, span.stop) for span in spans)

    def check_mask(self, mask: Any) -> Any:
        """Return `mask` with the image's shape, without copying or reading it; None stays None."""
        if mask is None:
            return None
        if is_lazy(mask):
            import dask.array as da

            mask = da.asarray(mask)
        else:
            mask = np.asarray(mask)
        if mask.dtype.kind not in "buif":
            raise TypeError(f"mask must hold booleans or numbers, not values of dtype {mask.dtype}")
        axes = range(len(self.shape))
        for kept in (axes, [axis for axis in axes if axis != self.channel], (self.y, self.x)):
            lengths = [self.shape[axis] for axis in kept]
            if len(lengths) == mask.ndim and mask.shape[kept.index(self.y)] == self.plane[0]:
                spread = mask[tuple(slice(None) if axis in kept else None for axis in axes)]
                fits = all(
                    n in (1, whole) for n, whole in zip(spread.shape, self.shape, strict=True)
                )
                if fits and spread.shape[self.x] == self.plane[1]:
                    return np.broadcast_to(spread, self.shape)
        raise ValueError(
            f"mask must have the shape of the image {self.shape}, of one of its channels or of a "
            f"plane {self.plane}, not {mask.shape}"
        )

    @property
    def _roles(self) -> tuple[int | None, ...]:
        return self.channel, self.depth, self.stack, self.y, self.x

    @property
    def _order(self) -> list[int]:
        named = [axis for axis in self._roles if axis is not None]
        return [axis for axis in range(len(self.shape)) if axis not in named] + named


def checked_layout(image: Image, settings: Settings) -> Layout:
    """Return the roles of the axes, and refuse settings that cannot work; no pixel is read."""
    layout = Layout.choose(image, settings)
    height, width = layout.plane
    if settings.method == "global" and height * width > GLOBAL_PIXEL_LIMIT:
        raise ValueError(
            f"method='global' takes planes of at most {GLOBAL_PIXEL_LIMIT:,} pixels, not "
            f"{height}×{width}; use method='patch', which has no limit, or crop the image"
        )
    largest = min(height, width, GLOBAL_RANK_LIMIT)
    if settings.rank is not None and settings.rank > largest:
        raise ValueError(
            f"rank={settings.rank} is too large for planes of {height}×{width} pixels; "
            f"use a rank of at most {largest}, or None"
        )
    wanted = np.dtype(settings.dtype or image.dtype)
    if wanted.kind != "f" and not np.can_cast(image.dtype, wanted):
        raise ValueError(
            f"dtype={settings.dtype!r} cannot hold the values of an image of {image.dtype.name}; "
            f"use {image.dtype.name!r}, 'float32' or None"
        )
    described = len(settings.noise.channels) if settings.noise else 0
    if described and described not in (layout.channels, layout.channels - image.alpha):
        raise ValueError(
            f"noise describes {described} channels, but an image of shape {layout.shape} "
            f"with channel_axis={layout.channel} has {layout.channels}"
        )
    return layout


def has_alpha(image: Image, layout: Layout) -> bool:
    """Tell whether the last of the channels is an opacity."""
    return image.alpha and layout.channel == image.axes.find("S")


def _back_and_forth(slices: NDArray[Any]) -> NDArray[Any]:
    """Reverse the planes of every other slice; the last axes are (slice, plane, y, x)."""
    if slices.shape[-4] == 1:
        return slices
    turned = slices.copy()
    turned[..., 1::2, :, :, :] = slices[..., 1::2, ::-1, :, :]
    return turned


def _axis(name: str, axis: int | None, shape: tuple[int, ...]) -> int | None:
    if axis is not None and not -len(shape) <= axis < len(shape):
        raise ValueError(
            f"{name} must be None or from {-len(shape)} to {len(shape) - 1} "
            f"for an image of shape {shape}, not {axis}"
        )
    return None if axis is None else axis % len(shape)


def _numbered(name: str, axis: Axis | None, image: Image) -> int | None:
    if not isinstance(axis, str):
        return _axis(name, axis, image.shape)
    if (found := image.axis(axis)) is not None:
        return found
    if not image.labels and set(image.axes) <= UNNAMED:
        raise TypeError(
            f"{name} must be a whole number for an array that does not name its axes, not {axis!r}"
        )
    raise ValueError(
        f"{name}={axis!r} names no single one of the axes {image.labels or image.axes}"
    )
