"""The lower half of the Sweep widget: a finished sweep's plot, verdict and table."""

import numpy as np

from ...measure.sweeps.parameters import PARAMETERS
from ...measure.sweeps.result import Sweep
from ...plain_numbers import plain
from ...settings import OPTIONS
from ..controls.base import TaskWidget
from ..controls.fields import Note, Section, button, column, embed, row
from ..controls.plot import Plot
from ..controls.table import COLUMNS, Cell, ScoreTable, export_buttons
from ..denoise.widget import hand_over
from .state import SweepState

# About 1% of the RMS error, which no eye can see.
_NEGLIGIBLE_DB = 0.1
_LISTED = ("psnr", "ssim", "risk", "residual_ratio", "residual_structure")


class SweepResults:
    """Lay out `holder`; it takes no room until there is a sweep, and then follows the slider."""

    def __init__(self, owner: TaskWidget, state: SweepState) -> None:
        self.viewer, self._state = owner.viewer, state
        self.plot = Plot(owner, "Means over the trials, with one standard deviation.", 200)
        self.verdict = Note()
        self.table = ScoreTable("Click a row to see its result in the viewer.", most_rows=8)
        self.hand_over_button = button(
            "Use best in Denoise",
            "Open the Denoise widget with this method and the best value.",
            lambda: owner.attempt(self._hand_over),
        )
        self.copy_button, self.save_button = export_buttons(self.export, "sweep.csv", owner.attempt)
        self.numbers = Section("Table", "The scores as numbers.", embed(self.table))
        self.holder = column(
            self.plot.holder,
            self.verdict,
            self.hand_over_button,
            row(self.copy_button, self.save_button),
            self.numbers,
        )
        self.holder.visible = False
        state.changed.connect(self._show)
        self.table.itemSelectionChanged.connect(self._on_row_selected)
        owner.subscribe(self.viewer.dims.events.point, self._on_slider_moved)
        owner.subscribe(self.viewer.layers.events.removed, self._on_removed)

    def export(self) -> tuple[list[str], list[list[float]]]:
        """Return the headings and the rows of the latest sweep."""
        return self._state.sweep.table() if self._state.sweep else ([], [])

    def _show(self) -> None:
        self.holder.visible = (found := self._state.sweep) is not None
        if found is None:
            return
        names = [n for n in _LISTED if n in found.scores and not np.isnan(found.scores[n]).all()]
        headings = {PARAMETERS[found.parameter].label: "The value tried."}
        headings |= {COLUMNS[n][0]: f"{COLUMNS[n][2]}\nThe mean over the trials." for n in names}
        rows = {
            index: [Cell(value, "g"), *(Cell(found.mean(n)[index], COLUMNS[n][1]) for n in names)]
            for index, value in enumerate(found.values)
        }
        self.table.fill(headings, rows)
        self.hand_over_button.visible = found.best is not None
        self.plot.draw(found.plot)
        self._go_to(len(rows) // 2 if found.best is None else found.values.index(found.best))
        self._on_slider_moved()

    def _on_removed(self) -> None:
        if self._state.layer not in self.viewer.layers:
            self._state.set_result(None)

    def _on_row_selected(self) -> None:
        if (index := self.table.selected_key()) is not None:
            self._go_to(index)

    def _go_to(self, index: int) -> None:
        if (layer := self._state.layer) in self.viewer.layers:
            place = layer.data_to_world([index, *[0] * (layer.ndim - 1)])[0]
            self.viewer.dims.set_point(self.viewer.dims.ndim - layer.ndim, place)

    def _on_slider_moved(self) -> None:
        found, layer, index = self._state.sweep, self._state.layer, None
        if found is None:
            return
        if layer in self.viewer.layers and len(self.viewer.dims.point) >= layer.ndim:
            index = round(layer.world_to_data(self.viewer.dims.point)[0])
        showing = index is not None and 0 <= index < len(found.values)
        if showing:
            self.table.blockSignals(True)
            self.table.select(index)
            self.table.blockSignals(False)
        now = f" The slider shows {plain(found.values[index or 0], 6)}." if showing else ""
        self.verdict.say(_in_words(found) + now)

    def _hand_over(self) -> None:
        if (found := self._state.sweep) is None or found.best is None:
            return
        best = found.settings[found.values.index(found.best)]
        denoiser = hand_over(self.viewer, method=best.method, **{found.parameter: found.best})
        if self._state.source in denoiser.image.choices:
            denoiser.image.value = self._state.source


def _in_words(found: Sweep) -> str:
    if found.best is None:
        return f"No best value. {found.reason[:1].upper()}{found.reason[1:].rstrip('.')}."
    index, option = found.values.index(found.best), OPTIONS[found.parameter]
    if "psnr" in found.scores:
        means = found.mean("psnr")
        text = f"Best: {plain(found.best, 6)}, with PSNR {means[index]:.2f} dB."
        is_flat = means.min() >= means.max() - _NEGLIGIBLE_DB
    else:
        means = found.mean("risk")
        text = f"Best: {plain(found.best, 6)}, with estimated error {plain(means[index])}."
        is_flat = means.max() <= means.min() * 10 ** (_NEGLIGIBLE_DB / 20)
    if len(means) == 1:
        return text
    if is_flat:
        return f"{text} The others are about as good."
    if index in (0, len(means) - 1) and found.best not in (option.low, option.high):
        return f"{text} Try values beyond it too."
    return text
