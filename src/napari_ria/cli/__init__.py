"""The napari-ria command. Each subcommand imports what it computes with only when it runs."""

import logging
import warnings
from pathlib import Path
from typing import Annotated

import typer

from .. import __version__
from ..files.names import expand_home
from . import batch, compare, objects, sweep
from .options import examples
from .reporting import plain_errors, say, spell_out_on_streams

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


@plain_errors
def demo(
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="Open no window: write a before-and-after picture here and print the scores.",
        ),
    ] = None,
) -> None:
    """Open napari and the widgets on a noisy microscope image."""
    from ..demo import run_demo

    run_demo(output and expand_home(output))


app.command(epilog=examples("demo", "demo --output demo"))(demo)
app.command(
    epilog=examples(
        "denoise raw --output denoised",
        "denoise cells.nd2 slide.czi --output denoised",
        'denoise "day*/*.tif" --output denoised --strength 0.8',
        "denoise frames --output denoised --as-stack",
        "denoise plate --output denoised --table plate.csv --report plate.html",
        "denoise raw --output again --recipe denoised/cells.tif",
    )
)(batch.denoise)
app.command(epilog=examples("add-noise clean.tif --output noisy --sigma 20 --impulse-density 0.3"))(
    batch.add_noise
)
app.command(
    epilog=examples("objects raw/a.tif nuclei.tif --result denoised/a.tif --output nuclei.csv")
)(objects.objects)
app.command(
    epilog=examples("compare clean.tif noisy.tif denoised.tif", "compare clean.tif results --csv")
)(compare.compare)
app.command(
    epilog=examples(
        "sweep raw.tif --parameter strength --save-recipe best.toml",
        "sweep clean.tif --parameter rank --values 2,5,10 --sigma 20 --method global",
    )
)(sweep.sweep)


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def main() -> None:
    """Run the command with this process's arguments."""
    spell_out_on_streams()
    logging.getLogger("napari_ria").addHandler(_LogLines(logging.WARNING))
    # A lost scheduler is reported for each file; the client would add a traceback of its own.
    logging.getLogger("distributed.client").addFilter(lambda record: not record.exc_info)
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    # On Windows typer would expand patterns itself, quoted ones too, and take img[1].tif for one.
    app(windows_expand_args=False)
