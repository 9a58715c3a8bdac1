"""Planning the outputs: where each result goes, and which inputs are ruled out by their paths."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ..formats import describe_error, reader_of
from ..names import (
    FOREIGN_SUFFIXES,
    FORMATS,
    JPEG_SUFFIXES,
    NOT_READ,
    SUFFIXES,
    case_folded,
    is_image_name,
    is_system_file,
    is_zarr,
    real_path,
    result_name,
)
from .outcomes import Outcome, Status
from .resume import is_result_of
from .tasks import Task

_EARLIER = "it is in the output folder, under the name of another input's result"


def targets_of(
    listed: Mapping[Path, str], subfolders: Mapping[Path, Path], output: Path, task: Task
) -> dict[Path, Path]:
    """Return the path of the result of each of the entries of `list_inputs`."""
    names = {source: _name_for(source, task.dtype is not None) for source in listed}
    sources = [source for source, why_skipped in listed.items() if not why_skipped]
    if output.suffix.lower() in SUFFIXES and (is_zarr(output) or not output.is_dir()):
        if len(sources) != 1:
            raise ValueError(f"{output} names one result, so the input must be one image")
        if _kind(output.name) != (kind := _kind(names[sources[0]])):
            raise ValueError(f"the result is a {kind} file, so it cannot be named {output.name}")
        return dict.fromkeys(listed, output)
    if output.exists() and not output.is_dir():
        raise NotADirectoryError(f"the output must be a folder, but {output} is a file")
    targets = {source: output / subfolders[source] / name for source, name in names.items()}
    taken = set(targets.values())
    for source in sources:
        # 0.2.0 put all results into one folder, and gave an STK's or SVS's its input's name.
        for earlier in {output / names[source], output / source.name} - taken:
            if not os.path.lexists(targets[source]) and is_result_of(earlier, source):
                targets[source] = earlier
                taken.add(earlier)
    return targets


def _kind(name: str) -> str:
    suffix = Path(name).suffix.lower()
    return suffix if suffix in (".png", ".zarr", *JPEG_SUFFIXES) else ".tif"


def _name_for(source: Path, floats: bool) -> str:
    """Return `result_name`, also for a microscope's file such as IMOD's tilts.ali."""
    # The batch itself reports a file that cannot be read.
    with suppress(OSError, ValueError):
        if not is_image_name(source) and reader_of(source).startswith("vendors."):
            return f"{source.name}.ome.tif"
    return result_name(source, floats)


def rejected_inputs(
    listed: Mapping[Path, str], targets: Mapping[Path, Path], task: Task, overwrite: bool
) -> dict[Path, Outcome]:
    """Return an outcome for each of the entries of `list_inputs` that is not to be opened."""
    if not overwrite:
        listed = {**listed, **dict.fromkeys(_earlier_results(listed, targets), _EARLIER)}
    aids = {_identity(path): role for role, path in task.aids.items()}
    read = [source for source, why in listed.items() if not why] + list(task.aids.values())
    inputs = {_identity(source) for source in read} - {None}
    holders = {_identity(parent) for source in read for parent in real_path(source).parents}
    protected = inputs | holders - {None}
    within_input = any(
        is_zarr(place) and _identity(place) in inputs
        for folder in {target.parent for target in targets.values()}
        for place in (real_path(folder), *real_path(folder).parents)
    )
    owners: dict[str, Path] = {}
    found = {}
    for source, why_skipped in listed.items():
        target = targets[source]
        status: Status = "failed"
        if role := aids.get(_identity(source)):
            status, cause = "skipped", f"it is the {role}"
        elif why_skipped:
            status, cause = "skipped", why_skipped
        elif cause := _why_no_image(source):
            pass
        elif role := aids.get(_identity(target)):
            cause = f"its result, {target}, would overwrite the {role}; choose another folder"
        elif is_system_file(source):
            status, cause = "skipped", "not an image"
        elif source.suffix.lower() in FOREIGN_SUFFIXES:
            cause = NOT_READ
        elif within_input or _identity(target) in protected:
            cause = f"its result, {target}, would overwrite an input; choose another output folder"
        elif (owner := owners.setdefault(case_folded(str(target)), source)) != source:
            cause = (
                f"its result would have the same name as that of {owner}, {target.name}; rename "
                "one, or give a quoted pattern, whose subfolders are mirrored"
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


def _identity(path: Path) -> tuple[int, int] | Path | None:
    """Return what all links to a file have in common, or None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network drives number no file.
    return (status.st_dev, status.st_ino) if status.st_ino else real_path(path)
