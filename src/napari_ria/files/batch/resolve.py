"""Resolving the settings of one image from a recipe, the options laid over it, and its axes."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...arrays.layout import Layout
from ...checks import check_integer
from ...image import Image
from ...image.axes import NONE, are_letters, canonical, letter_named
from ...settings import AUTO, Axis, Settings
from ..recipes import read_recipe
from ..record import Record

# A last axis up to this long is likelier to hold channels than to be the width of a picture.
_FEW_CHANNELS = 8


@dataclass(frozen=True)
class Resolved:
    """What `run` takes for one image.

    Attributes
    ----------
    image
        With the user's axis letters, if any replace the file's.
    request
        The record of the `settings`, before any noise is measured.
    remarks
        What the user would not expect, such as a part of the recipe that the image does not get.
    is_open
        The axes to denoise across were left to the image's letters.
    unnamed_axes
        The image's letters, if they hold a stack that would have been used had it a name.
    """

    image: Image
    settings: Settings
    layout: Layout
    request: Record
    remarks: list[str]
    is_open: bool
    unnamed_axes: str


@dataclass(frozen=True)
class BatchSettings:
    """How to denoise any image.

    Attributes
    ----------
    recipe
        The settings. Its axes go by their letters, and an image may lack them.
    channel_axis, stack_axis, axes
        What the user gave in place of the recipe's axes and the files' letters. An image that these
        do not fit is an error.
    insists_on_noise
        So is an image with other channels than the noise model's. Otherwise it is measured.
    has_stack
        The file holds a stack. The axes then speak of that, and not of single planes beside it,
        such as a movie's mean.
    """

    recipe: Record
    channel_axis: Axis | None = None
    stack_axis: Axis | None = None
    axes: str | None = None
    insists_on_noise: bool = False
    has_stack: bool = False

    @classmethod
    def of(
        cls,
        base: Settings | Record | str | os.PathLike[str] | None,
        axes: str | None = None,
        **options: Any,
    ) -> "BatchSettings":
        """Lay `options`, which are fields of `Settings`, over settings, a recipe or defaults."""
        if base is None or isinstance(base, Settings):
            options = (base or Settings()).keywords() | options
            base = Record(settings=Settings())
        recipe = base if isinstance(base, Record) else read_recipe(base)
        if recipe.settings is None:
            raise ValueError("the record holds no settings")
        channel, stack = (_typed(name, options) for name in ("channel_axis", "stack_axis"))
        options |= {"channel_axis": None} if channel is not None else {}
        options |= {"stack_axis": None} if stack is not None else {}
        settings = replace(recipe.settings, **options)
        # This refuses an axis that the method has no use for.
        replace(settings, stack_axis=None if stack == NONE else stack)
        recipe = recipe.replace(settings=settings)
        return cls(recipe, channel, stack, axes and _checked_axes(axes), "noise" in options)

    @property
    def settings(self) -> Settings:
        """The recipe's settings."""
        assert self.recipe.settings is not None
        return self.recipe.settings

    def for_images(self, images: Sequence[Image], is_movie: bool) -> "BatchSettings":
        """Return these settings for one file, or for the movie whose frames they describe."""
        if not is_movie:
            return replace(self, has_stack=any(len(image.shape) > 2 for image in images))

        def moved(axis: Axis | None) -> Axis | None:
            # Numbers count a frame's axes. If that starts with Y, 0 can only mean the movie's.
            if isinstance(axis, int) and (axis > 0 or (axis == 0 and images[0].axes[1] != "Y")):
                return axis + 1
            return axis

        own, is_of_frame = self.settings, len(self.axes or "") == len(images[0].axes) - 1
        if not self.recipe.image_axes:
            own = replace(
                own, channel_axis=moved(own.channel_axis), stack_axis=moved(own.stack_axis)
            )
        return replace(
            self,
            recipe=self.recipe.replace(
                settings=replace(own, stack_axis=AUTO) if own.stack_axis is None else own
            ),
            channel_axis=moved(self.channel_axis),
            stack_axis=moved(self.stack_axis),
            axes=f"T{self.axes}" if is_of_frame and "T" not in str(self.axes) else self.axes,
        )

    def resolve(self, stored: Image) -> Resolved:
        """Return the settings of a file's image; raise ValueError if they cannot be its."""
        if self.has_stack and len(stored.shape) == 2:
            plain = Record(settings=replace(self.settings, stack_axis=None, channel_axis=None))
            axes = self.axes if self.axes and len(self.axes) == 2 else None
            return BatchSettings(plain, axes=axes).resolve(stored)
        axes = self._axes_for(stored)
        named = letters = axes or stored.axes
        if NONE in (self.channel_axis, self.settings.channel_axis) and {"C", "S"} & set(named):
            axes = letters = re.sub("[CS]", "Q", named)
        image = replace(stored, axes=letters)
        settings = self._settings_for(letters)
        layout, is_open = _layout(image, settings), settings.stack_axis == AUTO
        remarks = self._axis_remarks(image, layout)
        if self.recipe.axes and not axes:
            remarks.append(f"it keeps its axes {letters}, not the recipe's {self.recipe.axes}")
        models = len(settings.noise.channels) if settings.noise else 0
        if models and models not in (layout.channels, layout.channels - image.alpha):
            mismatch = (
                f"it has {layout.channels} channel{'s' * (layout.channels > 1)} (axes {letters}), "
                f"but the noise model is for {models}"
            )
            if self.insists_on_noise:
                raise ValueError(mismatch)
            remarks.append(f"warning: {mismatch}, so its own noise was measured")
            layout = _layout(image, settings := replace(settings, noise=None))
        is_unnamed = any(named[at] == "Q" and image.shape[at] > 1 for at in layout.outer)
        is_unnamed &= is_open and layout.stack is None and settings.method == "patch"
        settings = replace(settings, channel_axis=layout.channel, stack_axis=layout.stack_axis)
        request = Record.of_settings(settings, letters)
        if axes:
            request = request.replace(axes=axes, file_axes=stored.axes)
        return Resolved(image, settings, layout, request, remarks, is_open, named * is_unnamed)

    def _axes_for(self, image: Image) -> str | None:
        """Return the letters that replace the image's own, if any do."""
        corrected, own = self.recipe.axes, image.axes
        if self.axes and len(self.axes) != len(own):
            raise ValueError(
                f"axes {self.axes!r} name {len(self.axes)} axes, but its shape is {image.shape} "
                f"(stored as {image.axes})"
            )
        if self.axes or not corrected or len(corrected) != len(own):
            return self.axes
        stated = self.recipe.file_axes or own
        if (at := own.find("C")) >= 0 and stated.find("C") == corrected.find("C") >= 0:
            # napari splits a file into its channels, and so does not know where they lay.
            rest = (letters.replace("C", "") for letters in (stated, corrected))
            stated, corrected = (f"{letters[:at]}C{letters[at:]}" for letters in rest)
        # A recipe's correction is for files that are mislabelled as its own input was.
        pairs = zip(own, stated, strict=False)
        is_alike = own == corrected or all(letter in (other, "Q") for letter, other in pairs)
        return _checked_axes(corrected) if is_alike else None

    def _settings_for(self, axes: str) -> Settings:
        """Return the settings with the recipe's axes found again among these letters."""
        found = self.recipe.settings_for(axes)
        channel = found.channel_axis if self.channel_axis is None else self.channel_axis
        stack = found.stack_axis if self.stack_axis is None else self.stack_axis
        if stack is None and self.recipe.leaves_stack_open:
            stack = AUTO
        return replace(
            found,
            channel_axis=None if channel == NONE else channel,
            stack_axis=None if stack == NONE else stack,
        )

    def _axis_remarks(self, image: Image, layout: Layout) -> list[str]:
        """Return remarks on axes that may not have the roles which the user meant."""
        axes, shape, channel, found = image.axes, image.shape, layout.channel, []
        old, stack = self.recipe.image_axes, self.settings.stack_axis
        is_number = isinstance(self.settings.channel_axis, int) and not old
        if is_number and channel is not None and axes[channel] in "TZ":
            found.append(
                f"warning: the recipe gives its channel axis only as a number, which is "
                f"{axes[channel]} of {axes} here; if that is wrong, save the recipe again "
                "from an image like the one that it was made on"
            )
        if layout.stack is None and layout.planes > 1 and stack not in (None, AUTO, NONE):
            letter = old[stack] if old and isinstance(stack, int) else stack
            found.append(
                f"the recipe denoises across {letter}, which its axes {axes} lack, so it was "
                "denoised plane by plane"
            )
        is_guess = channel is None and axes.endswith("QYX")
        if is_guess and shape[-1] <= _FEW_CHANNELS < min(shape[-3:-1]):
            found.append(
                f"it names no axes, so its planes were taken to be {shape[-1]} pixels wide; "
                f"if its last axis holds channels, use --axes {axes[:-3]}YXC"
            )
        return found


def _typed(name: str, options: Mapping[str, object]) -> Axis | None:
    """Return the axis of this `name` among the options, if it could be one of any image."""
    if not isinstance(axis := options.get(name), str):
        return None if axis is None else check_integer(name, axis)
    words = (NONE, AUTO) if name == "stack_axis" else (NONE,)
    if axis.lower() in words:
        return axis.lower()
    if not are_letters(axis[:1]) or (len(axis) > 1 and letter_named(axis) == "Q"):
        raise ValueError(
            f"the {name.replace('_', ' ')} must be a number, one letter such as T or C, or "
            f"{' or '.join(words)}, not {axis!r}"
        )
    return axis


def _checked_axes(axes: str) -> str:
    """Return `axes` in capitals, if they could describe an image."""
    named = (letters := canonical(axes)).replace("Q", "")
    if not (are_letters(letters) and {"X", "Y"} <= set(named) and len(set(named)) == len(named)):
        raise ValueError(
            f"axes must be one letter for each axis, with Y and X and no repeat, such as 'TCYX', "
            f"not {axes!r}"
        )
    return letters


def _layout(image: Image, settings: Settings) -> Layout:
    try:
        return Layout.choose(image, settings)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{error}; if it is not {image.axes}, name its axes with --axes") from None
