"""The paragraph for a paper's methods, filled in from the records of results."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...files.record import Record
from ...image.axes import STACK_AXES
from ...plain_numbers import plain
from ...settings import AUTO, Settings
from ..limit.limits import KEPT, DetectionLimit

_PAPER = (
    "Liu, Tam, Kok and So, “Image Denoising by Random Interpolation Average with Low-Rank Matrix "
    "Approximation”"
)
# The other options have statements of their own.
_LISTED = ("method", "strength", "rank", "tau", "fusion", "partitions", "overlap", "seed", "dtype")
_MOST_NAMES = 12


@dataclass(frozen=True)
class Denoised:
    """An image that the paragraph is about."""

    name: str
    record: Record
    limit: DetectionLimit | None


def methods_of(images: Sequence[Denoised]) -> str:
    """Say each thing that was done once, and name its images unless it was done to all."""
    if not images:
        return "No image was denoised."
    names = [one.name for one in images]
    about: dict[str, list[int]] = defaultdict(list)
    for at, image in enumerate(images):
        for statement in _statements(image.record):
            about[statement].append(at)
    groups: dict[tuple[int, ...], list[str]] = defaultdict(list)
    for statement, which in about.items():
        groups[tuple(which)].append(statement)

    subject = _listed(names) if len(names) <= _MOST_NAMES else f"All {len(names):,} images"
    versions = _listed(sorted({one.record.package_version for one in images}))
    sentences = [
        f"{subject} {'was' if len(names) == 1 else 'were'} denoised with napari-ria {versions}, "
        f"which fits random sub-images by low-rank factorisation and fuses the fits "
        f"(after {_PAPER})."
    ]
    sentences += [f"{one[0].upper()}{one[1:]}." for one in groups.pop(tuple(range(len(names))), ())]
    sentences += [f"For {_some(names, some)}, {'; '.join(said)}." for some, said in groups.items()]
    return " ".join([*sentences, "All other settings were the defaults.", *_limit(images)])


def _statements(record: Record) -> Iterator[str]:
    """Yield what was done to one image, as clauses."""
    letters, usual = record.image_axes or "", Settings()
    settings = record.settings_for(letters) if letters else record.settings or usual
    yield f"the noise model was {'given' if record.noise_given else 'estimated from the image'}"
    if record.weights:
        yield "the result was corrected by a small network that was not trained on these data"
    if (axis := settings.stack_axis) is not None:
        named = [word for letter, word in STACK_AXES.items() if letter in letters]
        along = " and ".join(named) if axis == AUTO else STACK_AXES.get(str(axis))
        yield f"planes were denoised together across {along or 'the stack'}"
    if frames := [role for role in ("dark", "flat") if role in record.aids]:
        yield f"the camera's pixels were calibrated with {' and '.join(frames)} frames"
    if record.mask:
        yield "masked pixels were left unchanged"
    treated = "filled in from their neighbours" if settings.exclude_impulses else "treated as data"
    yield f"hot, dead and other outlying pixels were {treated}"
    for name in _LISTED:
        if (value := getattr(settings, name)) != getattr(usual, name):
            yield f"the setting {name} was {value}"
    if record.findings:
        yield "the program's self-check gave a warning"


def _limit(images: Sequence[Denoised]) -> Iterator[str]:
    """Yield the sentence on the detection limits, if any was measured."""
    limits = {
        at: measured
        for at, image in enumerate(images)
        if image.limit and (measured := [one for one in image.limit.each if one.peak])
    }
    if not limits:
        return
    every = [one for measured in limits.values() for one in measured]
    peaks = [one.peak for one in every if one.peak]
    ends = dict.fromkeys(plain(end(peaks), 2) for end in (min, max))
    span, varies = " to ".join(ends), ", depending on the image and channel" * (len(ends) > 1)
    names = [one.name for one in images]
    data = "the raw data" + f" of {_some(names, list(limits))}" * (len(limits) < len(images))
    brief = " In a stack, each spot showed in one plane only." * any(one.in_stack for one in every)
    yield (
        f"Gaussian spots (σ = {every[0].spot_width:g} pixels) that were planted into {data} kept "
        f"{KEPT:.0%} of their light if their peak was at least {span} intensity units above the "
        f"background{varies}. Fainter spots are dimmed or lost.{brief}"
    )


def _some(names: Sequence[str], which: Sequence[int]) -> str:
    """Name some of the images, or else the rest if those are fewer and these too many."""
    rest = sorted(set(range(len(names))) - set(which))
    if len(rest) < len(which) > _MOST_NAMES:
        return f"all images but {_listed([names[at] for at in rest])}"
    return _listed([names[at] for at in which])


def _listed(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
