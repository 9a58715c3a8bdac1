"""The Compare widget."""

from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtCore import QTimer

from ...checks import is_lazy
from ...slices import Region
from ..controls.fields import button, column, embed, fit_to_span, form, intensity_box, row
from ..controls.judging import JudgingWidget
from ..controls.table import export_buttons
from ..denoise.assessment_panel import SCORED_SIDE
from ..jobs.job import Job
from ..layers.axes import channel_axis_of
from ..layers.images import full_data, unwrapped, without_alpha
from ..layers.regions import plane_within
from ..layers.versions import camera_of
from .additions import add_alternatives, add_maps
from .line_profile import LineProfile
from .sheet import ScoreSheet
from .trace import Trace
from .work import Line, against_noise, against_reference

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
        self.sheet = ScoreSheet(self, self._on_ticked)
        self.table, self.note, self.export = self.sheet.table, self.sheet.note, self.sheet.export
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
        self.profile = LineProfile(self, self.sheet.plotted)
        self.trace = Trace(self, self.sheet.plotted, self._update_soon)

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
        self.keep(self.scope.choice, self.data_range)

    @property
    def settled(self) -> bool:
        """Whether the table and the plots have caught up with the layers."""
        workers = (self.worker, self.profile.worker, self.trace.worker)
        return not (self._timer.isActive() or any(worker.busy for worker in workers))

    def run(self) -> None:
        # Pixels may have been painted in place, which napari does not announce.
        self.sheet.lines.clear()
        self.trace.forget()
        self.status.say("")
        self._live = True
        self._update()

    def obstacle(self) -> str:
        reason = super().obstacle()
        if reason or self.sheet.scorable(self.sheet.ticked()):
            return reason
        if self.sheet.scorable(self.sheet.rows):
            return "Tick a layer in the table."
        return "There is nothing to compare yet. Denoise the image, or choose a reference."

    def refresh(self) -> None:
        super().refresh()
        usable = not super().obstacle()
        self.alternatives_button.enabled = usable and self.worker.job in (None, self._scoring)
        self.maps_button.enabled = self.alternatives_button.enabled and not self.obstacle()
        self.maps_button.visible = self.data_range.visible = self.truth is not None
        self.show_profile.enabled = usable or self.show_profile.value
        self.copy_button.enabled = self.save_button.enabled = bool(self.sheet.lines)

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
            self.sheet.lines.clear()
        for one in self.sheet.rows:
            if one.layer is changed:
                self.sheet.lines.pop(one.key, None)
        if changed in (self.truth, self.layer, *(one.layer for one in self.sheet.rows)):
            self._stop_scoring()
        self._relist()

    def _on_view_moved(self) -> None:
        if self.trace.toggle.value:
            self._timer.start()

    def _on_ticked(self) -> None:
        self.refresh()
        self._update_soon()

    def _relist(self) -> None:
        self.sheet.relist()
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
            self.sheet.lines.clear()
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
        rows = [
            one
            for one in self.sheet.scorable(self.sheet.ticked())
            if one.key not in self.sheet.lines
        ]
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
            self.sheet.lines |= {one.key: line for one, line in zip(rows, lines, strict=True)}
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
        add_maps(self, self.sheet.foremost(), self.data_range.value or None)
        self.refresh()

    def _toggle_profile(self, shown: bool) -> None:
        self.attempt(lambda: self.profile.toggle(shown))
        with self.show_profile.changed.blocked():
            self.show_profile.value = self.profile.shapes is not None

    def _show(self) -> None:
        self.sheet.show(self._trouble)
        self.refresh()
