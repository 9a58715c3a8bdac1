"""The Denoise widget."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from magicgui.widgets import CheckBox

from ... import api
from ...checks import is_lazy
from ...files.recipes import settings_from_record
from ...settings import OPTIONS, Settings
from ...slices import Region, shape_of, size_of, within
from ..controls.base import LayerWidget
from ..controls.fields import Section, button, column, form, row
from ..controls.region_picker import RegionPicker
from ..jobs.job import Job
from ..jobs.masks import Mask
from ..jobs.runs import Findings, Input, Outcome, examine, prepare
from ..layers.images import derived_from, identity, levels_of, provenance, region_of, unwrapped
from ..layers.inspection import Inspection
from ..layers.regions import plane_within, quick_plane, whole
from ..layers.results import AFTER_RESULT, BEFORE_RESULT, add_result, add_stages, stages_of
from .assessment_panel import SCORED_SIDE, AssessmentPanel
from .mask_picker import MaskPicker
from .noise_panel import NoisePanel
from .options_panel import OptionControls
from .preview import PREVIEW_SIDE, Preview
from .recipe_panel import RecipePanel
from .work import EAGER_VALUES, denoise_layer

# The intermediate layers take some 50 bytes for each pixel that they cover.
_STAGED_SIDE = 2048
# With a stack axis, the stages of a whole window of planes are worked out for the one in view.
_STAGED_STACK_SIDE = 256


class DenoiseWidget(LayerWidget):
    """Denoises a layer in one click, and helps to judge the result."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Denoise", "Add the denoised image as a new layer.")
        self.choices = OptionControls()
        self.region = RegionPicker(self.viewer)
        self.preview = Preview(self, self._read_for_preview)
        self.noise = NoisePanel(self, self._measure)
        self.mask = MaskPicker(self)
        # The mask of each result, which its stages need after the mask's layer has changed.
        self._masks: dict[str, Mask] = {}
        self._mask_changes = 0
        self.assessment = AssessmentPanel()
        self.inspection: Inspection | None = None
        self.intermediates = CheckBox(
            text="Show intermediate layers",
            tooltip="Also add the sub-images, their fits, the residual, the uncertainty (the "
            "expected error, in the image's unit), the impulses and the excluded area, hidden "
            "until you click their eyes. For a large stack they cover the current plane.",
        )
        self.inspect_button = button(
            "Inspect",
            "Lay the input, sub-images, fits, result, residual and uncertainty side by side. "
            "The uncertainty is the expected error, in the image's unit. "
            "Click again to restore the view.",
            lambda: self.attempt(self._toggle_inspection),
        )
        self.more = Section("More options", "The method and its options.", *self.choices.more)
        self.recipes = RecipePanel(self, self._known_settings, self.set_options)
        self.choices.changed.connect(self._on_options_changed)
        self.noise.changed.connect(self.preview.request)
        self.mask.changed.connect(self._on_mask_changed)
        self.subscribe(self.viewer.dims.events.axis_labels, self._on_axes_renamed)
        self.subscribe(self.viewer.layers.events, self._on_layer_event)
        self.lay_out(
            [
                form(self.image, self.region.widget, *self.mask.controls, *self.choices.main),
                self.choices.offer.widget,
                column(row(self.preview.toggle, self.intermediates), self.preview.note),
            ],
            [
                self.noise.doubts,
                self.inspect_button,
                self.noise.section,
                self.assessment.section,
                self.more,
                self.recipes.section,
            ],
        )
        self.choices.adapt_to(self.viewer, self.layer)

    def settings(self) -> Settings:
        """Return the chosen settings; the noise is None unless it was corrected or loaded."""
        return replace(self.choices.settings(), noise=self.noise.given)

    def set_options(self, **values: Any) -> None:
        """Change options, by the keywords of `denoise`."""
        self.choices.set(**{name: value for name, value in values.items() if name != "noise"})
        if "noise" in values:
            self.noise.use(OPTIONS["noise"].check("noise", values["noise"]))

    def _known_settings(self) -> Settings:
        return replace(self.choices.settings(), noise=self.noise.model)

    def refresh(self) -> None:
        super().refresh()
        self.inspect_button.text = "Restore the view" if self.inspection else "Inspect"
        self.inspect_button.enabled = bool(self.inspection) or self.run_button.enabled
        self.noise.measure_button.enabled = self.run_button.enabled

    def labels_obstacle(self) -> str:
        if unwrapped(self.viewer.layers.selection.active) is self.mask.layer:
            return ""
        return "A labels layer is selected. Select an image layer, or choose this one as the mask."

    def on_layer_changed(self) -> None:
        self.mask.offer()
        self.choices.adapt_to(self.viewer, self.layer)
        self.region.offer(self.layer)
        self.assessment.clear()
        self._on_options_changed()
        self.preview.restart()

    def on_data_changed(self) -> None:
        self.noise.found(self._noise_key(), None)
        self.on_layer_changed()

    def on_layers_changed(self) -> None:
        self.region.offer(self.layer)
        self.mask.offer()
        present = set(map(identity, self.viewer.layers))
        self._masks = {key: mask for key, mask in self._masks.items() if key in present}

    def on_closed(self) -> None:
        super().on_closed()
        self.preview.stop()
        if self.assessment.worker.busy:
            self.assessment.clear()
        self._end_inspection()

    def _on_layer_event(self, event: Any) -> None:
        if event.type in ("axis_labels", "units") and self.layer in self.viewer.layers:
            self._on_axes_renamed()

    def _on_axes_renamed(self) -> None:
        self.choices.offer_axes(self.viewer, self.layer)

    def _on_options_changed(self) -> None:
        self.noise.show_image(self._noise_key(), self.layer is not None and self.layer.rgb)
        self.preview.request()

    def _on_mask_changed(self) -> None:
        self._mask_changes += 1
        self.noise.forget()
        self.preview.redo()

    def _noise_key(self) -> tuple[str, int | None] | None:
        axis = self.choices.settings().channel_axis
        return None if self.layer is None else (identity(self.layer), axis)

    def _input(self, settings: Settings, mask: Mask | None) -> Input:
        return Input(levels_of(self.layer), bool(self.layer.rgb), settings, mask)

    def _read(self) -> tuple[Input, Region, Callable[[Findings], None]]:
        """Return the input, the plane in view, and a function that notes what is found in them."""
        given = self._input(self.settings(), self.mask.read())
        key, changes = self._noise_key(), self._mask_changes

        def found(findings: Findings) -> None:
            if changes == self._mask_changes:
                self.noise.examined(key, given.settings.noise, findings)

        layer, axis = self.layer, given.settings.channel_axis
        return given, plane_within(self.viewer, layer, whole(layer), _STAGED_SIDE, axis), found

    def _read_for_preview(self) -> tuple[Input, Callable[[Settings], None]]:
        # A run measures afresh, in case the pixels were changed in place; a preview has no time to.
        mask = self.mask.read(afresh=False)
        key, changes = self._noise_key(), self._mask_changes

        def measured(full: Settings) -> None:
            if changes == self._mask_changes:
                self.noise.found(key, full.noise)

        return self._input(self._known_settings(), mask), measured

    def _measure(self) -> None:
        def start() -> None:
            given, plane, found = self._read()
            self.start(lambda job: examine(job, given, plane), found, "Measuring the noise…")

        if self.run_button.enabled:
            self.attempt(start)

    def _mask_of(self, result: Any) -> Mask | None:
        """Return the mask that `result` was made with."""
        used = provenance(result).get("mask")
        mask = used and (self._masks.get(identity(result)) or self.mask.read())
        if used and not (mask and mask.record | {"name": used["name"]} == used):
            raise ValueError(
                f"{result.name} was made with the mask {used['name']}. Choose that mask as it was "
                "then, or denoise again."
            )
        return mask

    def _staged(self, source: Any, region: Region, settings: Settings) -> Region:
        """Return the part of `region` that the intermediate layers cover."""
        if size_of(region) <= EAGER_VALUES and not is_lazy(levels_of(source)[0]):
            return region
        side = _STAGED_SIDE if settings.stack_axis is None else _STAGED_STACK_SIDE
        return plane_within(self.viewer, source, region, side, settings.channel_axis)

    def run(self, inspect: bool = False) -> None:
        given, plane, found = self._read()
        source, settings = self.layer, given.settings
        region = self.region.region(settings.channel_axis)
        sample = quick_plane(self.viewer, source, region, PREVIEW_SIDE, settings)
        scored = quick_plane(self.viewer, source, region, SCORED_SIDE, settings)
        keep_stages = self.intermediates.value
        staged = self._staged(source, region, settings) if keep_stages or inspect else None
        self.assessment.clear()

        def show(outcome: Outcome) -> None:
            found(outcome.findings)
            self.preview.stop()
            self._end_inspection()
            result = add_result(self.viewer, source, outcome, region, given.mask_record)
            if given.mask is not None:
                self._masks[identity(result)] = given.mask
            remarks = []
            if result.multiscale or is_lazy(result.data):
                remarks.append("The result is lazy: each part is denoised as you come to it.")
            if staged not in (None, region):
                size = "×".join(map(str, shape_of(staged)[source.ndim - 2 : source.ndim]))
                remarks.append(
                    f"The intermediate layers cover only the plane that was in view, in {size} "
                    "pixels."
                )
            self.status.say(" ".join(remarks))
            if outcome.stages is not None and staged is not None:
                add_stages(self.viewer, source, result, outcome.stages, outcome.settings, staged)
            if inspect:
                self._show_grid(source, result, borrowed=not keep_stages)
            known = None if outcome.seconds is None else outcome.data[within(scored, region)]
            self.assessment.score(result.name, given, outcome.settings, scored, known)

        self.start(
            lambda job: denoise_layer(job, given, region, sample, staged, plane), show, "Starting…"
        )

    def _toggle_inspection(self) -> None:
        if self.inspection:
            return self._end_inspection()
        source = self.layer
        results = derived_from(self.viewer, source, "denoised")
        if not results:
            return self.run(inspect=True)
        active = unwrapped(self.viewer.layers.selection.active)
        result = active if active in results else results[-1]
        settings = settings_from_record(provenance(result))
        staged = self._staged(source, region_of(result) or whole(source), settings)
        layers = stages_of(self.viewer, source, result)
        if len(layers) == len(BEFORE_RESULT + AFTER_RESULT) and staged == (
            region_of(layers["fits"]) or whole(source)
        ):
            return self._show_grid(source, result, borrowed=False)
        given = self._input(settings, self._mask_of(result))

        def work(job: Job) -> api.Stages:
            keywords = given.keywords(prepare(job, given))
            return api.denoise_stages(given.data, **keywords, region=staged, progress=job.progress)

        def show(stages: api.Stages) -> None:
            if result in self.viewer.layers:
                add_stages(self.viewer, source, result, stages, settings, staged)
                self._show_grid(source, result, borrowed=not self.intermediates.value)

        return self.start(work, show, "Working out the stages…")

    def _show_grid(self, source: Any, result: Any, borrowed: bool) -> None:
        self.preview.stop()
        layers = stages_of(self.viewer, source, result)
        linked = [result, layers["sub-images"], layers["fits"]]
        linked += [source] if source in self.viewer.layers else []
        panels = [*linked, layers["residual"], layers["uncertainty"]]
        extra = list(layers.values()) if borrowed else []
        self.inspection = Inspection(self.viewer, panels, linked, extra)
        if self.inspection.legend:
            self.status.say(self.inspection.legend)
        self.refresh()

    def _end_inspection(self) -> None:
        inspection, self.inspection = self.inspection, None
        if inspection:
            inspection.restore()
            if self.status.value == inspection.legend:
                self.status.say("")
            self.refresh()


def hand_over(viewer: Any, **settings: Any) -> DenoiseWidget:
    """Bring the Denoise widget to the front, opening it if need be, and change these options."""
    dock, widget = viewer.window.add_plugin_dock_widget("napari-ria", "Denoise", tabify=True)
    denoiser: DenoiseWidget = unwrapped(widget)
    denoiser.set_options(**settings)
    if set(settings) - {"strength", "noise", "channel_axis", "stack_axis"}:
        denoiser.more.expand()
    dock.show()
    dock.raise_()
    return denoiser
