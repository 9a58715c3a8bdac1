"""The commands that turn files into other files."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..files.names import FORMATS, real_path
from ..ria.compiler import compiling_meanwhile
from .options import (
    ADDED_NOISE,
    DENOISING,
    Axes,
    Dark,
    Dataset,
    Flat,
    InvertMask,
    Mask,
    Overwrite,
    SpotWidth,
    batch_settings,
    check_some_noise,
    given,
    path_option,
    with_options,
)
from .reporting import progress_bar, say, say_skipped

if TYPE_CHECKING:
    from ..files.batch.outcomes import Outcome
    from ..files.batch.tasks import Task

Inputs = Annotated[
    list[str],
    typer.Argument(metavar="INPUT", help=f"{FORMATS} images, folders of them, or patterns."),
]
Output = Annotated[
    Path, path_option("PATH", "The results' folder, or the name of one result.", "--output", "-o")
]


@with_options(DENOISING)
def denoise(
    inputs: Inputs,
    output: Output,
    overwrite: Overwrite = False,
    axes: Axes = None,
    dataset: Dataset = None,
    mask: Mask = None,
    invert_mask: InvertMask = False,
    dark: Dark = None,
    flat: Flat = None,
    as_stack: Annotated[
        bool, typer.Option("--as-stack", help="Numbered files are the frames of movies.")
    ] = False,
    time_number: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="As --as-stack; time is each name's Nth number."),
    ] = None,
    table: Annotated[
        Path | None, path_option("FILE.csv", "Write each image's noise, limit and warnings.")
    ] = None,
    report: Annotated[
        Path | None, path_option("FILE.html", "Write a page with pictures, table and methods.")
    ] = None,
    spot_width: SpotWidth = 1.3,
    residual: Annotated[
        bool, typer.Option("--residual", help="Also write each input minus its result.")
    ] = False,
    uncertainty: Annotated[
        bool, typer.Option("--uncertainty", help="Also write the expected error; twice as slow.")
    ] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Compute on this dask cluster.")
    ] = None,
    **options: Any,
) -> None:
    """Denoise images. Each result keeps its input's name, format and calibration.

    The result of a microscope's own format is NAME.ome.tif, and that of a JPEG is NAME.png.
    """
    from ..files.aids import Aids
    from ..files.batch.tasks import Denoising
    from ..files.listing import list_inputs
    from ..measure.batch_table import is_batch_table, rows_of, table_of
    from ..measure.limit.detection import check_width
    from ..measure.report.batch import save_batch_report
    from ..measure.report.page import is_report
    from ..measure.summary import summarise
    from .paths import check_output

    if table and report and real_path(table) == real_path(report):
        raise ValueError("--table and --report need a file each")

    def check_outputs() -> None:
        for option, path, is_ours in (
            ("--table", table, is_batch_table),
            ("--report", report, is_report),
        ):
            if path and real_path(output).is_relative_to(real_path(path)):
                raise ValueError(f"{option} {path} is where the results go; choose another name")
            if path:
                read = [one.path for one in list_inputs(inputs) if not one.why_skipped]
                aids = mask, dark, flat, options["recipe"], options["noise"]
                check_output(option, path, [*read, *aids], overwrite, is_ours)

    check_outputs()
    task = Denoising(
        batch_settings(options, axes, mask=mask, dark=dark, flat=flat),
        Aids(mask, invert_mask, dark, flat),
        summarise if table or report else None,
        check_width(spot_width),
        ("residual",) * residual + ("uncertainty",) * uncertainty,
    )
    how = {"dataset": dataset, "as_stack": time_number or as_stack, "scheduler": scheduler}
    with compiling_meanwhile():
        outcomes = _run("Denoising", inputs, output, task, overwrite=overwrite, **how)
    # A batch can take hours, in which a file may have taken one of these names.
    check_outputs()
    if table:
        table.parent.mkdir(parents=True, exist_ok=True)
        table_of(rows_of(outcomes)).save_csv(table)
    if report:
        report.parent.mkdir(parents=True, exist_ok=True)
        with progress_bar("Drawing the report") as progress:
            save_batch_report(report, outcomes, progress)
    _sum_up(outcomes)


@with_options(ADDED_NOISE)
def add_noise(
    inputs: Inputs,
    output: Output,
    overwrite: Overwrite = False,
    dataset: Dataset = None,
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
    _sum_up(_run("Adding noise", inputs, output, task, overwrite=overwrite, dataset=dataset))


def _run(
    label: str, inputs: list[str], output: Path, task: "Task", **options: Any
) -> list["Outcome"]:
    from ..files.batch.run import run_task

    def report(outcome: "Outcome") -> None:
        if outcome.status != "skipped":
            path = outcome.target if outcome.ok else outcome.source
            line = f"{outcome.status:9}{path}" + f": {outcome.message}" * bool(outcome.message)
            say(line + "; it is replaced only with --overwrite" * (outcome.status == "conflict"))

    with progress_bar(label) as progress:
        options |= {"progress": progress, "report": report}
        return run_task(inputs, output, task, announce=lambda s: say(f"movie    {s}"), **options)


def _sum_up(outcomes: list["Outcome"]) -> None:
    say_skipped({one.source: one.cause for one in outcomes if one.status == "skipped"})
    if stacks := [one for one in outcomes if one.unnamed_axes]:
        letters = stacks[0].unnamed_axes
        named = letters.replace("Q", "T", 1), letters.replace("Q", "Z", 1)
        say(
            f"note: the stack in {_names(stacks)} has no name, so it was denoised plane by plane. "
            f"Planes that are denoised together lose more noise: for time use --axes {named[0]}, "
            f"and for depth --axes {named[1]}."
        )
    if floats := [one for one in outcomes if one.is_unrounded]:
        say(
            f"note: the counts in {_names(floats)} are so low that rounding would change the "
            "light, so the results are float32."
        )
    counts = Counter(outcome.status for outcome in outcomes)
    typer.echo(", ".join(f"{count} {status}" for status, count in counts.items()))
    if not all(outcome.ok for outcome in outcomes) or set(counts) == {"skipped"}:
        raise typer.Exit(1)


def _names(outcomes: list["Outcome"]) -> str:
    return outcomes[0].name + f" and {len(outcomes) - 1:,} more" * (len(outcomes) > 1)
