"""Telling whether a file in the output folder is the result that a batch would write."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..formats import open_file
from ..recipes import versions
from .outcomes import Status, warning_remarks
from .tasks import Record, Task

_UNSET = "not set"
# Stored digests count the weights of 0.2.0. A batch must keep its digest under any later ones.
_DIGEST_WEIGHTS = "d065a7643900"


def digest_of(task: Task) -> str:
    """Return a name for what is asked, which all files of a run and of its reruns share."""
    asked = {key: value for key, value in task.request().items() if key not in versions()}
    if "weights" in asked:
        asked["weights"] = _DIGEST_WEIGHTS
    return hashlib.sha256(json.dumps(asked, sort_keys=True).encode()).hexdigest()[:16]


def check_existing(target: Path, wanted: Record) -> tuple[Status, str]:
    """Compare the record in `target` with the `source`, `requests` and `batch` that are wanted."""
    try:
        with open_file(target) as existing:
            stored = existing.record or {}
        same_input = stored["source"]["fingerprint"] == wanted["source"]["fingerprint"]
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
            return "kept", "; ".join(["already done", *warning_remarks(stored)])
        cause = (
            f"came from other settings ({', '.join(changes)})"
            if same_input
            else "came from another input of that name"
        )
    return "conflict", f"{target} {cause}; it is replaced only with --overwrite"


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
            if was != now and name == "mask":
                found[name] = (
                    "no mask" if was == _UNSET else "a mask" if now == _UNSET else "another mask"
                )
            elif was != now:
                found[name] = "another noise model" if name == "noise" else f"{name} was {was}"
    return list(found.values())


def _options(request: Mapping[str, Any]) -> Record:
    more = {name: request[name] for name in ("noise", "axes") if name in request}
    if mask := request.get("mask"):
        # A mask is the same under another name.
        more["mask"] = mask["digest"], mask["inverted"]
    return {**request.get("settings", {}), **request.get("add_noise", {}), **more}
