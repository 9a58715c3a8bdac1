"""What a sweep can vary, and the values that it tries unless told."""

from dataclasses import dataclass

from ...settings import OPTIONS


@dataclass(frozen=True)
class Parameter:
    """The label of something to vary, and its usual values; those of τ are on a scale of 255."""

    label: str
    values: tuple[float, ...]


PARAMETERS = {
    "strength": Parameter(OPTIONS["strength"].label, (0.5, 0.7, 0.85, 1.0, 1.2, 1.5, 2.0)),
    "rank": Parameter(OPTIONS["rank"].label, (1, 2, 4, 7, 10, 14, 20, 31)),
    "tau": Parameter(OPTIONS["tau"].label, (0.0, 2.0, 5.0, 8.0, 11.0, 15.0, 20.0)),
    "overlap": Parameter(OPTIONS["overlap"].label, (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)),
    "partitions": Parameter(OPTIONS["partitions"].label, (1, 2, 3, 4, 6)),
    "impulse_density": Parameter("Impulse density", (0.1, 0.3, 0.5, 0.7, 0.9)),
}


def default_values(parameter: str, data_range: float, side: int) -> tuple[float, ...]:
    """Return the values to try on data of this range, whose plane's shorter side is `side`."""
    values = PARAMETERS[parameter].values
    if parameter == "tau":
        return tuple(float(f"{value * data_range / 255:.2g}") for value in values)
    if parameter == "rank":
        return tuple(value for value in values if value <= side)
    return values
