"""The files that microscopes write. They are only read; their results are OME-TIFFs."""

import struct
from pathlib import Path

from ...names import VENDOR_SUFFIXES
from ..base import ImageFile

_JPEG_2000 = b"\0\0\0\x0cjP  "
_ND2_INDEX = b"LABORATORY IMAGING ND BOX MAP 00"
_MRC_BYTES = {0: 1, 1: 2, 2: 4, 6: 2}
_DELTAVISION = (b"\xa0\xc0", b"\xc0\xa0")


def open_vendor(path: Path) -> ImageFile | None:
    """Open a microscope's own file, known by its content; return None if it is no such file."""
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(1024)
        file.seek(max(size - 40, 0))
        end = file.read()
    if start.startswith(b"\xda\xce\xbe\x0a") or (
        start.startswith(_JPEG_2000) and end.startswith(_ND2_INDEX)
    ):
        from .nikon import Nd2

        return Nd2(path)
    if start.startswith(b"ZISRAWFILE"):
        from .zeiss import Czi

        return Czi(path)
    if start.startswith(b"\x70\0\0\0") and start[8:9] == b"*" and start[13:15] == b"<\0":
        from .leica import Lif

        return Lif(path)
    if start[208:212] in (b"MAP ", b"MAP\0") or _is_old_mrc(start, size):
        from .mrc import Mrc

        return Mrc(path)
    if start and (suffix := path.suffix.lower()) in VENDOR_SUFFIXES:
        kind = suffix[1:].upper() if suffix in (".nd2", ".czi", ".lif") else "MRC"
        raise ValueError(f"it is no {kind} image despite its name, or its header is damaged")
    return None


def _is_old_mrc(start: bytes, size: int) -> bool:
    """Tell an MRC from before the format had a signature, by a header that gives its very size."""
    # DeltaVision has the same header, but other units and its channels among the sections.
    if len(start) < 1024 or start[96:98] in _DELTAVISION:
        return False
    for order in "<>":
        nx, ny, nz, mode, extended = struct.unpack_from(f"{order}4I76xI", start)
        if 0 < nx * ny * nz * _MRC_BYTES.get(mode, 0) == size - 1024 - extended:
            return True
    return False
