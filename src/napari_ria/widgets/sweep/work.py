"""The work behind the Sweep widget. Nothing here touches a widget or a layer."""

import re
from typing import Any

from ...evaluation.sweeps.result import Sweep
from ...evaluation.sweeps.run import sweep
from ..jobs.compiling import ensure_compiled
from ..jobs.job import Job


def run_sweep(job: Job, image: Any, parameter: str, values: list[float], **options: Any) -> Sweep:
    """Compile if need be, and run `sweep`."""
    ensure_compiled(job)
    return sweep(image, parameter, values, **options, progress=job.progress)


def parse_values(text: str, whole_numbers: bool) -> list[float]:
    """Return the numbers that the user typed, in order and without repeats."""
    words = re.findall(r"[^\s,;]+", text)
    if not words:
        raise ValueError("Type the values to try, with commas between them.")
    numbers: list[float] = []
    for word in words:
        try:
            numbers.append(int(word) if whole_numbers else float(word))
        except ValueError:
            kind = "whole numbers, such as 2, 4" if whole_numbers else "numbers, such as 0.5, 1"
            raise ValueError(f"The values must be {kind}; {word!r} is not one.") from None
    return sorted(set(numbers))
