"""The command that scores images against a reference."""

from pathlib import Path
from typing import Annotated

import typer

from ..files.names import is_companion
from .options import CHANNEL_AXIS, AsCsv, AsJson, Axes, DataRange, axis_of
from .reporting import check_style, plain_errors, print_table, progress_bar, say

_SCORES = ("psnr", "ssim", "mse", "data_range")


@plain_errors
def compare(
    reference: Annotated[Path, typer.Argument(metavar="REFERENCE", help="The clean image.")],
    images: Annotated[
        list[str], typer.Argument(metavar="IMAGE", help="Images, folders or patterns to score.")
    ],
    data_range: DataRange = None,
    channel_axis: Annotated[str | None, typer.Option(metavar="AXIS", help=CHANNEL_AXIS)] = None,
    axes: Axes = None,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
) -> None:
    """Score images against a reference: PSNR, SSIM and MSE."""
    from ..files.batch.resolve import BatchSettings
    from ..files.listing import list_inputs
    from ..measure.reports.remarks import group_by_cause
    from ..measure.scores import metrics
    from ..progress import part_of
    from .inputs import check_alike, opened

    check_style(as_csv, as_json)
    if data_range is not None:
        metrics.check_data_range(data_range)
    settings, listed = (
        BatchSettings.of(None, axes, channel_axis=axis_of(channel_axis)),
        list_inputs(images),
    )
    listed |= {path: "it holds no pixels" for path in listed if is_companion(path)}
    paths = [path for path, why_skipped in listed.items() if not why_skipped]
    rows: list[list[object]] = []
    failed = False
    with opened(reference) as truths, progress_bar("Comparing") as progress:
        references = [settings.resolve(image) for image in truths]
        for done, path in enumerate(paths):
            try:
                with opened(path) as tests:
                    check_alike(truths, tests, path)
                    for index, (truth, test) in enumerate(zip(references, tests, strict=True)):
                        # The reference's axes hold for both, whatever the other file calls them.
                        scores = metrics.compare(
                            truth.image,
                            test.pixels,
                            data_range=data_range,
                            channel_axis=truth.layout.channel,
                            progress=part_of(progress, done / len(paths), 1 / len(paths)),
                        )
                        name = f"{path} [{index}]" if len(truths) > 1 else str(path)
                        rows.append([name, *(getattr(scores, score) for score in _SCORES)])
                        if scores.note:
                            say(f"{name}: {scores.note}")
            except (ValueError, RuntimeError) as error:
                say(f"failed   {path}: {str(error).removeprefix(f'{path}: ')}")
                failed = True
    for names, cause in group_by_cause({path: cause for path, cause in listed.items() if cause}):
        say(f"skipped  {names}: {cause}")
    print_table(["image", *_SCORES], rows, as_csv, as_json)
    if failed or not paths:
        raise typer.Exit(1)
