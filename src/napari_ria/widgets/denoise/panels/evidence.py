"""The evidence on a result: one sentence, and folded away its curve, its objects and a report."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from magicgui.widgets import FloatSpinBox

from ....files.names import stem_of
from ....measure.limit.detection import SPOT_WIDTH, limit_of
from ....measure.limit.limits import DetectionLimit
from ....measure.reports.figures import draw_limit, draw_planted
from ....measure.reports.page import Section as PageSection
from ....measure.reports.page import save_report
from ...controls.base import LayerWidget, describe
from ...controls.fields import Note, Section, button, debounce_timer, form
from ...controls.paths import ask_where, file_name
from ...controls.plot import Plot
from ...controls.worker import Worker
from ...jobs.job import Job
from ...layers.images import ORIGIN_KEY, identity, provenance
from ...storage import save_ome_tiff
from ..made import Made, made_of, results_of
from ..pairing import current_result, raw_of, with_its_channels
from ..state import DenoiseState
from .objects import ObjectsPanel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TOOLTIP = """\
Spots of known light were planted into a part of the image and
denoised with these settings. Fainter spots are dimmed or lost.
In the picture, those under the limit have orange rings."""


class EvidencePanel:
    """Measures the current result's detection limit after it is shown, so that nobody waits."""

    def __init__(
        self, owner: LayerWidget, state: DenoiseState, restore_view: Callable[[], None]
    ) -> None:
        self._owner, self._state, self._restore_view = owner, state, restore_view
        self.sentence = Note(tooltip=_TOOLTIP)
        self.plot = Plot(owner, _TOOLTIP, 360)
        self.spot_width = FloatSpinBox(
            value=SPOT_WIDTH,
            min=0.3,
            max=10,
            step=0.1,
            label="Spot width (σ)",
            tooltip="The standard deviation of the planted spots, in pixels.",
        )
        self.spot_width.native.setKeyboardTracking(False)
        self.objects = ObjectsPanel(owner, self._every_channel, self.limit_in)
        self.report_button = button(
            "Report…",
            "Save one page with pictures, the evidence and a paragraph for a paper's methods.",
            lambda: owner.attempt(self._report),
        )
        self.save_button = button(
            "Save…",
            "Save the result as OME-TIFF, with its calibration and its settings.",
            lambda: owner.attempt(self._save),
        )
        self.section = Section(
            "Evidence",
            "The detection limit, each object before and after, and a report.",
            self.plot.holder,
            form(self.spot_width),
            *self.objects.controls,
            self.report_button,
        )
        self.worker = Worker(owner.native)
        self._found: dict[tuple[str, float], DetectionLimit | str] = {}
        self._measuring: list[tuple[str, float]] = []
        self._drawn: Any = None
        self._timer = debounce_timer(owner.native, 0, self._show)
        state.changed.connect(self._on_state_changed)
        self.spot_width.changed.connect(self._show_soon)
        self.section.header.native.toggled.connect(lambda _: self._show_soon())
        owner.subscribe(state.viewer.layers.selection.events.active, self._show_soon)
        self._show_soon()

    @property
    def settled(self) -> bool:
        """Whether the sentence has caught up with the layers."""
        return not (self._timer.isActive() or self.worker.busy)

    def stop(self) -> None:
        """Stop measuring: the widget was closed."""
        self._timer.stop()
        self.worker.cancel()

    def limit_in(self, job: Job, made: Made, width: float) -> DetectionLimit:
        """Return the limit of one result, and measure it if need be; call it in a job."""
        if not isinstance(found := self._found.get((identity(made.layer), width)), DetectionLimit):
            request, region = made.request, made.request.in_image(made.region)
            found = limit_of(request.image, made.plan(job), width, region, job.progress)
            every = found.channels if request.is_composite else [found]
            self._found.update({(a, width): b for a, b in zip(made.results, every, strict=True)})
            found = every[made.index]
        return found

    def _every_channel(self) -> tuple[list[Made], float]:
        layers = with_its_channels(self._state, current_result(self._state))
        return [made_of(self._state, layer) for layer in layers], self.spot_width.value

    def _show_soon(self) -> None:
        self._timer.start()

    def _show(self) -> None:
        state, layer, width = self._state, current_result(self._state), self.spot_width.value
        kept = set(map(identity, state.viewer.layers))
        self._found = {key: one for key, one in list(self._found.items()) if key[0] in kept}
        self.section.visible = self.save_button.enabled = layer is not None
        self.objects.keep_for([] if layer is None else with_its_channels(state, layer))
        key = None if layer is None else (identity(layer), width)
        if key not in self._measuring:
            self.worker.cancel()
        if key is None:
            return self.sentence.say("")
        if (found := self._found.get(key)) is None:
            self.plot.hide()
            self._drawn = None
            return None if self.worker.busy else self._measure(layer, width)
        if isinstance(found, str):
            return self.sentence.say(found)
        raw = raw_of(state, layer)
        name = f"{raw.name}: " if raw is not None and len(state.layers) > 1 else ""
        self.sentence.say(f"{name}{found}")
        if self.section.header.native.isChecked() and found is not self._drawn:
            self._drawn = found
            self.plot.draw(partial(_draw, found)) if found.heights else self.plot.hide()
        return None

    def _measure(self, layer: Any, width: float) -> None:
        try:
            made = made_of(self._state, layer)
        except ValueError as error:
            return self.sentence.say(str(error))

        def failed(error: BaseException) -> None:
            cause = f"No detection limit could be measured: {describe(error)}"
            self._found[identity(layer), width] = cause
            self._show()

        self._measuring = [(one, width) for one in made.results]
        self.sentence.say("Measuring the detection limit…")
        work = partial(self.limit_in, made=made, width=width)
        return self.worker.start(work, lambda _: self._show(), failed)

    def _on_state_changed(self) -> None:
        # What failed may work with the layers that are chosen now.
        self._found = {
            key: one for key, one in list(self._found.items()) if not isinstance(one, str)
        }
        self._show_soon()

    def _save(self) -> None:
        layers = with_its_channels(self._state, current_result(self._state))
        # Inspect lends them other names and colours.
        self._restore_view()
        name = file_name(f"{_input_name(layers[0])} denoised.ome.tif")
        if path := ask_where(self._owner.native, "Save the result", name, (".tif", ".tiff")):
            save_ome_tiff(str(path), [layer.as_layer_data_tuple() for layer in layers])
            self._owner.status.say(f"Saved {path.name}.")

    def _report(self) -> None:
        self._restore_view()
        every, width = self._every_channel()
        name = file_name(f"{_input_name(every[0].layer)} report.html")
        if not (path := ask_where(self._owner.native, "Save the report", name, (".html", ".htm"))):
            return
        titles = [made.layer.name for made in every]

        def work(job: Job) -> None:
            sections, limits = [], []
            for title, made, result in zip(titles, every, results_of(job, every), strict=True):
                limit = self.limit_in(job, made, width)
                limits += (own := list(limit.channels or [limit]))
                sections.append(PageSection.of(title, result, own))
            job.check()
            save_report(path, sections, [made.record for made in every], limits)

        self._owner.start(work, lambda _: self._owner.status.say(f"Saved {path.name}."), "Drawing…")


def _input_name(layer: Any) -> str:
    paths = layer.metadata.get(ORIGIN_KEY, {}).get("paths")
    return stem_of(Path(paths[0])) if paths else str(provenance(layer).get("source"))


def _draw(limit: DetectionLimit, figure: "Figure") -> None:
    rows = figure.add_gridspec(2, height_ratios=(1, 1.15))
    above, below = (figure.add_subfigure(rows[at], facecolor="none") for at in (0, 1))
    draw_limit(curve := above.subplots(), limit)
    if limit.channels:
        curve.set_title("The channel with the highest limit", fontsize="medium")
    if limit.picture is not None:
        draw_planted(list(below.subplots(2)), limit.picture, limit)
