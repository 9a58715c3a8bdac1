"""Telling whether a file in the output folder is the result that a batch would write."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..formats import DamagedFile, read_record
from ..record import Record, Source
from .outcomes import Outcome
from .outputs import Place

_UNSET = "not set"


def record_in(path: Path) -> Record | None:
    """Return the record of one of our files that is whole, or else None."""
    try:
        return Record.from_dict(read_record(path))
    except (OSError, ValueError):
        return None


def is_result_of(path: Path, source: Source) -> bool:
    """Tell whether the file at `path` was made from an input of this name."""
    record = record_in(path)
    return record is not None and record.source is not None and record.source.name == source.name


def earlier_outcome(place: Place, source: Source, requests: Sequence[Record]) -> Outcome | None:
    """Return whether what lies in the `place` is kept or a conflict; None if nothing does."""
    target = place.target
    if not os.path.lexists(target):
        if not (place.instead and is_result_of(place.instead, source)):
            return None
        target = place.instead
    try:
        stored = Record.from_dict(read_record(target))
        cause = _why_another(stored, source, requests)
    except DamagedFile:
        cause = "exists and is damaged"
    except (OSError, ValueError):
        cause = "exists and is no result of napari-ria"
    if cause:
        return replace(place.outcome("conflict", f"{target.name} {cause}"), target=target)
    return replace(place.outcome("kept"), target=target, record=stored)


def _why_another(stored: Record, source: Source, requests: Sequence[Record]) -> str:
    if not (stored.source and stored.source.fingerprint and stored.requests is not None):
        return f"was saved by napari-ria {stored.package_version} with no fingerprint of its input"
    if stored.source.fingerprint != source.fingerprint:
        return "came from another input of that name, or from before its input or series changed"
    if source.dataset not in (None, stored.source.dataset) or len(stored.requests) != len(requests):
        return "came from another part of its input"
    # A request that spells out what an earlier one left open leads to the same result.
    earlier = stored.requests, stored.of_each_image
    changes = min((_differences(old, requests) for old in earlier), key=len)
    return f"came from other settings ({', '.join(changes)})" if changes else ""


def _differences(old: Sequence[Record], new: Sequence[Record]) -> list[str]:
    """Describe how two lists of requests, one for each image of a file, differ."""
    found = {}
    for earlier, later in zip(old, new, strict=True):
        before, after = _options(earlier), _options(later)
        for name in before | after:
            was, now = before.get(name, _UNSET), after.get(name, _UNSET)
            if was != now and name in earlier.aids | later.aids:
                article = "no" if was == _UNSET else "a" if now == _UNSET else "another"
                found[name] = f"{article} {name}"
            elif was != now:
                found[name] = "another noise model" if name == "noise" else f"{name} was {was}"
    return list(found.values())


def _options(request: Record) -> dict[str, object]:
    options: dict[str, object] = {"axes": request.axes, **(request.add_noise or {})}
    options |= request.settings.keywords() if request.settings else {}
    # Each of these is the same under another name.
    options |= {role: (aid.digest, aid.inverted) for role, aid in request.aids.items()}
    return {name: value for name, value in options.items() if value is not None}
