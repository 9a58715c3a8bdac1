"""The writers in the manifest: where they write, and what they refuse to replace."""

import gc
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari import current_viewer

from ...checks import is_lazy
from ...files.atomic import staged
from ...files.formats import describe_error
from ...files.formats.export import Exported
from ...files.formats.export.ome_tiff import write_ome_tiff
from ...files.formats.export.ome_zarr import stored_axes, write_ome_zarr
from ...files.names import is_zarr
from ..layers.images import ancestry, full_data, unwrapped
from .entries import ORIGIN_KEY, LayerData
from .pixels import paths_in_use
from .prompts import cancellable, tell
from .records import file_record
from .saving import exported

_SUFFIXES = (".tif", ".tiff", ".zarr")
# The further axes that OME-TIFF knows by name. Any other is read back as Q.
_TIFF_LETTERS = "TZCYXSAPRHE"


def save_ome_tiff(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Save layers as OME-TIFF, unless `path` ends in .zarr; return the path that was written."""
    return _save(Path(path), layers, ".ome.tif")


def save_ome_zarr(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Save layers as OME-Zarr, unless `path` ends in .tif; return the path that was written."""
    return _save(Path(path), layers, ".ome.zarr")


def _save(asked: Path, layers: Sequence[LayerData], suffix: str) -> list[str]:
    target = asked
    # Qt's own dialog adds no suffix.
    if asked.suffix.lower() not in _SUFFIXES:
        target = asked.with_name(asked.name.removesuffix(".ome") + suffix)
    as_zarr = target.suffix.lower() == ".zarr"
    remarks: list[str] = []
    try:
        _check_target(target, layers, is_confirmed=target == asked)
        images, entries = exported(layers, stored_axes if as_zarr else _tiff_axes, remarks)
        record, about_record = file_record(entries)
        with cancellable() as checkpoint, staged(target, overwrite=target == asked) as draft:
            if as_zarr:
                remarks += write_ome_zarr(draft, images, record, checkpoint)
            else:
                remarks += write_ome_tiff(draft, list(map(_for_tiff, images)), record, checkpoint)
    except (ValueError, OSError, MemoryError) as error:
        # napari would take a ValueError to mean that there is no writer, and hide its text.
        raise OSError(f"{target.name} was not saved: {describe_error(error)}") from None
    tell(target.name, remarks + about_record)
    return [str(target)]


def _tiff_axes(axes: str) -> str:
    return "".join(letter if letter in _TIFF_LETTERS else "Q" for letter in axes)


def _for_tiff(image: Exported) -> Exported:
    """Leave the contrast limits to the record, or every save would remark on them."""
    channels = tuple(replace(channel, limits=None) for channel in image.description.channels)
    return replace(image, description=replace(image.description, channels=channels))


def _check_target(target: Path, layers: Sequence[LayerData], is_confirmed: bool) -> None:
    if not target.parent.is_dir():
        raise ValueError(f"there is no folder {target.parent}")
    if any(_overlap(target, path) for path in _inputs(layers)):
        raise ValueError("these layers come from it, and an input is never replaced")
    if any(_overlap(target, path) for path in _being_read()):
        # A deleted layer may still wait to be collected.
        gc.collect()
        if any(_overlap(target, path) for path in _being_read()):
            raise ValueError("an open layer is still read from it; choose another name")
    if os.path.lexists(target) and not is_confirmed:
        raise ValueError("it exists; give its whole name to replace it")
    if target.is_dir() and not (is_zarr(target) and target.suffix.lower() == ".zarr"):
        raise ValueError("it is a folder and no earlier result; choose another name")


def _overlap(target: Path, used: Path) -> bool:
    """Tell whether writing `target` would change `used`, under whatever name."""
    target, used = target.resolve(), used.resolve()
    # A Zarr folder is one image, where any other folder merely holds some.
    written = [target, *(parent for parent in target.parents if is_zarr(parent))]
    return any(_same(one, used) for one in written) or any(_same(target, p) for p in used.parents)


def _same(one: Path, other: Path) -> bool:
    try:
        # Some network drives number no file.
        return one.samefile(other) if one.stat().st_ino else one == other
    except OSError:
        return False


def _inputs(layers: Sequence[LayerData]) -> Iterator[Path]:
    """Yield the files that the layers, or those they were made from, were opened from."""
    for _, state, _ in layers:
        yield from map(Path, state["metadata"].get(ORIGIN_KEY, {}).get("paths", ()))
    # A writer gets no layers, but it does get their own metadata, by which they can be found.
    saved = {id(state["metadata"]) for _, state, _ in layers}
    for layer in _open_layers():
        if id(layer.metadata) in saved:
            family = ancestry(current_viewer(), layer)
            yield from (Path(one.source.path) for one in family if one.source.path)


def _being_read() -> Iterator[Path]:
    yield from paths_in_use()
    for layer in _open_layers():
        if layer.source.path and _is_on_disk(full_data(layer)):
            yield Path(layer.source.path)


def _is_on_disk(data: Any) -> bool:
    return is_lazy(data) or isinstance(data, np.memmap)


def _open_layers() -> list[Any]:
    viewer = current_viewer()
    return [] if viewer is None else [unwrapped(layer) for layer in viewer.layers]
