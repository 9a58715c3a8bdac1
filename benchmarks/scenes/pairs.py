"""Real raw frames, each with the average of many frames as its truth."""

from collections.abc import Iterator
from pathlib import Path

from napari_ria import estimate_noise

from .cases import Case
from .images import InputError, centre, read_plane

_SUFFIXES = {".png", ".tif", ".tiff"}


def load_pairs(folder: Path, side: int) -> list[Case]:
    """Return the central square of each pair under `folder`, with its estimated noise."""
    cases = []
    for name, raw, average in find_pairs(folder):
        noisy, clean = read_plane(raw), read_plane(average)
        if noisy.shape != clean.shape:
            raise InputError(f"{raw} has shape {noisy.shape}, but {average} has {clean.shape}")
        noisy, clean = centre(noisy, side), centre(clean, side)
        cases.append(Case(name, clean, noisy, estimate_noise(noisy)))
    if not cases:
        raise InputError(
            f"{folder} holds no pairs: give PNG or TIFF files as NAME_noisy and NAME_gt, "
            "or in folders raw/ and gt/"
        )
    return cases


def find_pairs(folder: Path) -> Iterator[tuple[str, Path, Path]]:
    """Yield a name, a raw frame and its average.

    The layouts are NAME_noisy beside NAME_gt, raw/NAME with gt/NAME, and raw/FIELD/ with
    gt/FIELD/, of which the first frame is taken.
    """
    fields = set()
    for raw in filter(_is_image, sorted(folder.rglob("*"))):
        name = raw.relative_to(folder).with_suffix("")
        if raw.stem.endswith("_noisy"):
            average = raw.with_stem(raw.stem.removesuffix("noisy") + "gt")
        elif raw.parent.name == "raw":
            average = raw.parent.with_name("gt") / raw.name
        elif raw.parent.parent.name == "raw" and raw.parent not in fields:
            fields.add(raw.parent)
            name, field = name.parent, raw.parent.parent.with_name("gt") / raw.parent.name
            average = min(filter(_is_image, field.glob("*")), default=field)
        else:
            continue
        if not average.is_file():
            raise InputError(f"{raw} has no average; it was looked for at {average}")
        parts = [part for part in name.parts if part != "raw"]
        yield "/".join(parts).removesuffix("_noisy"), raw, average


def _is_image(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES and not path.name.startswith(".")
