"""Planning the outputs: where each result goes, and which inputs are ruled out by their paths."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ..formats import describe_error, open_file
from ..names import (
    FOREIGN_SUFFIXES,
    FORMATS,
    NOT_READ,
    case_folded,
    is_image_name,
    is_system_file,
    is_zarr,
    result_name,
)
from .outcomes import Outcome, Status
from .tasks import Task

_EARLIER = "it is in the output folder, under the name of another input's result"


def targets_of(listed: Mapping[Path, str], folder: Path, task: Task) -> dict[Path, Path]:
    """Return the path of the result of each of the entries of `list_inputs`."""
    return {
        source: folder / f"{source.name}.ome.tif"
        if not why_skipped and _is_unmarked_vendor_file(source)
        else folder / result_name(source, task.dtype is not None)
        for source, why_skipped in listed.items()
    }


def _is_unmarked_vendor_file(source: Path) -> bool:
    """Tell a microscope's file whose name does not say so, such as IMOD's tilts.ali."""
    if is_image_name(source):
        return False
    from ..formats.vendors.vendor_file import VendorFile

    # The batch itself reports a file that cannot be read.
    with suppress(Exception), open_file(source) as file:
        return isinstance(file, VendorFile)
    return False


def rejected_inputs(
    listed: Mapping[Path, str], targets: Mapping[Path, Path], task: Task, overwrite: bool
) -> dict[Path, Outcome]:
    """Return an outcome for each of the entries of `list_inputs` that is not to be opened."""
    if not overwrite:
        listed = {**listed, **dict.fromkeys(_earlier_results(listed, targets), _EARLIER)}
    masks = [task.mask.path] if task.mask else []
    read = [source for source, why_skipped in listed.items() if not why_skipped] + masks
    mask_identities = set(map(_identity, masks))
    inputs = {_identity(source) for source in read} - {None}
    holders = {_identity(parent) for source in read for parent in _real(source).parents}
    protected = inputs | holders - {None}
    within_input = any(
        is_zarr(place) and _identity(place) in inputs
        for folder in {target.parent for target in targets.values()}
        for place in (_real(folder), *_real(folder).parents)
    )
    owners: dict[str, Path] = {}
    found = {}
    for source, why_skipped in listed.items():
        target = targets[source]
        status: Status = "failed"
        if _identity(source) in mask_identities:
            status, cause = "skipped", "it is the mask"
        elif why_skipped:
            status, cause = "skipped", why_skipped
        elif cause := _why_no_image(source):
            pass
        elif _identity(target) in mask_identities:
            cause = f"its result, {target}, would overwrite the mask; choose another output folder"
        elif is_system_file(source):
            status, cause = "skipped", "not an image"
        elif source.suffix.lower() in FOREIGN_SUFFIXES:
            cause = NOT_READ
        elif within_input or _identity(target) in protected:
            cause = f"its result, {target}, would overwrite an input; choose another output folder"
        elif (owner := owners.setdefault(case_folded(target.name), source)) != source:
            cause = (
                f"its result would have the same name as that of {owner}, {target.name}; rename "
                "one, or run it by itself into another folder"
            )
        else:
            continue
        found[source] = Outcome(source, target, status, cause)
    return found


def _earlier_results(listed: Mapping[Path, str], targets: Mapping[Path, Path]) -> list[Path]:
    """Return the inputs that lie where another's result belongs, as a rerun may find them."""
    own = {source: _identity(source) for source, why_skipped in listed.items() if not why_skipped}
    at_target = {source: _identity(targets[source]) for source in own}
    taken = {at_target[source] for source in own if at_target[source] != own[source]} - {None}
    return [source for source in own if own[source] == at_target[source] and own[source] in taken]


def _why_no_image(source: Path) -> str:
    try:
        if not source.exists():
            return "no such file, and no image matches it as a pattern"
        if source.is_dir() and not is_zarr(source):
            # A folder that may not be listed is not an empty one.
            next(source.iterdir(), None)
            return f"this folder holds no {FORMATS} image"
    except OSError as error:
        return describe_error(error)
    return ""


def _real(path: Path) -> Path:
    # Path.resolve raises at a loop of links.
    return Path(os.path.realpath(path))


def _identity(path: Path) -> tuple[int, int] | Path | None:
    """Return what all links to a file have in common, or None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network drives number no file.
    return (status.st_dev, status.st_ino) if status.st_ino else _real(path)
