"""Planning the outputs: where each result goes, and which inputs are ruled out by their paths."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..formats import describe_error, result_name_of
from ..listing import Input
from ..names import (
    FOREIGN_SUFFIXES,
    FORMATS,
    JPEG_SUFFIXES,
    NOT_READ,
    SUFFIXES,
    case_folded,
    is_system_file,
    is_zarr,
    real_path,
)
from .outcomes import Outcome, Status

_EARLIER = "it is in the output folder, under the name of another input's result"


@dataclass(frozen=True)
class Place:
    """An input, its `name` in tables, and where its result goes.

    A PNG holds no floats, and only the run shows whether a result has them. It then goes `instead`
    into a TIFF.
    """

    source: Path
    name: str
    target: Path
    instead: Path | None = None

    @property
    def targets(self) -> tuple[Path, ...]:
        """The paths that the result may have."""
        return (self.target, self.instead) if self.instead else (self.target,)

    def outcome(self, status: Status, cause: str = "") -> Outcome:
        """Return an outcome of this input."""
        return Outcome(self.source, self.target, status, cause, name=self.name)


def places_of(
    listed: Sequence[Input], output: Path, floats: bool, aids: Mapping[str, Path]
) -> dict[Path, Place]:
    """Return the place of each input."""
    sources = [one.path for one in listed if not one.why_skipped]
    targets = {
        one.path: output / one.subfolders / result_name_of(one.path, floats) for one in listed
    }
    if output.suffix.lower() in SUFFIXES and (is_zarr(output) or not output.is_dir()):
        if len(sources) != 1:
            raise ValueError(f"{output} names one result, so the input must be one image")
        kind = ".zarr" if is_zarr(sources[0]) else _kind(targets[sources[0]])
        if _kind(output) not in (kind, kind.replace(".png", ".tif")):
            raise ValueError(f"the result is a {kind} file, so it cannot be named {output.name}")
        targets = dict.fromkeys(targets, output)
    elif output.exists() and not output.is_dir():
        raise NotADirectoryError(f"the output must be a folder, but {output} is a file")
    taken = set(map(_spelling, (*(targets[one] for one in sources), *sources, *aids.values())))
    places = {}
    for source, _, subfolders in listed:
        name = (subfolders / Path(os.path.abspath(source)).name).as_posix()  # noqa: PTH100
        target = targets[source]
        tiffs = [target.with_suffix(".tif"), Path(f"{target}.tif")] * (_kind(target) == ".png")
        instead = next((one for one in tiffs if _spelling(one) not in taken), None)
        places[source] = Place(source, name, target, instead)
    return places


def rejected_inputs(
    given: Sequence[Input], places: Mapping[Path, Place], aids: Mapping[str, Path], overwrite: bool
) -> dict[Path, Outcome]:
    """Return an outcome for each input that is not to be opened."""
    listed = {one.path: one.why_skipped for one in given}
    if not overwrite:
        listed |= dict.fromkeys(_earlier_results(listed, places), _EARLIER)
    roles = {_identity(path): role for role, path in aids.items()}
    read = [source for source, why in listed.items() if not why] + list(aids.values())
    inputs = {_identity(source) for source in read} - {None}
    holders = {parent for source in read for parent in real_path(source).parents}
    protected = inputs | set(map(_identity, holders)) - {None}
    within_input = any(
        is_zarr(above) and _identity(above) in inputs
        for folder in {place.target.parent for place in places.values()}
        for above in (real_path(folder), *real_path(folder).parents)
    )
    owners: dict[str, Place] = {}
    found = {}
    for source, why_skipped in listed.items():
        place, target = places[source], places[source].target
        status: Status = "failed"
        if role := roles.get(_identity(source)):
            status, cause = "skipped", f"it is the {role}"
        elif why_skipped:
            status, cause = "skipped", why_skipped
        elif cause := _why_no_image(source):
            pass
        elif role := roles.get(_identity(target)):
            cause = f"its result would overwrite the {role}; choose another output folder"
        elif is_system_file(source):
            status, cause = "skipped", "not an image"
        elif source.suffix.lower() in FOREIGN_SUFFIXES:
            cause = NOT_READ
        elif within_input or _identity(target) in protected:
            cause = "its result would overwrite an input; choose another output folder"
        elif (owner := owners.setdefault(case_folded(str(target)), place)) != place:
            cause = (
                f"its result would have the same name as that of an earlier input, {owner.name}; "
                "rename one, or give a quoted pattern, whose subfolders are mirrored"
            )
        else:
            continue
        found[source] = place.outcome(status, cause)
    return found


def _kind(path: Path) -> str:
    suffix = path.suffix.lower()
    return suffix if suffix in (".png", ".zarr", *JPEG_SUFFIXES) else ".tif"


def _spelling(path: Path) -> str:
    return case_folded(str(real_path(path)))


def _earlier_results(listed: Mapping[Path, str], places: Mapping[Path, Place]) -> list[Path]:
    """Return the inputs that lie where another's result belongs, as a rerun may find them."""
    own = {source: _identity(source) for source, why_skipped in listed.items() if not why_skipped}
    at_target = {source: _identity(places[source].target) for source in own}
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
        return error.strerror or describe_error(error)
    return ""


def _identity(path: Path) -> tuple[int, int] | Path | None:
    """Return what all links to a file have in common, or None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network drives number no file.
    return (status.st_dev, status.st_ino) if status.st_ino else real_path(path)
