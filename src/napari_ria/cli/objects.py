"""The command that measures labelled objects before and after denoising."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from .options import (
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
    path_argument,
    path_option,
    with_options,
)
from .reporting import print_table, progress_bar, say


@with_options(DENOISING)
def objects(
    image: Annotated[Path, path_argument("IMAGE", "The raw image.")],
    labels: Annotated[Path, path_argument("LABELS", "Its objects, numbered from 1.")],
    result: Annotated[
        Path | None, path_option("FILE", "The image's result. Without it, the image is denoised.")
    ] = None,
    output: Annotated[
        Path | None, path_option("FILE.csv", "Write here, instead of printing.", "--output", "-o")
    ] = None,
    overwrite: Overwrite = False,
    spot_width: SpotWidth = 1.3,
    axes: Axes = None,
    dataset: Dataset = None,
    mask: Mask = None,
    invert_mask: InvertMask = False,
    dark: Dark = None,
    flat: Flat = None,
    **options: Any,
) -> None:
    """Measure labelled objects before and after denoising, as CSV."""
    from ..files.aids import Aids
    from ..files.formats import read
    from ..files.pairs import arranged_as, check_made_from
    from ..files.recipes import load_recipe
    from ..files.scratch import temporary_scratch
    from ..measure.objects import is_objects_table, measure_objects
    from .paths import check_output, naming, only_image_in

    if output:
        inputs = image, labels, result, mask, dark, flat, options["recipe"], options["noise"]
        check_output("--output", output, inputs, overwrite, is_objects_table)
    takes_noise = not any(options[name] for name in ("recipe", "noise", "estimate_noise"))
    options["recipe"] = options["recipe"] or result
    batch = batch_settings(options, axes, mask=mask, dark=dark, flat=flat)
    aids, denoised = Aids(mask, invert_mask, dark, flat), None
    with temporary_scratch() as scratch, progress_bar("Measuring") as progress:
        with naming(image):
            asked = batch.resolve(raw := only_image_in(image, dataset, scratch))
        for remark in asked.remarks:
            say(f"{image}: {remark}")
        settings, fitted = asked.settings, aids.fit(asked.image, asked.layout)
        if result:
            with naming(result):
                denoised = arranged_as(raw, only_image_in(result, None, scratch))
                check_made_from(result, denoised, image, asked.image, settings)
            if takes_noise:
                # This is the one image that the result's noise model belongs to.
                settings = replace(settings, noise=load_recipe(result).noise)
        table = measure_objects(
            asked.image,
            read(labels).pixels,
            result=denoised,
            spot_width=spot_width,
            progress=progress,
            **vars(fitted),
            **settings.keywords(),
        )
    if output is None:
        print_table(list(table), table.rows(), as_csv=True, as_json=False)
    else:
        output.parent.mkdir(parents=True, exist_ok=True)
        table.save_csv(output)
