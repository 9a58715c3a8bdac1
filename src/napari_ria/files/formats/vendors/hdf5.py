"""HDF5: one image for each dataset that has the shape of one."""

import json
from typing import Any

import h5py
import numpy as np

from ....image import Image
from ....image.axes import letters_of
from ....image.metadata import Metadata
from ..base import Checked, check_piece
from ..metadata_fields import number
from .vendor_file import VendorFile, image_of, steps_of

# A dataset with a shorter side is a table, such as one of shifts or of time stamps.
_LEAST_SIDE = 8


class Hdf5(VendorFile):
    """An HDF5 file. Links are not followed."""

    def _open(self) -> list[Image]:
        file = self.hold(h5py.File(self.path, "r", locking=False))
        items = [("/", file)]
        file.visititems(lambda name, item: items.append((name, item)))
        attributes = {name: dict(item.attrs) for name, item in items if item.attrs}
        self.texts["HDF5 attributes"] = json.dumps(attributes, ensure_ascii=False, default=str)
        images, others = [], []
        for name, item in items:
            if isinstance(item, h5py.Dataset) and (axes := _axes(item)):
                images.append(self._image(name, item, axes))
            elif isinstance(item, h5py.Dataset):
                others.append(name)
        if others:
            self.lost.append(f"other datasets ({', '.join(others[:5])}{', …' * (len(others) > 5)})")
        return images

    def _image(self, name: str, dataset: Any, axes: str) -> Image:
        # A change in another file would go unseen, and HDF5 reads a missing one as zeros.
        if dataset.is_virtual or dataset.external:
            raise ValueError(f"its dataset {name!r} lies in other files; denoise those")
        filters = dataset.id.get_create_plist()
        for code, *_, title in map(filters.get_filter, range(filters.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise ValueError(
                    f"it is compressed in a way that cannot be read ({title.decode() or code}); "
                    "save it with gzip or LZF"
                )
        chunks = dataset.chunks or [
            min(n, 1024) if a in "YXS" else 1 for a, n in zip(axes, dataset.shape, strict=True)
        ]
        check_piece(dataset.chunks or (), dataset.dtype)
        # Fiji's HDF5 plug-in states the steps, along Z, Y and X.
        sizes = map(number, np.ravel(dataset.attrs.get("element_size_um", ()))[::-1])
        metadata = Metadata(name, steps_of(dict(zip("XYZ", sizes, strict=False))))
        return image_of(axes, [Checked(dataset, tuple(chunks))], metadata)


def _axes(dataset: Any) -> str:
    """Return the letters of a dataset, by its labels or else its shape; none if it is no image."""
    if dataset.dtype.kind not in "uif" or dataset.ndim < 2 or not dataset.size:
        return ""
    labels = [dimension.label for dimension in dataset.dims]
    if isinstance(tags := dataset.attrs.get("axistags"), str | bytes):  # ilastik
        labels = [axis["key"] for axis in json.loads(tags)["axes"]]
    axes = letters_of(labels)
    if len(axes) != dataset.ndim or not {"Y", "X"} <= set(axes):
        plane = "YXS" if dataset.ndim > 2 and dataset.shape[-1] in (3, 4) else "YX"
        plane = "ZYX" if dataset.ndim == 3 and "element_size_um" in dataset.attrs else plane
        named = axes[: -len(plane)] if len(axes) == dataset.ndim else ""
        axes = ("".join(a if a in "TZC" else "Q" for a in named) + plane).rjust(dataset.ndim, "Q")
    return axes if min(dataset.shape[axes.index(a)] for a in "YX") >= _LEAST_SIDE else ""
