"""Processing one file: reading it, applying a task to each of its images, writing the result."""

import os
from pathlib import Path

import numpy as np

from ...progress import Progress, part_of
from ..atomic import staged
from ..formats import ImageFile, open_file
from ..names import is_zarr
from ..recipes import warnings_in
from ..scratch import Scratch
from ..staging import remove_leftovers
from .engines import Engine
from .outcomes import Outcome, warning_remarks
from .resume import check_existing, digest_of
from .tasks import Processed, Record, Task


def process_file(
    source: Path, target: Path, task: Task, overwrite: bool, engine: Engine, advance: Progress
) -> Outcome:
    """Apply `task` to every image of `source` and write `target`; raise if that fails."""
    with open_file(source) as file:
        fingerprint = file.fingerprint()
        requests = [task.request(image) for image in file.images]
        origin = {"name": (target if source.is_dir() else source).name, "fingerprint": fingerprint}
        about = {"source": origin, "requests": requests, "batch": digest_of(task)}
        if os.path.lexists(target):
            if not overwrite:
                remove_leftovers(target)
                return Outcome(source, target, *check_existing(target, about))
            if target.is_dir() and not (is_zarr(target) and source.is_dir()):
                raise IsADirectoryError(f"{target} is a folder and no earlier result; move it away")
        if task.dtype:
            file.check_result_type(np.dtype(task.dtype))
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with staged(target, overwrite=overwrite, checkpoint=lambda: advance(0.0)) as draft:
                scratch = Scratch(draft.parent, lambda: advance(0.0))
                results = _apply(file, task, engine, scratch, advance)
                record = _file_record(task, requests, [result.record for result in results])
                file.write(draft, [result.pixels for result in results], record | about, scratch)
                advance(1.0)
        except FileExistsError:
            if overwrite or not os.path.lexists(target):
                raise
            # Another run, perhaps of this very batch, was quicker.
            return Outcome(source, target, *check_existing(target, about))
        unused = "".join(sorted({letter for result in results for letter in result.unused_axes}))
        stored = task.stored_noise if any("noise" in request for request in requests) else None
        noise_from = stored.path if stored and stored.fingerprint != fingerprint else None
        remarks = "; ".join(dict.fromkeys(file.notes)).replace(".; ", "; ")
        return Outcome(source, target, "written", remarks, unused, noise_from)


def _apply(
    file: ImageFile, task: Task, engine: Engine, scratch: Scratch, advance: Progress
) -> list[Processed]:
    """Return the result of each image, and add the remarks on them to the file's notes."""
    scratch.require(file.images, task.dtype)
    results, count = [], len(file.images)
    remarks: dict[str, list[int]] = {}
    for index, image in enumerate(file.images):
        result = task.apply(image, engine, scratch, part_of(advance, index / count, 1 / count))
        results.append(result)
        for remark in result.remarks + warning_remarks(result.record):
            remarks.setdefault(remark, []).append(index)
    file.notes += [_which(indexes, count) + remark for remark, indexes in remarks.items()]
    return results


def _which(indexes: list[int], count: int) -> str:
    """Name the images that share a remark, so that a plate does not repeat it for every well."""
    if len(indexes) == count:
        return "each image: " if count > 1 else ""
    return f"image{'s' * (len(indexes) > 1)} {', '.join(map(str, indexes))}: "


def _file_record(task: Task, requests: list[Record], records: list[Record]) -> Record:
    """Return one record for a file of any number of images, which serves as a recipe."""
    if len(records) == 1:
        return records[0]
    # Several images share no noise model; their request leads to each one's again. That of the
    # image with the most axes has the letters that the others need too.
    fullest = max(requests, key=lambda request: len(request.get("image_axes", "")), default={})
    request = task.request() | fullest
    request.pop("weights", None)
    request |= next(({"weights": made["weights"]} for made in records if "weights" in made), {})
    if any("doubts" in made for made in records):
        request["doubts"] = [
            f"Image {index}: {warning}"
            for index, made in enumerate(records)
            for warning in warnings_in(made)
        ]
    return request | {"images": records}
