"""A report: one HTML page that holds its own pictures, and runs no script."""

import base64
import io
import platform
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import __version__
from ...files.calibration import AIDS
from ...noise.diagnostics.messages import about_channel
from ...noise.model import NoiseModel
from ...result import Result
from ...slices import middle, within
from ..limit.limits import DetectionLimit
from ..limit.summary import channel_names
from ..tables import save_text
from . import figures
from .methods import methods_of
from .plate import COLUMNS, Row, standing_apart, written

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The pictures show at most this many pixels across, unscaled, and this many channels.
_SIDE, _MOST_CHANNELS = 400, 6
_LIBRARIES = ("numpy", "scipy", "numba", "scikit-image")
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; max-width: 1250px; margin: 2em auto;
  padding: 0 1em }
h2 { border-bottom: 1px solid #ccd; margin-top: 1.8em; overflow-wrap: anywhere }
img { max-width: 100% }
table { border-collapse: collapse; font-size: 13px }
th, td { padding: 2px 8px; text-align: left; border-bottom: 1px solid #e3e5ea; vertical-align: top }
td:first-child, td.long { overflow-wrap: anywhere; min-width: 16em }
td.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
.apart { background: #ffe2b8; font-weight: 600 }
.warning { border-left: 4px solid #ff9d2e; padding-left: .7em }
.methods { background: #f3f5f8; padding: 1em }
small { color: #566 }
"""


@dataclass(frozen=True)
class Section:
    """The part of a page about one image."""

    html: str

    @classmethod
    def of(cls, title: str, result: Result, limits: Sequence[DetectionLimit]) -> "Section":
        """Draw the middle of a result, whose channels have these `limits`, if they are known."""
        layout, names, box = result.plan.layout, channel_names(result), list(result.region)
        for axis in (*layout.outer, layout.y, layout.x):
            box[axis] = middle(box[axis], 1 if axis in layout.outer else _SIDE)
        raw = layout.to_volume(np.asarray(result.source.pixels[tuple(box)]))[:, 0]
        denoised = layout.to_volume(np.asarray(result.pixels[within(box, result.region)]))[:, 0]
        where = ", ".join(f"{part.start}:{part.stop}" for part in box)
        about = f"The image has the shape {layout.shape}, and the pictures show [{where}]."
        if len(names) > _MOST_CHANNELS:
            about += f" These are the first {_MOST_CHANNELS} of its {len(names)} channels."
        parts = [_tag("h2", title), _tag("small", about)]
        for index, name in enumerate(names[:_MOST_CHANNELS]):
            limit = limits[index] if limits else None
            parts += [_tag("h3", f"Channel {name}")] * (len(names) > 1)
            parts += [_tag("p", one, "warning") for one in about_channel(result.warnings, index)]
            parts += [_tag("p", str(limit))] if limit else []
            panels = partial(figures.draw_panels, raw=raw[index], result=denoised[index])
            height = np.clip(3.2 * raw.shape[1] / raw.shape[2], 1, 4) + 0.4
            parts.append(_picture(panels, height, "Raw, denoised and residual"))
            curves = partial(_draw_curves, noise=result.noise.channel(index), limit=limit)
            parts.append(_picture(curves, 2.8, "The noise and the detection limit"))
        return cls("\n".join(parts))


def save_report(
    path: Path,
    sections: Iterable[Section],
    records: Sequence[Mapping[str, Any]],
    limits: Iterable[DetectionLimit],
    rows: Sequence[Row] = (),
    remark: str = "",
) -> None:
    """Write the page about the images with these `records`; `rows` are a batch's table."""
    parts = [_tag("h1", "Denoising report")]
    if rows:
        parts += [_tag("h2", "The batch"), _batch_table(rows)]
    parts += [_tag("p", remark)] * bool(remark) + [section.html for section in sections]
    libraries = {"napari-ria": __version__, "Python": platform.python_version()}
    libraries |= {name: version(name) for name in _LIBRARIES}
    parts += [_tag("h2", "Settings and versions"), _pairs(_settings_in(records))]
    used = ", ".join(f"{name} {number}" for name, number in libraries.items())
    parts += [_tag("p", f"This page was written with {used}.")]
    parts += [_tag("h2", "Methods"), _tag("p", methods_of(records, limits), "methods")]
    head = f'<meta charset="utf-8"><title>Denoising report</title><style>{_STYLE}</style>'
    body = "\n".join(parts)
    save_text(
        path,
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>{body}</body></html>\n',
        "utf-8",
    )


def _tag(name: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def _batch_table(rows: Sequence[Row]) -> str:
    apart = standing_apart(rows)
    lines = ["".join(f'<th title="{escape(text)}">{name}</th>' for name, text in COLUMNS.items())]
    for row in rows:
        cells = []
        for name, value in row.cells.items():
            styles = ["number"] * isinstance(value, float) + ["apart"] * (
                name in apart.get(row, ())
            )
            styles += ["long"] * bool(name == "warnings" and value)
            cells.append(_tag("td", written(name, value), " ".join(styles)))
        lines.append("".join(cells))
    note = "Orange cells stand apart from the other images of their channel." * bool(apart)
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>{_tag('small', note)}"


def _settings_in(records: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """Return each setting's values, which are several only if the images differ in it."""
    found: dict[str, dict[str, None]] = {}
    for record in records:
        own = {name: record.get(name) for name in ("package_version", "weights", "image_axes")}
        for role in AIDS:
            if aid := record.get(role):
                own[role] = f"{aid.get('name')} ({aid.get('digest', 'no digest')})"
        for name, value in (own | dict(record["settings"])).items():
            if value is not None:
                found.setdefault(name, {})[str(value)] = None
    return {name: ", ".join(values) for name, values in found.items()}


def _pairs(values: Mapping[str, str]) -> str:
    lines = (f"<tr>{_tag('th', name)}{_tag('td', value)}</tr>" for name, value in values.items())
    return f"<table>{''.join(lines)}</table>"


def _draw_curves(figure: "Figure", noise: NoiseModel, limit: DetectionLimit | None) -> None:
    panels = figure.subplot_mosaic("nlp;nlr", width_ratios=(1, 1, 1.5))
    figures.draw_noise_curve(panels["n"], noise)
    panels["n"].set_title("Noise", fontsize="medium")
    panels["l"].set_visible(bool(limit and limit.heights))
    for name in "pr":
        panels[name].set_axis_off()
    if limit and limit.heights:
        figures.draw_limit(panels["l"], limit)
        panels["l"].set_title("Detection limit", fontsize="medium")


def _picture(artist: Callable[["Figure"], object], inches: float, text: str) -> str:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    figure, stored = Figure((11, inches), dpi=130, layout="constrained"), io.BytesIO()
    artist(figure)
    drawn, size = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    # Noise does not compress, and a palette takes a third of the room.
    picture = Image.frombytes("RGBA", size, drawn).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(stored, "PNG")
    data = base64.b64encode(stored.getvalue()).decode()
    return f'<img alt="{text}" src="data:image/png;base64,{data}">'
