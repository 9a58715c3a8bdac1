"""Running one task over many files, so that one bad file stops no other."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from ...progress import Progress
from ...settings import Settings
from ..calibration import camera_of
from ..formats import describe_error
from ..listing import list_inputs, subfolders_of
from ..masks import open_mask
from ..names import expand_home
from ..series import find_series
from .engines import Engine, open_engine
from .outcomes import Outcome
from .outputs import rejected_inputs, targets_of
from .process import Processor
from .resolve import BatchSettings
from .tasks import Denoising, Task

Inputs = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

# Windows takes no longer path to a folder, unless long paths are switched on.
_WINDOWS_PATH = 248
_POLL_SECONDS = 0.1


def run_batch(
    inputs: Inputs,
    output: str | os.PathLike[str],
    settings: Settings | str | os.PathLike[str],
    *,
    overwrite: bool = False,
    axes: str | None = None,
    match_along: str | None = None,
    mask: str | os.PathLike[str] | None = None,
    invert_mask: bool = False,
    dark: Any = None,
    flat: Any = None,
    as_stack: bool = False,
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
        The folder for the results, made if need be. A result keeps its input's name, and the
        subfolders that a pattern found it in. For one input, it may be the result's own name.
    settings
        Options that are left open are worked out for each file, the channel axis among them.
        The path of a recipe or a result also serves; its axes then go by their letters.
    overwrite
        Replace results that exist. An input is never replaced.
    axes
        Letters such as "TCYX", in place of the axes that the files state.
    match_along
        The letter of the axis to denoise across; the same as that letter in `stack_axis`.
    mask
        An image file that is not 0 at the pixels that are data, with a shape that the `mask` of
        `denoise` may have. It is never denoised or replaced.
    invert_mask
        The mask is not 0 at the pixels to leave out.
    dark, flat
        As for `denoise`, or the files that hold them. These are never denoised or replaced.
    as_stack
        Files whose names differ only in a number are the frames of one movie.
    scheduler
        The address of a dask.distributed scheduler that is to do the computing.
    progress
        Called with 0 to 1 in the calling thread, several times a second. Raise from it to cancel:
        finished results stay, and no part of another.
    report
        Called in the calling thread with each outcome, as soon as it is known.
    """
    if not isinstance(settings, Settings | str | os.PathLike):
        raise TypeError(f"settings must be a Settings or the path of a recipe, not {settings!r}")
    options = {} if match_along is None else {"stack_axis": match_along}
    chosen = BatchSettings.of(settings, axes, **options)
    task = Denoising(chosen, open_mask(mask, invert_mask), camera_of(dark, flat))
    return run_task(
        inputs,
        output,
        task,
        overwrite=overwrite,
        as_stack=as_stack,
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
    as_stack: bool = False,
    scheduler: str | None = None,
    progress: Progress | None = None,
    report: Callable[[Outcome], object] | None = None,
    review: Callable[[Outcome, Progress], Outcome] = lambda outcome, _: outcome,
) -> list[Outcome]:
    """Do as `run_batch` does, with any task. `review` follows each file, in its thread."""
    given = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    sources = list_inputs(given, folder := expand_home(output))
    targets = targets_of(sources, subfolders_of(sources, given), folder, task)
    outcomes = rejected_inputs(sources, targets, task, overwrite)
    if report:
        for outcome in outcomes.values():
            report(outcome)
    todo = [source for source in sources if source not in outcomes]
    groups: Sequence[Mapping[Path, int | None]]
    groups = find_series(todo) if as_stack else [{source: None} for source in todo]
    fractions = [0.0] * len(groups)
    cancelled = threading.Event()

    def work(at: int, engine: Engine) -> list[Outcome]:
        def advance(fraction: float) -> None:
            if cancelled.is_set():
                raise InterruptedError("cancelled")
            fractions[at] = max(fractions[at], fraction)

        try:
            advance(0.0)
            found = Processor(task, targets, overwrite, engine, advance).process(groups[at])
            return [review(found[0], advance), *found[1:]]
        except Exception as error:
            return [
                Outcome(source, targets[source], "failed", _cause(error)) for source in groups[at]
            ]
        finally:
            fractions[at] = 1.0

    # Files are worked on in other threads, so that the callbacks run on time and in this one.
    with open_engine(scheduler) as engine, ThreadPoolExecutor(engine.files_at_once) as pool:
        try:
            waiting = [pool.submit(work, at, engine) for at in range(len(groups))]
            while waiting:
                # The pool starts files in order, so only the first few can have finished.
                front = waiting[: 4 * engine.files_at_once]
                wait(front, _POLL_SECONDS, "FIRST_COMPLETED")
                for future in [future for future in front if future.done()]:
                    waiting.remove(future)
                    for outcome in future.result():
                        outcomes[outcome.source] = outcome
                        if report:
                            report(outcome)
                if progress:
                    progress(sum(fractions) / len(fractions))
        finally:
            cancelled.set()
            pool.shutdown(cancel_futures=True)
    return [outcomes[source] for source in sources]


def _cause(error: Exception) -> str:
    path = getattr(error, "filename", None)
    if sys.platform == "win32" and path and len(str(Path(str(path)).absolute())) >= _WINDOWS_PATH:
        return (
            f"{describe_error(error)}; the path may be too long for Windows, so try a shorter one"
        )
    return describe_error(error)
