"""What a layer says about its axes: their names, and which hold channels, time or depth."""

from collections.abc import Hashable, Mapping, Sequence

from napari import Viewer
from napari.layers import Image as ImageLayer

from ...image.axes import UNNAMED, are_letters, letter_of
from ...image.axes import channel_axis_of as channel_axis_among
from .images import ORIGIN_KEY, full_data, provenance, unwrapped

_BY_DIMENSION = {"[time]": "T", "[length]": "Z"}


def letters_of(layer: ImageLayer, viewer: Viewer | None = None) -> str:
    """Return the letters of the axes of a layer's data, with Q for one of unknown meaning.

    An axis goes by its label, then by what its reader or record states, and then by the label of
    its slider in `viewer`. One with no name at all goes by its unit.
    """
    rgb, recorded = getattr(layer, "rgb", False), provenance(layer).get("image_axes")
    if not (isinstance(recorded, str) and len(recorded) == layer.ndim + rgb):
        recorded = "Q" * layer.ndim
    letters, units = "", unwrapped(layer).units
    every = zip(layer.axis_labels[:-2], _stated(layer), _sliders(viewer, layer), strict=False)
    for axis, (own, stated, slider) in enumerate(every):
        guesses = [letter_of(own), letter_of(stated), stated.upper(), recorded[axis].upper()]
        if not (_is_word(own) or _is_word(stated)):
            # A slider is shared with other layers, so it does not make channels of these planes.
            by_unit = _BY_DIMENSION.get(str(units[axis].dimensionality), "Q")
            guesses.append(letter_of(slider).replace("C", "Q") if _is_word(slider) else by_unit)
        taken = {*letters, *UNNAMED, *"YXS"}
        usable = (one for one in guesses if len(one) == 1 and are_letters(one) and one not in taken)
        letters += next(usable, "Q")
    return f"{letters}YX{'S' * rgb}"


def channel_axis_of(layer: ImageLayer) -> int | None:
    """Return the axis of a layer's data that it declares as colours or channels, if any."""
    return channel_axis_among(letters_of(layer))


def channel_number_of(layer: ImageLayer) -> int | None:
    """Return which channel of its file a layer is, if it says."""
    origin = layer.metadata.get(ORIGIN_KEY)
    number = origin.get("channel") if isinstance(origin, Mapping) else None
    return number if isinstance(number, int) else None


def axis_label(layer: ImageLayer, axis: int) -> str:
    """Return the word by which a layer calls one of its axes, or "" if it has only a number."""
    return next(filter(_is_word, (layer.axis_labels[axis], _stated(layer)[axis])), "")


def axes_signature(layer: ImageLayer) -> tuple[Hashable, ...]:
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


def _sliders(viewer: Viewer | None, layer: ImageLayer) -> Sequence[str]:
    labels = () if viewer is None else viewer.dims.axis_labels[-layer.ndim :]
    return labels if len(labels) == layer.ndim else layer.axis_labels


def _stated(layer: ImageLayer) -> list[str]:
    """Return the names in an xarray's `dims`, or in the "axes" that readers leave in metadata."""
    data = full_data(layer)
    for names in (getattr(data, "dims", None), layer.metadata.get("axes")):
        if isinstance(names, Sequence) and len(names) == len(data.shape):
            words = [one.get("name", "") if isinstance(one, Mapping) else one for one in names]
            return ["" if word in (*UNNAMED,) else str(word) for word in words[: layer.ndim]]
    return [""] * int(layer.ndim)


def _is_word(name: str) -> bool:
    return bool(name.removeprefix("axis ").removeprefix("dim_").lstrip("-").strip("0123456789"))
