"""The command that scores a range of one setting."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..measure.sweeps.parameters import PARAMETERS
from .options import (
    ADDED_NOISE,
    DENOISING,
    AsCsv,
    AsJson,
    Axes,
    DataRange,
    Dataset,
    InvertMask,
    Mask,
    Overwrite,
    batch_settings,
    check_some_noise,
    given,
    path_argument,
    path_option,
    with_options,
)
from .reporting import check_style, print_table, progress_bar, say

if TYPE_CHECKING:
    from ..files.batch.resolve import Resolved


@with_options(ADDED_NOISE, DENOISING)
def sweep(
    image: Annotated[Path, path_argument("IMAGE", "A noisy image, or one to add noise to.")],
    parameter: Annotated[
        str,
        typer.Option(
            "--parameter", "-p", metavar="NAME", help=f"What to vary: {', '.join(PARAMETERS)}."
        ),
    ] = "strength",
    values: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="The values to try; by default a suitable range."),
    ] = None,
    reference: Annotated[
        Path | None, path_option("FILE", "The clean image; by default the error is estimated.")
    ] = None,
    trials: Annotated[int, typer.Option(help="Runs at each value, with new random draws.")] = 1,
    region: Annotated[
        str | None,
        typer.Option(metavar="SLICES", help="Work on a part only, as in 5,:,0:512,0:512."),
    ] = None,
    score_fits: Annotated[
        bool, typer.Option("--score-fits", help="Also score the fit of each sub-image.")
    ] = False,
    data_range: DataRange = None,
    axes: Axes = None,
    dataset: Dataset = None,
    mask: Mask = None,
    invert_mask: InvertMask = False,
    plot: Annotated[Path | None, path_option("FILE", "Save a plot: .png, .svg or .pdf.")] = None,
    save_recipe: Annotated[Path | None, path_option("FILE", "Save the best settings.")] = None,
    overwrite: Overwrite = False,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Denoise at several values of one setting, and score each."""
    from ..files import recipes
    from ..files.aids import Aids
    from ..files.atomic import staged
    from ..files.scratch import temporary_scratch
    from ..measure.sweeps.run import sweep as run_sweep
    from .paths import check_alike, check_output, images_in, naming

    check_style(as_csv, as_json)
    batch, parameter = batch_settings(options, axes, mask=mask), parameter.replace("-", "_")
    noise = given(ADDED_NOISE, options)
    if parameter in PARAMETERS and options[parameter] is not None:
        flag = parameter.replace("_", "-")
        raise ValueError(
            f"--{flag} is what this sweep varies; use --values, or another --parameter"
        )
    if parameter == "impulse_density":
        if save_recipe:
            raise ValueError("impulse density is no setting, so it has no best value to save")
    elif noise:
        check_some_noise(noise)
    for option, path, suffixes in (
        ("--plot", plot, (".png", ".svg", ".pdf")),
        ("--save-recipe", save_recipe, (".toml",)),
    ):
        if path and path.suffix.lower() not in suffixes:
            raise ValueError(f"{option} {path} must end in {' or '.join(suffixes)}")
        if path:
            check_output(option, path, (image, reference, mask), overwrite)
    aids, truths = Aids(mask, invert_mask), None
    with temporary_scratch() as scratch, progress_bar("Sweeping") as progress:
        if reference:
            with naming(reference):
                truths = images_in(reference, dataset, scratch)
        with naming(image):
            found = images_in(image, dataset, scratch)
            check_alike(truths or found, found)
            resolved = batch.resolve(found[0])
        if len(found) > 1:
            say(f"{image} holds {len(found)} images; the first is swept")
        for remark in resolved.remarks:
            say(f"{image}: {remark}")
        # A sweep adds its noise to the alpha too, which then must not be copied.
        adds_noise = noise or parameter == "impulse_density"
        result = run_sweep(
            replace(resolved.image, alpha=False) if adds_noise else resolved.image,
            parameter,
            None if values is None else _numbers(values),
            reference=truths[0].pixels if truths else None,
            added_noise=noise or None,
            trials=trials,
            data_range=data_range,
            score_fits=score_fits,
            keep_images=False,
            mask=aids.fit(resolved.image, resolved.layout).mask,
            region=None if region is None else _region(region, resolved),
            progress=progress,
            **resolved.settings.keywords(),
        )
    print_table(*result.table(), as_csv, as_json)
    say(result.reason if result.best is None else f"best {parameter}: {result.best:g}")
    if plot:
        plot.parent.mkdir(parents=True, exist_ok=True)
        with staged(plot, overwrite=overwrite) as draft:
            result.plot().savefig(draft, format=plot.suffix[1:].lower())
    if save_recipe:
        if result.best is None:
            raise ValueError(f"no value is best, so {save_recipe} was not written")
        best: dict[str, Any] = {parameter: result.best}
        save_recipe.parent.mkdir(parents=True, exist_ok=True)
        settings = replace(resolved.settings, **best)
        recipes.save_recipe(save_recipe, settings, axes=resolved.image.axes)


def _numbers(text: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        raise ValueError(f"--values takes numbers such as 1,2,4, not {text!r}") from None
    return [int(number) if number.is_integer() else number for number in numbers]


def _region(text: str, resolved: "Resolved") -> tuple[slice, ...]:
    def span(part: str) -> slice:
        if ":" not in part:
            return slice(int(part), int(part) + 1 or None)
        start, stop = (int(end) if end.strip() else None for end in part.split(":"))
        return slice(start, stop)

    try:
        return resolved.layout.check_region([span(part) for part in text.split(",")])
    except ValueError:
        raise ValueError(
            f"--region takes an index or START:STOP for each of the axes {resolved.image.axes}, "
            f"within the shape {resolved.image.shape} and with every channel, not {text!r}"
        ) from None
