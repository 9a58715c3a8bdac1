"""Finding the images among files, folders and patterns, and what is passed over on the way."""

import glob
import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from natsort import natsorted

from .names import NOT_READ, expand_home, is_image_name, is_system_file, is_zarr, real_path

# Microscopes write too many formats to list. So every file is mentioned but these, which hold text.
_DOCUMENTS = re.compile(
    r"\.(txt|md|rtf|log|csv|tsv|json|toml|xml|ya?ml|ini|cfg|html|docx?|xlsx?|pptx?|od[tsp]"
    r"|py|ipynb|ijm|groovy|m|r|sh|bat)",
    re.IGNORECASE,
)


class Input(NamedTuple):
    """A path, any cause to pass it over, and the subfolders in which a pattern found it."""

    path: Path
    why_skipped: str = ""
    subfolders: Path = Path()


def list_inputs(
    inputs: Iterable[str | os.PathLike[str]], output: Path | None = None
) -> list[Input]:
    """Return what the inputs stand for, once each and in order.

    An input that leads to no image is returned as it is, with no cause. A name that exists is never
    taken for a pattern, so brackets in it need no escaping. The `output` folder is not mentioned.
    """
    found: dict[Path, Input] = {}
    entered = {real_path(output)} if output else set()
    for path in map(expand_home, inputs):
        if not os.path.lexists(path):
            places = [place for place in _matches(path) if not _is_left_out(place, path)]
            entries = [_below(path, one, output) for at in places for one in _entries_at(at)]
        else:
            places = [path] * _is_folder(path)
            entries = _entries_at(path) if places else []
        entered.update(map(real_path, places))
        for entry in [Input(path)] * all(one.why_skipped for one in entries) + entries:
            key = real_path(entry.path)
            if key not in found or (found[key].why_skipped and not entry.why_skipped):
                found[key] = entry
    entered.update(key.parent for key, one in found.items() if not one.why_skipped)
    return [
        one
        for key, one in found.items()
        if not (one.why_skipped and key in entered and _is_folder(one.path))
    ]


def _below(pattern: Path, match: Input, output: Path | None) -> Input:
    """Return a match with the folders between it and the fixed part of its pattern."""
    base = _base_of(pattern) or Path()
    if output and _is_within(match.path, output) and not _is_within(base, output):
        return Input(match.path, "it lies in the output folder")
    between = match.path.parent.relative_to(base)
    return match if ".." in between.parts else match._replace(subfolders=between)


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


def _entries_at(place: Path) -> list[Input]:
    try:
        paths = natsorted(sorted(place.iterdir()), key=str) if _is_folder(place) else [place]
    except OSError:
        return [Input(place)]
    entries = []
    for path in paths:
        if path.name.startswith(".") or is_system_file(path):
            continue
        if _is_folder(path):
            reach = place / "**" / "*"
            entries.append(
                Input(path, f'subfolders are not entered; the pattern "{reach}" does that')
            )
        elif is_image_name(path):
            entries.append(Input(path))
        elif not _DOCUMENTS.fullmatch(path.suffix):
            entries.append(Input(path, NOT_READ))
    return entries
