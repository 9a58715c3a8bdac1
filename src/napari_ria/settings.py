"""The denoiser's options, each declared, checked and described once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, get_args

import numpy as np

from .checks import check_choice, check_flag, check_integer, check_number
from .noise.model import NoiseModel

Method = Literal["patch", "global"]
WaveletRule = Literal["gated", "max", "average"]
Fusion = Literal["learned", WaveletRule]
ResultType = Literal[
    "float32", "float64", "uint8", "uint16", "uint32", "uint64", "int8", "int16", "int32", "int64"
]
#: An axis by its number, or by a name that the image gives it.
Axis = int | str
#: As a stack axis: those that the image names as time or depth.
AUTO = "auto"

METHODS: tuple[Method, ...] = get_args(Method)
FUSION_RULES: tuple[Fusion, ...] = get_args(Fusion)
RESULT_TYPES: tuple[ResultType, ...] = get_args(ResultType)


@dataclass(frozen=True)
class Option:
    """What widgets, commands and recipes need to know about one field of `Settings`."""

    label: str
    help: str
    kind: type
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    optional: bool = False
    takes_names: bool = False
    methods: tuple[str, ...] = METHODS

    def check(self, name: str, value: Any) -> Any:
        """Return `value` as a plain Python value, or raise an error that says what would work."""
        if value is None and self.optional:
            return None
        if self.takes_names and isinstance(value, str):
            return str(value)
        if self.choices:
            if isinstance(value, np.dtype | type):
                value = np.dtype(value).name
            return check_choice(name, value, self.choices)
        if self.kind is bool:
            return check_flag(name, value)
        if self.kind is int:
            return check_integer(name, value, self.low, self.high)
        if self.kind is float:
            return check_number(name, value, self.low, self.high)
        if isinstance(value, NoiseModel):
            return value
        if isinstance(value, Sequence) and value and all(isinstance(v, NoiseModel) for v in value):
            return NoiseModel.of_channels(value)
        raise TypeError(f"{name} must be a NoiseModel, one for each channel or None, not {value!r}")


def _option(default: Any, label: str, help: str, kind: type, **more: Any) -> Any:
    option = Option(label, help, kind, optional=default is None, **more)
    return field(default=default, metadata={"option": option})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A checked set of options for `denoise`; None means "work it out from the data".

    Examples
    --------
    >>> Settings(method="global", rank=10).keywords()["rank"]
    10
    """

    method: Method = _option(
        "patch",
        "Method",
        "'patch' fits groups of similar patches and suits any image. 'global' is the published "
        "method: it fits the whole plane, and suits only regular patterns.",
        str,
        choices=METHODS,
    )
    strength: float = _option(
        1.0,
        "Strength",
        "Below 1 keeps a part of the grain, and the faint detail in it. Above 1 assumes more noise "
        "and smooths more.",
        float,
        low=0.1,
        high=4.0,
    )
    channel_axis: Axis | None = _option(
        None,
        "Channel axis",
        "The axis that holds colours or channels. Each channel gets its own noise model.",
        int,
        takes_names=True,
    )
    stack_axis: Axis | None = _option(
        None,
        "Denoise across",
        "A time or z axis whose planes are denoised together. Each plane keeps its own geometry. "
        "'auto' takes the axes that the image names as time or depth.",
        int,
        takes_names=True,
        methods=("patch",),
    )
    rank: int | None = _option(
        None,
        "Rank",
        "The most components (r) in a low-rank fit. Left open, the data decide.",
        int,
        low=1,
    )
    tau: float | None = _option(
        None,
        "Threshold τ",
        "Fusion drops a wavelet detail that is below this in every fit. In the image's unit; "
        "left open, the data decide.",
        float,
        low=0.0,
    )
    fusion: Fusion = _option(
        "learned",
        "Fusion",
        "How the fits are merged. 'learned' lets a small network correct them; the others use "
        "none. 'gated' averages the details that pass τ, 'max' takes the largest of them (as "
        "published), 'average' is the plain mean. The global method takes 'learned' as 'gated'.",
        str,
        choices=FUSION_RULES,
    )
    overlap: float = _option(
        0.5,
        "Overlap",
        "The share of the pixels (η) that the last two sub-images have in common.",
        float,
        low=0.0,
        high=1.0,
    )
    partitions: int = _option(
        2,
        "Partitions",
        "The number of sub-images that split the pixels evenly. Two overlapping ones are added.",
        int,
        low=1,
        high=16,
    )
    exclude_impulses: bool = _option(
        True,
        "Exclude impulses",
        "Leave salt, pepper, hot and dead pixels out of the fit. Off, they are fitted as data.",
        bool,
    )
    dtype: ResultType | None = _option(
        None,
        "Result type",
        "'float32' gives the result unrounded. Left open, it has the type of the image, but is "
        "float32 for counts of a few photons.",
        str,
        choices=RESULT_TYPES,
    )
    noise: NoiseModel | None = _option(
        None,
        "Noise",
        "The noise to remove. Left open, it is estimated from the image.",
        NoiseModel,
    )
    seed: int = _option(
        0,
        "Seed",
        "Chooses the random sub-images. The same seed gives the same result.",
        int,
        low=0,
        high=2**63 - 1,
    )

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            object.__setattr__(self, name, option.check(name, getattr(self, name)))
        if self.stack_axis not in (None, AUTO) and self.method != "patch":
            raise ValueError(
                f"stack_axis={self.stack_axis!r} needs method='patch'; "
                f"method={self.method!r} works plane by plane"
            )

    @property
    def is_learned(self) -> bool:
        """Whether the network has a part in the result."""
        return self.method == "patch" and self.fusion == "learned"

    @property
    def grain_kept(self) -> float:
        """The share of what a strength of 1 removes that a lower one gives back."""
        return (1 - min(self.strength, 1)) ** 2 if self.method == "patch" else 0.0

    @property
    def wavelet_rule(self) -> WaveletRule:
        """The rule that merges the sub-images' fits, before any network."""
        return "gated" if self.fusion == "learned" else self.fusion

    def keywords(self) -> dict[str, Any]:
        """Return the settings as keyword arguments of `denoise`."""
        return {name: getattr(self, name) for name in OPTIONS}


OPTIONS: dict[str, Option] = {item.name: item.metadata["option"] for item in fields(Settings)}


def published_settings(data_range: float = 255.0) -> Settings:
    """Return the paper's settings; its τ of 15 is on a scale of 255 and follows `data_range`."""
    return Settings(method="global", rank=10, tau=15 * data_range / 255, fusion="max")
