"""Options that several commands share; those of the denoiser are made from `Settings`."""

import inspect
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import __version__
from ..files.names import expand_home
from ..noise.model import NoiseModel
from ..settings import OPTIONS, Settings
from .reporting import say

if TYPE_CHECKING:
    from ..files.batch.resolve import BatchSettings

Command = Callable[..., None]

CHANNEL_AXIS = (
    "The axis of channels, as a letter or a number; by default the file's. With none, channels are "
    "plain planes."
)
_STACK_AXIS = (
    "The axis whose planes are denoised together, as a letter or a number. By default, or with "
    "auto, the time and depth that the file names. With none, plane by plane."
)


def path_option(metavar: str, help: str, *flags: str) -> object:
    """Return an option that names a file or a folder. No shell on Windows expands a ~."""
    return typer.Option(*flags, metavar=metavar, help=help, parser=expand_home)


def path_argument(metavar: str, help: str) -> object:
    """Return an argument that names a file."""
    return typer.Argument(metavar=metavar, help=help, parser=expand_home)


Axes = Annotated[
    str | None,
    typer.Option(metavar="LETTERS", help="The axes, such as TCYX, in place of the file's."),
]
Dataset = Annotated[
    str | None, typer.Option(metavar="NAME", help="The dataset to read from an HDF5 file.")
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace files that exist; never an input.")
]
Mask = Annotated[
    Path | None, path_option("FILE", "Denoise where this image is not 0, and copy the rest.")
]
InvertMask = Annotated[
    bool, typer.Option("--invert-mask", help="The mask is not 0 at the pixels to leave out.")
]
Dark = Annotated[
    Path | None, path_option("FILE", "Frames with no light, for each pixel's offset and noise.")
]
Flat = Annotated[
    Path | None, path_option("FILE", "Frames with even light, for each pixel's response.")
]
SpotWidth = Annotated[
    float,
    typer.Option(metavar="PIXELS", help="The standard deviation of the detection limit's spots."),
]
AsCsv = Annotated[bool, typer.Option("--csv", help="Print the table as CSV.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the table as JSON.")]
DataRange = Annotated[
    float | None,
    typer.Option(help="The span of intensities for PSNR and SSIM; by default the reference's."),
]


def examples(*lines: str) -> str:
    """Return the end of a help page."""
    # A leading \b keeps the lines from being wrapped into one paragraph.
    return "\n".join(["\b", "Examples:", *(f"  napari-ria {line}" for line in lines)])


def _parameter(name: str, kind: Any, help: str, *flags: str, **more: Any) -> inspect.Parameter:
    # None stands for "not given", so that an option can be told from a recipe's value.
    option = typer.Option(*flags, help=help, show_default=False, **more)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )


def _setting(name: str) -> inspect.Parameter:
    option, default = OPTIONS[name], getattr(Settings(), name)
    text = option.help if default is None else f"{option.help} Default: {default}."
    if name == "stack_axis":
        return _parameter(name, str, _STACK_AXIS, metavar="AXIS")
    if name == "channel_axis":
        return _parameter(name, str, CHANNEL_AXIS, metavar="AXIS")
    if name == "noise":
        text += " Either a recipe or result to take it from, or values: read_noise=3,gain=0.5."
        return _parameter(name, str, text, metavar="MODEL")
    return _parameter(name, option.kind, text, metavar="|".join(option.choices) or None)


DENOISING = [
    _parameter(
        "recipe",
        Path,
        "Repeat the settings of a recipe or a result. Its axes go by their letters. A noise model "
        "that was saved in a recipe is used too, but not a result's. Other options override it.",
        metavar="FILE",
    ),
    _parameter(
        "estimate_noise",
        bool,
        "Estimate each image's noise even though the recipe holds a model.",
        "--estimate-noise",
    ),
    *map(_setting, OPTIONS),
]

ADDED_NOISE = [
    _parameter("sigma", float, "Standard deviation of Gaussian noise, in the image's unit."),
    _parameter("impulse_density", float, "The share of the pixels that become impulses, 0 to 1."),
    _parameter("salt_fraction", float, "The share of the impulses that are bright. Default: 0.5."),
    _parameter("random_valued", bool, "Draw each impulse from the whole range.", "--random-valued"),
    _parameter("gain", float, "Intensity per photon, for photon noise."),
    _parameter(
        "value_range",
        tuple[float, float],
        "Clip to these two values; by default the data's.",
        metavar="LOW HIGH",
    ),
]


def with_options(*groups: list[inspect.Parameter]) -> Callable[[Command], Command]:
    """Show typer these options in place of a command's **options."""

    def extend(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        shared = [parameter for group in groups for parameter in group]
        vars(command)["__signature__"] = signature.replace(parameters=own + shared)
        return command

    return extend


def given(group: list[inspect.Parameter], options: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a group's options that the user typed."""
    return {p.name: options[p.name] for p in group if options[p.name] is not None}


def check_some_noise(noise: Mapping[str, Any]) -> None:
    """Refuse options that describe added noise but add none."""
    if not {"sigma", "impulse_density", "gain"} & set(noise):
        raise ValueError("say which noise to add: --sigma, --impulse-density or --gain")


def batch_settings(
    options: Mapping[str, Any], axes: str | None, **aids: Path | None
) -> "BatchSettings":
    """Lay the options that were typed over the recipe, and say where that may not repeat itself."""
    from ..files.batch.resolve import BatchSettings
    from ..files.recipes import read_recipe

    typed = given(DENOISING, options)
    path = typed.pop("recipe", None)
    if typed.pop("estimate_noise", False):
        if "noise" in typed:
            raise ValueError("give --noise or --estimate-noise, not both")
        typed["noise"] = None
    elif "noise" in typed:
        typed["noise"] = _noise_model(typed["noise"])
    typed |= {key: axis_of(typed[key]) for key in ("stack_axis", "channel_axis") if key in typed}
    if path is None:
        return BatchSettings.of(None, axes, **typed)
    recipe = read_recipe(path)
    settings = BatchSettings.of(recipe, axes, **typed)
    if (version := recipe.package_version) != __version__:
        say(f"note: {path} is from napari-ria {version}; results of {__version__} may differ")
    for role, aid in recipe.aids.items():
        if aids.get(role) is None:
            say(f"note: {path} was made with the {role} {aid.name}; only --{role} applies one")
    if "noise" not in typed and recipe.noise:
        say(
            f"note: the noise model in {path} is used for every image, which is right only for "
            "the same camera settings. To measure each image's own noise, use --estimate-noise."
        )
    elif "noise" not in typed and recipe.noise_given:
        say(f"note: {path} was made with a given noise model; only --noise {path} applies that")
    return settings


def axis_of(text: str | None) -> int | str | None:
    """Return a typed axis as a number, if it is one."""
    return int(text) if text and text.removeprefix("-").isdecimal() else text


def _noise_model(text: str) -> NoiseModel:
    from ..files.recipes import load_recipe

    if os.path.lexists(expand_home(text)):
        if (noise := load_recipe(text).noise) is None:
            raise ValueError(f"--noise {text} holds no single noise model")
        return noise
    values: dict[str, float | list[float]] = {}
    for entry in text.split(","):
        name, _, value = entry.partition("=")
        name = name.strip().replace("-", "_")
        try:
            numbers = [float(number) for number in value.split(":")]
        except ValueError:
            raise ValueError(
                "--noise takes a recipe or result that exists, or values such as "
                f"read_noise=3,gain=0.5, not {entry!r}"
            ) from None
        values[name] = numbers if len(numbers) > 1 or name == "correlation" else numbers[0]
    return NoiseModel.from_dict(values)
