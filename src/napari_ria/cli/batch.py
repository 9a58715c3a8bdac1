"""The commands that turn files into other files."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..files.names import FORMATS
from .options import (
    ADDED_NOISE,
    DENOISING,
    Axes,
    InvertMask,
    Mask,
    batch_settings,
    check_some_noise,
    given,
    with_options,
)
from .reporting import plain_errors, progress_bar, say

if TYPE_CHECKING:
    from ..files.batch.outcomes import Outcome
    from ..files.batch.tasks import Task

Inputs = Annotated[
    list[str],
    typer.Argument(metavar="INPUT", help=f"{FORMATS} images, folders of them, or patterns."),
]
Output = Annotated[
    Path,
    typer.Option("--output", "-o", metavar="DIR", help="The folder for the results."),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace results that exist; never an input.")
]


@plain_errors
@with_options(DENOISING)
def denoise(
    inputs: Inputs,
    output: Output,
    overwrite: Overwrite = False,
    axes: Axes = None,
    mask: Mask = None,
    invert_mask: InvertMask = False,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Compute on this dask.distributed cluster."),
    ] = None,
    **options: Any,
) -> None:
    """Denoise images. Each result keeps its input's name, format and calibration.

    The result of an ND2, CZI, LIF or MRC file is NAME.ome.tif, and that of a JPEG is NAME.png.
    """
    from ..files.batch.tasks import Denoising
    from ..files.masks import open_mask

    task = Denoising(batch_settings(options, axes, mask), open_mask(mask, invert_mask))
    _run("Denoising", inputs, output, task, overwrite, scheduler)


@plain_errors
@with_options(ADDED_NOISE)
def add_noise(
    inputs: Inputs,
    output: Output,
    overwrite: Overwrite = False,
    seed: Annotated[
        int | None, typer.Option(help="Repeats the noise; by default it is new, and recorded.")
    ] = None,
    **options: Any,
) -> None:
    """Add known noise to images, to test the denoiser on."""
    from ..files.batch.tasks import AddingNoise

    noise = given(ADDED_NOISE, options)
    check_some_noise(noise)
    _run("Adding noise", inputs, output, AddingNoise(**noise, seed=seed), overwrite, None)


def _run(
    label: str,
    inputs: list[str],
    output: Path,
    task: "Task",
    overwrite: bool,
    scheduler: str | None,
) -> None:
    from ..files.batch.outcomes import group_by_cause, skipped_in, stored_noise_note
    from ..files.batch.run import run_task

    noted: set[Path] = set()

    def report(outcome: "Outcome") -> None:
        if outcome.status != "skipped":
            path = outcome.target if outcome.status in ("written", "kept") else outcome.source
            say(f"{outcome.status:9}{path}" + (f": {outcome.message}" if outcome.message else ""))
        # At the first such file, while a long batch is still worth stopping.
        if outcome.noise_from and outcome.noise_from not in noted:
            noted.add(outcome.noise_from)
            say(f"note: {stored_noise_note(outcome.noise_from, outcome.source)}")

    with progress_bar(label) as progress:
        outcomes = run_task(
            inputs,
            output,
            task,
            overwrite=overwrite,
            scheduler=scheduler,
            progress=progress,
            report=report,
        )
    for names, cause in group_by_cause(skipped_in(outcomes)):
        say(f"skipped  {names}: {cause}")
    _suggest_stack_axes(outcomes)
    counts = Counter(outcome.status for outcome in outcomes)
    typer.echo(", ".join(f"{count} {status}" for status, count in counts.items()))
    if not all(outcome.ok for outcome in outcomes) or set(counts) == {"skipped"}:
        raise typer.Exit(1)


def _suggest_stack_axes(outcomes: list["Outcome"]) -> None:
    from ..files.axis_names import GAIN, axes_in_words
    from ..files.batch.outcomes import unused_axes_in

    stacks = [outcome for outcome in outcomes if outcome.unused_axes]
    if letters := unused_axes_in(stacks):
        more = f" and {len(stacks) - 1} more" if len(stacks) > 1 else ""
        say(
            f"note: the planes in {axes_in_words(letters)} of {stacks[0].source.name}{more} were "
            f"denoised one by one. {GAIN} Use --stack-axis auto."
        )
