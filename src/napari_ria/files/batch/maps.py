"""The residual and the uncertainty of a result, as files beside it."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ...arrays.tiles import tiles_of
from ...image import Image
from ...noise.ranges import float_type
from ...result import Result
from ..atomic import staged
from ..formats import Contents, write_draft
from ..names import stem_of
from ..record import Record
from ..scratch import Scratch, as_array
from .outputs import Place
from .resume import record_in

MAPS = ("residual", "uncertainty")


def remove_maps(place: Place) -> None:
    """Remove the maps of an earlier result, which would pass for those of the next."""
    for kind in MAPS:
        for target in place.targets:
            path = _path(target, kind)
            if os.path.lexists(path) and _is_map(record_in(path), kind, target):
                path.unlink(missing_ok=True)


def is_due(kind: str, target: Path, made: Record) -> bool:
    """Tell whether the result at `target` lacks this map; raise if another file has its name."""
    if not os.path.lexists(path := _path(target, kind)):
        return True
    stored = record_in(path)
    if stored is None or not _is_map(stored, kind, target):
        raise FileExistsError(f"{path.name} exists and is not its {kind}; move it away")
    return (stored.source, stored.requests) != (made.source, made.requests)


def write_map(
    kind: str, target: Path, made: Record, results: Iterable[Result], room: Scratch
) -> None:
    """Write a map of the `results` that the file `target` holds, whose record is `made`."""
    images = tuple(_map_of(kind, result, stem_of(target), room) for result in results)
    record = Record(kind=kind, of=target.name, source=made.source, requests=made.requests)
    with staged(path := _path(target, kind), overwrite=True) as draft:
        write_draft(draft, path.name, Contents(images, record=record.to_dict()), room.checkpoint)


def _map_of(kind: str, result: Result, stem: str, room: Scratch) -> Image:
    source = result.source
    values = room.zeros(source.shape, float_type(source.dtype))
    if kind == "residual":
        room.copy(result.residual, values)
    else:
        for tile in tiles_of(result.layout, result.settings, result.region):
            values[tile.core] = result.stages(tile.core, lambda _: room.checkpoint()).uncertainty
    # A map has a range of its own.
    channels = tuple(replace(one, limits=None) for one in source.metadata.channels)
    name = f"{source.metadata.name or stem} {kind}"
    metadata = replace(source.metadata, name=name, channels=channels)
    return replace(source, pixels=as_array(values), metadata=metadata)


def _path(target: Path, kind: str) -> Path:
    """Return where a map goes; of a.tif and a.zarr, the second keeps its suffix in the name."""
    usual, whole = (target.with_name(f"{n}.{kind}.ome.tif") for n in (stem_of(target), target.name))
    other = record_in(usual) if os.path.lexists(usual) else None
    is_anothers = other is not None and other.kind == kind and other.of != target.name
    return whole if is_anothers or os.path.lexists(whole) else usual


def _is_map(record: Record | None, kind: str, target: Path) -> bool:
    return record is not None and (record.kind, record.of) == (kind, target.name)
