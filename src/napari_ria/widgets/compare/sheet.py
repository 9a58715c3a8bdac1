"""Compare's table: which layers it lists, which are ticked, and the scores that they have."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import Qt

from ..controls.fields import Note
from ..controls.judging import JudgingWidget
from ..controls.numbers import plain
from ..controls.table import COLUMNS, Cell, ScoreTable
from ..denoise.assessment_panel import SCORED_SIDE
from ..layers.images import ancestry, kind_of
from .candidates import candidates
from .work import Candidate, Line


class ScoreSheet:
    """The rows for the image of `owner`; `ticked` is called when the user ticks or unticks one."""

    def __init__(self, owner: JudgingWidget, ticked: Callable[[], None]) -> None:
        self._owner, self._changed = owner, ticked
        self.table = ScoreTable("Tick the layers to score. Click a heading to sort.", most_rows=7)
        self.note = Note()
        self.rows: list[Candidate] = []
        #: The scores so far, by the keys of their rows.
        self.lines: dict[Any, Line] = {}
        self._ticks: dict[Any, bool] = {}
        self.table.itemChanged.connect(self._on_ticked)

    def relist(self) -> None:
        """Follow the viewer's layers; the scores of one that is gone go with it."""
        image = self._owner.layer
        found = [] if image is None else candidates(self._owner.viewer, image)
        self.rows = sorted(found, key=lambda one: one.index is not None)
        keys = {one.key for one in found}
        self.lines = {key: line for key, line in self.lines.items() if key in keys}

    def ticked(self) -> list[Candidate]:
        """Return the rows that the user wants scored or plotted."""
        return [one for one in self.rows if self._ticks.get(one.key, self._is_related(one))]

    def scorable(self, rows: list[Candidate]) -> list[Candidate]:
        """Return `rows` without the layer that they are scored against."""
        return [one for one in rows if one.layer is not self._against]

    def plotted(self) -> list[tuple[str, Candidate]]:
        """Return the rows of the plots, by their labels; all the fits would bury the rest."""
        selected = self.table.selected_key()
        rows = [one for one in self.ticked() if one.index is None or one.key == selected]
        return [(self._short_name(one), one) for one in rows]

    def foremost(self) -> Candidate:
        """Return the selected row, else the latest ticked result, else the latest ticked row."""
        scored = self.scorable(self.ticked())
        chosen = [one for one in self.rows if one.key == self.table.selected_key()]
        results = [one for one in scored if kind_of(one.layer) == "denoised"]
        return (chosen or results or scored)[-1]

    def export(self) -> tuple[list[str], list[list[object]]]:
        """Return the headings and the scored rows, in the order shown and with all their digits."""
        has_truth = self._owner.truth is not None
        names = [*self._score_names(), *(["data_range"] if has_truth else [])]
        ticked = {one.key: one for one in self.ticked() if one.key in self.lines}
        rows: list[list[object]] = []
        for key in filter(ticked.__contains__, self.table.ordered_keys()):
            one, line = ticked[key], self.lines[key]
            region = ", ".join(f"{part.start}:{part.stop}" for part in line.region or ())
            scores = [line.scores.get(name) for name in names]
            against = self._against.name
            rows.append([one.name, *scores, one.seconds, against, f"[{region}]", line.note.strip()])
        against = "reference" if has_truth else "input"
        return ["layer", *names, "seconds", against, "region", "note"], rows

    def show(self, trouble: str) -> None:
        """Fill the table, with `trouble` below it if that keeps it from having scores."""
        listed, ticked = self.scorable(self.rows), self.ticked()
        names = self._score_names() + (["seconds"] if any(one.seconds for one in listed) else [])
        rows = {}
        notes: dict[str, None] = {}
        for one in listed:
            line = (one in ticked and self.lines.get(one.key)) or Line({}, None)
            if line.note:
                notes[line.note] = None
            label = Cell(
                ("* " if line.note else "") + self._short_name(one),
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
        self.note.say(" ".join([trouble or self._summary(), *caveats]).strip())

    @property
    def _against(self) -> Any:
        return self._owner.truth or self._owner.layer

    def _on_ticked(self, item: Any) -> None:
        self._ticks[self.table.key_at(item.row())] = item.checkState() == Qt.CheckState.Checked
        self._changed()

    def _is_related(self, one: Candidate) -> bool:
        """Tell whether a row starts ticked: with no reference, another layer may be any picture."""
        owner = self._owner
        made_from = list(ancestry(owner.viewer, one.layer))
        return owner.layer in made_from or (owner.truth is not None and kind_of(one.layer) is None)

    def _score_names(self) -> list[str]:
        if self._owner.truth is None:
            return ["residual_ratio", "residual_structure"]
        return ["psnr", "ssim", "mse"]

    def _short_name(self, one: Candidate) -> str:
        """Leave out the image's own name, with which all that was made from it begins."""
        prefix = f"{self._owner.layer.name} "
        return one.name.removeprefix(prefix) if kind_of(one.layer) else one.name

    def _summary(self) -> str:
        if not self.lines:
            return ""
        if self._owner.truth is None:
            return (
                "With no reference, these judge what was removed, in at most "
                f"{SCORED_SIDE}×{SCORED_SIDE} pixels of one plane. Best is Removed 1, Structure 0."
            )
        spans = [line.scores["data_range"] for line in self.lines.values() if line.scores]
        return f"Data range {plain(spans[0], 6)}." if spans else ""
