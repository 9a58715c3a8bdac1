"""Resolving the settings of one image from a recipe, the options laid over it, and its axes."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from ... import __version__
from ...arrays.layout import Layout
from ...image import Image
from ...image.axes import UNNAMED, are_letters, letter_named
from ...settings import AUTO, Settings
from ..axis_names import AXIS_OPTIONS, AxisOption, map_axes, plain_letters
from ..names import expand_home
from ..recipes import load_record, record, settings_from_record

_RecipeOption = AxisOption | Literal["noise"]
_RECIPE_OPTIONS: tuple[_RecipeOption, ...] = (*AXIS_OPTIONS, "noise")

# A last axis up to this long is likelier to hold channels than to be the width of a picture.
_FEW_CHANNELS = 8


@dataclass(frozen=True)
class StoredNoise:
    """The recipe that a noise model was read from, and the input that it was made for, if known."""

    path: Path
    fingerprint: str | None

    @classmethod
    def of(cls, path: Path, values: Mapping[str, Any]) -> "StoredNoise":
        source = values.get("source")
        return cls(path, source.get("fingerprint") if isinstance(source, Mapping) else None)


@dataclass(frozen=True)
class Resolved:
    """What `run` takes for one image.

    Attributes
    ----------
    image
        With the user's axis letters, if any replace the file's.
    settings, layout
        With the axes as numbers.
    request
        The record of these settings, before any noise is estimated.
    remarks
        What the user would not expect, such as a part of the recipe that the image does not get.
    """

    image: Image
    settings: Settings
    layout: Layout
    request: dict[str, Any]
    remarks: list[str]


@dataclass(frozen=True)
class BatchSettings:
    """How to denoise any image.

    Attributes
    ----------
    settings, axes
        As in `run_batch`. An image that these do not fit is an error.
    recipe, from_recipe
        A record, and which of the channel axis, the stack axis and the noise model come from it.
        Its axes go by their letters, and an image may lack them. An image with other channels than
        its noise model's is measured.
    stored_noise
        Where the noise model of `settings` comes from, if from a file.
    no_channels
        A file's channels or colours are taken as plain planes.
    has_stack
        The file holds a stack. The axes then speak of that, and not of single planes beside it,
        such as a movie's mean.
    """

    settings: Settings
    axes: str | None = None
    recipe: Mapping[str, Any] = field(default_factory=dict)
    from_recipe: tuple[_RecipeOption, ...] = ()
    stored_noise: StoredNoise | None = None
    no_channels: bool = False
    has_stack: bool = False

    def __post_init__(self) -> None:
        stack = self.settings.stack_axis
        if (
            isinstance(stack, str)
            and stack != AUTO
            and not (are_letters(stack) if len(stack) == 1 else letter_named(stack) not in UNNAMED)
        ):
            raise ValueError(
                f"the stack axis must be a number, {AUTO!r} or one letter such as T, not {stack!r}"
            )
        if self.axes is not None:
            object.__setattr__(self, "axes", _checked_axes(self.axes))

    @classmethod
    def of(
        cls, base: Settings | str | os.PathLike[str] | None, axes: str | None = None, **options: Any
    ) -> "BatchSettings":
        """Lay `options`, which are fields of `Settings`, over settings, a recipe or defaults."""
        if no_channels := str(options.get("channel_axis") or "").lower() == "none":
            options["channel_axis"] = None
        if base is None or isinstance(base, Settings):
            return cls(replace(base or Settings(), **options), axes, no_channels=no_channels)
        path = expand_home(base)
        values = load_record(path)
        settings = replace(settings_from_record(values), **options)
        kept = tuple(name for name in _RECIPE_OPTIONS if name not in options)
        stored = StoredNoise.of(path, values) if settings.noise and "noise" in kept else None
        return cls(settings, axes, values, kept, stored, no_channels)

    def for_images(self, images: Sequence[Image], is_series: bool) -> "BatchSettings":
        """Return these settings for one file, or for the movie whose frames they describe."""
        if not is_series:
            return replace(self, has_stack=any(len(image.shape) > 2 for image in images))
        # Numbers count a frame's axes. If that starts with Y, 0 can only mean the movie's.
        moved: dict[str, Any] = {
            name: axis + (axis > 0 or (axis == 0 and images[0].axes[1] != "Y"))
            for name in AXIS_OPTIONS
            if isinstance(axis := getattr(self.settings, name), int)
            if name not in self.from_recipe or "image_axes" not in self.recipe
        }
        kept = self.from_recipe
        if self.settings.stack_axis is None:
            moved["stack_axis"], kept = AUTO, tuple(name for name in kept if name != "stack_axis")
        axes = self.axes and ("T" * ("T" not in self.axes) + self.axes)
        return replace(self, settings=replace(self.settings, **moved), axes=axes, from_recipe=kept)

    def notes(self, **aids: object) -> list[str]:
        """Return why the recipe may not repeat its result, as sentences that lack its name.

        `aids` are the mask, the dark and the flat that are given now, or None.
        """
        found = []
        if (version := self.recipe.get("package_version", __version__)) != __version__:
            found.append(f"is from napari-ria {version}; results of {__version__} may differ")
        for role, given in aids.items():
            if given is None and isinstance(used := self.recipe.get(role), Mapping):
                found.append(
                    f"was made with the {role} {used.get('name')}; only --{role} applies one"
                )
        return found

    def request(self) -> dict[str, Any]:
        """Return the record of what is asked of all images."""
        named: dict[str, Any] = {
            name: None
            for name in AXIS_OPTIONS
            if isinstance(axis := getattr(self.settings, name), str) and axis != AUTO
        }
        letters = {"axes": self.axes or self.recipe.get("axes"), "match_along": self._stack_letter}
        letters["no_channels"] = self.no_channels
        given = {key: value for key, value in letters.items() if value}
        return record(replace(self.settings, **named), self.recipe.get("image_axes")) | given

    def resolve(self, stored: Image) -> Resolved:
        """Return the settings of a file's image; raise ValueError if they cannot be its."""
        if self.has_stack and len(stored.shape) == 2:
            plain = replace(self.settings, stack_axis=None, channel_axis=None)
            axes = self.axes if self.axes and len(self.axes) == 2 else None
            return replace(self, settings=plain, axes=axes, recipe={}, has_stack=False).resolve(
                stored
            )
        axes, remarks = self._axes_for(stored), []
        if self.no_channels and {"C", "S"} & set(axes or stored.axes):
            axes = re.sub("[CS]", "Q", axes or stored.axes)
        image = replace(stored, axes=axes or stored.axes)
        if "axes" in self.recipe and not axes:
            remarks.append(
                f"it keeps its axes {image.axes}, not the recipe's {self.recipe['axes']}"
            )
        settings = self._mapped_to(image.axes)
        layout = _layout(image, settings)
        if mismatch := self._noise_mismatch(image, layout):
            if "noise" not in self.from_recipe:
                raise ValueError(mismatch)
            remarks.append(f"warning: {mismatch}, so its own noise was measured")
            settings = replace(settings, noise=None)
            layout = _layout(image, settings)
        settings = replace(settings, channel_axis=layout.channel, stack_axis=layout.stack_axis)
        letters = {"axes": axes, "file_axes": plain_letters(stored.axes)} if axes else {}
        request = record(settings, image.axes) | letters
        remarks += self._axis_remarks(image, layout)
        return Resolved(image, settings, layout, request, remarks)

    @property
    def _stack_letter(self) -> str | None:
        """The letter of the stack axis, if it was asked for by name."""
        if isinstance(stack := self.settings.stack_axis, str):
            return None if stack == AUTO else letter_named(stack)
        return self.recipe.get("match_along") if "stack_axis" in self.from_recipe else None

    def _axes_for(self, image: Image) -> str | None:
        """Return the letters that replace the image's own, if any do."""
        corrected, own = self.recipe.get("axes"), plain_letters(image.axes)
        if self.axes and len(self.axes) != len(own):
            raise ValueError(
                f"axes {self.axes!r} name {len(self.axes)} axes, but its shape is {image.shape} "
                f"(stored as {image.axes})"
            )
        if self.axes or not corrected or len(corrected) != len(own):
            return self.axes
        # A recipe's correction is for files that are mislabelled as its own input was.
        pairs = zip(own, self.recipe.get("file_axes", own), strict=False)
        is_alike = own == corrected or all(letter in (other, "Q") for letter, other in pairs)
        return _checked_axes(corrected) if is_alike else None

    def _mapped_to(self, axes: str) -> Settings:
        """Return the settings with the recipe's axes found again among these letters."""
        settings = self.settings
        if old := self.recipe.get("image_axes"):
            own = [n for n in AXIS_OPTIONS if n in self.from_recipe]
            typed: dict[str, Any] = {name: None for name in AXIS_OPTIONS if name not in own}
            moved = map_axes(replace(settings, **typed), old, axes)
            found = {n: getattr(moved, n) for n in own if getattr(settings, n) is not None}
            settings = replace(settings, **found)
        letter = self._stack_letter
        return replace(settings, stack_axis=letter) if letter and letter in axes else settings

    def _noise_mismatch(self, image: Image, layout: Layout) -> str:
        """Return why the noise model cannot be that of these channels, if it cannot."""
        noise, count = self.settings.noise, layout.channels
        if not (noise and noise.channels) or len(noise.channels) in (count, count - image.alpha):
            return ""
        origin = f"in {self.stored_noise.path}" if self.stored_noise else "that was given"
        return (
            f"it has {count} channel{'s' * (count > 1)} (axes {image.axes}), but the noise "
            f"model {origin} is for {len(noise.channels)}"
        )

    def _axis_remarks(self, image: Image, layout: Layout) -> list[str]:
        """Return remarks on axes that may not have the roles which the user meant."""
        axes, shape, channel, found = image.axes, image.shape, layout.channel, []
        old = self.recipe.get("image_axes")
        is_number = "channel_axis" in self.from_recipe and not old
        if is_number and channel is not None and axes[channel] in "TZ":
            found.append(
                f"warning: the recipe gives its channel axis only as a number, which is "
                f"{axes[channel]} of {axes} here; if that is wrong, save the recipe again "
                "from an image like the one that it was made on"
            )
        stack = self.settings.stack_axis
        if layout.stack is None and (stack not in (None, AUTO) or self._stack_letter):
            letter = old[stack] if old and isinstance(stack, int) else self._stack_letter
            found.append(
                f"the recipe denoises across {letter}, which its axes {axes} lack, so it was "
                "denoised plane by plane"
            )
        is_guess = channel is None and axes[-3:-2] in UNNAMED and axes.endswith("YX")
        if is_guess and shape[-1] <= _FEW_CHANNELS < min(shape[-3:-1]):
            found.append(
                f"it names no axes, so its planes were taken to be {shape[-1]} pixels wide; "
                f"if its last axis holds channels, use --axes {axes[:-3]}YXC"
            )
        return found


def _checked_axes(axes: str) -> str:
    """Return `axes` in capitals, if they could describe an image."""
    letters = axes.upper()
    named = [letter for letter in letters if letter not in UNNAMED]
    if not (are_letters(letters) and {"X", "Y"} <= set(named) and len(set(named)) == len(named)):
        raise ValueError(
            f"axes must be one letter for each axis, with Y and X and no repeat, such as 'TCYX', "
            f"not {axes!r}"
        )
    return letters


def _layout(image: Image, settings: Settings) -> Layout:
    try:
        return Layout.choose(image, settings)
    except ValueError as error:
        raise ValueError(f"{error}; if it is not {image.axes}, name its axes with --axes") from None
