"""The Compare widget."""

from typing import Any

from magicgui.widgets import CheckBox

from ...checks import is_lazy
from ...slices import Region
from ..controls.fields import (
    button,
    column,
    debounce_timer,
    embed,
    fit_to_span,
    form,
    intensity_box,
    row,
)
from ..controls.region_picker import Extent
from ..controls.scoring import ScoringWidget
from ..controls.table import export_buttons
from ..jobs.job import Job
from ..layers.axes import channel_axis_of
from ..layers.conversion import image_of
from ..layers.images import full_data, unwrapped, without_alpha
from ..layers.regions import SCORED_SIDE, plane_within
from ..layers.versions import camera_of
from .added_layers import add_alternatives, add_maps
from .line_profile import LineProfile
from .state import CompareState
from .table_panel import TablePanel
from .trace import Trace
from .work import RowScores, against_noise, against_reference

# Room for a name and four scores.
_WIDTH = 355


class CompareWidget(ScoringWidget):
    """Scores layers against a reference, in a table that follows them."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Compare", "Score the ticked layers, and keep them scored.")
        self.data_range = intensity_box(
            "Data range",
            "The span of intensities that PSNR and SSIM are relative to. Automatic takes 255 for "
            "8 bits, the bit depth for other unsigned data, or else the reference's own span.",
        )
        self.data_range.native.setSpecialValueText("automatic")
        self.state = CompareState(self.viewer)
        self.scores = TablePanel(self.state)
        self.table, self.note, self.export = self.scores.table, self.scores.note, self.scores.export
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
        self.profile = LineProfile(self, self.state)
        self.trace = Trace(self, self.state)
        self._scoring: Job | None = None
        self._timer = debounce_timer(self.native, 100, lambda: self.attempt(self._update))
        for control in (self.reference, self.scope.choice, self.data_range):
            control.changed.connect(self._update_soon)
        self.state.changed.connect(self.refresh)
        self.state.changed.connect(self._update_soon)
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
                    self.profile.widget,
                    self.trace.widget,
                )
            ],
        )
        self.native.setMinimumWidth(_WIDTH)
        self.keep(self.data_range)

    @property
    def settled(self) -> bool:
        """Whether the table and the plots have caught up with the layers."""
        workers = (self.worker, self.profile.worker, self.trace.worker)
        return not (self._timer.isActive() or any(worker.busy for worker in workers))

    def run(self) -> None:
        # Pixels may have been painted in place, which napari does not announce.
        self.state.scores.clear()
        self.trace.forget()
        self.status.say("")
        self.state.live = True
        self._update()

    def obstacle(self) -> str:
        reason = super().obstacle()
        if reason or self.state.ticked():
            return reason
        if self.state.listed():
            return "Tick a layer in the table."
        return "There is nothing to compare yet. Denoise the image, or choose a reference."

    def refresh(self) -> None:
        super().refresh()
        usable = not super().obstacle()
        self.alternatives_button.enabled = usable and self.worker.job in (None, self._scoring)
        self.maps_button.enabled = self.alternatives_button.enabled and not self.obstacle()
        self.maps_button.visible = self.data_range.visible = self.truth is not None
        self.show_profile.enabled = usable or self.show_profile.value
        self.copy_button.enabled = self.save_button.enabled = bool(self.state.scores)

    def cancel(self) -> None:
        if self.worker.busy:
            self.state.live = False
        super().cancel()

    def report(self, error: BaseException) -> None:
        # Trying again on each event would repeat the notification.
        self.state.live = False
        super().report(error)

    def on_closed(self) -> None:
        super().on_closed()
        self.state.live = False
        self.trace.toggle.value = False
        self._timer.stop()
        self.profile.stop()

    def on_layer_changed(self) -> None:
        super().on_layer_changed()
        if self.layer is not None:
            low, high = self.layer.contrast_limits_range
            with self.data_range.changed.blocked():
                fit_to_span(self.data_range, high - low)
            if is_lazy(full_data(self.layer)) and self.scope.choice.value is Extent.WHOLE:
                self.scope.choice.native.setCurrentText(Extent.PLANE.value)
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
        if self.state.forget(changed):
            self._stop_scoring()
        self._relist()

    def _on_view_moved(self) -> None:
        if self.trace.toggle.value:
            self._timer.start()

    def _relist(self) -> None:
        self.state.relist(self.layer, self.truth)
        self._check_basis()
        self._show()
        self.trace.list_choices()
        self._update_soon()

    def _update_soon(self) -> None:
        if self.state.live or self.show_profile.value or self.trace.toggle.value:
            self._timer.start()

    def _check_basis(self) -> Region | None:
        """Return the region to score, if any, and drop the scores that are of something else."""
        region, self.state.problem = None, ""
        if not super().obstacle():
            try:
                region = self.region()
            except ValueError as error:
                self.state.problem = str(error)
        if region is not None and self.truth is None:
            axis = channel_axis_of(self.layer)
            region = plane_within(self.viewer, self.layer, region, SCORED_SIDE, axis)
        layers = [None if one is None else one.unique_id for one in (self.layer, self.truth)]
        basis = (layers, region, self.data_range.value)
        if basis != self.state.basis:
            self.state.basis = basis
            self.state.scores.clear()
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
        rows = [one for one in self.state.ticked() if one.key not in self.state.scores]
        if not (self.state.live and rows and region) or self.worker.busy:
            return
        # What was said of newly added layers outlasts their scoring.
        said, image = self.status.value, image_of(self.layer)
        channel_axis = channel_axis_of(self.layer)
        truth = None if self.truth is None else full_data(self.truth)
        colours, span = without_alpha(self.layer, region), self.data_range.value or None

        def work(job: Job) -> list[RowScores]:
            if truth is None:
                return against_noise(job, rows, image, region)
            return against_reference(job, rows, truth, colours, span, channel_axis)

        def done(lines: list[RowScores]) -> None:
            self.state.scores |= {one.key: line for one, line in zip(rows, lines, strict=True)}
            self.status.say(said)
            self._relist()

        self.start(work, done, "Scoring…")
        self._scoring = self.worker.job
        self.refresh()

    def _add_alternatives(self) -> None:
        add_alternatives(self)
        self.state.live = True
        self.refresh()

    def _add_maps(self) -> None:
        add_maps(self, self.state.mapped(), self.data_range.value or None)
        self.refresh()

    def _toggle_profile(self, shown: bool) -> None:
        self.attempt(lambda: self.profile.toggle(shown))
        with self.show_profile.changed.blocked():
            self.show_profile.value = self.profile.shapes is not None

    def _show(self) -> None:
        self.scores.show()
        self.refresh()
