"""What the Sweep widget knows. Its panel of results shows this, and asks it for changes."""

from dataclasses import dataclass
from typing import Any

from psygnal import Signal

from ...measure.sweeps.result import Sweep


@dataclass(eq=False)
class SweepState:
    """The latest sweep of `source`, whose results lie along the first axis of `layer`.

    `suggested` is the text that was last put into Values; other text there is the user's.
    """

    changed = Signal()

    sweep: Sweep | None = None
    layer: Any = None
    source: Any = None
    suggested: str = ""

    def set_result(self, sweep: Sweep | None, layer: Any = None, source: Any = None) -> None:
        """Keep a finished sweep, or none."""
        self.sweep, self.layer, self.source = sweep, layer, source
        self.changed.emit()
