"""Reporting how much of a task is done."""

from collections.abc import Callable

#: Called with the share of the work that is done; it may raise to cancel the work.
Progress = Callable[[float], object]


def part_of(progress: Progress | None, start: float, share: float) -> Progress:
    """Return the callback of a step that begins at `start` and takes `share` of the whole."""
    if progress is None:
        return lambda fraction: None
    return lambda fraction: progress(min(start + share * fraction, 1.0))
