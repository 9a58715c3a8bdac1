"""The command that scores a range of one setting."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..files.names import expand_home, is_image_name
from ..measure.sweeps.parameters import PARAMETERS
from .options import (
    ADDED_NOISE,
    DENOISING,
    AsCsv,
    AsJson,
    Axes,
    DataRange,
    InvertMask,
    Mask,
    batch_settings,
    check_some_noise,
    given,
    with_options,
)
from .reporting import check_style, plain_errors, print_table, progress_bar, say

if TYPE_CHECKING:
    from ..files.batch.resolve import Resolved


@plain_errors
@with_options(ADDED_NOISE, DENOISING)
def sweep(
    image: Annotated[
        Path, typer.Argument(metavar="IMAGE", help="A noisy image, or a clean one to add noise to.")
    ],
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
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The clean image. With neither this nor added noise, the error is estimated.",
        ),
    ] = None,
    trials: Annotated[int, typer.Option(help="Runs at each value, with new random draws.")] = 1,
    region: Annotated[
        str | None,
        typer.Option(
            metavar="SLICES",
            help="Work on a part only: an index or range for each axis, as in 5,:,0:512,0:512.",
        ),
    ] = None,
    score_fits: Annotated[
        bool, typer.Option("--score-fits", help="Also score the fit of each sub-image.")
    ] = False,
    data_range: DataRange = None,
    axes: Axes = None,
    mask: Mask = None,
    invert_mask: InvertMask = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the plot as .png, .svg or .pdf.")
    ] = None,
    save_recipe: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the best settings as a recipe.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a plot or a recipe that exists.")
    ] = False,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Denoise at several values of one setting, and score each."""
    from ..files import recipes
    from ..files.atomic import staged
    from ..files.masks import open_mask
    from ..files.scratch import temporary_scratch
    from ..measure.reports.remarks import stored_noise_note
    from ..measure.sweeps.run import sweep as run_sweep
    from .inputs import check_alike, is_known_by, opened

    check_style(as_csv, as_json)
    # No shell on Windows expands a ~.
    plot, save_recipe = (path and expand_home(path) for path in (plot, save_recipe))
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
    _check_target("--plot", plot, (".png", ".svg", ".pdf"), overwrite, image, reference, mask)
    _check_target("--save-recipe", save_recipe, (".toml",), overwrite, image, reference)
    marked = open_mask(mask, invert_mask)
    with (
        temporary_scratch() as scratch,
        opened(image) as found,
        opened(reference) as truths,
        progress_bar("Sweeping") as progress,
    ):
        if len(found) > 1:
            say(f"{image} holds {len(found)} images; the first is swept")
        if truths:
            check_alike(truths, found, image)
        resolved = batch.resolve(found[0])
        settings = resolved.settings
        for remark in resolved.remarks:
            say(f"{image}: {remark}")
        stored = batch.stored_noise if settings.noise else None
        if stored and not is_known_by(image, stored.fingerprint):
            say(f"note: {stored_noise_note(stored.path, image)}")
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
            mask=marked and marked.fit(resolved.layout, scratch),
            region=None if region is None else _region(region, resolved),
            progress=progress,
            **settings.keywords(),
        )
    print_table(*result.table(), as_csv, as_json)
    say(result.reason if result.best is None else f"best {parameter}: {result.best:g}")
    if plot:
        with staged(plot, overwrite=overwrite) as draft:
            result.plot().savefig(draft, format=plot.suffix[1:].lower())
    if save_recipe:
        if result.best is None:
            raise ValueError(f"no value is best, so {save_recipe} was not written")
        best: dict[str, Any] = {parameter: result.best}
        # A model in a result was measured on one image; only one that was asked for is passed on.
        if stored and options["noise"] is None and is_image_name(stored.path):
            best["noise"] = None
            say(f"{save_recipe} holds no noise model; --noise {stored.path} would put it in")
        recipes.save_recipe(save_recipe, replace(settings, **best), axes=resolved.image.axes)


def _check_target(
    option: str, path: Path | None, suffixes: tuple[str, ...], overwrite: bool, *inputs: Path | None
) -> None:
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{option} {path} must end in {' or '.join(suffixes)}")
    if not path.parent.is_dir():
        raise ValueError(f"{option} {path}: there is no folder {path.parent}")
    if path.exists():
        sources = [expand_home(source) for source in inputs if source]
        if any(source.exists() and path.samefile(source) for source in sources):
            raise ValueError(f"{option} {path} is an input; choose another name")
        if not overwrite:
            raise ValueError(f"{option} {path} exists; it is replaced only with --overwrite")


def _numbers(text: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        raise ValueError(f"--values takes numbers such as 1,2,4, not {text!r}") from None
    return [int(number) if number.is_integer() else number for number in numbers]


def _region(text: str, resolved: "Resolved") -> tuple[slice, ...]:
    window, shape = [], resolved.image.shape
    try:
        for part in text.split(","):
            if ":" in part:
                start, stop = (int(end) if end.strip() else None for end in part.split(":"))
            else:
                start, stop = int(part), int(part) + 1 or None
            window.append(slice(start, stop))
    except ValueError:
        window = []
    axes = f"{resolved.image.axes} of shape {shape}"
    if len(window) != len(shape):
        raise ValueError(
            f"--region takes an index or START:STOP for each of the image's {len(shape)} axes, "
            f"{axes}, joined by commas, not {text!r}"
        )
    lengths = [len(range(length)[part]) for length, part in zip(shape, window, strict=True)]
    if not all(lengths):
        raise ValueError(f"--region {text} holds no pixel of the image, {axes}")
    channel = resolved.layout.channel
    if channel is not None and lengths[channel] < shape[channel]:
        raise ValueError(
            f"--region {text} must hold every channel: write : for axis {channel} of {axes}"
        )
    return tuple(window)
