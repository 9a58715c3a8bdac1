"""The napari-ria command. Each subcommand imports what it computes with only when it runs."""

import io
import logging
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from .. import __version__
from . import batch, compare, objects, sweep
from .options import examples, path_option
from .reporting import plain_errors, say

app = typer.Typer(
    name="napari-ria",
    no_args_is_help=True,
    add_completion=False,
    # Boxed help cuts long option names short in a terminal of 80 columns.
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog=examples("demo --output demo", "denoise raw --output denoised", "denoise --help"),
)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"napari-ria {__version__}")
        raise typer.Exit


@app.callback()
def _start(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Remove Gaussian, photon and impulse noise from microscope images."""


def demo(
    output: Annotated[
        Path | None,
        path_option(
            "DIR", "Open no window: write a picture here and print the scores.", "--output", "-o"
        ),
    ] = None,
) -> None:
    """Open napari and the widgets on a noisy microscope image."""
    from ..demo import run_demo

    run_demo(output)


def _add(command: Callable[..., None], *lines: str) -> None:
    app.command(epilog=examples(*lines))(plain_errors(command))


_add(demo, "demo", "demo --output demo")
_add(
    batch.denoise,
    "denoise raw --output denoised",
    "denoise cells.nd2 slide.czi --output denoised",
    'denoise "day*/*.tif" --output denoised --strength 0.8',
    "denoise frames --output denoised --as-stack",
    "denoise plate --output denoised --table plate.csv --report plate.html",
    "denoise raw --output again --recipe denoised/cells.tif",
)
_add(batch.add_noise, "add-noise clean.tif --output noisy --sigma 20 --impulse-density 0.3")
_add(objects.objects, "objects raw/a.tif nuclei.tif --result denoised/a.tif --output nuclei.csv")
_add(compare.compare, "compare clean.tif noisy.tif denoised.tif", "compare clean.tif results --csv")
_add(
    sweep.sweep,
    "sweep raw.tif --parameter strength --save-recipe best.toml",
    "sweep clean.tif --parameter rank --values 2,5,10 --sigma 20 --method global",
)


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def main() -> None:
    """Run the command with this process's arguments."""
    for stream in (sys.stdout, sys.stderr):
        # Windows sends output to a file in a code page, which lacks τ and most names.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    logging.getLogger("napari_ria").addHandler(_LogLines(logging.WARNING))
    # A lost scheduler is reported for each file; the client would add a traceback of its own.
    logging.getLogger("distributed.client").addFilter(lambda record: not record.exc_info)
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    # On Windows typer would expand patterns itself, quoted ones too, and take img[1].tif for one.
    app(windows_expand_args=False)
