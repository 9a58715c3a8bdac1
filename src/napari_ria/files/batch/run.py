"""Running one task over many files, so that one bad file stops no other."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...checks import check_choice, check_integer
from ...progress import Progress
from ...settings import Settings
from ..aids import Aids, Given
from ..formats import describe_error
from ..listing import list_inputs
from ..names import expand_home, real_path
from ..record import Record
from ..series import Series, find_series
from .engines import Engine, open_engine
from .maps import MAPS
from .outcomes import Outcome
from .outputs import Place, places_of, rejected_inputs
from .process import Job
from .resolve import BatchSettings
from .tasks import Denoising, Measure, Task

Inputs = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

# Windows takes no longer path to a folder, unless long paths are switched on.
_WINDOWS_PATH = 248
_POLL_SECONDS = 0.1


def run_batch(
    inputs: Inputs,
    output: str | os.PathLike[str],
    settings: Settings | Record | str | os.PathLike[str],
    *,
    overwrite: bool = False,
    axes: str | None = None,
    dataset: str | None = None,
    mask: Given | None = None,
    invert_mask: bool = False,
    dark: Given | None = None,
    flat: Given | None = None,
    as_stack: bool | int = False,
    evidence: Measure | None = None,
    spot_width: float | None = None,
    maps: Iterable[str] = (),
    scheduler: str | None = None,
    progress: Progress | None = None,
    report: Callable[[Outcome], object] | None = None,
    announce: Callable[[str], object] | None = None,
) -> list[Outcome]:
    """Denoise image files into a folder, and return an outcome for each, in order.

    Parameters
    ----------
    inputs
        Files, folders and glob patterns.
    output
        The folder for the results, made if need be. A result keeps its input's name, and the
        subfolders that a pattern found it in. For one input, it may be the result's own name.
    settings
        Options that are left open are worked out for each file, so the channels, time and depth
        that a file names are used. ``stack_axis="none"`` gives plane by plane. A record, or the
        path of a recipe or a result, also serves; its axes then go by their letters.
    overwrite
        Replace results that exist. An input is never replaced.
    axes
        Letters such as "TCYX", in place of the axes that the files state.
    dataset
        The dataset to read from HDF5 files that hold several.
    mask
        A file, an array or an `Image` that is not 0 at the pixels that are data, with a shape that
        the `mask` of `denoise` may have. Its file is never denoised or replaced.
    invert_mask
        The mask is not 0 at the pixels to leave out.
    dark, flat
        As for `denoise`, or the files that hold them. These are never denoised or replaced.
    as_stack
        Files whose names differ only in numbers are the frames of movies. Where several numbers
        vary and none is called time, give the place of time among them, counted from 1.
    evidence, spot_width
        A function of a `Result`, a progress function and any `spot_width`, which returns the
        `Evidence` for each image's record. It is also called for kept results that lack it.
    maps
        "residual" and "uncertainty" are written beside each result.
    scheduler
        The address of a dask.distributed scheduler that is to do the computing.
    progress
        Called with 0 to 1 in the calling thread, several times a second. Raise from it to cancel:
        finished results stay, and no part of another.
    report
        Called in the calling thread with each outcome, as soon as it is known.
    announce
        Called before any work with a line for each movie of `as_stack`.
    """
    if not isinstance(settings, Settings | Record | str | os.PathLike):
        raise TypeError(f"settings must be a Settings or the path of a recipe, not {settings!r}")
    kinds = tuple(check_choice("each of maps", kind, MAPS) for kind in maps)
    chosen, aids = BatchSettings.of(settings, axes), Aids(mask, invert_mask, dark, flat)
    return run_task(
        inputs,
        output,
        Denoising(chosen, aids, evidence, spot_width, kinds),
        overwrite=overwrite,
        dataset=dataset,
        as_stack=as_stack,
        scheduler=scheduler,
        progress=progress,
        report=report,
        announce=announce,
    )


def run_task(
    inputs: Inputs,
    output: str | os.PathLike[str],
    task: Task,
    *,
    overwrite: bool = False,
    dataset: str | None = None,
    as_stack: bool | int = False,
    scheduler: str | None = None,
    progress: Progress | None = None,
    report: Callable[[Outcome], object] | None = None,
    announce: Callable[[str], object] | None = None,
) -> list[Outcome]:
    """Do as `run_batch` does, with any task."""
    given = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    listed = list_inputs(given, folder := expand_home(output))
    floats = task.dtype is not None and np.dtype(task.dtype).kind == "f"
    places = places_of(listed, folder, floats, task.reads)
    outcomes = rejected_inputs(listed, places, task.reads, overwrite)
    todo = [source for source in places if source not in outcomes]
    if as_stack is False:
        groups = [Series((source,)) for source in todo]
    else:
        time_number = None if as_stack is True else check_integer("as_stack", as_stack, 1)
        groups = find_series(todo, time_number)
    if report:
        for outcome in outcomes.values():
            report(outcome)
    for series in groups:
        if announce and len(series.paths) > 1:
            announce(str(series))
    under_way: dict[int, float] = {}
    cancelled = threading.Event()

    def work(at: int, engine: Engine) -> list[Outcome]:
        def advance(fraction: float) -> None:
            if cancelled.is_set():
                raise InterruptedError("cancelled")
            under_way[at] = max(under_way.get(at, 0.0), fraction)

        own = [places[source] for source in groups[at].paths]
        try:
            advance(0.0)
            first, *later = Job(own, task, dataset, overwrite, engine, advance).process()
        except Exception as error:
            cause = _cause(error, own[0])
            return [place.outcome("failed", cause) for place in own]
        remarks = (*groups[at].remarks, *first.remarks) if first.record else first.remarks
        return [replace(first, remarks=remarks), *later]

    # Files are worked on in other threads, so that the callbacks run on time and in this one.
    with open_engine(scheduler) as engine, ThreadPoolExecutor(engine.files_at_once) as pool:
        waiting, finished = deque(range(len(groups))), 0
        running: dict[Future[list[Outcome]], int] = {}
        try:
            while waiting or running:
                while waiting and len(running) < engine.files_at_once:
                    running[pool.submit(work, waiting[0], engine)] = waiting[0]
                    waiting.popleft()
                for future in wait(running, _POLL_SECONDS, "FIRST_COMPLETED").done:
                    under_way.pop(running.pop(future), None)
                    finished += 1
                    for outcome in future.result():
                        outcomes[outcome.source] = outcome
                        if report:
                            report(outcome)
                if progress:
                    progress((finished + sum(under_way.copy().values())) / len(groups))
        finally:
            cancelled.set()
    return [outcomes[source] for source in places]


def _cause(error: Exception, place: Place) -> str:
    """Return why a file failed. Tables and reports get shared, so it names no folder."""
    cause = describe_error(error)
    if isinstance(error, OSError) and error.strerror and error.filename:
        path = Path(os.fsdecode(error.filename))
        cause = f"{error.strerror}: {path.name}"
        if sys.platform == "win32" and len(str(path.absolute())) >= _WINDOWS_PATH:
            cause += "; the path may be too long for Windows, so try a shorter one"
    parents = place.source.parent, place.target.parent
    folders = {
        str(form) for one in parents for form in (one.absolute(), real_path(one)) if form.name
    }
    for folder in sorted(folders, key=len, reverse=True):
        cause = cause.replace(folder + os.sep, "")
    return cause
