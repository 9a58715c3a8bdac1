"""Offering the axes that a layer declares as time or depth."""

from collections.abc import Callable, Mapping

from ...files.axis_names import GAIN
from ..controls.fields import Note, button, column, row

_KINDS = ("time", "depth")


class StackOffer:
    """A line on what a stack axis gains, with a button for each kind; `choose` takes the axis."""

    def __init__(self, choose: Callable[[int], None]) -> None:
        self._choose = choose
        self._axes: dict[str, int] = {}
        self.note = Note()
        self.buttons = {
            kind: button(f"Match along {kind}", GAIN, self._chooser(kind)) for kind in _KINDS
        }
        self.widget = column(self.note, row(*self.buttons.values()))

    def show(self, axes: Mapping[int, str]) -> None:
        """Offer these axes, each given with its kind; with none, take no room."""
        self._axes = {kind: axis for axis, kind in reversed(list(axes.items()))}
        kinds = [kind for kind in _KINDS if kind in self._axes]
        self.note.say(f"This layer has planes in {' and '.join(kinds)}. {GAIN}" if kinds else "")
        for kind, one in self.buttons.items():
            one.visible = kind in kinds
        self.widget.visible = bool(kinds)

    def _chooser(self, kind: str) -> Callable[[], None]:
        return lambda: self._choose(self._axes[kind])
