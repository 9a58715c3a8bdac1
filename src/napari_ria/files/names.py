"""Finding the images among files, folders and patterns, and naming their results."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

#: Formats that are read but not written: their results are OME-TIFF.
VENDOR_SUFFIXES = (".nd2", ".czi", ".lif", ".mrc", ".mrcs", ".map", ".rec", ".st")
JPEG_SUFFIXES = (".jpg", ".jpeg")
SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".tf2", ".png", ".zarr", *JPEG_SUFFIXES)
#: The file that describes an OME-TIFF set, and holds no pixels.
COMPANION_SUFFIX = ".companion.ome"
#: Images that cannot be read. They are listed all the same, so that no data go missing unremarked.
FOREIGN_SUFFIXES = (".lsm", ".oib", ".oir", ".vsi", ".ims", ".dv", ".bmp")


def is_zarr(path: Path) -> bool:
    """Tell whether `path` is a Zarr folder, whatever its name."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def is_image_name(path: Path) -> bool:
    """Tell whether `path` looks like an image of a format that can be read."""
    return path.suffix.lower() in SUFFIXES + VENDOR_SUFFIXES or is_companion(path) or is_zarr(path)


def is_companion(path: Path) -> bool:
    """Tell whether `path` is named as the companion file of an OME-TIFF set."""
    return path.name.lower().endswith(COMPANION_SUFFIX)


def is_litter(path: Path) -> bool:
    """Tell whether `path` is one of the files that macOS and Windows leave in folders."""
    name = path.name.lower()
    return name.startswith("._") or name in (".ds_store", "thumbs.db", "desktop.ini")


def expand_home(path: str | os.PathLike[str]) -> Path:
    """Return `path` with a leading ~ expanded, if it stands for a home folder."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises on "~$lock.tif")


def find_images(inputs: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """Return each image once, in order; an input that leads to none is returned as it is.

    A name that exists is never taken for a pattern, so brackets in it need no escaping.
    """
    found: dict[str, Path] = {}
    for given in inputs:
        path = expand_home(given)
        if not os.path.lexists(path):
            images = [image for match in _matches(path) for image in _images_at(match)]
        elif path.is_dir() and not is_image_name(path):
            images = _images_in(path)
        else:
            images = [path]
        for image in images or [path]:
            found.setdefault(os.path.realpath(image), image)
    return list(found.values())


def result_name(source: Path, floats: bool = False) -> str:
    """Return the input's own name; a JPEG's result is a PNG, since JPEG would add new noise.

    Neither of those two holds `floats`, which go into a TIFF. A microscope's own format is not
    written, so its result is an OME-TIFF.
    """
    if source.suffix.lower() in VENDOR_SUFFIXES and not source.is_dir():
        return f"{source.stem}.ome.tif"
    if floats and source.suffix.lower() in (".png", *JPEG_SUFFIXES):
        return f"{source.stem}.tif"
    name = Path(os.path.abspath(source)).name  # noqa: PTH100 (a link keeps its own name)
    return f"{source.stem}.png" if source.suffix.lower() in JPEG_SUFFIXES else name


def _matches(pattern: Path) -> list[Path]:
    # Folders that exist are taken literally: "plate [2]/*.tif" has one wildcard, not two.
    base = next((parent for parent in pattern.parents if parent.is_dir()), Path())
    names = glob.glob(str(pattern.relative_to(base)), root_dir=base, recursive=True)  # noqa: PTH207
    return [base / name for name in sorted(names)]


def _images_at(match: Path) -> list[Path]:
    if any(is_zarr(parent) for parent in match.parents):
        return []
    if _is_listed(match):
        return [match]
    return _images_in(match) if match.is_dir() else []


def _images_in(folder: Path) -> list[Path]:
    return sorted(filter(_is_listed, folder.iterdir()))


def _is_listed(path: Path) -> bool:
    known = is_image_name(path) or path.suffix.lower() in FOREIGN_SUFFIXES
    return known and not path.name.startswith(".")
