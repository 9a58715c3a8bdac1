"""MRC files of electron microscopy: images, stacks of them, volumes and stacks of volumes."""

import math
import struct
from typing import Any

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.utils import dtype_from_mode, spacegroup_is_volume_stack

from ....image import Image
from ....image.metadata import Metadata, Quantity
from ...scratch import RawArray
from ..base import check_size, damaged
from ..lazy import Mapped
from .vendor_file import VendorFile, image_of, position_of, steps_of

_BYTES, _RGB = 0, 16
_READ = (_BYTES, 1, 2, 6, 12, _RGB)
_REFUSED = {3: "complex numbers", 4: "complex numbers", 101: "values of 4 bits"}
_IMOD_STAMP, _IMOD_OFFSET = 1146047817, 152
_IMOD_SIGNED, _IMOD_FOUR_BITS = 1, 16
# Programs that write these often leave the space group at that of a volume.
_STACK_SUFFIXES = (".mrcs", ".st")
# Older programs leave it at that of a stack in these.
_VOLUME_SUFFIXES = (".rec", ".map")


class Mrc(VendorFile):
    """An MRC file, with its rows as they are stored.

    mrcfile lays out the header. It would map the whole file for good, and reads neither IMOD's
    bytes and colours nor the order of the axes.
    """

    def _open(self) -> list[Image]:
        with self.path.open("rb") as file:
            raw = file.read(HEADER_DTYPE.itemsize)
        header, order = _header(raw)
        dtype = _dtype(header, np.frombuffer(raw, f"{order}i4", 2, _IMOD_OFFSET))
        dtype = dtype.newbyteorder(order)
        nx, ny, nz, extended = (int(header[name]) for name in ("nx", "ny", "nz", "nsymbt"))
        samples = 3 if header["mode"] == _RGB else 1
        check_size("ZYXS", (nz, ny, nx, samples))
        offset, section = len(raw) + extended, ny * nx * samples * dtype.itemsize
        held = (self.path.stat().st_size - offset) // section
        if extended < 0 or held < nz:
            raise damaged(f"it holds {min(max(held, 0), nz):,} of its {nz:,} sections")
        if held > nz:
            self.notes.append(f"it has data after the {nz:,} sections of its header; left out")

        # The header says which axis of the cell runs along the columns, rows and sections.
        numbers = [int(header[name]) for name in ("mapc", "mapr", "maps")]
        letters = ["XYZ"[n - 1] for n in numbers] if sorted(numbers) == [1, 2, 3] else list("XYZ")
        suffix = self.path.suffix.lower()
        is_stack = suffix in _STACK_SUFFIXES or not (header["ispg"] or suffix in _VOLUME_SUFFIXES)
        depth = 1 if is_stack else nz
        if spacegroup_is_volume_stack(header["ispg"]):
            depth = int(header["mz"])
            if depth < 1 or nz % depth:
                raise damaged(f"its {nz:,} sections are no whole volumes of {depth:,}")
        if is_stack and letters[2] != "Z":
            letters = list("XYZ")
        sizes = {"Q": nz // depth, letters[2]: depth, letters[1]: ny, letters[0]: nx, "S": samples}
        kept = [letter for letter, length in sizes.items() if letter in "YX" or length > 1]
        axes = "".join(sorted(kept, key="QZYXS".index))
        stored = RawArray(self.path, tuple(sizes[letter] for letter in kept), dtype, offset)

        self.texts["MRC header"] = _as_text(header)
        if extended:
            self.lost.append("extended header (such as tilt angles)")
        pixels, steps = Mapped(stored, (), tuple(map(kept.index, axes))), self._steps(header)
        # EM programs state an origin in Å, and crystallographic ones the index of the first sample.
        origin = {a: float(f"{header['origin'][a.lower()]:.7g}") for a in "XYZ"}
        if not any(origin.values()):
            starts = zip(letters, ("nxstart", "nystart", "nzstart"), strict=True)
            origin = {a: int(header[name]) * steps[a].value for a, name in starts if a in steps}
        position = position_of(origin, "Å") if any(origin.values()) else {}
        return [image_of(axes, [pixels], Metadata(None, steps, position))]

    def _steps(self, header: Any) -> dict[str, Quantity]:
        cell = zip("XYZ", header["cella"].item(), ("mx", "my", "mz"), strict=True)
        # The header's floats have seven digits.
        sizes = {
            letter: float(f"{length / int(header[count]):.7g}")
            for letter, length, count in cell
            if length > 0 and header[count] > 0
        }
        if sizes.get("X") == 1:
            self.notes.append(
                "its pixel size is exactly 1 Å, which some programs write when they know none"
            )
        if not all(angle == 0 or math.isclose(angle, 90) for angle in header["cellb"].item()):
            self.notes.append("its cell is skewed, but its axes are shown at right angles")
        return steps_of(sizes, "Å")


def is_unsigned_mrc(start: bytes, size: int) -> bool:
    """Tell an MRC from before the format had a signature, by a header that gives its very size."""
    # DeltaVision has the same header, but other units and its channels among the sections.
    if len(start) < HEADER_DTYPE.itemsize or start[96:98] in (b"\xa0\xc0", b"\xc0\xa0"):
        return False
    return any(
        0 < nx * ny * nz * {0: 1, 1: 2, 2: 4, 6: 2}.get(mode, 0) == size - 1024 - extended
        for nx, ny, nz, mode, extended in (struct.unpack_from(f"{o}4I76xI", start) for o in "<>")
    )


def _header(raw: bytes) -> tuple[Any, Any]:
    """Return the header and its byte order, which the sizes tell better than the machine stamp."""
    readings = [(np.frombuffer(raw, HEADER_DTYPE.newbyteorder(o))[0], o) for o in ("<", ">")]
    known = [one for one in readings if one[0]["mode"] in (*_READ, *_REFUSED)]
    if not known:
        raise ValueError(f"its MRC mode, {readings[0][0]['mode']}, is no known type of pixel")
    return min(known, key=lambda one: math.prod(int(one[0][n]) % 2**32 for n in ("nx", "ny", "nz")))


def _dtype(header: Any, imod: Any) -> np.dtype[Any]:
    mode = int(header["mode"])
    flags = int(imod[1]) if imod[0] == _IMOD_STAMP else None
    if mode == _BYTES and (flags or 0) & _IMOD_FOUR_BITS:
        mode = 101
    if mode in _REFUSED:
        raise ValueError(f"it holds {_REFUSED[mode]} (MRC mode {mode}), which cannot be read")
    if mode == _BYTES:
        # The standard's bytes are signed. IMOD says which its own are, and older programs show
        # by their range that theirs are not.
        is_unsigned = header["dmin"] >= 0 and header["dmax"] > 127
        return np.dtype("u1" if (is_unsigned if flags is None else ~flags & _IMOD_SIGNED) else "i1")
    return np.dtype("u1" if mode == _RGB else dtype_from_mode(mode))


def _as_text(header: Any) -> str:
    fields = [name for name in header.dtype.names if not name.startswith(("extra", "label"))]
    labels = [label.replace(b"\0", b" ").decode("latin-1").strip() for label in header["label"]]
    lines = [f"{name}: {header[name]}" for name in fields if name not in ("map", "exttyp")]
    return "\n".join(lines + [f"label: {label}" for label in labels[: header["nlabl"]] if label])
