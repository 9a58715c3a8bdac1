"""Running one task over many files, so that one bad file stops no other."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...progress import Progress
from ...settings import Settings
from ..atomic import discard_stages, staged
from ..formats import describe_error, open_file
from ..masks import open_mask
from ..names import (
    FOREIGN_SUFFIXES,
    SUFFIXES,
    expand_home,
    find_images,
    is_litter,
    is_zarr,
    result_name,
)
from ..scratch import Scratch
from .engines import Engine, open_engine
from .tasks import Denoising, Task, differences, digest_of, doubts_of

Inputs = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Status = Literal["written", "kept", "conflict", "skipped", "failed"]

_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Outcome:
    """What became of one input.

    Attributes
    ----------
    source, target
        The input and the path of its result.
    status
        "written"; "kept" (the same result was there already); "conflict" (something else was
        there, and still is); "skipped" (litter, the mask, or another format met in a folder);
        or "failed".
    message
        The cause, or remarks on a result, the self-check's doubts among them; may be empty.
    unused_axes
        "T", "Z" or both, if a file that was written plane by plane has such an axis to match along.
    """

    source: Path
    target: Path
    status: Status
    message: str = ""
    unused_axes: str = ""

    @property
    def ok(self) -> bool:
        """Whether nothing that was asked for is missing."""
        return self.status not in ("conflict", "failed")


def run_batch(
    inputs: Inputs,
    output: str | os.PathLike[str],
    settings: Settings,
    *,
    overwrite: bool = False,
    axes: str | None = None,
    match_along: str | None = None,
    mask: str | os.PathLike[str] | None = None,
    invert_mask: bool = False,
    scheduler: str | None = None,
    progress: Progress | None = None,
    report: Callable[[Outcome], object] | None = None,
) -> list[Outcome]:
    """Denoise image files into a folder, and return an outcome for each, in order.

    Parameters
    ----------
    inputs
        Files, folders and glob patterns.
    output
        The folder for the results, made if need be. A result keeps its input's name.
    settings
        Options that are left open are worked out for each file, the channel axis among them.
    overwrite
        Replace results that exist. An input is never replaced.
    axes
        Letters such as "TCYX", in place of the axes that the files state.
    match_along
        The letter of the axis to use as `stack_axis`, wherever each file has it.
    mask
        An image file that is not 0 at the pixels that are data, with a shape that the `mask` of
        `denoise` may have. It is never denoised or replaced.
    invert_mask
        The mask is not 0 at the pixels to leave out.
    scheduler
        The address of a dask.distributed scheduler that is to do the computing.
    progress
        Called with 0 to 1 in the calling thread, several times a second. Raise from it to cancel:
        finished results stay, and no part of another.
    report
        Called in the calling thread with each outcome, as soon as it is known.
    """
    task = Denoising(
        settings, axes=axes, match_along=match_along, mask=open_mask(mask, invert_mask)
    )
    return run_task(
        inputs,
        output,
        task,
        overwrite=overwrite,
        scheduler=scheduler,
        progress=progress,
        report=report,
    )


def run_task(
    inputs: Inputs,
    output: str | os.PathLike[str],
    task: Task,
    *,
    overwrite: bool = False,
    scheduler: str | None = None,
    progress: Progress | None = None,
    report: Callable[[Outcome], object] | None = None,
) -> list[Outcome]:
    """Do as `run_batch` does, with any task."""
    given = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    folder = expand_home(output)
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"the output must be a folder, but {folder} is a file")
    if folder.suffix.lower() in SUFFIXES and not folder.exists():
        raise ValueError(
            f"the output must be a folder, but {folder} is the name of an image; "
            "each result keeps its input's name and format"
        )
    sources = find_images(given)
    outcomes = _refusals(sources, folder, task, named={Path(name) for name in given})
    if report:
        for outcome in outcomes.values():
            report(outcome)
    fractions = {source: 0.0 for source in sources if source not in outcomes}
    cancelled = threading.Event()

    def work(source: Path, engine: Engine) -> Outcome:
        def advance(fraction: float) -> None:
            if cancelled.is_set():
                raise InterruptedError("cancelled")
            fractions[source] = max(fractions[source], fraction)

        target = folder / result_name(source, task.dtype is not None)
        try:
            advance(0.0)
            return Outcome(source, target, *_make(source, target, task, overwrite, engine, advance))
        except Exception as error:
            return Outcome(source, target, "failed", describe_error(error))
        finally:
            fractions[source] = 1.0

    # Files are worked on in other threads, so that the callbacks run on time and in this one.
    with open_engine(scheduler) as engine, ThreadPoolExecutor(engine.files_at_once) as pool:
        try:
            waiting = [pool.submit(work, source, engine) for source in list(fractions)]
            while waiting:
                # The pool starts files in order, so only the first few can have finished.
                front = waiting[: 4 * engine.files_at_once]
                wait(front, _POLL_SECONDS, "FIRST_COMPLETED")
                for future in [future for future in front if future.done()]:
                    waiting.remove(future)
                    outcome = future.result()
                    outcomes[outcome.source] = outcome
                    if report:
                        report(outcome)
                if progress:
                    progress(sum(fractions.values()) / len(fractions))
        finally:
            cancelled.set()
            pool.shutdown(cancel_futures=True)
    return [outcomes[source] for source in sources]


def _refusals(
    sources: list[Path], folder: Path, task: Task, named: set[Path]
) -> dict[Path, Outcome]:
    """Return the outcomes that follow from the paths alone."""
    masks = [task.mask.path] if task.mask else []
    read, mask_identities = sources + masks, set(map(_identity, masks))
    inputs = {_identity(source) for source in read} - {None}
    holders = {_identity(parent) for source in read for parent in source.resolve().parents}
    within_input = any(
        is_zarr(place) and _identity(place) in inputs
        for place in (folder.resolve(), *folder.resolve().parents)
    )
    owners: dict[str, Path] = {}
    refusals = {}
    for source in sources:
        target = folder / result_name(source, task.dtype is not None)
        status: Status = "failed"
        if not source.exists():
            cause = "no such file, and no image matches it as a pattern"
        elif source.is_dir() and not is_zarr(source):
            cause = "this folder holds no TIFF, PNG, JPEG or OME-Zarr image"
            if any(child.is_dir() for child in source.iterdir()):
                cause += f'; the pattern "{source / "**" / "*"}" reaches its subfolders'
        elif _identity(source) in mask_identities:
            status, cause = "skipped", "it is the mask"
        elif _identity(target) in mask_identities:
            cause = f"its result, {target}, would overwrite the mask; choose another output folder"
        elif is_litter(source):
            status, cause = "skipped", "not an image"
        elif source.suffix.lower() in FOREIGN_SUFFIXES:
            status = "failed" if source in named else "skipped"
            cause = f"{source.suffix} files are not read; export it as OME-TIFF"
        elif within_input or (target.exists() and _identity(target) in inputs | holders):
            cause = f"its result, {target}, would overwrite an input; choose another output folder"
        # Names that differ only in case are one name on Windows and macOS.
        elif (owner := owners.setdefault(target.name.casefold(), source)) != source:
            cause = f"its result would have the same name as that of {owner}; run them separately"
        else:
            continue
        refusals[source] = Outcome(source, target, status, cause)
    return refusals


def _identity(path: Path) -> tuple[int, int] | Path | None:
    """Return what all links to a file have in common, or None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network drives number no file.
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def _make(
    source: Path,
    target: Path,
    task: Task,
    overwrite: bool,
    engine: Engine,
    advance: Progress,
) -> tuple[Status, str, str]:
    with open_file(source) as file:
        origin = {"name": target.name if source.is_dir() else source.name}
        origin["fingerprint"] = file.fingerprint()
        requests = [task.request(image) for image in file.images]
        if os.path.lexists(target):
            if not overwrite:
                discard_stages(target)
                return *_judge_existing(target, requests, origin["fingerprint"], task), ""
            if target.is_dir() and not (is_zarr(target) and source.is_dir()):
                raise IsADirectoryError(f"{target} is a folder and no earlier result; move it away")
        if task.dtype:
            file.check_result_type(np.dtype(task.dtype))
        target.parent.mkdir(parents=True, exist_ok=True)
        with staged(target, overwrite=overwrite) as draft:
            scratch = Scratch(draft.parent, lambda: advance(0.0))
            scratch.require(replace(i, dtype=np.dtype(task.dtype or i.dtype)) for i in file.images)
            results, records = [], []
            for index, image in enumerate(file.images):

                def step(fraction: float, index: int = index) -> None:
                    advance((index + fraction) / len(requests))

                result, made = task.apply(image, engine, scratch, step)
                results.append(result)
                records.append(made)
                name = f"image {index}: " if len(requests) > 1 else ""
                file.notes += [name + remark for remark in task.remarks(image, made)]
            # Several images share no noise model; their request leads to each one's again.
            request = {key: value for key, value in task.request().items() if key != "weights"}
            summary = records[0] if len(records) == 1 else request | _gathered(records)
            stored = summary | {"source": origin, "requests": requests, "batch": digest_of(task)}
            file.write(draft, results, stored, scratch)
            advance(1.0)
        unused = "".join(sorted(set("".join(map(task.unused_axes, file.images)))))
        return "written", "; ".join(dict.fromkeys(file.notes)), unused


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
