"""The commands that print scores."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..evaluation.sweeps.parameters import PARAMETERS
from ..files.names import expand_home, is_companion, is_image_name
from ..settings import Settings
from .options import (
    ADDED_NOISE,
    DENOISING,
    AsCsv,
    AsJson,
    Axes,
    DataRange,
    InvertMask,
    Mask,
    check_some_noise,
    choose,
    given,
    with_options,
)
from .reporting import check_style, plain_errors, print_table, progress_bar, say

if TYPE_CHECKING:
    from ..files.axes import Arrangement
    from ..files.formats import Image

_SCORES = ("psnr", "ssim", "mse", "data_range")


@plain_errors
def compare(
    reference: Annotated[Path, typer.Argument(metavar="REFERENCE", help="The clean image.")],
    images: Annotated[
        list[str], typer.Argument(metavar="IMAGE", help="Images, folders or patterns to score.")
    ],
    data_range: DataRange = None,
    channel_axis: Annotated[
        int | None, typer.Option(help="The axis of colours or channels; by default the file's.")
    ] = None,
    axes: Axes = None,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
) -> None:
    """Score images against a reference: PSNR, SSIM and MSE."""
    from ..evaluation import metrics
    from ..files.axes import Arrangement
    from ..files.batch.outcomes import by_cause
    from ..files.listing import list_inputs
    from ..progress import part_of

    check_style(as_csv, as_json)
    if data_range is not None:
        metrics.check_data_range(data_range)
    settings, listed = Settings(channel_axis=channel_axis), list_inputs(images)
    listed |= {path: "it holds no pixels" for path in listed if is_companion(path)}
    paths = [path for path, passed_over in listed.items() if not passed_over]
    rows: list[list[object]] = []
    failed = False
    with _opened(reference) as truths, progress_bar("Comparing") as progress:
        arrangements = [Arrangement.of(image, settings, axes) for image, _ in truths]
        for done, path in enumerate(paths):
            try:
                with _opened(path) as tests:
                    _check_alike(truths, tests, path)
                    for index, arrangement in enumerate(arrangements):
                        scores = metrics.compare(
                            arrangement.arrange(truths[index][1]),
                            arrangement.arrange(tests[index][1]),
                            data_range=data_range,
                            channel_axis=arrangement.arranged_settings.channel_axis,
                            progress=part_of(progress, done / len(paths), 1 / len(paths)),
                        )
                        name = f"{path} [{index}]" if len(truths) > 1 else str(path)
                        rows.append([name, *(getattr(scores, score) for score in _SCORES)])
                        if scores.note:
                            say(f"{name}: {scores.note}")
            except (ValueError, RuntimeError) as error:
                say(f"failed   {path}: {str(error).removeprefix(f'{path}: ')}")
                failed = True
    for names, cause in by_cause({path: cause for path, cause in listed.items() if cause}):
        say(f"skipped  {names}: {cause}")
    print_table(["image", *_SCORES], rows, as_csv, as_json)
    if failed or not paths:
        raise typer.Exit(1)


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
    from ..evaluation.sweeps.run import sweep as run_sweep
    from ..files import recipes
    from ..files.atomic import staged
    from ..files.batch.outcomes import borrowed_noise
    from ..files.masks import open_mask
    from ..files.scratch import Scratch

    check_style(as_csv, as_json)
    # No shell on Windows expands a ~.
    plot, save_recipe = (path and expand_home(path) for path in (plot, save_recipe))
    choice, parameter = choose(options, axes, mask), parameter.replace("-", "_")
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
        tempfile.TemporaryDirectory(prefix="napari-ria-", ignore_cleanup_errors=True) as folder,
        _opened(image) as found,
        _opened(reference) as truths,
        progress_bar("Sweeping") as progress,
    ):
        if len(found) > 1:
            say(f"{image} holds {len(found)} images; the first is swept")
        if truths:
            _check_alike(truths, found, image)
        first, pixels = found[0]
        arrangement = choice.arrange(first)
        for remark in choice.remarks(first):
            say(f"{image}: {remark}")
        if (stored := choice.stored_noise) and stored.fingerprint != _fingerprint(image):
            say(f"note: {borrowed_noise(stored.path, image)}")
        window = None if region is None else _region(region, first.shape, arrangement)
        result = run_sweep(
            arrangement.arrange(pixels),
            parameter,
            None if values is None else _numbers(values),
            reference=arrangement.arrange(truths[0][1]) if truths else None,
            added_noise=noise or None,
            trials=trials,
            data_range=data_range,
            score_fits=score_fits,
            keep_images=False,
            mask=marked and marked.fit(first.shape, arrangement, Scratch(Path(folder))),
            region=tuple(window[axis] for axis in arrangement.order) if window else None,
            progress=progress,
            **arrangement.arranged_settings.keywords(),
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
        recipes.save_recipe(
            save_recipe, replace(arrangement.settings, **best), axes=arrangement.axes
        )


def _fingerprint(path: Path) -> str:
    from ..files.formats import open_file

    with open_file(expand_home(path)) as file:
        return file.fingerprint()


@contextmanager
def _opened(path: Path | None) -> Iterator[list[tuple["Image", Any]]]:
    """Yield each image of a file with its pixels; an error in reading names the file."""
    from ..files.formats import describe_error, open_file
    from ..files.scratch import Scratch

    if path is None:
        yield []
        return
    with ExitStack() as held:
        folder = tempfile.TemporaryDirectory(prefix="napari-ria-", ignore_cleanup_errors=True)
        scratch = Scratch(Path(held.enter_context(folder)))
        try:
            # Large images are read as they are scored, so the file stays open.
            file = held.enter_context(open_file(expand_home(path)))
            images = [(image, image.read(scratch)) for image in file.images]
        except OSError as error:
            raise ValueError(f"{path}: {error.strerror or error}") from None
        except ValueError as error:
            raise ValueError(f"{path}: {describe_error(error)}") from None
        if not images:
            raise ValueError(f"{path}: it holds no pixels; name one of the files of its set")
        yield images


def _check_alike(
    truths: list[tuple["Image", Any]], tests: list[tuple["Image", Any]], path: Path
) -> None:
    wanted, found = (" and ".join(str(i.shape) for i, _ in side) for side in (truths, tests))
    if wanted != found:
        raise ValueError(f"{path}: its shape is {found}, but the reference's is {wanted}")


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


def _region(text: str, shape: tuple[int, ...], arrangement: "Arrangement") -> list[slice]:
    window = []
    try:
        for part in text.split(","):
            if ":" in part:
                start, stop = (int(end) if end.strip() else None for end in part.split(":"))
            else:
                start, stop = int(part), int(part) + 1 or None
            window.append(slice(start, stop))
    except ValueError:
        window = []
    axes = f"{arrangement.axes} of shape {shape}"
    if len(window) != len(shape):
        raise ValueError(
            f"--region takes an index or START:STOP for each of the image's {len(shape)} axes, "
            f"{axes}, joined by commas, not {text!r}"
        )
    lengths = [len(range(length)[part]) for length, part in zip(shape, window, strict=True)]
    if not all(lengths):
        raise ValueError(f"--region {text} holds no pixel of the image, {axes}")
    channel = arrangement.settings.channel_axis
    if channel is not None and lengths[channel] < shape[channel]:
        raise ValueError(
            f"--region {text} must hold every channel: write : for axis {channel} of {axes}"
        )
    return window
