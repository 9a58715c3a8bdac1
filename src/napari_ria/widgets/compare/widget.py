"""The Compare widget."""

from collections.abc import Callable
from functools import partial

from magicgui.widgets import ComboBox
from napari import Viewer
from napari.layers import Image as ImageLayer
from napari.utils.events import Event

from ...checks import is_lazy
from ...files.record import Record
from ...measure.scores.alternatives import Alternative
from ...measure.scores.assessment import assess_result
from ...measure.tables import save_csv
from ...plain_numbers import plain
from ...slices import Region
from ..controls.area import PLANE, WHOLE, AreaPicker
from ..controls.base import LayerWidget, list_layers
from ..controls.fields import (
    NOTHING,
    Note,
    fit_to_span,
    form,
    intensity_box,
    row,
    set_quietly,
)
from ..controls.table import RowsTable
from ..denoise.results import results_in
from ..jobs.job import Job
from ..layers.axes import channel_axis_of
from ..layers.composite import present, put_on_screen
from ..layers.conversion import image_of
from ..layers.grid import end_grid
from ..layers.images import (
    add_derived,
    derived_from,
    full_data,
    holding_selection,
    image_layers,
    levels_of,
    nominal_span_of,
    provenance,
    remove_layers,
    without_alpha,
)
from ..layers.regions import unless_whole
from .rows import Row, reference_of, rows_of
from .trials import Trials
from .work import RowScores, against_reference, run_alternatives

_FORMATS = {"PSNR": ".2f", "SSIM": ".3f"}


class CompareWidget(LayerWidget):
    """Scores an image's results, beside those of other denoisers and of other settings."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Compare", "Score the image and all that was made from it.")
        self.image.tooltip = "The noisy image."
        self.reference = ComboBox(
            label="Reference",
            tooltip="The clean image, if you have one. It is found by itself when the noise was "
            "added here.",
        )
        self.area = AreaPicker(self.viewer, "score")
        self.data_range = intensity_box(
            "Data range",
            "The span of intensities that PSNR and SSIM are relative to. Automatic takes 255 for "
            "8 bits, the bit depth for other unsigned data, or else the reference's own span.",
        )
        self.data_range.native.setSpecialValueText("automatic")
        self.table = RowsTable(
            "Click a row to see it, or a heading to sort.", 12, "Layer", _FORMATS
        )
        self.note = Note()
        self.alternatives_button = self.button(
            "Add other denoisers",
            "Add the results of a median, non-local means, wavelet and total variation filter, "
            "each tuned to this image.",
            self._add_alternatives,
        )
        self.save_button = self.button("Save table…", "Save the scores as CSV.", self._save)
        self.trials = Trials(self, self.area, self._score_again)
        self._rows: list[Row] = []
        self._scores: dict[object, RowScores] = {}
        self._basis: object = None
        self._span: float | None = None
        self._is_chosen = False
        self.reference.changed.connect(self._on_reference_chosen)
        for control in (self.area.choice, self.data_range):
            control.changed.connect(self.refresh)
        self.table.on_clicked(self._put_on_screen)
        self.subscribe(self.viewer.layers.events, self._on_data)
        self.lay_out(
            [form(self.image, self.reference, self.area.choice, self.data_range)],
            [
                self.table.widget,
                self.note,
                row(self.alternatives_button, self.save_button),
                self.trials.section,
            ],
            [self.data_range, self.trials.parameter, self.trials.values],
        )

    @property
    def truth(self) -> ImageLayer | None:
        """The reference layer, or None."""
        return self.reference.value or None

    def input_for(self, layer: ImageLayer) -> ImageLayer | None:
        """A clean layer stands for its noisy copy."""
        copies = derived_from(self.viewer, layer, "noisy")
        if copies and self.layer not in copies:
            return copies[-1]
        return None if layer is self.truth or copies else super().input_for(layer)

    def obstacle(self) -> str:
        if self.layer is None or self.truth is None:
            is_alone = self.layer is not None and len(self._rows) < 2
            alone = "There is nothing to compare yet. Denoise the image, or choose a reference."
            return alone if is_alone else super().obstacle()
        wanted, found = (tuple(full_data(one).shape) for one in (self.layer, self.truth))
        differ = f"The image has shape {wanted}, but the reference has shape {found}."
        return differ if wanted != found else ""

    def on_input_changed(self) -> None:
        self._is_chosen = False
        self.area.show(self.layer)
        if self.layer is None:
            return
        with self.data_range.changed.blocked():
            fit_to_span(self.data_range, nominal_span_of(self.layer))
        if (
            is_lazy(full_data(self.layer))
            and self.layer.ndim > 2
            and self.area.choice.value == WHOLE
        ):
            set_quietly(self.area.choice, PLANE)
        self.trials.suggest_values()

    def refresh(self) -> None:
        viewer, image = self.viewer, self.layer
        others = [one for one in image_layers(viewer) if one is not image]
        self._is_chosen &= list_layers(self.reference, others, "no clean image") is None
        if not self._is_chosen:
            set_quietly(self.reference, (image and reference_of(viewer, image)) or NOTHING)
        self.area.show(image)
        self._rows = [] if image is None else rows_of(viewer, image, self.truth)
        self._scores = {
            row.key: self._scores[row.key] for row in self._rows if row.key in self._scores
        }
        if self._chosen_basis() != self._basis:
            self._scores, self._basis = {}, self._chosen_basis()
        super().refresh()
        can_add = (
            image is not None and not self.worker.busy and not (self.truth and self.obstacle())
        )
        self.alternatives_button.enabled = self.trials.button.enabled = can_add
        self.data_range.visible = self.truth is not None
        self.save_button.enabled = bool(self._scores)
        self._show_scores()

    def export(self) -> tuple[list[str], list[list[object]]]:
        """Return the headings and the scored rows, with all their digits."""
        headings = ["psnr", "ssim", "data_range"] if self.truth else ["estimated_error"]
        lines = ((row.name, self._scores[row.key]) for row in self._rows if row.key in self._scores)
        span = [self._span] if self.truth else []
        return ["layer", *headings, "note"], [[n, *one.values, *span, one.note] for n, one in lines]

    def run(self) -> None:
        image, truth, rows, basis = self.chosen(), self.truth, self._rows, self._basis
        if truth is None:
            work = self._estimating(rows)
        else:
            work = partial(
                against_reference,
                rows=[row.candidate() for row in rows],
                truth=levels_of(truth)[0],
                region=without_alpha(image, self._region()),
                data_range=self.data_range.value or None,
                channel_axis=channel_axis_of(image),
            )

        def done(found: tuple[list[RowScores], float | None]) -> None:
            if basis == self._basis:
                self._scores = {row.key: one for row, one in zip(rows, found[0], strict=True)}
                self._span = found[1]
                self.refresh()

        self.start(work, done, "Scoring…")

    def _estimating(self, rows: list[Row]) -> Callable[[Job], tuple[list[RowScores], float | None]]:
        """Return a job that estimates each row's error, with no reference."""
        results = {one.layers[0]: one for one in results_in(self.viewer) if len(one.layers) == 1}
        made = {
            row: results[row.layer].made(self.viewer, lambda request, _: request)
            for row in rows
            if row.layer in results
        }
        lines = {row: RowScores((provenance(row.layer).get("risk"),)) for row in rows}
        for one in (one for one in rows if provenance(one.layer).get("denoised_with")):
            lines[one] = RowScores((None,), "Its channels share one estimate, which Denoise gives.")
            made.pop(one, None)
        raws = [row for row in rows if row.layer is self.layer]

        def work(job: Job) -> tuple[list[RowScores], None]:
            for done, (key, one) in enumerate(made.items()):
                job.begin_part(done, len(made))
                found = assess_result(one.result(job), job.progress)
                lines[key] = RowScores((found.risk,), found.reason)
                lines.update(dict.fromkeys(raws, RowScores((found.noise,))))
            return list(lines.values()), None

        return work

    def _chosen_basis(self) -> object:
        return self.layer, self.truth, self.area.choice.value, self.data_range.value

    def _region(self) -> Region:
        return self.area.region(self.chosen(), channel_axis_of(self.chosen()))

    def _show_scores(self) -> None:
        headings = list(_FORMATS) if self.truth else ["Estimated error"]
        blank, cells = RowScores((None,) * len(headings)), []
        notes: dict[str, str] = {}
        for one in self._rows if self._scores else ():
            line = self._scores.get(one.key, blank)
            mark = notes.setdefault(line.note, "*" * (len(notes) + 1)) if line.note else ""
            # What was made from the image begins with its name, and the table is narrow.
            name = one.name.removeprefix(f"{self.chosen().name} ")
            cells.append([f"{name} {mark}".strip(), *line.values])
        self.table.fill(["Layer", *headings], cells)
        about = (
            "The estimated distance from the unknown truth, in the image's unit. Lower is better."
        )
        if self.truth and self._span:
            about = f"Higher is better. The data range is {plain(self._span, 6)}."
        stale = ["Click Compare to score the new rows."] * (len(self._scores) < len(self._rows))
        lines = [about, *stale, *(f"{mark} {note}" for note, mark in notes.items())]
        self.note.say("\n".join(lines) if cells else "")

    def _put_on_screen(self, at: int) -> None:
        if self._rows[at].index is None:
            layer = self._rows[at].layer
            end_grid(self.viewer)
            put_on_screen(self.viewer, layer)

    def _on_reference_chosen(self) -> None:
        self._is_chosen = True
        self.refresh()

    def _on_data(self, event: Event) -> None:
        if event.type == "data" and self._scores:
            self._scores = {}
            self.refresh()

    def _add_alternatives(self) -> None:
        viewer, image, region = self.viewer, self.chosen(), self._region()
        truth = None if self.truth is None else levels_of(self.truth)[0]

        def done(results: list[Alternative]) -> None:
            end_grid(viewer)
            with holding_selection(viewer):
                remove_layers(viewer, derived_from(viewer, image, "alternative"))
                for one in results:
                    about = {"alternative": one.name, "options": dict(one.options)}
                    layer = add_derived(
                        viewer,
                        image,
                        one.image,
                        kind="alternative",
                        name=f"{image.name} {one.name}",
                        record=Record().replace(**about, tuned_on=one.tuned_on, risk=one.risk),
                        region=unless_whole(image, region),
                        visible=False,
                    )
                    present(viewer, layer, image)
            self._score_again()

        work = partial(run_alternatives, image=image_of(image), truth=truth, region=region)
        self.start(work, done, "Measuring the noise…")

    def _score_again(self) -> None:
        self.refresh()
        if not self.obstacle():
            self.run()

    def _save(self) -> None:
        self.save_as("scores.csv", lambda path: save_csv(path, *self.export()))
