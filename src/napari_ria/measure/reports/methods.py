"""The paragraph for a paper's methods, filled in from the records of results."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ...files.calibration import ROLES
from ...files.recipes import settings_from_record, warnings_in
from ...image.axes import STACK_AXES
from ...plain_numbers import plain
from ...settings import AUTO, Settings
from ..limit.limits import KEPT, DetectionLimit

_PAPER = (
    "Liu, Tam, Kok and So, “Image Denoising by Random Interpolation Average with Low-Rank Matrix "
    "Approximation”"
)
# The other options are named in sentences of their own.
_LISTED = ("strength", "rank", "tau", "fusion", "partitions", "overlap", "seed", "dtype")


def methods_of(records: Sequence[Mapping[str, Any]], limits: Iterable[DetectionLimit]) -> str:
    """Return what was done to the images with these records, whose channels have these limits."""
    if not records:
        return "No image was denoised."
    ways = list(dict.fromkeys(map(_how, records)))
    lead = "Images were" if len(ways) == 1 else "Some images were"
    sentences = [f"{lead} {way}" for way in ways]
    measured = [limit for limit in limits if limit.peak is not None]
    if measured:
        flashes = [limit.flash_peak for limit in measured if limit.flash_peak]
        sentences.append(
            f"Gaussian spots (σ = {measured[0].spot_width:g} pixels) that were planted into the "
            f"raw data kept {KEPT:.0%} of their light from a height of "
            f"{_span([limit.peak for limit in measured if limit.peak])} intensity units above "
            "their surroundings"
            + (f", and of {_span(flashes)} if they showed in one plane only" if flashes else "")
            + "; fainter spots are dimmed or lost."
        )
    if warned := sum(bool(warnings_in(record)) for record in records):
        which = f" for {warned} of {len(records)} images" * (len(records) > 1)
        sentences.append(f"The program's self-check gave a warning{which}.")
    return " ".join(sentences)


def _how(record: Mapping[str, Any]) -> str:
    settings, usual = settings_from_record(record), Settings()
    fitted = "whole planes" if settings.method == "global" else "groups of similar patches"
    sentences = [
        f"denoised with napari-ria {record.get('package_version', '')}, which fits random "
        f"sub-images by low-rank factorisation of {fitted} and fuses the fits (after {_PAPER})."
    ]
    if "weights" in record:
        sentences.append(
            f"The result was corrected by the network that ships with it (weights "
            f"{record['weights']}), which was not trained on these data."
        )
    if settings.stack_axis is not None:
        axes, axis = str(record.get("image_axes", "")), settings.stack_axis
        letter = axes[axis] if isinstance(axis, int) and -len(axes) <= axis < len(axes) else axis
        along = "time and depth" if axis == AUTO else STACK_AXES.get(str(letter), "the stack")
        sentences.append(f"Planes were denoised together across {along}.")
    elif settings.method == "patch" and (
        record.get("denoised_with") or (settings.noise and settings.noise.channels)
    ):
        sentences.append("Channels were denoised together.")
    if frames := [role for role in ROLES if role in record]:
        sentences.append(f"The camera's pixels were calibrated with {' and '.join(frames)} frames.")
    if "mask" in record:
        sentences.append("Masked pixels were left unchanged.")
    how = "was given" if record.get("noise_given") else "was estimated from each image"
    sentences.append(
        f"The noise model {how}, and hot, dead and other outlying pixels were "
        + ("filled in from their neighbours." if settings.exclude_impulses else "treated as data.")
    )
    changed = [
        f"{name} = {value}"
        for name in _LISTED
        if (value := getattr(settings, name)) != getattr(usual, name)
    ]
    others = f"were {', '.join(changed)}, and otherwise" if changed else "were"
    return " ".join([*sentences, f"The settings {others} the defaults."])


def _span(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(plain(end(values), 2) for end in (min, max)))
