"""What the user has chosen in Denoise. It outlasts the dock, and Compare reads it too."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from napari import Viewer
from napari.layers import Image as ImageLayer

from ...files.record import Record
from ...image.axes import STACK_AXES
from ...noise.model import NoiseModel
from ...settings import AUTO, OPTIONS, Axis, Settings
from ..layers.axes import axes_signature, axis_label, channel_number_of, letters_of
from ..layers.conversion import image_of
from ..layers.images import full_data, levels_of
from .work import Request

#: The options that say nothing of one image's axes or noise.
PLAIN_OPTIONS = tuple(n for n in OPTIONS if n not in ("channel_axis", "stack_axis", "noise"))
#: The role of an axis whose planes have nothing in common. The others are "T", "Z" and "C".
UNRELATED = "Q"


@dataclass(frozen=True)
class OuterAxis:
    """An axis of several planes: the role that the layer states, if any, and the one in force."""

    number: int
    length: int
    stated: str | None
    role: str | None


@dataclass(eq=False)
class Choices:
    """The settings of the Denoise widget.

    Attributes
    ----------
    options
        Those of the `PLAIN_OPTIONS` that were set, unrounded: a recipe must come back bit for bit.
    noise
        The model of a recipe, if the user asked for it.
    answers
        The role that the user gave each axis, for all images with the same `axes_signature`.
    """

    options: dict[str, Any] = field(default_factory=dict)
    noise: NoiseModel | None = None
    answers: dict[Hashable, dict[int, str | None]] = field(default_factory=dict)

    @property
    def plain(self) -> Settings:
        """The `options`, with the defaults of the others."""
        return Settings(**self.options)

    def axes(self, viewer: Viewer, layers: Sequence[ImageLayer]) -> list[OuterAxis]:
        """Return the axes of the image in `layers` whose role matters."""
        layer, found = layers[0], []
        letters, answers = letters_of(layer, viewer), self._answers(layers)
        for number, length in enumerate(full_data(layer).shape[: layer.ndim - 2]):
            is_named = letters[number] != UNRELATED or axis_label(layer, number)
            stated = (
                letters[number] if letters[number] in "TZC" else UNRELATED if is_named else None
            )
            if length > 1:
                found.append(OuterAxis(number, length, stated, answers.get(number, stated)))
        return found

    def answer(self, viewer: Viewer, layers: Sequence[ImageLayer], number: int, role: str) -> None:
        """Give an axis its role; another that had it is asked for again."""
        taken = [one for one in self.axes(viewer, layers) if one.role == role != UNRELATED]
        self._answers(layers).update({one.number: None for one in taken} | {number: role})

    def question(self, viewer: Viewer, layers: Sequence[ImageLayer]) -> str:
        """Return what must be answered before the image can be denoised, or ""."""
        unknown = [one for one in self.axes(viewer, layers) if one.role is None]
        if not unknown or self.plain.method != "patch":
            return ""
        return (
            f"The image does not say what its {unknown[0].length} planes are. Planes in time or "
            "depth are denoised together, which removes far more noise."
        )

    def request(self, viewer: Viewer, layers: Sequence[ImageLayer]) -> Request:
        """Return what a job needs to denoise the image in `layers`, with no mask or frames."""
        axes, letters = self.axes(viewer, layers), list(letters_of(layers[0], viewer))
        for axis in (one for one in axes if one.role not in (None, UNRELATED)):
            letters = [UNRELATED if letter == axis.role else letter for letter in letters]
            letters[axis.number] = str(axis.role)
        stacks = [one.number for one in axes if one.role in STACK_AXES]
        stack: Axis | None = AUTO if len(stacks) > 1 else next(iter(stacks), None)
        settings = replace(
            self.plain,
            stack_axis=stack if self.plain.method == "patch" else None,
            channel_axis=next((one.number for one in axes if one.role == "C"), None),
        )
        request = request_of(viewer, layers, "".join(letters), settings)
        return replace(request, settings=replace(settings, noise=self._noise_for(request, layers)))

    def adopt(self, viewer: Viewer, layers: Sequence[ImageLayer], recipe: Record) -> None:
        """Take a recipe's options, and the roles that it gives the axes of the image, if any."""
        letters = image_of(*layers, viewer=viewer).axes if layers else "YX"
        letters = recipe.axes if recipe.axes and recipe.file_axes == letters else letters
        settings = recipe.settings_for(letters)
        self.options = {name: getattr(settings, name) for name in PLAIN_OPTIONS}
        if not layers:
            return
        self._answers(layers).clear()
        is_open = settings.stack_axis == AUTO or recipe.leaves_stack_open
        for axis in self.axes(viewer, layers):
            letter = letters[axis.number]
            # Settings give an axis by its letter, or by its number from either end.
            names = letter, axis.number, axis.number - len(letters)
            if settings.channel_axis in names or letter == "C":
                self.answer(viewer, layers, axis.number, "C")
            elif settings.stack_axis in names or (is_open and letter in STACK_AXES):
                self.answer(viewer, layers, axis.number, "Z" if letter == "Z" else "T")
            elif not is_open:
                self.answer(viewer, layers, axis.number, UNRELATED)

    def _answers(self, layers: Sequence[ImageLayer]) -> dict[int, str | None]:
        return self.answers.setdefault((len(layers) > 1, *axes_signature(layers[0])), {})

    def _noise_for(self, request: Request, layers: Sequence[ImageLayer]) -> NoiseModel | None:
        """Return the recipe's model, with one part for each layer of the request."""
        if self.noise is None:
            return None
        parts, numbers = self.noise.channels, [channel_number_of(layer) for layer in layers]
        if not parts:
            has_channels = "C" in request.image.axes
            count = request.image.shape[request.image.axes.index("C")] if has_channels else 1
            return NoiseModel.of_channels([self.noise] * count)
        if all(number is not None and number < len(parts) for number in numbers):
            return NoiseModel.of_channels([parts[number or 0] for number in numbers])
        return self.noise


def request_of(
    viewer: Viewer, layers: Sequence[ImageLayer], letters: str, settings: Settings
) -> Request:
    """Return the request for `layers`, whose own axes are taken to have these `letters`."""
    axes = f"{letters[:-2]}C{letters[-2:]}" if len(layers) > 1 else letters
    stated = [
        image_of(*layers, viewer=viewer, level=level) for level in range(len(levels_of(layers[0])))
    ]
    levels = [replace(level, axes=axes) for level in stated]
    raws = [levels_of(layer)[0] for layer in layers]
    return Request(levels, [layer.name for layer in layers], raws, stated[0].axes, settings)
