"""The table of a batch as it fills, with its export and its report."""

from collections.abc import Callable, Sequence
from typing import Any

from ...files.batch.outcomes import Outcome
from ...files.batch.tasks import Denoising
from ...measure.reports.batch import save_batch_report
from ...measure.reports.plate import COLUMNS, Row, rows_of, standing_apart, table_of, written
from ..controls.base import TaskWidget
from ..controls.fields import Note, button, column, debounce_timer, embed, row
from ..controls.paths import ask_where
from ..controls.rows import RowsView
from ..controls.table import export_buttons
from ..layers.images import remove_layers
from ..storage import open_scenes
from ..storage.viewer import PLUGIN

# A narrow dock shows the figures first.
_ORDER = ("file", "image", "channel", "noise", "snr", "detection_limit", "status")
_SHOWN = {name: COLUMNS[name] for name in (*_ORDER, *COLUMNS)}


class PlatePanel:
    """A row for each image and channel. A double click opens its raw image and its result."""

    def __init__(self, owner: TaskWidget, name_of: Callable[[Outcome], str]) -> None:
        self._owner, self.name_of = owner, name_of
        self.rows: list[Row] = []
        self.task: Denoising | None = None
        self._outcomes: list[Outcome] = []
        self._opened: list[Any] = []
        self.view = RowsView("Click a heading to sort. Double-click a row to open it.", 12, written)
        self.view.doubleClicked.connect(lambda at: owner.attempt(lambda: self._open(at)))
        self.note = Note()
        self.export_buttons = export_buttons(self._export, "batch.csv", owner.attempt)
        self.report_button = button(
            "Report…",
            "Save one page with the table, pictures and a paragraph for a paper's methods.",
            lambda: owner.attempt(self._report),
        )
        buttons = row(*self.export_buttons, self.report_button)
        self.widget = column(embed(self.view), self.note, buttons)
        self.widget.visible = False
        self._timer = debounce_timer(owner.native, 300, self.show)

    def clear(self) -> None:
        """Begin another batch."""
        self.rows, self._outcomes = [], []
        self.show()

    def add(self, outcomes: Sequence[Outcome]) -> None:
        """Add rows, which are shown shortly."""
        self._outcomes += outcomes
        self.rows += rows_of(outcomes)
        if outcomes and not self._timer.isActive():
            self._timer.start()

    def show(self) -> None:
        """Fill the table, and mark the fields that stand apart."""
        self._timer.stop()
        rows, apart = self.rows, standing_apart(self.rows)
        cells = ({**row.cells, "file": self.name_of(row.outcome)} for row in rows)
        headings = {
            name: text
            for name, text in _SHOWN.items()
            if name not in ("image", "channel") or any(row.cells[name] for row in rows)
        }
        self.view.fill(headings, [[own[name] for name in headings] for own in cells])
        marks = {
            at: ["file", *apart.get(row, ["status", "warnings"])]
            for at, row in enumerate(rows)
            if row in apart or not row.outcome.ok
        }
        self.view.mark(marks)
        count = len({(row.outcome.source, row.image) for row in apart})
        stand = "1 field stands" if count == 1 else f"{count:,} fields stand"
        self.note.say(f"{stand} apart from the rest, in orange." if count else "")
        self.widget.visible = bool(rows)

    def _export(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        return list(COLUMNS), table_of(self.rows).rows()

    def _open(self, index: Any) -> None:
        """Open a row's images in place of those that the last double click opened."""
        viewer, row = self._owner.viewer, self.rows[self.view.row_at(index)]
        if not row.outcome.ok:
            raise ValueError(f"{row.outcome.source.name} has no result: {row.outcome.message}")
        remove_layers(viewer, self._opened)
        if series := row.outcome.series:
            both = ([str(path) for path in paths] for paths in zip(*series, strict=True))
            raw, results = (viewer.open(paths, stack=True, plugin=PLUGIN) for paths in both)
        else:
            paths = row.outcome.source, row.outcome.target
            raw, results = (open_scenes(viewer, path, [row.image]) for path in paths)
        self._opened = [*raw, *results]
        for before, after in zip(raw, results, strict=False):
            after.name, after.contrast_limits = f"{before.name} denoised", before.contrast_limits
            if series:
                before.metadata["axes"] = after.metadata["axes"]
                before.axis_labels = after.axis_labels
            # Channels add up, so a raw one would show through its result.
            before.visible = len(raw) == 1
        self._owner.status.say(f"Opened {self.name_of(row.outcome)} and its result.")

    def _report(self) -> None:
        owner, task, outcomes = self._owner, self.task, list(self._outcomes)
        if task and (path := ask_where(owner.native, "Save the report", "batch.html", (".html",))):
            owner.start(
                lambda job: save_batch_report(path, task, outcomes, job.progress),
                lambda _: owner.status.say(f"Saved {path.name}."),
                "Drawing…",
            )
