"""A report: one HTML page that holds its own pictures, and runs no script."""

import platform
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from ... import __version__
from ...files.migration import SETTING_KEYS
from ...files.record import Record
from ...progress import Progress, part_of
from ...result import Result
from ...slices import Region, middle
from ..batch_table import COLUMNS, Row, standing_apart, written
from ..limit.limits import DetectionLimit
from ..photometry import raw_and_denoised
from ..summary import channel_names
from ..tables import save_text, start_of
from . import figures
from .methods import Denoised, methods_of

# The pictures show at most this many pixels across, unscaled, and this many channels.
_SIDE, _MOST_CHANNELS = 400, 6
_LIBRARIES = ("numpy", "scipy", "numba", "scikit-image")
# Every release's report begins so.
_START = '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>Denoising report<'


@dataclass(frozen=True)
class Entry:
    """One image of a report."""

    name: str
    result: Result
    record: Record
    limit: DetectionLimit | None = None


@dataclass(frozen=True)
class _Channel:
    """`planes` and `curves` are PNG pictures in base 64."""

    name: str | int
    warnings: list[str]
    limit: DetectionLimit | None
    planes: str
    curves: str


@dataclass(frozen=True)
class Section:
    """What the page shows of one image; it holds no pixels but its pictures."""

    name: str
    shape: tuple[int, ...]
    box: Region
    channel_count: int
    channels: list[_Channel]

    @classmethod
    def of(cls, entry: Entry) -> "Section":
        """Draw the middle of a result."""
        result, names = entry.result, channel_names(entry.result)
        layout, box = result.layout, list(result.region)
        for axis in (*layout.outer, layout.y, layout.x):
            box[axis] = middle(box[axis], 1 if axis in layout.outer else _SIDE)
        both = raw_and_denoised(result, tuple(box))
        both = both.reshape(2, layout.channels, *both.shape[-2:])
        channels = []
        for at, name in enumerate(names[:_MOST_CHANNELS]):
            raw, denoised = both[:, at]
            limit = entry.limit and entry.limit.channel(at)
            warnings = [one.message for one in entry.record.findings or () if one.concerns(at)]
            curves = figures.curves(result.noise.channel(at), denoised, limit)
            channels.append(_Channel(name, warnings, limit, figures.planes(raw, denoised), curves))
        return cls(entry.name, layout.shape, tuple(box), len(names), channels)


def save_report(path: Path, entries: Sequence[Entry], progress: Progress | None = None) -> None:
    """Write the page about these images, whole or not at all."""
    sections, report = [], part_of(progress, 0, 1)
    for done, entry in enumerate(entries):
        report(done / len(entries))
        sections.append(Section.of(entry))
    report(1.0)
    save_page(path, sections, [Denoised(one.name, one.record, one.limit) for one in entries])


def save_page(
    path: Path,
    sections: Sequence[Section],
    images: Sequence[Denoised],
    rows: Sequence[Row] = (),
    remarks: Sequence[str] = (),
) -> None:
    """Write the page about `images`, of which `sections` picture some; `rows` are their table."""
    templates = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    versions = [f"napari-ria {__version__}", f"Python {platform.python_version()}"]
    page = templates.get_template("page.html.jinja").render(
        methods=methods_of(images),
        rows=rows,
        columns=COLUMNS,
        apart=standing_apart(rows),
        written=written,
        remarks=remarks,
        sections=sections,
        settings=_settings_in(one.record for one in images),
        versions=versions + [f"{name} {version(name)}" for name in _LIBRARIES],
    )
    save_text(path, page, "utf-8")


def is_report(path: Path) -> bool:
    """Tell whether a file is a report of ours."""
    return start_of(path).startswith(_START)


def _settings_in(records: Iterable[Record]) -> dict[str, dict[str, None]]:
    """Return each setting's values, which are several only if the images differ in it."""
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for record in records:
        settings = record.settings_for(record.image_axes) if record.image_axes else record.settings
        own = {"version": record.package_version, "weights": record.weights}
        own |= {"axes": record.image_axes} | {key: getattr(settings, key) for key in SETTING_KEYS}
        own |= {role: f"{aid.name} ({aid.digest})" for role, aid in record.aids.items()}
        for name, value in own.items():
            if value is not None:
                found[name][str(value)] = None
    return found
