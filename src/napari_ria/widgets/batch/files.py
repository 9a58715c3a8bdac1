"""The list of a batch's files as it fills, with its table and its report."""

from collections.abc import Sequence

from napari.layers import Layer
from napari.utils.notifications import show_info

from ...files.batch import Outcome
from ...measure.batch_table import rows_of, standing_apart, table_of
from ...measure.report.batch import save_batch_report
from ..controls.base import TaskWidget
from ..controls.fields import WarningNote, column, debounce_timer, row
from ..controls.paths import ask_where
from ..controls.table import RowsTable
from ..layers.grid import end_grid
from ..layers.images import amend, identity, kind_of, remove_layers
from ..storage import PLUGIN, open_scenes

STATUS_WORDS = {
    "written": "done",
    "kept": "already done",
    "conflict": "not replaced",
    "skipped": "skipped",
    "failed": "failed",
}


class FileList:
    """A row for each file, with those that need a look first and in orange."""

    def __init__(self, owner: TaskWidget) -> None:
        self._owner = owner
        self.outcomes: list[Outcome] = []
        #: The outcome of each row, and what speaks against it.
        self.rows: list[tuple[Outcome, str]] = []
        #: The user has said that planes with no name are unrelated.
        self.planes_are_unrelated = False
        self._opened: list[Layer] = []
        self.table = RowsTable(
            "Click a row to read its warning. Double-click it to open the image and its result.",
            most_rows=9,
            wide="Warning",
        )
        self.table.on_clicked(self._explain)
        self.table.on_clicked(lambda at: owner.attempt(lambda: self.open(at)), twice=True)
        self.detail = WarningNote()
        self.buttons = row(
            owner.button("Save table…", "Save each image's figures as CSV.", self._save),
            owner.button(
                "Report…",
                "Save a page with the figures, pictures and a methods text.",
                self._report,
            ),
        )
        self.widget = column(self.table.widget, self.detail, self.buttons)
        self.widget.visible = False
        self._timer = debounce_timer(owner.native, 500, self.show)

    def follow(self, outcomes: Sequence[Outcome]) -> None:
        """List these outcomes shortly."""
        if len(outcomes) != len(self.outcomes):
            self.outcomes = list(outcomes)
            if not self._timer.isActive():
                self._timer.start()
        self.buttons.enabled = not self._owner.worker.busy

    def show(self) -> None:
        """Fill the list."""
        self._timer.stop()
        apart: dict[str, str] = {}
        for one, names in standing_apart(rows_of(self.outcomes)).items():
            figures = ", ".join(name.replace("_", " ") for name in names)
            apart[one.outcome.name] = f"It stands apart from the other images in: {figures}."
        self.rows = [(one, self._against(one, apart.get(one.name, ""))) for one in self.outcomes]
        self.rows.sort(key=lambda row: (row[0].ok, row[0].status == "skipped" or not row[1]))
        cells = [[one.name, STATUS_WORDS[one.status], text] for one, text in self.rows]
        self.table.fill(["File", "Status", "Warning"], cells, set(range(self.count_marked())))
        self.widget.visible = bool(cells)
        self.detail.say("")
        if self.count_marked():
            self._explain(0)

    def count_marked(self) -> int:
        """Return how many files have failed or have a warning."""
        return sum(bool(text) and one.status != "skipped" for one, text in self.rows)

    def open(self, at: int) -> None:
        """Open a row's image and its result, in place of those that were opened here before."""
        viewer, (outcome, _) = self._owner.viewer, self.rows[at]
        if outcome.status not in ("written", "kept"):
            raise ValueError(f"{outcome.name} has no result: {outcome.cause}")
        end_grid(viewer)
        remove_layers(viewer, self._opened)
        for layer in viewer.layers:
            # Channels add up, so those of another image would show through.
            layer.visible = False
        if outcome.frames:
            targets = {one.source: one.target for one in self.outcomes}
            both = (
                [str(one) for one in outcome.frames],
                [str(targets[one]) for one in outcome.frames],
            )
            raws, results = (viewer.open(paths, stack=True, plugin=PLUGIN) for paths in both)
        else:
            raws, results = (
                open_scenes(viewer, path, [0]) for path in (outcome.source, outcome.target)
            )
        self._opened = [*raws, *results]
        for raw, result in zip(raws, results, strict=False):
            if kind_of(result) == "denoised":
                amend(result, source_id=identity(raw))
                result.contrast_limits, raw.visible = raw.contrast_limits, False
                result.name = f"{raw.name} denoised"

    def _against(self, outcome: Outcome, apart: str) -> str:
        """Return what speaks against a file's result, or why it has none."""
        cause = outcome.cause and f"{outcome.cause[0].upper()}{outcome.cause[1:]}."
        sentences = [cause, "Tick Overwrite to replace it." * (outcome.status == "conflict")]
        if outcome.unnamed_axes and not self.planes_are_unrelated:
            sentences.append(
                "The file does not say what its planes are, so they were denoised one by one. "
                "Open it in Denoise, say what they are, and click Apply to folder."
            )
        return " ".join(filter(None, (*sentences, *outcome.warnings, apart)))

    def _explain(self, at: int) -> None:
        outcome, text = self.rows[at]
        self.detail.say(f"{outcome.name}: {text}" if text else "")

    def _save(self) -> None:
        self._owner.save_as("batch.csv", table_of(rows_of(self.outcomes)).save_csv)

    def _report(self) -> None:
        owner, outcomes = self._owner, list(self.outcomes)
        if path := ask_where(owner.native, "batch.html"):
            owner.start(
                lambda job: save_batch_report(path, outcomes, job.progress),
                lambda _: show_info(f"Saved {path.name}."),
                "Drawing the report…",
            )
