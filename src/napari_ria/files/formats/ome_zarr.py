"""OME-Zarr 0.3 to 0.5: single images, series and plates."""

import hashlib
import math
import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...image import Image
from ..pyramids import shrink
from ..scratch import STEP_BYTES, Scratch
from . import metadata_fields as fields
from . import ngff
from .base import (
    RECORD_KEY,
    Checked,
    ImageFile,
    check_piece,
    check_streamed,
    chunked_pixels,
    denoised_mark,
    reading,
)
from .ome.document import marked_ome, retyped_ome

_ARRAY_METADATA = ("zarr.json", ".zarray", ".zattrs")
_ARRAY: dict[str, Any] = {}


class OmeZarr(ImageFile):
    """A Zarr hierarchy. Whatever is not an image, such as labels and tables, is copied."""

    def _open(self) -> list[Image]:
        root = zarr.open(self.path, mode="r")
        if not isinstance(root, zarr.Group):
            raise ValueError("it is a bare Zarr array, with no OME-Zarr metadata to name its axes")
        if isinstance(stored := root.attrs.get(RECORD_KEY), dict):
            self.record = stored
        self._pyramids: list[list[Any]] = []
        images, self._groups = [], []
        for group, entry, attributes in self._multiscales(self.path):
            image, levels = self._image(group, entry, attributes)
            if all(levels[0][0] != known[0][0] for known in self._pyramids):
                images.append(image)
                self._groups.append(group)
            self._pyramids.append(levels)
        if not images:
            raise ValueError("it is a Zarr group with no OME-Zarr image in it")
        return fields.with_unique_names(images)

    def labels(self) -> list[tuple[int, Image]]:
        found = []
        for group in (one / "labels" for one in dict.fromkeys(self._groups)):
            for name in _attributes(group).get("labels", ()) if group.is_dir() else ():
                try:
                    with reading():
                        own = _attributes(group / name)
                        image = self._image(group / name, own["multiscales"][0], own)[0]
                except (ValueError, OSError) as error:
                    self.notes.append(f"its labels {name!r} are left out: {error}")
                    continue
                named = replace(image.metadata, name=name, channels=())
                found.append((self._groups.index(group.parent), replace(image, metadata=named)))
        return found

    def _image(self, group: Path, entry: Any, attributes: Any) -> tuple[Image, list[Any]]:
        multiscale = ngff.parse_multiscale(entry, attributes.get("version"))
        levels = [self._array(group / dataset.path) for dataset in multiscale.datasets]
        array, axes = levels[0][1], ngff.letters(multiscale.axes)
        if len(axes) != array.ndim:
            raise ValueError(f"its axes {axes} do not fit its shape {array.shape}")
        check_streamed(array.shape, math.prod(array.shape[:-2]))
        metadata = ngff.describe(entry, attributes.get("omero"), axes, group.relative_to(self.path))
        has_large_chunks = math.prod(array.chunks) * array.dtype.itemsize > STEP_BYTES
        pixels = chunked_pixels([Checked(one, one.chunks) for _, one in levels], has_large_chunks)
        return Image(pixels, axes, metadata=fields.for_axes(metadata, axes, array.shape)), levels

    def _multiscales(self, folder: Path) -> Iterator[tuple[Path, Any, Any]]:
        if (attributes := _attributes(folder)) is _ARRAY:
            return
        for entry in attributes.get("multiscales", ()):
            yield folder, entry, attributes
        for child in sorted(folder.iterdir(), key=_in_counting_order):
            if child.is_dir() and child.name not in ("labels", "tables"):
                if folder.resolve().is_relative_to(child.resolve()):
                    raise ValueError(f"it holds a link to a folder around it, {child}")
                yield from self._multiscales(child)

    def _array(self, folder: Path) -> tuple[Path, Any]:
        if ".." in folder.parts or not folder.is_relative_to(self.path):
            raise ValueError(f"its metadata point outside it, to {folder}")
        try:
            array = zarr.open_array(folder, mode="r")
        except (KeyError, ValueError) as error:
            # zarr, and numcodecs under it, each have their class and their words for this.
            if "UnknownCodec" in type(error).__name__ or re.search("(?i)unknown codec", str(error)):
                raise ValueError(
                    f"it is compressed in a way that cannot be read ({error}); save it with "
                    "Blosc or Zstandard"
                ) from None
            raise
        # Zarr would find no chunk, and fill the image with zeros.
        if getattr(array.metadata, "dimension_separator", "/") == "." and (folder / "0").is_dir():
            raise ValueError(
                f"its chunks lie in nested folders, which {folder / '.zarray'} does not say; add "
                '"dimension_separator": "/" to that file'
            )
        check_piece(array.shards or array.chunks, np.dtype(array.dtype))
        return folder.relative_to(self.path), array

    def sampled_fingerprint(self) -> str:
        digest = hashlib.sha256()
        for (place, array), *_ in self._pyramids:
            # Compressed sizes tell images apart that are both blank in the middle.
            sizes = (
                path.stat().st_size for path in (self.path / place).rglob("*") if path.is_file()
            )
            digest.update(str(sum(sizes)).encode())
            middle = tuple(
                slice(length // 2 // step * step, (length // 2 // step + 1) * step)
                for length, step in zip(array.shape, array.chunks, strict=True)
            )
            with reading():
                digest.update(str(array.shape).encode() + array[middle].tobytes())
        return digest.hexdigest()[:16]

    def write(
        self, path: Path, results: Sequence[Any], record: dict[str, Any], scratch: Scratch
    ) -> None:
        replaced = {place for levels in self._pyramids for place, _ in levels}
        self._copy(Path(), path, replaced, scratch)
        tops = dict.fromkeys(levels[0][0] for levels in self._pyramids)
        result_at = dict(zip(tops, results, strict=True))
        retyped = None
        for levels in self._pyramids:
            pixels = result_at[levels[0][0]]
            for place, _ in levels:
                array = zarr.open_array(path / place, mode="r+")
                if pixels.dtype.kind == "f" and array.dtype.newbyteorder("=") != pixels.dtype:
                    retyped = pixels.dtype
                    array = _retyped(array, path / place, retyped)
                if array.shape != pixels.shape:
                    pixels = shrink(pixels, array.shape, scratch)
                scratch.copy(pixels, array, array.shards or array.chunks)
        mark = denoised_mark(record)
        if (xml := path / "OME" / "METADATA.ome.xml").is_file():
            text = marked_ome(xml.read_bytes(), mark)
            xml.write_bytes(text if retyped is None else retyped_ome(text, retyped))
        # Zarr 3 may list its arrays in the root. That list would name the old type, so it goes.
        listed = None if retyped is None else False
        root = zarr.open_group(path, mode="r+", use_consolidated=listed)
        root.attrs.update({RECORD_KEY: record} | ({"denoised": mark} if mark else {}))
        if (path / ".zmetadata").exists():
            zarr.consolidate_metadata(path)

    def _copy(self, place: Path, root: Path, replaced: set[Path], scratch: Scratch) -> None:
        # Not shutil.copytree, which would hand a read-only archive's permissions on to the result.
        (root / place).mkdir()
        for child in (self.path / place).iterdir():
            scratch.checkpoint()
            if place in replaced and child.name not in _ARRAY_METADATA:
                continue
            if child.is_dir():
                self._copy(place / child.name, root, replaced, scratch)
            else:
                shutil.copyfile(child, root / place / child.name)


def _attributes(folder: Path) -> Any:
    """Return a group's OME attributes."""
    try:
        attributes: Any = zarr.open_group(folder, mode="r", use_consolidated=False).attrs
    except zarr.errors.ContainsArrayError:
        return _ARRAY
    except FileNotFoundError:
        # Some writers leave the rows of a plate as plain folders.
        return _ARRAY if (folder / ".zarray").exists() else {}
    return attributes.get("ome", attributes)


def _in_counting_order(path: Path) -> tuple[int, str]:
    """Put "2" before "10", and row "B" before row "AA"."""
    return len(path.name), path.name


def _retyped(like: Any, folder: Path, dtype: np.dtype[Any]) -> Any:
    """Replace an empty array by one of `dtype`; filters go, since they were made for the old."""
    metadata, compressors = like.metadata, list(like.compressors)
    if metadata.zarr_format == 2:
        keys = {"name": "v2", "separator": metadata.dimension_separator}
        options = {"chunk_key_encoding": keys, "order": metadata.order}
    else:
        options = {
            name: getattr(metadata, name) for name in ("chunk_key_encoding", "dimension_names")
        }
        compressors = [codec.to_dict() for codec in compressors]
        for codec in compressors:
            if codec["name"] == "blosc":
                codec["configuration"]["typesize"] = dtype.itemsize
    return zarr.create_array(
        folder,
        shape=like.shape,
        dtype=dtype,
        chunks=like.chunks,
        shards=like.shards,
        compressors=compressors or None,
        fill_value=float(like.fill_value or 0),
        attributes=like.attrs.asdict(),
        zarr_format=metadata.zarr_format,
        overwrite=True,
        **options,
    )
