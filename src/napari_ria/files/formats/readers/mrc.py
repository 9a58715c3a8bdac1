"""MRC files of electron microscopy, with their rows as they are stored.

mrcfile lays out the header. It would map the whole file for good, and reads neither IMOD's bytes
and colours nor the order of the axes.
"""

import math
import struct
from pathlib import Path
from typing import Any

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.utils import dtype_from_mode, spacegroup_is_volume_stack

from ....image import Image
from ....image.metadata import Metadata
from ..contents import Contents
from ..errors import FileError, check_size, damaged
from . import fields
from .lazy import offsets_of, raw_planes

_BYTES, _RGB, _FOUR_BITS = 0, 16, 101
_READ = (_BYTES, 1, 2, 6, 12, _RGB)
_REFUSED = {3: "complex numbers", 4: "complex numbers", _FOUR_BITS: "values of 4 bits"}
_IMOD_STAMP, _IMOD_OFFSET = 1146047817, 152
_IMOD_SIGNED, _IMOD_FOUR_BITS = 1, 16
# Programs that write the first often leave the space group at a volume's, and vice versa.
_STACK_SUFFIXES, _VOLUME_SUFFIXES = (".mrcs", ".st"), (".rec", ".map")


def read(path: Path) -> Contents:
    """Return the image, stack, volume or stack of volumes."""
    with path.open("rb") as file:
        header, dtype = _header(file.read(HEADER_DTYPE.itemsize))
    nx, ny, nz, extended = (int(header[name]) for name in ("nx", "ny", "nz", "nsymbt"))
    samples = 3 if header["mode"] == _RGB else 1
    check_size("ZYXS", (nz, ny, nx, samples))
    start, section = HEADER_DTYPE.itemsize + extended, ny * nx * samples * dtype.itemsize
    held = (path.stat().st_size - start) // section
    if extended < 0 or held < nz:
        raise damaged(f"it holds {min(max(held, 0), nz):,} of its {nz:,} sections")
    notes = [f"it has data after the {nz:,} sections of its header; left out"] * (held > nz)

    # The header says which axis of the cell runs along the columns, rows and sections.
    numbers = [int(header[name]) for name in ("mapc", "mapr", "maps")]
    letters = "".join("XYZ"[n - 1] for n in numbers) if sorted(numbers) == [1, 2, 3] else "XYZ"
    suffix = path.suffix.lower()
    is_stack = suffix in _STACK_SUFFIXES or not (header["ispg"] or suffix in _VOLUME_SUFFIXES)
    depth = 1 if is_stack else nz
    if spacegroup_is_volume_stack(header["ispg"]) and (
        (depth := int(header["mz"])) < 1 or nz % depth
    ):
        raise damaged(f"its {nz:,} sections are no whole volumes of {depth:,}")
    letters = "XYZ" if is_stack and letters[2] != "Z" else letters
    sizes = {"Q": nz // depth, letters[2]: depth, letters[1]: ny, letters[0]: nx, "S": samples}
    strides = {
        a: dtype.itemsize * math.prod([*sizes.values()][at + 1 :]) for at, a in enumerate(sizes)
    }
    outer = "".join(letter for letter in "QZ" if sizes[letter] > 1)
    plane = "YXS" if samples > 1 else "YX"
    offsets = start + offsets_of([sizes[a] for a in outer], [strides[a] for a in outer])
    pixels = raw_planes(
        path, offsets, [sizes[a] for a in plane], dtype, [strides[a] for a in plane]
    )
    image = Image(pixels, outer + plane, metadata=_metadata(header, letters, notes))
    return Contents((image,), notes=tuple(notes))


def _metadata(header: np.void, letters: str, notes: list[str]) -> Metadata:
    cell = zip("XYZ", header["cella"].item(), ("mx", "my", "mz"), strict=True)
    # The header's floats have seven digits.
    sizes = {
        a: float(f"{length / int(header[n]):.7g}")
        for a, length, n in cell
        if length > 0 < header[n]
    }
    if sizes.get("X") == 1:
        notes.append("its pixel size is exactly 1 Å, which some programs write when they know none")
    if not all(angle == 0 or math.isclose(angle, 90) for angle in header["cellb"].item()):
        notes.append("its cell is skewed, but its axes are shown at right angles")
    # EM programs state an origin in Å, and crystallographic ones the index of the first sample.
    origin = {a: float(f"{header['origin'][a.lower()]:.7g}") for a in "XYZ"}
    if not any(origin.values()):
        starts = zip(letters, ("nxstart", "nystart", "nzstart"), strict=True)
        origin = {a: int(header[name]) * sizes[a] for a, name in starts if a in sizes}
    position = fields.quantities(fields.in_unit(origin, "Å")) if any(origin.values()) else {}
    return Metadata(None, fields.steps(fields.in_unit(sizes, "Å")), position)


def is_old_mrc(start: bytes, size: int) -> bool:
    """Tell an MRC from before the format had a signature, by a header that gives its very size."""
    # DeltaVision has the same header, but other units and its channels among the sections.
    if len(start) < HEADER_DTYPE.itemsize or start[96:98] in (b"\xa0\xc0", b"\xc0\xa0"):
        return False
    return any(
        0 < nx * ny * nz * {0: 1, 1: 2, 2: 4, 6: 2}.get(mode, 0) == size - 1024 - extended
        for nx, ny, nz, mode, extended in (struct.unpack_from(f"{o}4I76xI", start) for o in "<>")
    )


def _header(raw: bytes) -> tuple[np.void, np.dtype[Any]]:
    """Return the header and the type of the values. The sizes tell the byte order best."""
    readings = [(np.frombuffer(raw, HEADER_DTYPE.newbyteorder(o))[0], o) for o in ("<", ">")]
    if not (known := [one for one in readings if one[0]["mode"] in (*_READ, *_REFUSED)]):
        raise FileError(f"its MRC mode, {readings[0][0]['mode']}, is no known type of pixel")
    header, order = min(
        known, key=lambda one: math.prod(int(one[0][f"n{a}"]) % 2**32 for a in "xyz")
    )
    stamp, flags = struct.unpack_from(f"{order}2i", raw, _IMOD_OFFSET)
    mode, is_imod = int(header["mode"]), stamp == _IMOD_STAMP
    if mode == _BYTES and is_imod and flags & _IMOD_FOUR_BITS:
        mode = _FOUR_BITS
    if mode in _REFUSED:
        raise FileError(f"it holds {_REFUSED[mode]} (MRC mode {mode}), which cannot be read")
    # The standard's bytes are signed. IMOD says which its own are, and older programs show by
    # their range that theirs are not.
    is_unsigned = ~flags & _IMOD_SIGNED if is_imod else header["dmin"] >= 0 and header["dmax"] > 127
    if mode == _RGB or (mode == _BYTES and is_unsigned):
        return header, np.dtype("u1")
    return header, np.dtype(dtype_from_mode(mode)).newbyteorder(order)
