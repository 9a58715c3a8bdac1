"""What the commands show: messages and progress on standard error, tables on standard output."""

import functools
import json
import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import typer
from rich.console import Console

_messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

_NAMES_IN_A_LINE = 8


def printable(text: str) -> str:
    """Return `text` with control codes and undecodable bytes of file names spelt out."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(text: str) -> None:
    """Print a message above any progress bar."""
    _messages.print(printable(text))


def say_skipped(skipped: Mapping[Path, str]) -> None:
    """Print one line for each cause, so that no folder floods the output."""
    groups = defaultdict(list)
    for path, cause in skipped.items():
        groups[cause].append(path)
    for cause, paths in groups.items():
        # One of each kind comes first, so that a thousand of one kind hide no other.
        kinds = {path.suffix.lower(): path for path in reversed(paths)}
        shown = sorted(list(dict.fromkeys([*sorted(kinds.values()), *paths]))[:_NAMES_IN_A_LINE])
        more = f" and {len(paths) - len(shown):,} more" if len(paths) > len(shown) else ""
        say(f"skipped  {', '.join(map(str, shown))}{more}: {cause}")


def plain_errors(command: Callable[..., None]) -> Callable[..., None]:
    """Make a command end with one line and status 2 at a user's mistake."""

    @functools.wraps(command)
    def run(*arguments: object, **options: object) -> None:
        try:
            command(*arguments, **options)
        except BrokenPipeError:
            raise
        except (ValueError, TypeError, OSError, MemoryError) as error:
            from ..files.formats import describe_error

            say(f"error: {describe_error(error)}")
            raise typer.Exit(2) from None

    return run


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that moves a bar to a fraction; only a terminal shows the bar."""
    if not _messages.is_terminal:
        yield lambda fraction: None
        return
    from rich.progress import Progress

    with Progress(console=_messages, transient=True) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda fraction: bar.update(task, completed=fraction)


def check_style(as_csv: bool, as_json: bool) -> None:
    """Refuse two styles of table at once."""
    if as_csv and as_json:
        raise ValueError("give --csv or --json, not both")


def print_table(
    columns: Sequence[str], rows: Sequence[Sequence[object]], as_csv: bool, as_json: bool
) -> None:
    """Print rows for people, or with all their digits as CSV or JSON."""
    if as_json:
        entries = [dict(zip(columns, map(_for_json, row), strict=True)) for row in rows]
        typer.echo(json.dumps(entries, indent=2))
    elif as_csv:
        from ..measure.tables import csv_text

        typer.echo(csv_text(columns, rows).encode(errors="backslashreplace"), nl=False)
    else:
        from rich.table import Table

        table = Table(*columns, box=None, pad_edge=False)
        for row in rows:
            table.add_row(*(f"{c:.5g}" if isinstance(c, float) else printable(str(c)) for c in row))
        # Never narrower than the table, which would cut names and digits short.
        Console(markup=False, highlight=False, emoji=False, width=sys.maxsize).print(table)


def _for_json(cell: object) -> object:
    """JSON has neither NaN nor infinity."""
    if isinstance(cell, float) and not math.isfinite(cell):
        return None if math.isnan(cell) else str(cell)
    return cell
