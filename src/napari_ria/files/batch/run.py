"""Running one task over many files, so that one bad file stops no other."""

import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from ...progress import Progress
from ...settings import Settings
from ..formats import describe_error
from ..listing import list_inputs
from ..masks import open_mask
from ..names import SUFFIXES, expand_home
from .engines import Engine, open_engine
from .outcomes import Outcome
from .outputs import rejected_inputs, targets_of
from .process import process_file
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
    task = Denoising(BatchSettings.of(settings, axes, **options), open_mask(mask, invert_mask))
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
    sources = list_inputs(given, folder)
    targets = targets_of(sources, folder, task)
    outcomes = rejected_inputs(sources, targets, task, overwrite)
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

        target = targets[source]
        try:
            advance(0.0)
            return process_file(source, target, task, overwrite, engine, advance)
        except Exception as error:
            return Outcome(source, target, "failed", _cause(error))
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


def _cause(error: Exception) -> str:
    path = getattr(error, "filename", None)
    if sys.platform == "win32" and path and len(str(Path(str(path)).absolute())) >= _WINDOWS_PATH:
        return (
            f"{describe_error(error)}; the path may be too long for Windows, so try a shorter one"
        )
    return describe_error(error)
