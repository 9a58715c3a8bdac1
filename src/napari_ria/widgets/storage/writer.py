"""The writers in the manifest."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...files.atomic import staged
from ...files.formats import describe_error
from ...files.formats.export.ome_tiff import write_ome_tiff
from ...files.formats.export.ome_zarr import stored_axes, write_ome_zarr
from ...image import Image
from .entries import LayerData
from .prompts import cancellable, confirm, tell
from .records import file_record
from .saving import exported
from .targets import check_target, origins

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
        check_target(target, layers, is_confirmed=target == asked)
        images, entries = exported(layers, stored_axes if as_zarr else _tiff_axes, remarks)
        record, about_record = file_record(entries)
        with (
            cancellable() as checkpoint,
            staged(target, overwrite=target == asked, checkpoint=checkpoint) as draft,
        ):
            if as_zarr:
                labels = {entry.image for entry in entries if entry.layer_type == "labels"}
                remarks += write_ome_zarr(draft, images, record, checkpoint, labels)
            else:
                remarks += write_ome_tiff(draft, list(map(_for_tiff, images)), record, checkpoint)
    except (ValueError, OSError, MemoryError) as error:
        # napari would take a ValueError to mean that there is no writer, and hide its text.
        raise OSError(f"{target.name} was not saved: {describe_error(error)}") from None
    confirm(_summary(target, layers))
    tell(target.name, remarks + about_record)
    return [str(target)]


def _summary(target: Path, layers: Sequence[LayerData]) -> str:
    sources = {path for _, state, _ in layers for path in origins(state["metadata"])}
    if not sources:
        return f"Saved {target.name}."
    where = sources.pop().name if len(sources) == 1 else "the files that were opened"
    return (
        f"Saved {target.name}. Metadata that layers do not hold, such as the microscope's "
        f"settings, stay in {where}."
    )


def _tiff_axes(axes: str) -> str:
    return "".join(letter if letter in _TIFF_LETTERS else "Q" for letter in axes)


def _for_tiff(image: Image) -> Image:
    """Leave the contrast limits to the record, or every save would remark on them."""
    channels = tuple(replace(channel, limits=None) for channel in image.metadata.channels)
    return replace(image, metadata=replace(image.metadata, channels=channels))
