"""What the name of a file says about it, and the name of its result."""

import os
import unicodedata
from pathlib import Path

#: Formats that are read but not written: their results are OME-TIFF.
VENDOR_SUFFIXES = {
    **{f".{name}": name.upper() for name in ("nd2", "czi", "lif", "stk", "lsm", "svs")},
    **dict.fromkeys((".mrc", ".mrcs", ".map", ".rec", ".st"), "MRC"),
    **dict.fromkeys((".h5", ".hdf5"), "HDF5"),
}
JPEG_SUFFIXES = (".jpg", ".jpeg")
SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".tf2", ".png", ".zarr", *JPEG_SUFFIXES)
#: Formats that are refused by name: some are TIFF or HDF5 inside, and would be misread as such.
FOREIGN_SUFFIXES = (".oib", ".oir", ".vsi", ".ims", ".dv", ".bmp")

#: The formats that are read, for messages and help.
FORMATS = "TIFF, PNG, JPEG, OME-Zarr, ND2, CZI, LIF, MRC or HDF5"
NOT_READ = "this format is not read; if it holds an image, export it as OME-TIFF"

_SYSTEM_FILES = (
    ".ds_store",
    "__macosx",
    "thumbs.db",
    "desktop.ini",
    "$recycle.bin",
    "system volume information",
)


def is_zarr(path: Path) -> bool:
    """Tell whether `path` is a Zarr folder, whatever its name."""
    # Unlike Path's, this is False for a name that is too long or may not be looked at.
    marks = ("zarr.json", ".zgroup", ".zarray")
    return any(os.path.isfile(path / name) for name in marks)  # noqa: PTH113


def is_image_name(path: Path) -> bool:
    """Tell whether `path` looks like an image of a format that can be read."""
    return (
        path.suffix.lower() in (*SUFFIXES, *VENDOR_SUFFIXES) or is_companion(path) or is_zarr(path)
    )


def is_companion(path: Path) -> bool:
    """Tell whether `path` is named as the file that describes an OME-TIFF set."""
    return path.name.lower().endswith(".companion.ome")


def is_system_file(path: Path) -> bool:
    """Tell whether `path` is one of the files that macOS and Windows leave in folders."""
    name = path.name.lower()
    return name.startswith("._") or name in _SYSTEM_FILES


def count_files(folder: Path) -> int:
    """Return the number of files in and below `folder`, bar those that a system leaves."""
    return sum(not is_system_file(Path(name)) for *_, names in os.walk(folder) for name in names)


def expand_home(path: str | os.PathLike[str]) -> Path:
    """Return `path` with a leading ~ expanded, if it stands for a home folder."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises on "~$lock.tif")


def real_path(path: Path) -> Path:
    """Return `path` without links; `Path.resolve` raises at a loop of them."""
    return Path(os.path.realpath(path))


def stem_of(path: Path) -> str:
    """Return a file's name without its suffix, and without the .ome before that."""
    return path.stem[:-4] if path.stem.lower().endswith(".ome") else path.stem


def result_name(source: Path, floats: bool = False) -> str:
    """Return the input's own name; a JPEG's result is a PNG, since JPEG would add new noise.

    Neither of those two holds `floats`, which go into a TIFF. A microscope's own format is not
    written, so its result is an OME-TIFF.
    """
    if source.suffix.lower() in VENDOR_SUFFIXES and not is_zarr(source):
        return f"{source.stem}.ome.tif"
    if floats and source.suffix.lower() in (".png", *JPEG_SUFFIXES):
        return f"{source.stem}.tif"
    name = Path(os.path.abspath(source)).name  # noqa: PTH100 (a link keeps its own name)
    return f"{source.stem}.png" if source.suffix.lower() in JPEG_SUFFIXES else name


def case_folded(name: str) -> str:
    """Return one spelling for all names that are the same file on Windows or macOS."""
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", name).casefold())
