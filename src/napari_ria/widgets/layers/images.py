"""Reading image layers, and adding new ones that lie on their source and remember it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal, TypeVar
from weakref import WeakSet

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Image as ImageLayer
from napari.layers import Layer
from napari.utils.transforms import CompositeAffine
from numpy.typing import NDArray

from ...checks import Pixels, is_lazy
from ...files.record import Record, Source
from ...image import is_data_array
from ...noise.ranges import nominal_range
from ...slices import Region
from .versions import batched_update

#: The key in `layer.metadata` under which a layer made here says how it was made.
METADATA_KEY = "napari_ria"
#: The key for the file, scene and channel that a layer's pixels came from.
ORIGIN_KEY = "napari_ria_origin"

PictureKind = Literal["noisy", "denoised", "alternative", "preview"]
StageKind = Literal["sub-images", "fits", "uncertainty", "impulses"]
#: What a layer that was made here holds: a picture of the specimen, a stage, or a part of a view.
Kind = Literal[PictureKind, StageKind, "surroundings", "view"]

# These only complete the picture on the screen, and are no input.
_TEMPORARY = ("preview", "surroundings", "view")
_INHERITED = (
    *("rgb", "colormap", "gamma", "contrast_limits", "blending", "opacity", "projection_mode"),
    *("interpolation2d", "interpolation3d", "rendering", "attenuation", "iso_threshold"),
)

_Napari = TypeVar("_Napari")
_held: WeakSet[Viewer] = WeakSet()


def unwrapped(item: _Napari) -> _Napari:
    """Return a napari object without the proxy that plugins get, so that `is` works on it."""
    return getattr(item, "__wrapped__", item)


@contextmanager
def holding_selection(viewer: Viewer) -> Iterator[None]:
    """Put the selection back afterwards, so that no widget takes its changes for the user's."""
    layers, was_held = viewer.layers, is_selection_held(viewer)
    selected = list(layers.selection)
    _held.add(unwrapped(viewer))
    try:
        yield
    finally:
        layers.selection = {layer for layer in selected if layer in layers}
        if not was_held:
            _held.discard(unwrapped(viewer))


def is_selection_held(viewer: Viewer) -> bool:
    """Tell whether a `holding_selection` is under way."""
    return unwrapped(viewer) in _held


def layers_of(viewer: Viewer, *types: type[Layer]) -> list[Layer]:
    """Return the viewer's layers of these types, topmost first, without the temporary ones."""
    layers = reversed(list(viewer.layers))
    return [one for one in layers if isinstance(one, types) and not is_temporary(one)]


def image_layers(viewer: Viewer) -> list[ImageLayer]:
    """Return the `layers_of` the viewer that hold intensities."""
    return [one for one in layers_of(viewer, ImageLayer) if full_data(one).dtype != bool]


def full_data(layer: ImageLayer) -> Pixels:
    """Return a layer's data at full resolution, without loading it."""
    data: Pixels = layer.data[0] if layer.multiscale else layer.data
    return data


def levels_of(layer: ImageLayer) -> list[Pixels]:
    """Return a layer's data at each resolution, finest first; lazy ones as dask arrays."""
    levels = list(layer.data) if layer.multiscale else [layer.data]
    levels = [level.data if is_data_array(level) else level for level in levels]
    # Slicing a zarr array would load it, and a pyramid is one because it is too large for that.
    return [
        level
        if isinstance(level, da.Array) or not (layer.multiscale or is_lazy(level))
        else da.from_array(level, chunks=getattr(level, "chunks", None) or "auto", name=False)
        for level in levels
    ]


def nominal_range_of(layer: ImageLayer) -> tuple[float, float]:
    """Return the range of a layer's values, from its contrast slider and without reading them."""
    return nominal_range(full_data(layer).dtype, *layer.contrast_limits_range)


def nominal_span_of(layer: ImageLayer | None) -> float:
    """Return the width of a layer's `nominal_range_of`; with no layer, that of 8 bits."""
    low, high = (0, 255) if layer is None else nominal_range_of(layer)
    return high - low


def provenance(layer: Layer) -> Mapping[str, Any]:
    """Return what a layer made here recorded: "kind", "source", "source_id" and its settings."""
    record = layer.metadata.get(METADATA_KEY)
    return record if isinstance(record, Mapping) else {}


def amend(layer: Layer, **facts: object) -> None:
    """Add to a layer's record, without changing one that a duplicate of the layer shares."""
    layer.metadata[METADATA_KEY] = {**provenance(layer), **facts}


def kind_of(layer: Layer) -> Kind | None:
    """Return what a layer made here is, such as "noisy", "denoised" or "fits"; else None."""
    return provenance(layer).get("kind")


def is_temporary(layer: Layer) -> bool:
    """Tell whether a layer only serves the picture on the screen, as a preview does."""
    return kind_of(layer) in _TEMPORARY


def is_raw(layer: ImageLayer) -> bool:
    """Tell whether a layer is the user's own or a noisy copy, and so no result of any kind."""
    return kind_of(layer) in (None, "noisy")


def source_of(viewer: Viewer, layer: ImageLayer) -> ImageLayer | None:
    """Return the layer that `layer` was made from, even if renamed; None if it is gone."""
    wanted = provenance(layer).get("source_id")
    return next((other for other in viewer.layers if identity(other) == wanted), None)


def ancestry(viewer: Viewer, layer: ImageLayer) -> Iterator[ImageLayer]:
    """Yield `layer`, the layer that it was made from, and so on."""
    seen: list[ImageLayer] = []
    while layer is not None and layer not in seen:
        seen.append(layer)
        yield layer
        layer = source_of(viewer, layer) if kind_of(layer) else None


def without_alpha(layer: ImageLayer, region: Region) -> Region:
    """Return `region` without the opacity of an RGBA layer, which would flatter every score."""
    return (*region[:-1], slice(0, 3)) if layer.rgb else region


def derived_from(viewer: Viewer, source: ImageLayer, *kinds: Kind) -> list[ImageLayer]:
    """Return the layers of these `kinds` that were made from `source`, oldest first."""
    return [
        layer
        for layer in viewer.layers
        if kind_of(layer) in kinds and provenance(layer).get("source_id") == identity(source)
    ]


def identity(layer: Layer) -> str:
    """Return what `source_id` holds in the layers made from this one."""
    return str(provenance(layer).get("id", layer.unique_id))


def region_of(layer: ImageLayer) -> Region | None:
    """Return the part of its source's data that a layer covers, or None for all of it."""
    bounds = provenance(layer).get("region")
    return None if bounds is None else tuple(slice(*pair) for pair in bounds)


def unique_name(viewer: Viewer, name: str) -> str:
    """Return `name`, with a number after it if a layer already bears it."""
    taken = {layer.name for layer in viewer.layers}
    numbered = (f"{name} {number}" for number in range(2, len(taken) + 2))
    return name if name not in taken else next(new for new in numbered if new not in taken)


def add_derived(
    viewer: Viewer,
    source: ImageLayer,
    data: Pixels | list[Pixels],
    *,
    kind: Kind,
    name: str,
    record: Record | None = None,
    region: Region | None = None,
    new_axis: str | None = None,
    like: ImageLayer | None = None,
    **style: object,
) -> ImageLayer:
    """Add an image layer that lies exactly on `source`, looks like it and remembers it.

    Parameters
    ----------
    data
        An array with the source's axes, or a list of them for a pyramid. Pass ``rgb=False`` if it
        lacks the colour axis of an RGB source.
    kind, record
        What the layer is and how it was made; see `provenance`.
    name
        Gets a number if it is taken.
    region
        The slices of the source's data that `data` covers.
    new_axis
        The label of an extra first axis of `data`.
    like
        The layer to look like, in place of the source.
    style
        Keywords of `viewer.add_image`, which override what is taken from the source.
    """
    like = source if like is None else like
    display = {key: getattr(like, key) for key in _INHERITED}
    layer = ImageLayer(
        data,
        name=unique_name(viewer, name),
        multiscale=isinstance(data, list),
        metadata=_copied(source.metadata | {METADATA_KEY: _made(source, kind, record, region)}),
        **placement(viewer, source, region, new_axis),
        **display | style,
    )
    if "contrast_limits" not in style:
        layer.contrast_limits_range = like.contrast_limits_range
    viewer.add_layer(layer)
    return layer


def move_derived(
    viewer: Viewer,
    layer: ImageLayer,
    source: ImageLayer,
    data: Pixels,
    region: Region,
    record: Record,
) -> None:
    """Make a layer from `add_derived` show another region of its source."""
    layer.metadata[METADATA_KEY] = _made(source, provenance(layer)["kind"], record, region)
    layer.translate = placement(viewer, source, region)["translate"]
    layer.data = data


def _made(
    source: ImageLayer, kind: Kind, record: Record | None, region: Region | None
) -> dict[str, object]:
    record = record or Record()
    made = record.replace(kind=kind, source=record.source or Source(name=source.name)).to_dict()
    if region is not None:
        lengths = full_data(source).shape
        made["region"] = [list(s.indices(n)[:2]) for s, n in zip(region, lengths, strict=False)]
    return made | {"source_id": identity(source)}


def placement(
    viewer: Viewer, source: ImageLayer, region: Region | None = None, new_axis: str | None = None
) -> dict[str, Any]:
    """Return the keywords that put a layer on `region` of `source`."""
    ndim = source.ndim
    shear = np.asarray(source.shear, float)
    linear = CompositeAffine(scale=source.scale, rotate=source.rotate, shear=shear).linear_matrix
    corner = [part.start or 0 for part in region[:ndim]] if region else np.zeros(ndim)
    place: dict[str, Any] = {
        "scale": np.array(source.scale),
        "translate": np.asarray(source.translate) + linear @ corner,
        "rotate": np.array(source.rotate),
        "shear": shear,
        "affine": np.array(source.affine.affine_matrix),
        "units": tuple(unwrapped(source).units),
        "axis_labels": tuple(source.axis_labels),
    }
    if new_axis is None:
        return place
    start, step, unit = 0.0, 1.0, "pixel"
    if viewer.dims.ndim > ndim:
        # The axis shares a slider with other layers, so it takes that slider's steps.
        start, _, step = viewer.dims.range[-ndim - 1]
        unit = next(
            (unwrapped(one).units[-ndim - 1] for one in viewer.layers if one.ndim > ndim), unit
        )
    return {
        "scale": [step, *place["scale"]],
        "translate": [start, *place["translate"]],
        "rotate": _with_first_axis(place["rotate"]),
        "shear": _with_first_axis(shear) if shear.ndim == 2 else [*np.zeros(ndim), *shear],
        "affine": _with_first_axis(place["affine"]),
        "units": (unit, *place["units"]),
        "axis_labels": (new_axis, *place["axis_labels"]),
    }


def remove_layers(viewer: Viewer, layers: Sequence[Layer]) -> None:
    """Remove those of `layers` that are still in the viewer."""
    present = [layer for layer in layers if layer in viewer.layers]
    if present:
        # Outside a batch, napari collects garbage after each layer.
        with batched_update(viewer):
            for layer in present:
                viewer.layers.remove(layer)


def _with_first_axis(matrix: NDArray[np.float64]) -> NDArray[np.float64]:
    larger = np.eye(len(matrix) + 1)
    larger[1:, 1:] = matrix
    return larger


def _copied(value: object) -> object:
    """Copy nested dicts and lists only: readers also keep open files and huge arrays there."""
    if type(value) is dict:
        return {key: _copied(item) for key, item in value.items()}
    return [_copied(item) for item in value] if type(value) is list else value
