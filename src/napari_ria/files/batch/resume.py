"""Telling whether a file in the output folder is the result that a batch would write."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..calibration import AIDS
from ..formats import open_file
from ..formats.base import is_sampled
from ..recipes import versions
from .outcomes import Outcome, warning_remarks
from .tasks import Record, Task

_UNSET = "not set"
_SAMPLED = "an earlier release made it, which knew its input only by a sample"
# Stored digests count the weights of 0.2.0. A batch must keep its digest under any later ones.
_DIGEST_WEIGHTS = "d065a7643900"


def digest_of(task: Task) -> str:
    """Return a name for what is asked, which all files of a run and of its reruns share."""
    asked = {key: value for key, value in task.request().items() if key not in versions()}
    if "weights" in asked:
        asked["weights"] = _DIGEST_WEIGHTS
    return hashlib.sha256(json.dumps(asked, sort_keys=True).encode()).hexdigest()[:16]


def is_result_of(result: Path, source: Path) -> bool:
    """Tell whether `result` exists and was made from `source`, with any settings."""
    try:
        with open_file(result) as made, open_file(source) as file:
            return file.is_known_by(
                (made.record or {})["source"]["fingerprint"], file.fingerprint()
            )
    except Exception:
        return False


def check_existing(
    source: Path, target: Path, wanted: Record, is_its_input: Callable[[object], bool]
) -> Outcome:
    """Compare the record in `target` with the `requests` and `batch` that are wanted."""
    try:
        with open_file(target) as existing:
            stored = existing.record or {}
        same_input = is_its_input(fingerprint := stored["source"]["fingerprint"])
        # A request that spells out what an earlier one left open leads to the same result.
        earlier = stored["requests"], stored.get("images", [stored])
        changes = min((_differences(old, wanted["requests"]) for old in earlier), key=len)
        # A companion file has no image to ask anything of, but belongs to one batch's results.
        if not wanted["requests"] and stored["batch"] != wanted["batch"]:
            changes = ["those of another batch"]
    except Exception:
        cause = "exists and is no result of napari-ria"
    else:
        if same_input and not changes:
            message = "; ".join(
                ["already done", *[_SAMPLED] * is_sampled(fingerprint), *warning_remarks(stored)]
            )
            return Outcome(source, target, "kept", message, record=stored)
        cause = (
            f"came from other settings ({', '.join(changes)})"
            if same_input
            else "came from another input of that name, or from before its input or series changed"
        )
    message = f"{target} {cause}; it is replaced only with --overwrite"
    return Outcome(source, target, "conflict", message)


def _differences(old: Sequence[Record], new: Sequence[Record]) -> list[str]:
    """Describe how two lists of requests, one for each image of a file, differ."""
    found = {}
    for earlier, later in zip(old, new, strict=True):
        before, after = _options(earlier), _options(later)
        # Version 1 had another default fusion, and a batch that it finished stays finished.
        if earlier.get("format_version") == 1 and after.get("fusion") == "learned":
            after["fusion"] = "gated"
        for name in before | after:
            was, now = before.get(name, _UNSET), after.get(name, _UNSET)
            if was != now and name in AIDS:
                found[name] = (
                    f"{'no' if was == _UNSET else 'a' if now == _UNSET else 'another'} {name}"
                )
            elif was != now:
                found[name] = "another noise model" if name == "noise" else f"{name} was {was}"
    return list(found.values())


def _options(request: Mapping[str, Any]) -> Record:
    more = {name: request[name] for name in ("noise", "axes") if name in request}
    # Each of these is the same under another name.
    more |= {n: (aid["digest"], aid.get("inverted")) for n in AIDS if (aid := request.get(n))}
    return {**request.get("settings", {}), **request.get("add_noise", {}), **more}
