"""The command that measures labelled objects before and after denoising."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from ..files.names import expand_home
from .options import (
    DENOISING,
    Axes,
    Dark,
    Flat,
    InvertMask,
    Mask,
    SpotWidth,
    batch_settings,
    with_options,
)
from .reporting import plain_errors, print_table, progress_bar, say


@plain_errors
@with_options(DENOISING)
def objects(
    image: Annotated[Path, typer.Argument(metavar="IMAGE", help="The raw image.")],
    labels: Annotated[
        Path,
        typer.Argument(metavar="LABELS", help="Its objects, numbered from 1, on a ground of 0."),
    ],
    result: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The image's result. Without it, the image is denoised."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.csv", help="Write here, instead of printing."),
    ] = None,
    spot_width: SpotWidth = 1.3,
    axes: Axes = None,
    mask: Mask = None,
    invert_mask: InvertMask = False,
    dark: Dark = None,
    flat: Flat = None,
    **options: Any,
) -> None:
    """Measure labelled objects before and after denoising, as CSV."""
    from ..files.formats import only_image
    from ..files.masks import open_mask
    from ..files.scratch import temporary_scratch
    from ..measure.reports.objects import measure_objects
    from ..measure.reports.review import arranged_as, check_output

    if output is not None:
        read = image, labels, result, mask, dark, flat, options["recipe"]
        check_output(expand_home(output), [expand_home(path) for path in read if path])
    options["recipe"] = options["recipe"] or result
    settings = batch_settings(options, axes, mask=mask, dark=dark, flat=flat)
    with ExitStack() as held, progress_bar("Measuring") as progress:
        scratch = held.enter_context(temporary_scratch())
        files: list[Any] = [
            path and held.enter_context(only_image(expand_home(path), scratch, str(path)))
            for path in (image, labels, result, dark, flat)
        ]
        raw, marks, denoised, darks, flats = files
        resolved, mask_file = settings.resolve(raw), open_mask(mask, invert_mask)
        for remark in resolved.remarks:
            say(f"{image}: {remark}")
        table = measure_objects(
            resolved.image,
            marks.pixels,
            result=denoised and arranged_as(raw, denoised),
            spot_width=spot_width,
            mask=mask_file and mask_file.fit(resolved.layout, scratch),
            dark=darks,
            flat=flats,
            progress=progress,
            **resolved.settings.keywords(),
        )
    if output is None:
        print_table(list(table), table.rows(), as_csv=True, as_json=False)
    else:
        table.save_csv(expand_home(output))
