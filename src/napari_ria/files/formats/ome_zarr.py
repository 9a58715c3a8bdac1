"""OME-Zarr 0.3 to 0.5: single images, series and plates."""

import hashlib
import math
import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from ...image import Image
from ..pyramids import shrink
from ..scratch import STEP_BYTES, Scratch
from . import metadata_fields as fields
from . import ngff
from .base import RECORD_KEY, ImageFile, check_piece, check_streamed, chunked_pixels, reading
from .ome.document import retyped_ome

_ARRAY_METADATA = ("zarr.json", ".zarray", ".zattrs")


class OmeZarr(ImageFile):
    """A Zarr hierarchy. Whatever is not an image, such as labels and tables, is copied."""

    def _open(self) -> list[Image]:
        root = zarr.open(self.path, mode="r")
        if not isinstance(root, zarr.Group):
            raise ValueError("it is a bare Zarr array, with no OME-Zarr metadata to name its axes")
        if isinstance(stored := root.attrs.get(RECORD_KEY), dict):
            self.record = stored
        self._pyramids: list[list[Any]] = []
        images = []
        for group, entry, attributes in self._multiscales(self.path):
            multiscale = ngff.parse_multiscale(entry, attributes.get("version"))
            levels = [self._array(group / dataset.path) for dataset in multiscale.datasets]
            if any(levels[0][0] == known[0][0] for known in self._pyramids):
                self._pyramids.append(levels)
                continue
            array = levels[0][1]
            axes = ngff.letters(multiscale.axes)
            if len(axes) != array.ndim:
                raise ValueError(f"its axes {axes} do not fit its shape {array.shape}")
            check_streamed(array.shape, math.prod(array.shape[:-2]))
            self._pyramids.append(levels)
            place = group.relative_to(self.path)
            metadata = ngff.describe(entry, attributes.get("omero"), axes, place)
            has_large_chunks = math.prod(array.chunks) * array.dtype.itemsize > STEP_BYTES
            pixels = chunked_pixels([_Checked(level) for _, level in levels], has_large_chunks)
            metadata = fields.for_axes(metadata, axes, array.shape)
            images.append(Image(pixels, axes, metadata=metadata))
        if not images:
            raise ValueError("it is a Zarr group with no OME-Zarr image in it")
        return fields.with_unique_names(images)

    def _multiscales(self, folder: Path) -> Iterator[tuple[Path, Any, Any]]:
        if (folder / ".zarray").exists():
            return
        attributes: Any
        try:
            attributes = zarr.open_group(folder, mode="r", use_consolidated=False).attrs
        except zarr.errors.ContainsArrayError:
            return
        except FileNotFoundError:
            # Some writers leave the rows of a plate as plain folders.
            attributes = {}
        attributes = attributes.get("ome", attributes)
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
            if re.search("unknown codec|codec not available", str(error), re.IGNORECASE):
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

    def fingerprint(self) -> str:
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
        if retyped is not None and (xml := path / "OME" / "METADATA.ome.xml").is_file():
            xml.write_bytes(retyped_ome(xml.read_bytes(), retyped))
        # Zarr 3 may list its arrays in the root. That list would name the old type, so it goes.
        listed = None if retyped is None else False
        zarr.open_group(path, mode="r+", use_consolidated=listed).attrs[RECORD_KEY] = record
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


@dataclass(frozen=True)
class _Checked:
    """A Zarr array in the native byte order, whose broken chunks are called so at any time."""

    stored: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.stored.chunks)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = np.dtype(self.stored.dtype)
        return dtype.newbyteorder("=")

    def __getitem__(self, key: Any) -> NDArray[Any]:
        with reading():
            return np.asarray(self.stored[key], self.dtype)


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
