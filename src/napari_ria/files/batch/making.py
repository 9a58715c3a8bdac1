"""Making the result of one file, or finding that it is there already."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ...progress import Progress
from ..atomic import staged
from ..formats import ImageFile, open_file
from ..names import is_zarr
from ..scratch import Scratch
from ..staging import discard_stages
from .engines import Engine
from .outcomes import Outcome, Status
from .tasks import Record, Task, differences, digest_of, doubts_of


def make(
    source: Path, target: Path, task: Task, overwrite: bool, engine: Engine, advance: Progress
) -> Outcome:
    """Apply `task` to every image of `source` and write `target`; raise if that fails."""
    with open_file(source) as file:
        fingerprint = file.fingerprint()
        requests = [task.request(image) for image in file.images]
        if os.path.lexists(target):
            if not overwrite:
                discard_stages(target)
                return Outcome(
                    source, target, *_judge_existing(target, requests, fingerprint, task)
                )
            if target.is_dir() and not (is_zarr(target) and source.is_dir()):
                raise IsADirectoryError(f"{target} is a folder and no earlier result; move it away")
        if task.dtype:
            file.check_result_type(np.dtype(task.dtype))
        target.parent.mkdir(parents=True, exist_ok=True)
        origin = {"name": target.name if source.is_dir() else source.name}
        origin["fingerprint"] = fingerprint
        about = {"source": origin, "requests": requests, "batch": digest_of(task)}
        try:
            with staged(target, overwrite=overwrite, checkpoint=lambda: advance(0.0)) as draft:
                scratch = Scratch(draft.parent, lambda: advance(0.0))
                results, records = _apply(file, task, engine, scratch, advance)
                file.write(draft, results, _summary(task, requests, records) | about, scratch)
                advance(1.0)
        except FileExistsError:
            if overwrite or not os.path.lexists(target):
                raise
            # Another run, perhaps of this very batch, was quicker.
            return Outcome(source, target, *_judge_existing(target, requests, fingerprint, task))
        unused = "".join(sorted(set("".join(map(task.unused_axes, file.images)))))
        stored = task.stored_noise if any("noise" in request for request in requests) else None
        noise_from = stored.path if stored and stored.fingerprint != fingerprint else None
        remarks = "; ".join(dict.fromkeys(file.notes)).replace(".; ", "; ")
        return Outcome(source, target, "written", remarks, unused, noise_from)


def _apply(
    file: ImageFile, task: Task, engine: Engine, scratch: Scratch, advance: Progress
) -> tuple[list[Any], list[Record]]:
    scratch.require(
        np.broadcast_to(np.zeros((), task.dtype or i.dtype), i.shape) for i in file.images
    )
    results, records, count = [], [], len(file.images)
    remarks: dict[str, list[int]] = {}
    for index, image in enumerate(file.images):

        def step(fraction: float, index: int = index) -> None:
            advance((index + fraction) / count)

        result, made = task.apply(image, engine, scratch, step)
        results.append(result)
        records.append(made)
        for remark in task.remarks(image, made):
            remarks.setdefault(remark, []).append(index)
    file.notes += [_which(indexes, count) + remark for remark, indexes in remarks.items()]
    return results, records


def _which(indexes: list[int], count: int) -> str:
    """Name the images that share a remark, so that a plate does not repeat it for every well."""
    if len(indexes) == count:
        return "each image: " if count > 1 else ""
    return f"image{'s' * (len(indexes) > 1)} {', '.join(map(str, indexes))}: "


def _summary(task: Task, requests: list[Record], records: list[Record]) -> Record:
    """Return one record for a file of any number of images, which serves as a recipe."""
    if len(records) == 1:
        return records[0]
    # Several images share no noise model; their request leads to each one's again. That of the
    # image with the most axes has the letters that the others need too.
    fullest = max(requests, key=lambda request: len(request.get("image_axes", "")), default={})
    request = task.request() | fullest
    request.pop("weights", None)
    return request | _gathered(records)


def _gathered(records: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the records of a file's images, with all their doubts where one image's would be."""
    doubts = [
        f"Image {index}: {doubt}"
        for index, made in enumerate(records)
        for doubt in made.get("doubts", ())
    ]
    weights = next(({"weights": made["weights"]} for made in records if "weights" in made), {})
    is_checked = any("doubts" in made for made in records)
    return {"images": records} | weights | ({"doubts": doubts} if is_checked else {})


def _judge_existing(
    target: Path, requests: list[dict[str, object]], fingerprint: str, task: Task
) -> tuple[Status, str]:
    try:
        with open_file(target) as existing:
            stored = existing.record or {}
        same_input = stored["source"]["fingerprint"] == fingerprint
        # A request that spells out what an earlier one left open leads to the same result.
        earlier = stored["requests"], stored.get("images", [stored])
        changes = min((differences(old, requests) for old in earlier), key=len)
        # A companion file has no image to ask anything of, but belongs to one batch's results.
        if not requests and stored["batch"] != digest_of(task):
            changes = ["those of another batch"]
        remarks = doubts_of(stored)
    except Exception:
        cause = "exists and is no result of napari-ria"
    else:
        if same_input and not changes:
            return "kept", "; ".join(["already done", *remarks])
        cause = (
            f"came from other settings ({', '.join(changes)})"
            if same_input
            else "came from another input of that name"
        )
    return "conflict", f"{target} {cause}; it is replaced only with --overwrite"
