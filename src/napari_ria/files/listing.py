"""Finding the images among files, folders and patterns, and what is passed over on the way."""

import glob
import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from natsort import natsorted

from .names import NOT_READ, expand_home, is_image_name, is_system_file, is_zarr, real_path

# Microscopes write too many formats to list. So every file is mentioned but these, which hold text.
_DOCUMENTS = re.compile(
    r"\.(txt|md|rtf|log|csv|tsv|json|toml|ya?ml|ini|cfg|html|docx?|xlsx?|pptx?|od[tsp]"
    r"|py|ipynb|ijm|groovy|m|r|sh|bat)",
    re.IGNORECASE,
)
# What Micro-Manager, Prairie View and others write beside their TIFFs.
_SIDECARS = re.compile(r".*(metadata\.(txt|json)|\.xml)", re.IGNORECASE)
_OUTPUT = "it lies in the output folder"
_NOT_COPIED = "it is no image; if it describes the images, copy it to their results"


def list_inputs(
    inputs: Iterable[str | os.PathLike[str]], output: Path | None = None
) -> dict[Path, str]:
    """Return what the inputs stand for, once each and in order, with any cause to pass it over.

    An input that leads to no image is returned as it is, with no cause. A name that exists is never
    taken for a pattern, so brackets in it need no escaping. The `output` folder is not mentioned.
    """
    found: dict[str, tuple[Path, str]] = {}
    entered = {os.path.realpath(output)} if output else set()
    for given in inputs:
        path = expand_home(given)
        if not os.path.lexists(path):
            places = [place for place in _matches(path) if not _is_left_out(place, path)]
            entries = [entry for place in places for entry in _entries_at(place)]
            if output and not _is_within(_base_of(path) or output, output):
                entries = [(at, _OUTPUT if _is_within(at, output) else why) for at, why in entries]
        elif _is_folder(path):
            places, entries = [path], _entries_at(path)
        else:
            places, entries = [], [(path, "")]
        entered.update(map(os.path.realpath, places))
        if all(cause for _, cause in entries):
            entries.insert(0, (path, ""))
        for entry, cause in entries:
            key = os.path.realpath(entry)
            if key not in found or (found[key][1] and not cause):
                found[key] = entry, cause
    entered.update(str(Path(key).parent) for key, (_, cause) in found.items() if not cause)
    return {
        path: cause
        for key, (path, cause) in found.items()
        if not (cause and key in entered and _is_folder(path))
    }


def subfolders_of(
    sources: Iterable[Path], inputs: Iterable[str | os.PathLike[str]]
) -> dict[Path, Path]:
    """Return the folders between each source and the fixed part of a pattern that found it."""
    given = {expand_home(one): None for one in inputs}
    bases = [base for one in given if not os.path.lexists(one) and (base := _base_of(one))]
    found = {}
    for source in sources:
        folder, is_named = source.parent, source in given or source.parent in given
        below = (folder.relative_to(b) for b in bases if folder.is_relative_to(b) and not is_named)
        found[source] = next((one for one in below if ".." not in one.parts), Path())
    return found


def _is_within(path: Path, folder: Path) -> bool:
    return real_path(path).is_relative_to(real_path(folder))


def _base_of(pattern: Path) -> Path | None:
    # Folders that exist are taken literally: "plate [2]/*.tif" has one wildcard, not two.
    return next(filter(os.path.isdir, pattern.parents), None)


def _is_folder(path: Path) -> bool:
    # Unlike Path's, this is False for what may not be looked at.
    return os.path.isdir(path) and not is_zarr(path)  # noqa: PTH112


def _matches(pattern: Path) -> list[Path]:
    if (base := _base_of(pattern)) is None:  # A drive or a server that is not there.
        return []
    rest = str(pattern.relative_to(base))
    # Brackets that match nothing as a set of letters are part of a name, as in "img[1]*.tif".
    for text in (rest, rest.replace("[", "[[]")):
        # A keyboard gives é as one character, and macOS may store it as two.
        forms = {text, *(unicodedata.normalize(form, text) for form in ("NFC", "NFD"))}
        names = {n for form in forms for n in glob.glob(form, root_dir=base, recursive=True)}  # noqa: PTH207
        if names:
            return [base / name for name in natsorted(sorted(names))]
    return []


def _is_left_out(match: Path, pattern: Path) -> bool:
    """Tell whether a wildcard has reached into a Zarr image or into a system file."""
    reached = [place for place in (match, *match.parents) if place not in pattern.parents]
    return any(map(is_zarr, match.parents)) or any(map(is_system_file, reached))


def _entries_at(place: Path) -> list[tuple[Path, str]]:
    try:
        paths = natsorted(sorted(place.iterdir()), key=str) if _is_folder(place) else [place]
    except OSError:
        return [(place, "")]
    entries = []
    for path in paths:
        if path.name.startswith(".") or is_system_file(path):
            continue
        if _is_folder(path):
            reach = place / "**" / "*"
            entries.append((path, f'subfolders are not entered; the pattern "{reach}" does that'))
        elif is_image_name(path):
            entries.append((path, ""))
        elif _SIDECARS.fullmatch(path.name):
            entries.append((path, _NOT_COPIED))
        elif not _DOCUMENTS.fullmatch(path.suffix):
            entries.append((path, NOT_READ))
    return entries
