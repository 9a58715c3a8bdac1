"""Compare's table of layers and their scores."""

from typing import Any

from qtpy.QtCore import Qt

from ...plain_numbers import plain
from ..controls.fields import Note
from ..controls.table import COLUMNS, Cell, ScoreTable
from ..layers.regions import SCORED_SIDE
from .state import CompareState
from .work import RowScores


class TablePanel:
    """The table, and a note on its scores."""

    def __init__(self, state: CompareState) -> None:
        self._state = state
        self.table = ScoreTable("Tick the layers to score. Click a heading to sort.", most_rows=12)
        self.note = Note()
        self.table.itemChanged.connect(self._on_ticked)
        self.table.itemSelectionChanged.connect(lambda: state.select(self.table.selected_key()))

    def export(self) -> tuple[list[str], list[list[object]]]:
        """Return the headings and the scored rows, in the order shown and with all their digits."""
        state, has_reference = self._state, self._state.reference is not None
        names = [*self._score_names(), *(["data_range"] if has_reference else [])]
        ticked = {one.key: one for one in state.ticked() if one.key in state.scores}
        rows: list[list[object]] = []
        for key in filter(ticked.__contains__, self.table.ordered_keys()):
            one, line = ticked[key], state.scores[key]
            region = ", ".join(f"{part.start}:{part.stop}" for part in line.region or ())
            scores = [line.scores.get(name) for name in names]
            against = state.against.name
            rows.append([one.name, *scores, one.seconds, against, f"[{region}]", line.note.strip()])
        against = "reference" if has_reference else "input"
        return ["layer", *names, "seconds", against, "region", "note"], rows

    def show(self) -> None:
        """Fill the table and the note."""
        state, listed, ticked = self._state, self._state.listed(), self._state.ticked()
        names = self._score_names() + (["seconds"] if any(one.seconds for one in listed) else [])
        rows = {}
        notes: dict[str, None] = {}
        for one in listed:
            line = (one in ticked and state.scores.get(one.key)) or RowScores({}, None)
            if line.note:
                notes[line.note] = None
            label = Cell(
                ("* " if line.note else "") + state.label(one),
                tooltip=f"{one.name}\n{line.note}".strip(),
            )
            label.setFlags(label.flags() | Qt.ItemFlag.ItemIsUserCheckable)
            label.setCheckState(Qt.CheckState.Checked if one in ticked else Qt.CheckState.Unchecked)
            scores = line.scores | {"seconds": one.seconds}
            rows[one.key] = [label, *(Cell(scores.get(n), COLUMNS[n][1]) for n in names)]
        headings = {COLUMNS[name][0]: COLUMNS[name][2] for name in names}
        self.table.fill({"Layer": "Tick a layer to score it."} | headings, rows)
        caveats = [f"* {note}" for note in list(notes)[:1]]
        caveats += ["(More in tooltips.)"] * (len(notes) > 1)
        self.note.say(" ".join([state.problem or self._summary(), *caveats]).strip())

    def _on_ticked(self, item: Any) -> None:
        self._state.tick(self.table.key_at(item.row()), item.checkState() == Qt.CheckState.Checked)

    def _score_names(self) -> list[str]:
        if self._state.reference is None:
            return ["residual_ratio", "residual_structure"]
        return ["psnr", "ssim", "mse"]

    def _summary(self) -> str:
        lines = self._state.scores.values()
        if lines and self._state.reference is None:
            return (
                "With no reference, these judge what was removed, in at most "
                f"{SCORED_SIDE}×{SCORED_SIDE} pixels of one plane. Best is Removed 1, Structure 0."
            )
        spans = [line.scores["data_range"] for line in lines if line.scores]
        return f"Data range {plain(spans[0], 6)}." if spans else ""
