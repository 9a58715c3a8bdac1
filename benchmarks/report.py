"""A benchmark's results as Markdown, and their place in the docs."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path

import psutil
from matplotlib.figure import Figure
from PIL import Image

_DPI = 90


@dataclass(frozen=True)
class Plot:
    """A figure, the name of its file and the text that stands in for it."""

    name: str
    description: str
    figure: Figure


class Detail(str):
    """A paragraph or table that is printed and saved, but too detailed for the manual."""


@dataclass
class Report:
    """The section `name` of a `page` in the docs, if any. `trials` says what figures rest on."""

    name: str
    trials: str
    blocks: list[str | Plot] = field(default_factory=list)
    page: str | None = "benchmarks"

    def add(self, *blocks: str | Plot) -> None:
        """Append paragraphs, tables and plots."""
        self.blocks += blocks


def table(headings: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table. Cells stay plain text, since some hold users' file names."""
    lines = [headings, ["---"] * len(headings), *rows]
    cells = [[re.sub(r"([\\|<*`\[])", r"\\\1", str(cell)) for cell in line] for line in lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def hardware() -> str:
    """Describe this computer."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (
        f"{model[1] if model else platform.processor() or platform.machine()}, {cores} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GB, {platform.system()}, "
        f"Python {platform.python_version()}, numba {version('numba')}"
    )


def save_report(report: Report, command: str, folder: Path) -> str:
    """Write the report and its plots into `folder`, and return its text."""
    folder.mkdir(parents=True, exist_ok=True)
    text = _render(report, command, folder, Path())
    (folder / f"{report.name}.md").write_text(f"{text}\n", encoding="utf-8")
    return text


def write_section(report: Report, command: str, page: Path) -> None:
    """Replace what stands between the report's two markers in `page`."""
    start, end = f"<!-- begin {report.name} -->", f"<!-- end {report.name} -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(start)
    _, found, after = rest.partition(end)
    if not found:
        raise ValueError(f"{page} has no section between {start} and {end}")
    brief = replace(report, blocks=[one for one in report.blocks if not isinstance(one, Detail)])
    text = _render(brief, command, page.parent, Path("images/benchmarks"))
    page.write_text(f"{before}{start}\n\n{text}\n\n{end}{after}", encoding="utf-8")


def _render(report: Report, command: str, folder: Path, pictures: Path) -> str:
    parts = [f"Command: `{command}`. Trials: {report.trials}. Hardware: {hardware()}."]
    for block in report.blocks:
        if isinstance(block, Plot):
            link = pictures / f"{report.name}-{block.name}.png"
            _save_picture(block.figure, folder / link)
            block = f"![{block.description}]({link.as_posix()})"
        parts.append(block)
    return "\n\n".join(parts)


def _save_picture(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=_DPI)
    # Plots need few colours, and a palette makes their files much smaller.
    with Image.open(path) as picture:
        small = picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)
