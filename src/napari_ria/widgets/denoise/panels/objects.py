"""The table of a Labels or Points layer's objects, before and after denoising."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Widget
from napari.layers import Points

from ....measure.limit.limits import DetectionLimit
from ....measure.reports.objects import checked_labels, objects_in
from ....measure.tables import Table
from ...controls.base import LayerWidget
from ...controls.fields import NO_LAYER, Note, button, embed, form, row, set_choices
from ...controls.rows import RowsView
from ...controls.table import export_buttons
from ...jobs.job import Job
from ...layers.axes import channel_axis_of, channel_number_of
from ...layers.images import identity
from ...layers.masks import object_layers, read_objects
from ..made import Made, results_of

# A point stands for the pixels within this many spot widths, which hold nine tenths of a spot.
_RADIUS = 2.2
# A narrow dock shows these columns first.
_FIRST = "label", "change", "expected_change", "under_limit", "channel"


class ObjectsPanel:
    """Measures the objects in each channel that `current` returns, along with the spot width."""

    def __init__(
        self,
        owner: LayerWidget,
        current: Callable[[], tuple[list[Made], float]],
        limit_in: Callable[[Job, Made, float], DetectionLimit],
    ) -> None:
        self._owner, self._current, self._limit_in = owner, current, limit_in
        self.choice = ComboBox(label="Objects", tooltip="A Labels or Points layer.")
        self.button = button(
            "Measure objects",
            "List each object's mean, sum and peak in the raw image and in the result.",
            lambda: owner.attempt(self._measure),
        )
        self.note, self.table = Note(), Table()
        self._measured: set[str] = set()
        self.view = RowsView("Orange objects lie under the detection limit.", most_rows=8)
        self.export_buttons = export_buttons(self._export, "objects.csv", owner.attempt)
        self._shown = [embed(self.view), row(*self.export_buttons)]
        self.controls: list[Widget] = [form(self.choice), self.button, self.note, *self._shown]
        for part in self._shown:
            part.visible = False
        owner.subscribe(owner.viewer.layers.events, self._on_layer_event)
        self._list()

    def _export(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        return list(self.table), self.table.rows()

    def _on_layer_event(self, event: Any) -> None:
        if event.type in ("inserted", "removed", "name"):
            self._list()

    def _list(self) -> None:
        layers = [(layer.name, layer) for layer in object_layers(self._owner.viewer)]
        set_choices(self.choice, layers or [("add Labels or Points", NO_LAYER)], self.choice.value)
        self.button.enabled = bool(layers)

    def keep_for(self, results: Sequence[Any]) -> None:
        """Take the table away, unless it is that of these layers."""
        if self._measured and self._measured.isdisjoint(map(identity, results)):
            self._show(Table(), set(), "")

    def _measure(self) -> None:
        (every, width), layer = self._current(), self.choice.value
        labels_of = read_objects(layer, every[0].source, _RADIUS * width)
        channels = [_channel_of(made.source, len(every) > 1) for made in every]
        about = f"The objects of {layer.name} in {', '.join(one.layer.name for one in every)}."
        points = len(layer.data) if isinstance(layer, Points) else 0

        def work(job: Job) -> Table:
            labels, rows = labels_of(), []
            for made, result, channel in zip(every, results_of(job, every), channels, strict=True):
                own = checked_labels(labels, result.plan.layout)
                table = objects_in(result, own, self._limit_in(job, made, width), job.progress)
                if channel is not None:
                    table["channel"] = [channel] * len(table["channel"])
                rows += table.rows()
            return Table.of(table, rows)

        def done(table: Table) -> None:
            measured = {identity(made.layer) for made in every}
            self._show(table, measured, f"{about} {_summary(table, points)}")

        self._owner.start(work, done, "Measuring the objects…")

    def _show(self, table: Table, measured: set[str], note: str) -> None:
        self.table, self._measured, under = table, measured, table.get("under_limit", [])
        shown = Table({name: table[name] for name in (*_FIRST, *table) if name in table})
        self.view.fill(dict.fromkeys(shown, ""), shown.rows())
        self.view.mark({at: list(table) for at, is_under in enumerate(under) if is_under})
        for part in self._shown:
            part.visible = bool(under)
        self.note.say(note.strip())


def _channel_of(layer: Any, has_others: bool) -> str | int | None:
    """Return what a layer is called as a channel; None if it holds all channels of its image."""
    if layer.rgb or channel_axis_of(layer) is not None:
        return None
    number = channel_number_of(layer)
    return layer.metadata.get("channel_name") or (
        layer.name if number is None and has_others else number
    )


def _summary(table: Table, points: int) -> str:
    under, count = table["under_limit"], len(set(table["label"]))
    rows = " rows" * (len(under) > count)
    counted = f"{under.count(True):,} of {len(under):,}{rows} lie under the detection limit."
    found = "There is none." if not under else "" if None in under else counted
    lost = f" Of the {points:,} points, {points - count:,} lay outside the result or on another."
    return found + lost * (points > count)
