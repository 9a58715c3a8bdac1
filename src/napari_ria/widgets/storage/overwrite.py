"""The files that a save must not replace: inputs, and those that lazy layers are read from."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import dask.array as da
import numpy as np
import zarr
from dask.highlevelgraph import MaterializedLayer
from napari import current_viewer
from napari.layers import Layer

from ...files.formats.contents import Plain
from ...files.names import is_zarr
from ..layers.images import ORIGIN_KEY, full_data, unwrapped
from .entries import LayerData


def check_target(target: Path, layers: Sequence[LayerData], is_confirmed: bool) -> None:
    """Raise ValueError unless `layers` may be saved as `target`."""
    if not target.parent.is_dir():
        raise ValueError(f"there is no folder {target.parent}")
    # A Zarr folder is one image, where any other folder merely holds some.
    if holders := [one for one in target.resolve().parents if is_zarr(one)]:
        raise ValueError(f"it would lie inside the image {holders[-1].name}; choose another folder")
    if not os.path.lexists(target):
        return
    if not is_confirmed:
        raise ValueError("it exists; give its whole name to replace it")
    if target.is_dir() and not (is_zarr(target) and target.suffix.lower() == ".zarr"):
        raise ValueError("it is a folder and no earlier result; choose another name")
    if any(_holds(target, path) for path in _inputs(layers)):
        raise ValueError("a layer comes from it, and an input is never replaced")
    if any(_holds(target, path) for path in _being_read(layers)):
        raise ValueError("an open layer is still read from it; choose another name")


def origins(metadata: Plain) -> list[Path]:
    """Return the files that the reader took a layer, or its source, from."""
    return [Path(path) for path in metadata.get(ORIGIN_KEY, {}).get("paths", ())]


def _holds(target: Path, used: Path) -> bool:
    """Tell whether replacing `target` would change `used`, under whatever name."""
    try:
        target, used = target.resolve(), used.resolve()
        # Some network drives number no file.
        if not target.stat().st_ino:
            return used.is_relative_to(target)
        return any(target.samefile(one) for one in (used, *used.parents))
    except (OSError, ValueError):
        return False


def _inputs(layers: Sequence[LayerData]) -> Iterator[Path]:
    for _, state, _ in layers:
        yield from origins(state["metadata"])
    for layer in _open_layers():
        yield from origins(layer.metadata)
        if layer.source.path:
            yield Path(layer.source.path)


def _being_read(layers: Sequence[LayerData]) -> Iterator[Path]:
    for data, state, _ in layers:
        yield from _files_behind(data[0] if state["multiscale"] else data)
    for layer in _open_layers():
        if hasattr(layer, "multiscale"):
            yield from _files_behind(full_data(layer))


def _files_behind(item: object) -> Iterator[Path]:
    """Yield the files that an array from a script or another reader names, without reading it."""
    if isinstance(item, da.Array):
        # The other layers of a graph only compute, and listing their tasks is slow.
        for layer in item.dask.layers.values():
            is_listed = isinstance(layer, MaterializedLayer)
            yield from _files_behind(list(layer.values()) if is_listed else None)
    elif isinstance(item, zarr.Array):
        # zarr's own store has a root, and that of fsspec a path.
        if root := getattr(item.store, "root", None) or getattr(item.store, "path", None):
            yield Path(root)
    elif isinstance(item, np.ndarray):
        yield from _files_behind(getattr(item, "filename", None) or item.base)
    elif isinstance(item, tuple | list):
        for part in item:
            yield from _files_behind(part)
    elif isinstance(item, str | Path):
        yield Path(item)
    elif type(item).__module__.startswith("dask."):
        # A task holds its arguments, and a constant its value.
        yield from _files_behind([getattr(item, name, None) for name in ("args", "value")])


def _open_layers() -> list[Layer]:
    viewer = current_viewer()
    return [] if viewer is None else [unwrapped(layer) for layer in viewer.layers]
