"""The Denoise widget."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from napari.utils.notifications import show_warning

from ...checks import is_lazy
from ...settings import OPTIONS, Settings
from ...slices import Region, shape_of, within
from ..controls.base import LayerWidget
from ..controls.fields import Section, column, form, row
from ..controls.region_picker import RegionPicker
from ..controls.selection import SelectedLayers
from ..jobs.masks import Mask
from ..jobs.runs import Findings, Input, Outcome, examine
from ..layers.axes import channel_number_of
from ..layers.composite import in_view
from ..layers.images import full_data, identity, input_of, provenance, unwrapped
from ..layers.regions import plane_within, quick_plane, whole
from ..layers.results import add_result, add_stages
from .assessment_panel import SCORED_SIDE, AssessmentPanel
from .inspector import STAGED_SIDE, Inspector, staged_part
from .mask_picker import MaskPicker
from .noise_panel import NoisePanel, Subject
from .options_panel import OptionControls
from .preview import PREVIEW_SIDE, Preview
from .recipe_panel import RecipePanel
from .work import Order, denoise_layers


class DenoiseWidget(LayerWidget):
    """Denoises the selected layers in one click, and helps to judge the results."""

    def __init__(self, napari_viewer: Any) -> None:
        tooltip = "Add a denoised copy of each selected image layer."
        super().__init__(napari_viewer, "Denoise", tooltip)
        self.selected = SelectedLayers(self)
        self.choices = OptionControls(self.memory)
        self.region = RegionPicker(self.viewer)
        self.preview = Preview(self, lambda: self.selected.layers, self._read_for_preview)
        self.noise = NoisePanel(self, self._measure)
        self.mask = MaskPicker(self)
        # The mask of each result, which its stages need after the mask's layer has changed.
        self._masks: dict[str, Mask] = {}
        self._mask_changes = 0
        self.assessment = AssessmentPanel()
        self.inspector = Inspector(self, self._toggle_inspection, self.preview.stop)
        self.intermediates, self.inspect_button = (
            self.inspector.intermediates,
            self.inspector.button,
        )
        self.more = Section("More options", "The method and its options.", *self.choices.more)
        self.recipes = RecipePanel(self, self._recipe, self.set_options)
        self.selected.changed.connect(self._on_selection_changed)
        self.choices.changed.connect(self._on_options_changed)
        self.noise.changed.connect(self.preview.request)
        self.mask.changed.connect(self._on_mask_changed)
        self.subscribe(self.viewer.dims.events.axis_labels, self._on_axes_renamed)
        self.subscribe(self.viewer.layers.events, self._on_layer_event)
        self.lay_out(
            [
                column(self.picker, self.selected.note),
                form(self.region.widget, *self.mask.controls, *self.choices.main),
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
        self.selected.read()
        self.keep(self.region.choice, *self.mask.controls, self.intermediates)

    def settings(self) -> Settings:
        """Return the chosen settings; the noise is None unless it was corrected or loaded."""
        return replace(self.choices.settings(), noise=self.noise.given_for(self._key(self.layer)))

    def set_options(self, **values: Any) -> None:
        """Change options, by the keywords of `denoise`."""
        self.choices.set(**{name: value for name, value in values.items() if name != "noise"})
        if "noise" in values:
            self.noise.use(OPTIONS["noise"].check("noise", values["noise"]))

    def refresh(self) -> None:
        super().refresh()
        count = len(self.selected.layers)
        self.run_button.text = f"Denoise {count} layers" if count > 1 else "Denoise"
        self.selected.describe()
        self.inspector.refresh()
        self.noise.measure_button.enabled = self.run_button.enabled

    def labels_obstacle(self) -> str:
        if unwrapped(self.viewer.layers.selection.active) is self.mask.layer:
            return ""
        return "A labels layer is selected. Select an image layer, or choose this one as the mask."

    def on_layer_changed(self) -> None:
        self.mask.offer()
        self.choices.adapt_to(self.viewer, self.layer)
        self.region.offer(self.layer)
        self._on_options_changed()
        self.preview.redo()

    def on_layers_changed(self) -> None:
        self.region.offer(self.layer)
        self.mask.offer()
        self.assessment.keep_only(self.viewer.layers)
        present = set(map(identity, self.viewer.layers))
        self._masks = {key: mask for key, mask in self._masks.items() if key in present}
        self._show_noise()

    def on_closed(self) -> None:
        super().on_closed()
        self.memory |= self.choices.remembered() | self.noise.remembered()
        self.preview.stop()
        if self.assessment.worker.busy:
            self.assessment.clear()
        self.inspector.end()

    def _on_layer_event(self, event: Any) -> None:
        if event.type in ("axis_labels", "units"):
            self._on_axes_renamed()
        elif event.type == "data" and (layer := unwrapped(event.sources[0])) in self.image.choices:
            self.noise.forget(identity(layer))
            if layer in self.selected.layers:
                self.preview.redo()

    def _on_axes_renamed(self) -> None:
        if self.layer is None or self.layer in self.viewer.layers:
            self.choices.offer_axes(self.viewer, self.layer)
            self._show_noise()

    def _on_selection_changed(self) -> None:
        self._on_options_changed()
        self.refresh()

    def _on_options_changed(self) -> None:
        self._show_noise()
        self.preview.request()

    def _on_mask_changed(self) -> None:
        self._mask_changes += 1
        self.noise.forget()
        self.preview.redo()

    def _show_noise(self) -> None:
        names = {self._key(layer): layer.name for layer in self.selected.layers[::-1]}
        self.noise.show_image(self._key(self.layer), names)

    def _key(self, layer: Any) -> Subject:
        if layer is None:
            return Subject()
        axis = self.choices.settings_for(layer).channel_axis
        count = 1 if axis is None else full_data(layer).shape[axis]
        return Subject(identity(layer), axis, count, bool(layer.rgb), channel_number_of(layer))

    def _recipe(self, with_noise: bool) -> Settings:
        if with_noise and len(self.selected.layers) > 1:
            raise ValueError(
                "Each of the selected layers has its own noise model. Select one, or save their "
                "results as one OME-TIFF, which serves as a recipe for them all."
            )
        if with_noise and self.noise.model is None:
            raise ValueError("There is no noise model to save yet. Denoise or measure first.")
        return replace(self.choices.settings(), noise=self.noise.model if with_noise else None)

    def _read(self, layer: Any) -> tuple[Input, Region, Callable[[Findings], None]]:
        """Return the input, the plane in view, and a function that notes what is found in them."""
        mask, key = self.mask.read_for(layer), self._key(layer)
        settings = replace(self.choices.settings_for(layer), noise=self.noise.given_for(key))
        changes = self._mask_changes

        def found(findings: Findings) -> None:
            if changes == self._mask_changes:
                self.noise.examined(key, settings.noise, findings)
            if settings.noise is not None and findings.doubts:
                show_warning(
                    f"The given noise model does not fit {layer.name}. {findings.doubts[0]}"
                )

        plane = plane_within(self.viewer, layer, whole(layer), STAGED_SIDE, settings.channel_axis)
        return input_of(layer, settings, mask), plane, found

    def _read_for_preview(self, layer: Any) -> tuple[Input, Callable[[Settings], None]]:
        # A run measures afresh, in case the pixels were changed in place; a preview has no time to.
        mask, key = self.mask.read_for(layer, afresh=False), self._key(layer)
        settings = replace(self.choices.settings_for(layer), noise=self.noise.model_for(key))
        changes = self._mask_changes

        def measured(full: Settings) -> None:
            if changes == self._mask_changes and full.noise is not None:
                self.noise.found(key, full.noise)

        return input_of(layer, settings, mask), measured

    def _measure(self) -> None:
        def start() -> None:
            given, plane, found = self._read(self.layer)
            self.start(lambda job: examine(job, given, plane), found, "Measuring the noise…")

        if self.run_button.enabled:
            self.attempt(start)

    def _mask_of(self, source: Any, result: Any) -> Mask | None:
        """Return the mask that `result` was made with."""
        used = provenance(result).get("mask")
        mask = used and (self._masks.get(identity(result)) or self.mask.read_for(source))
        if used and not (mask and mask.record | {"name": used["name"]} == used):
            raise ValueError(
                f"{result.name} was made with the mask {used['name']}. Choose that mask as it was "
                "then, or denoise again."
            )
        return mask

    def run(self, inspect: bool = False) -> None:
        sources, keep_stages = self.selected.layers, self.intermediates.value
        inspected = self.layer if inspect else None
        plans = [self._plan(source, keep_stages or source is inspected) for source in sources]
        self.assessment.clear()

        def show(outcomes: list[Outcome]) -> None:
            self.preview.stop()
            self.inspector.end()
            shown = in_view(self.viewer, sources)
            results = {
                source: add(outcome, source in shown)
                for source, (_, add), outcome in zip(sources, plans, outcomes, strict=True)
            }
            self.viewer.layers.selection = set(results.values())
            self.status.say(" ".join(_remarks(results, [order for order, _ in plans])))
            if inspect:
                self.inspector.show(inspected, results[inspected], borrowed=not keep_stages)

        orders = [order for order, _ in plans]
        self.start(lambda job: denoise_layers(job, orders), show, "Starting…")

    def _plan(self, source: Any, stages: bool) -> tuple[Order, Callable[[Outcome, bool], Any]]:
        """Return what to do for one layer, and a function that adds its result, visible or not."""
        viewer, (given, plane, found) = self.viewer, self._read(source)
        region = self.region.region(source, given.settings.channel_axis)
        sample = quick_plane(viewer, source, region, PREVIEW_SIDE, given.settings)
        scored = quick_plane(viewer, source, region, SCORED_SIDE, given.settings)
        staged = staged_part(viewer, source, region, given.settings) if stages else None

        def add(outcome: Outcome, visible: bool) -> Any:
            found(outcome.findings)
            result = add_result(viewer, source, given, outcome, region, visible)
            if given.mask is not None:
                self._masks[identity(result)] = given.mask
            if outcome.stages is not None and staged is not None:
                add_stages(viewer, source, result, outcome.stages, outcome.settings, staged)
            known = None if outcome.seconds is None else outcome.data[within(scored, region)]
            self.assessment.score(result, given, outcome.settings, scored, known)
            return result

        return Order(source.name, given, region, sample, staged, plane), add

    def _toggle_inspection(self) -> None:
        if self.inspector.inspection:
            return self.inspector.end()
        source, result = self.inspector.choose(self.selected.layers)
        if result is None:
            return self.run(inspect=True)
        return self.inspector.begin(source, result, lambda: self._mask_of(source, result))


def _remarks(results: dict[Any, Any], orders: list[Order]) -> list[str]:
    remarks = []
    for (source, result), order in zip(results.items(), orders, strict=True):
        if result.multiscale or is_lazy(result.data):
            remarks.append("The result is lazy: each part is denoised as you come to it.")
        if order.staged is not None and order.staged != order.region:
            size = "×".join(map(str, shape_of(order.staged)[source.ndim - 2 : source.ndim]))
            remarks.append(
                f"The intermediate layers cover only the plane that was in view, in {size} pixels."
            )
    return list(dict.fromkeys(remarks))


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
