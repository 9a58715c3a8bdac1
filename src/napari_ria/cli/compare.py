"""The command that scores images against a reference."""

from pathlib import Path
from typing import Annotated

import typer

from ..files.names import is_companion
from .options import CHANNEL_AXIS, AsCsv, AsJson, Axes, DataRange, Dataset, axis_of, path_argument
from .reporting import check_style, print_table, progress_bar, say, say_skipped

_SCORES = ("psnr", "ssim", "mse", "data_range")


def compare(
    reference: Annotated[Path, path_argument("REFERENCE", "The clean image.")],
    images: Annotated[
        list[str], typer.Argument(metavar="IMAGE", help="Images, folders or patterns to score.")
    ],
    data_range: DataRange = None,
    channel_axis: Annotated[str | None, typer.Option(metavar="AXIS", help=CHANNEL_AXIS)] = None,
    axes: Axes = None,
    dataset: Dataset = None,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
) -> None:
    """Score images against a reference: PSNR, SSIM and MSE."""
    from ..files.batch.resolve import BatchSettings
    from ..files.formats import describe_error
    from ..files.listing import list_inputs
    from ..files.scratch import temporary_scratch
    from ..measure.scores import metrics
    from ..progress import part_of
    from .paths import check_alike, images_in, naming

    check_style(as_csv, as_json)
    if data_range is not None:
        metrics.check_data_range(data_range)
    settings = BatchSettings.of(None, axes, channel_axis=axis_of(channel_axis))
    listed = {one.path: one.why_skipped for one in list_inputs(images)}
    listed |= {path: "it holds no pixels" for path in listed if is_companion(path)}
    paths = [path for path, why_skipped in listed.items() if not why_skipped]
    rows: list[list[object]] = []
    failed = False
    with temporary_scratch() as held, progress_bar("Comparing") as progress:
        with naming(reference):
            truths = images_in(reference, dataset, held)
        references = [settings.resolve(image) for image in truths]
        for done, path in enumerate(paths):
            try:
                with temporary_scratch() as scratch:
                    tests = images_in(path, dataset, scratch)
                    check_alike(truths, tests)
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
            except (ValueError, OSError) as error:
                say(f"failed   {path}: {describe_error(error)}")
                failed = True
    say_skipped({path: cause for path, cause in listed.items() if cause})
    print_table(["image", *_SCORES], rows, as_csv, as_json)
    if failed or not paths:
        raise typer.Exit(1)
