"""The Compare widget."""

from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtCore import Qt, QTimer

from ...checks import is_lazy
from ...slices import Region
from ..controls.fields import Note, button, column, embed, fit_to_span, form, intensity_box, row
from ..controls.judging import JudgingWidget
from ..controls.table import COLUMNS, Cell, ScoreTable, export_buttons
from ..denoise.assessment_panel import SCORED_SIDE
from ..jobs.job import Job
from ..layers.axes import channel_axis_of
from ..layers.images import ancestry, full_data, kind_of, unwrapped, without_alpha
from ..layers.regions import plane_within
from ..layers.versions import camera_of
from .additions import add_alternatives, add_maps
from .candidates import candidates
from .line_profile import LineProfile
from .trace import Trace
from .work import Candidate, Line, against_noise, against_reference

# Long enough to gather the events of one action, or of a dragged slider, into one update.
_SETTLE_MS = 100
# Room for a name and four scores.
_WIDTH = 355


class CompareWidget(JudgingWidget):
    """Scores layers against a reference, in a table that follows them."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Compare", "Score the ticked layers, and keep them scored.")
        self.data_range = intensity_box(
            "Data range",
            "The span of intensities that PSNR and SSIM are relative to. Automatic takes 255 for "
            "8 bits, the bit depth for other unsigned data, or else the reference's own span.",
        )
        self.data_range.native.setSpecialValueText("automatic")
        self.table = ScoreTable("Tick the layers to score. Click a heading to sort.", most_rows=7)
        self.note = Note()
        self.copy_button, self.save_button = export_buttons(self.export, "scores.csv", self.attempt)
        self.alternatives_button = button(
            "Add alternatives",
            "Add the results of a median, non-local means, wavelet and total variation filter, "
            "each tuned to this image.",
            lambda: self.attempt(self._add_alternatives),
        )
        self.maps_button = button(
            "Add maps",
            "Add maps of the error and the SSIM of the selected row, or else of the latest result.",
            lambda: self.attempt(self._add_maps),
        )
        self.show_profile = CheckBox(
            text="Line profile", tooltip="Plot the ticked layers along a line that you can drag."
        )
        self.profile = LineProfile(self, self._plotted)
        self.trace = Trace(self, self._plotted, self._update_soon)

        self._rows: list[Candidate] = []
        self._ticks: dict[Any, bool] = {}
        self._lines: dict[Any, Line] = {}
        # What the lines were scored against; they are dropped when it changes.
        self._basis: Any = None
        self._trouble = ""
        self._live = False
        self._scoring: Job | None = None
        self._timer = QTimer(self.native)
        self._timer.setInterval(_SETTLE_MS)
        self._timer.timeout.connect(lambda: self.attempt(self._update))
        for control in (self.reference, self.scope.choice, self.data_range):
            control.changed.connect(self._update_soon)
        self.table.itemChanged.connect(self._on_ticked)
        self.table.itemSelectionChanged.connect(self._update_soon)
        self.show_profile.changed.connect(self._toggle_profile)
        self.subscribe(self.viewer.dims.events.point, self._update_soon)
        camera = camera_of(self.viewer).events
        for event in (camera.center, camera.zoom, self.viewer.dims.events.order):
            self.subscribe(event, self._on_view_moved)
        self.subscribe(self.viewer.layers.events, self._on_layer_event)
        self.lay_out(
            [form(self.image, self.reference, self.scope.widget, self.data_range)],
            [
                column(
                    embed(self.table),
                    self.note,
                    row(self.alternatives_button, self.maps_button),
                    row(self.show_profile, self.copy_button, self.save_button),
                    self.profile.plot.holder,
                    self.trace.widget,
                )
            ],
        )
        self.native.setMinimumWidth(_WIDTH)

    @property
    def settled(self) -> bool:
        """Whether the table and the plots have caught up with the layers."""
        workers = (self.worker, self.profile.worker, self.trace.worker)
        return not (self._timer.isActive() or any(worker.busy for worker in workers))

    def ticked(self) -> list[Candidate]:
        """Return the rows that the user wants scored."""
        return [one for one in self._rows if self._ticks.get(one.key, self._is_related(one))]

    def export(self) -> tuple[list[str], list[list[object]]]:
        """Return the headings and the scored rows, in the order shown and with all their digits."""
        names = [*self._score_names(), *(["data_range"] if self.truth else [])]
        ticked = {one.key: one for one in self.ticked() if one.key in self._lines}
        rows: list[list[object]] = []
        for key in filter(ticked.__contains__, self.table.ordered_keys()):
            one, line = ticked[key], self._lines[key]
            region = ", ".join(f"{part.start}:{part.stop}" for part in line.region or ())
            scores = [line.scores.get(name) for name in names]
            against = (self.truth or self.layer).name
            rows.append([one.name, *scores, one.seconds, against, f"[{region}]", line.note.strip()])
        against = "reference" if self.truth else "input"
        return ["layer", *names, "seconds", against, "region", "note"], rows

    def run(self) -> None:
        # Pixels may have been painted in place, which napari does not announce.
        self._lines.clear()
        self.trace.forget()
        self.status.say("")
        self._live = True
        self._update()

    def obstacle(self) -> str:
        reason = super().obstacle()
        if reason or any(map(self._is_scored, self.ticked())):
            return reason
        if any(map(self._is_scored, self._rows)):
            return "Tick a layer in the table."
        return "There is nothing to compare yet. Denoise the image, or choose a reference."

    def refresh(self) -> None:
        super().refresh()
        usable = not super().obstacle()
        self.alternatives_button.enabled = usable and self.worker.job in (None, self._scoring)
        self.maps_button.enabled = self.alternatives_button.enabled and not self.obstacle()
        self.maps_button.visible = self.data_range.visible = self.truth is not None
        self.show_profile.enabled = usable or self.show_profile.value
        self.copy_button.enabled = self.save_button.enabled = bool(self._lines)

    def cancel(self) -> None:
        if self.worker.busy:
            self._live = False
        super().cancel()

    def report(self, error: BaseException) -> None:
        # Trying again on each event would repeat the notification.
        self._live = False
        super().report(error)

    def on_closed(self) -> None:
        super().on_closed()
        self._live = False
        self.trace.toggle.value = False
        self._timer.stop()
        self.profile.stop()

    def on_layer_changed(self) -> None:
        super().on_layer_changed()
        if self.layer is not None:
            low, high = self.layer.contrast_limits_range
            with self.data_range.changed.blocked():
                fit_to_span(self.data_range, high - low)
            if is_lazy(full_data(self.layer)) and self.scope.choice.native.currentIndex() == 0:
                self.scope.choice.native.setCurrentText("current plane")
        self._relist()

    def on_data_changed(self) -> None:
        self._relist()

    def on_layers_changed(self) -> None:
        super().on_layers_changed()
        if self.profile.shapes is not None and self.profile.shapes not in self.viewer.layers:
            self.show_profile.value = False
        self._relist()

    def _on_reference_chosen(self) -> None:
        super()._on_reference_chosen()
        self._relist()

    def _on_layer_event(self, event: Any) -> None:
        if event.type != "data":
            return
        changed = unwrapped(event.sources[0])
        self.trace.forget(changed)
        if changed is self.truth or changed is self.layer:
            self._lines.clear()
        for one in self._rows:
            if one.layer is changed:
                self._lines.pop(one.key, None)
        if changed in (self.truth, self.layer, *(one.layer for one in self._rows)):
            self._stop_scoring()
        self._relist()

    def _on_view_moved(self) -> None:
        if self.trace.toggle.value:
            self._timer.start()

    def _on_ticked(self, item: Any) -> None:
        self._ticks[self.table.key_at(item.row())] = item.checkState() == Qt.CheckState.Checked
        self.refresh()
        self._update_soon()

    def _relist(self) -> None:
        found = [] if self.layer is None else candidates(self.viewer, self.layer)
        self._rows = sorted(found, key=lambda one: one.index is not None)
        keys = {one.key for one in found}
        self._lines = {key: line for key, line in self._lines.items() if key in keys}
        self._check_basis()
        self._show()
        self.trace.offer()
        self._update_soon()

    def _update_soon(self) -> None:
        if self._live or self.show_profile.value or self.trace.toggle.value:
            self._timer.start()

    def _check_basis(self) -> Region | None:
        """Return the region to score, if any, and drop the scores that are of something else."""
        region, self._trouble = None, ""
        if not super().obstacle():
            try:
                region = self.region()
            except ValueError as error:
                self._trouble = str(error)
        if region is not None and self.truth is None:
            axis = channel_axis_of(self.layer)
            region = plane_within(self.viewer, self.layer, region, SCORED_SIDE, axis)
        layers = [None if one is None else one.unique_id for one in (self.layer, self.truth)]
        basis = (layers, region, self.data_range.value)
        if basis != self._basis:
            self._basis = basis
            self._lines.clear()
            self._stop_scoring()
            if not self.worker.busy:
                self.status.say("")
        return region

    def _stop_scoring(self) -> None:
        if self._scoring is not None and self.worker.job is self._scoring:
            self.worker.cancel()
            self.status.say("")

    def _update(self) -> None:
        self._timer.stop()
        region = self._check_basis()
        self._show()
        self.profile.update()
        self.trace.update()
        rows = [one for one in self.ticked() if self._is_scored(one) and one.key not in self._lines]
        if not (self._live and rows and region) or self.worker.busy:
            return
        # What was said of newly added layers outlasts their scoring.
        said, given = self.status.value, self.read()
        truth = None if self.truth is None else full_data(self.truth)
        colours, span = without_alpha(self.layer, region), self.data_range.value or None

        def work(job: Job) -> list[Line]:
            if truth is None:
                return against_noise(job, rows, given, region)
            return against_reference(job, rows, truth, colours, span, given.settings.channel_axis)

        def done(lines: list[Line]) -> None:
            self._lines |= {one.key: line for one, line in zip(rows, lines, strict=True)}
            self.status.say(said)
            self._relist()

        self.start(work, done, "Scoring…")
        self._scoring = self.worker.job
        self.refresh()

    def _add_alternatives(self) -> None:
        add_alternatives(self)
        self._live = True
        self.refresh()

    def _add_maps(self) -> None:
        scored = list(filter(self._is_scored, self.ticked()))
        chosen = [one for one in self._rows if one.key == self.table.selected_key()]
        results = [one for one in scored if kind_of(one.layer) == "denoised"]
        add_maps(self, (chosen or results or scored)[-1], self.data_range.value or None)
        self.refresh()

    def _toggle_profile(self, shown: bool) -> None:
        self.attempt(lambda: self.profile.toggle(shown))
        with self.show_profile.changed.blocked():
            self.show_profile.value = self.profile.shapes is not None

    def _plotted(self) -> list[tuple[str, Candidate]]:
        """Return the rows of the plots, by their labels; all the fits would bury the rest."""
        selected = self.table.selected_key()
        rows = [one for one in self.ticked() if one.index is None or one.key == selected]
        return [(self._short_name(one), one) for one in rows]

    def _is_related(self, one: Candidate) -> bool:
        """Tell whether a row starts ticked: with no reference, another layer may be any picture."""
        made_from = list(ancestry(self.viewer, one.layer))
        is_plain = kind_of(one.layer) is None
        return self.layer in made_from or (self.truth is not None and is_plain)

    def _is_scored(self, one: Candidate) -> bool:
        return one.layer is not (self.truth or self.layer)

    def _score_names(self) -> list[str]:
        return ["psnr", "ssim", "mse"] if self.truth else ["residual_ratio", "residual_structure"]

    def _show(self) -> None:
        listed, ticked = list(filter(self._is_scored, self._rows)), self.ticked()
        names = self._score_names() + (["seconds"] if any(one.seconds for one in listed) else [])
        rows = {}
        notes: dict[str, None] = {}
        for one in listed:
            line = (one in ticked and self._lines.get(one.key)) or Line({}, None)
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
        caveats = [f"* {note}" for note in list(notes)[:1]] + ["(More in tooltips.)"] * (
            len(notes) > 1
        )
        self.note.say(" ".join([self._summary(), *caveats]).strip())
        self.refresh()

    def _short_name(self, one: Candidate) -> str:
        """Leave out the image's own name, with which all that was made from it begins."""
        prefix = f"{self.layer.name} "
        made_here = kind_of(one.layer) and one.name.startswith(prefix)
        return one.name.removeprefix(prefix) if made_here else one.name

    def _summary(self) -> str:
        if self._trouble or not self._lines:
            return self._trouble
        if self.truth is None:
            return (
                "With no reference, these judge what was removed, in at most "
                f"{SCORED_SIDE}×{SCORED_SIDE} pixels of one plane. Best is Removed 1, Structure 0."
            )
        spans = [line.scores["data_range"] for line in self._lines.values() if line.scores]
        return f"Data range {spans[0]:g}." if spans else ""
