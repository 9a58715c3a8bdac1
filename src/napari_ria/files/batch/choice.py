"""What a recipe and the options laid over it add up to, and what that means for one image."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ... import __version__
from ...axes import are_letters
from ...image import Image
from ...settings import Settings
from ..axes import Arrangement, check_axes, letters_of
from ..axis_names import carry_axes, plain_letters
from ..names import expand_home
from ..recipes import load_record, record, settings_from_record

_AXES = ("channel_axis", "stack_axis")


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
class Choice:
    """How to denoise any image.

    Attributes
    ----------
    settings, axes, match_along
        As in `run_batch`. An image that these do not fit is an error.
    recipe, carried
        A record, and which of the channel axis, the stack axis and the noise model come from it.
        The axes go by their letters, and an image may lack them. An image with other channels than
        the noise model's is measured.
    stored_noise
        Where the noise model of `settings` comes from, if from a file.
    """

    settings: Settings
    axes: str | None = None
    match_along: str | None = None
    recipe: Mapping[str, Any] = field(default_factory=dict)
    carried: tuple[str, ...] = ()
    stored_noise: StoredNoise | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.settings, Settings):
            raise TypeError(f"settings must be a Settings, not {self.settings!r}")
        if (along := self.match_along) is not None:
            if len(along) != 1 or not are_letters(along):
                raise ValueError(
                    f"the stack axis must be a number or one letter such as T, not {along!r}"
                )
            object.__setattr__(self, "match_along", along.upper())
        if (along := along or self._recipes_along) and self.settings.method != "patch":
            raise ValueError(f"matching along {along} needs method='patch'")
        if self.axes is not None:
            object.__setattr__(self, "axes", check_axes(self.axes))

    @classmethod
    def of(
        cls,
        recipe: str | os.PathLike[str] | None,
        axes: str | None = None,
        match_along: str | None = None,
        **options: Any,
    ) -> "Choice":
        """Lay `options`, which are fields of `Settings`, over the recipe if there is one."""
        if recipe is None:
            return cls(Settings(**options), axes, match_along)
        path = expand_home(recipe)
        values = load_record(path)
        if match_along is not None:
            options["stack_axis"] = None
        settings = replace(settings_from_record(values), **options)
        carried = tuple(name for name in (*_AXES, "noise") if name not in options)
        has_noise = "noise" in values and "noise" not in options
        stored = StoredNoise.of(path, values) if has_noise else None
        return cls(settings, axes, match_along, values, carried, stored)

    def notes(self, has_mask: bool) -> list[str]:
        """Return why the recipe may not repeat its result, as sentences that lack its name."""
        found = []
        if (version := self.recipe.get("package_version", __version__)) != __version__:
            found.append(f"is from napari-ria {version}; results of {__version__} may differ")
        if not has_mask and isinstance(used := self.recipe.get("mask"), Mapping):
            found.append(f"was made with the mask {used.get('name')}; only --mask applies one")
        return found

    def request(self, image: Image | None = None) -> dict[str, Any]:
        """Return the record of what is asked for, in general or of one image."""
        if image is None:
            letters = {
                "axes": self.axes or self.recipe.get("axes"),
                "match_along": self.match_along or self._recipes_along,
            }
            named = {key: value for key, value in letters.items() if value}
            return record(self.settings, self.recipe.get("image_axes")) | named
        arrangement, axes = self.arrange(image), self._axes_for(image)
        named = {"axes": axes, "file_axes": plain_letters(image.axes)} if axes else {}
        return record(arrangement.settings, arrangement.axes) | named

    def arrange(self, image: Image) -> Arrangement:
        """Lay out `image`; raise ValueError if the axes or the noise model cannot be its."""
        arrangement = self._lay_out(image, self.settings)
        if not (misfit := self._misfit(image, arrangement)):
            return arrangement
        if "noise" not in self.carried:
            raise ValueError(misfit)
        return self._lay_out(image, replace(self.settings, noise=None))

    def _lay_out(self, image: Image, settings: Settings) -> Arrangement:
        axes, along = self._axes_for(image), self.match_along
        letters = letters_of(image, axes)
        if old := self.recipe.get("image_axes"):
            numbers = {name: getattr(settings, name) for name in _AXES if name in self.carried}
            given: dict[str, Any] = dict.fromkeys(_AXES) | numbers
            moved = carry_axes(replace(settings, **given), old, letters)
            given = {name: getattr(moved, name) for name in numbers if numbers[name] is not None}
            settings = replace(settings, **given)
        if self._recipes_along and self._recipes_along in letters:
            along = self._recipes_along
        return Arrangement.of(image, settings, axes, along)

    def remarks(self, image: Image) -> list[str]:
        """Return what the recipe asks for and `image` does not get."""
        arrangement, found = self.arrange(image), []
        if "axes" in self.recipe and not self._axes_for(image):
            found.append(f"it keeps its axes {image.axes}, not the recipe's {self.recipe['axes']}")
        if misfit := self._misfit(image, arrangement):
            found.append(f"warning: {misfit}, so its own noise was measured")
        channel, letters = arrangement.settings.channel_axis, arrangement.axes
        is_number = "channel_axis" in self.carried and "image_axes" not in self.recipe
        if is_number and channel is not None and letters[channel] in "TZ":
            found.append(
                f"warning: the recipe gives its channel axis only as a number, which is "
                f"{letters[channel]} of {letters} here; if that is wrong, save the recipe again "
                "from an image like the one that it was made on"
            )
        along, stack = self._recipes_along, self.settings.stack_axis
        if stack is not None and "stack_axis" in self.carried and "image_axes" in self.recipe:
            along = self.recipe["image_axes"][stack]
        if along and arrangement.settings.stack_axis is None:
            found.append(
                f"the recipe matches along {along}, which its axes {arrangement.axes} lack, so it "
                "was denoised plane by plane"
            )
        return found

    @property
    def _recipes_along(self) -> str | None:
        return self.recipe.get("match_along") if "stack_axis" in self.carried else None

    def _axes_for(self, image: Image) -> str | None:
        """Return the letters that replace the image's own, if any do."""
        corrected, stated = self.recipe.get("axes"), plain_letters(image.axes)
        if self.axes or not corrected or len(corrected) != len(stated):
            return self.axes
        # A recipe's correction is for files that are mislabelled as its own input was.
        pairs = zip(stated, self.recipe.get("file_axes", stated), strict=False)
        is_alike = stated == corrected or all(own in (other, "Q") for own, other in pairs)
        return str(corrected) if is_alike else None

    def _misfit(self, image: Image, arrangement: Arrangement) -> str:
        """Return why the noise model cannot be that of these channels, if it cannot."""
        noise, axis = self.settings.noise, arrangement.settings.channel_axis
        count = 1 if axis is None else image.shape[axis]
        if not (noise and noise.channels) or len(noise.channels) == count:
            return ""
        origin = f"in {self.stored_noise.path}" if self.stored_noise else "that was given"
        return (
            f"it has {count} channel{'s' * (count > 1)} (axes {arrangement.axes}), but the noise "
            f"model {origin} is for {len(noise.channels)}"
        )
