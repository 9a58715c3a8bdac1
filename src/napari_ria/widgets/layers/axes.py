"""What a layer says about its axes: their names, and which hold channels, time or depth."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from .images import ORIGIN_KEY, full_data, unwrapped

_WORDS = {
    "time": {"t", "time", "times", "timepoint", "timepoints", "frame", "frames"},
    "depth": {"z", "depth", "slice", "slices", "focus"},
}
_LETTERS = {"time": "T", "depth": "Z"}
_DIMENSIONS = {"time": "[time]", "depth": "[length]"}


def axis_names(viewer: Any, layer: Any) -> list[str]:
    """Return a name for each of a layer's axes: one that it states, its slider's, or a number."""
    sliders = viewer.dims.axis_labels[-layer.ndim :]
    if len(sliders) < layer.ndim:
        sliders = layer.axis_labels
    return [
        next(filter(_is_word, (own, stated, slider)), f"axis {slider.removeprefix('axis ')}")
        for own, stated, slider in zip(layer.axis_labels, _stated(layer), sliders, strict=True)
    ]


def channel_axis_of(layer: Any) -> int | None:
    """Return the axis of a layer's data that it declares as colours or channels, if any."""
    if layer.rgb:
        return int(layer.ndim)
    for axis, names in enumerate(zip(layer.axis_labels[:-2], _stated(layer), strict=False)):
        if next(filter(_is_word, names), "").lower() in ("c", "channel", "channels"):
            return axis
    return None


def channel_number_of(layer: Any) -> int | None:
    """Return which channel of its file a layer is, if it says."""
    origin = layer.metadata.get(ORIGIN_KEY)
    number = origin.get("channel") if isinstance(origin, Mapping) else None
    return number if isinstance(number, int) else None


def stack_axes_of(viewer: Any, layer: Any) -> dict[int, str]:
    """Return "time" or "depth" for each axis of several planes whose name or unit says so."""
    shape = full_data(layer).shape
    return {axis: kind for axis, kind in _kinds(viewer, layer).items() if shape[axis] > 1}


def letters_of(viewer: Any, layer: Any) -> str:
    """Return the letters by which a recipe knows the axes of a layer's data; Q has no name."""
    known = {axis: _LETTERS[kind] for axis, kind in _kinds(viewer, layer).items()}
    known[-1 if (channel := channel_axis_of(layer)) is None else channel] = "C"
    letters = ""
    for axis, stated in enumerate(_stated(layer)[:-2]):
        letter = known.get(axis, stated.upper())
        is_usable = len(letter) == 1 and "A" <= letter <= "Z" and letter not in f"{letters}YXS"
        letters += letter if is_usable else "Q"
    return f"{letters}YX{'S' * layer.rgb}"


def kind_of_axes(layer: Any) -> Hashable:
    """Return what is equal for layers with the same axes.

    Axes with no name count as the same only if they are equally long and have one unit. The
    sliders' labels are left out, since they change with the other layers.
    """
    shape, units = full_data(layer).shape, unwrapped(layer).units
    names = zip(layer.axis_labels[:-2], _stated(layer), strict=False)
    return bool(layer.rgb), *(
        next(filter(_is_word, own), "").lower() or (shape[axis], str(units[axis]))
        for axis, own in enumerate(names)
    )


def _kinds(viewer: Any, layer: Any) -> dict[int, str]:
    found, units = {}, unwrapped(layer).units
    for axis, name in enumerate(axis_names(viewer, layer)[:-2]):
        # A label may carry its unit, as "time (s)" does.
        word = name.lower().replace("(", " ").replace("[", " ").replace("_", " ").split()[:1]
        kinds = [kind for kind, words in _WORDS.items() if words & set(word)]
        if word == ["axis"]:
            dimensions = dict(units[axis].dimensionality)
            kinds = [kind for kind, one in _DIMENSIONS.items() if dimensions == {one: 1}]
        if kinds:
            found[axis] = kinds[0]
    return found


def _stated(layer: Any) -> list[str]:
    """Return the names in an xarray's `dims`, or in the "axes" that readers leave in metadata."""
    data = full_data(layer)
    for names in (getattr(data, "dims", None), layer.metadata.get("axes")):
        if isinstance(names, Sequence) and len(names) == len(data.shape):
            words = [one.get("name", "") if isinstance(one, Mapping) else one for one in names]
            return [str(word) for word in words[: layer.ndim]]
    return [""] * int(layer.ndim)


def _is_word(name: str) -> bool:
    return bool(name.removeprefix("axis ").removeprefix("dim_").lstrip("-").strip("0123456789"))
