"""The commands that turn files into other files."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..files.names import FORMATS, expand_home
from .options import (
    ADDED_NOISE,
    DENOISING,
    Axes,
    Dark,
    Flat,
    InvertMask,
    Mask,
    SpotWidth,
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
    typer.Option(
        "--output",
        "-o",
        metavar="PATH",
        help="The folder for the results, or the name of a single one.",
    ),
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
    dark: Dark = None,
    flat: Flat = None,
    as_stack: Annotated[
        bool, typer.Option("--as-stack", help="Numbered files are the frames of one movie.")
    ] = False,
    table: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.csv", help="Write the noise, detection limit and warnings of each image."
        ),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.html", help="Write a page with pictures, the table and methods."
        ),
    ] = None,
    spot_width: SpotWidth = 1.3,
    residual: Annotated[
        bool, typer.Option("--residual", help="Also write each input minus its result.")
    ] = False,
    uncertainty: Annotated[
        bool,
        typer.Option(
            "--uncertainty", help="Also write each pixel's expected error; twice as slow."
        ),
    ] = False,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Compute on this dask.distributed cluster."),
    ] = None,
    **options: Any,
) -> None:
    """Denoise images. Each result keeps its input's name, format and calibration.

    The result of a microscope's own format is NAME.ome.tif, and that of a JPEG is NAME.png.
    """
    from ..files.batch.tasks import Denoising
    from ..files.calibration import camera_of
    from ..files.listing import list_inputs
    from ..files.masks import open_mask
    from ..measure.limit.detection import check_width
    from ..measure.limit.summary import Summary
    from ..measure.reports.batch import save_batch_report
    from ..measure.reports.plate import rows_of, table_of
    from ..measure.reports.review import Review, check_output

    table, report = (path and expand_home(path) for path in (table, report))
    if table and report and table.resolve() == report.resolve():
        raise ValueError("--table and --report need a file each")
    if outputs := [path for path in (table, report) if path]:
        read = [expand_home(one) for one in (mask, dark, flat, options["recipe"]) if one]
        read += [one for one, why in list_inputs(inputs).items() if not why]
        for path in outputs:
            check_output(path, read)
    settings = batch_settings(options, axes, mask=mask, dark=dark, flat=flat)
    summary = Summary(check_width(spot_width)) if table or report else None
    task = Denoising(settings, open_mask(mask, invert_mask), camera_of(dark, flat), summary)
    review = Review(task, ("residual",) * residual + ("uncertainty",) * uncertainty)
    outcomes = _run(
        "Denoising",
        inputs,
        output,
        task,
        overwrite=overwrite,
        as_stack=as_stack,
        scheduler=scheduler,
        review=review,
    )
    for path in outputs:
        path.parent.mkdir(parents=True, exist_ok=True)
    if table:
        table_of(rows_of(outcomes)).save_csv(table)
    if report:
        with progress_bar("Drawing the report") as progress:
            save_batch_report(report, task, outcomes, progress)
    _sum_up(outcomes)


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
    task = AddingNoise(**noise, seed=seed)
    _sum_up(_run("Adding noise", inputs, output, task, overwrite=overwrite))


def _run(
    label: str, inputs: list[str], output: Path, task: "Task", **options: Any
) -> list["Outcome"]:
    from ..files.batch.run import run_task
    from ..measure.reports.remarks import stored_noise_note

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
        return run_task(inputs, output, task, progress=progress, report=report, **options)


def _sum_up(outcomes: list["Outcome"]) -> None:
    from ..measure.reports.remarks import group_by_cause, skipped_in

    for names, cause in group_by_cause(skipped_in(outcomes)):
        say(f"skipped  {names}: {cause}")
    _suggest_stack_axes(outcomes)
    counts = Counter(outcome.status for outcome in outcomes)
    typer.echo(", ".join(f"{count} {status}" for status, count in counts.items()))
    if not all(outcome.ok for outcome in outcomes) or set(counts) == {"skipped"}:
        raise typer.Exit(1)


def _suggest_stack_axes(outcomes: list["Outcome"]) -> None:
    from ..files.axis_names import GAIN, axes_in_words
    from ..measure.reports.remarks import unused_axes_in

    stacks = [outcome for outcome in outcomes if outcome.unused_axes]
    if letters := unused_axes_in(stacks):
        more = f" and {len(stacks) - 1} more" if len(stacks) > 1 else ""
        say(
            f"note: the planes in {axes_in_words(letters)} of {stacks[0].source.name}{more} were "
            f"denoised one by one. {GAIN} Use --stack-axis auto."
        )
