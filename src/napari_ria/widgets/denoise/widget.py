"""The Denoise widget."""

from dataclasses import replace
from typing import Any

from magicgui.widgets import CheckBox
from napari.utils.notifications import show_warning

from ...arrays.plan import Plan
from ...files.axis_names import AXIS_OPTIONS
from ...settings import Settings
from ...slices import shape_of, within
from ..controls.base import LayerWidget
from ..controls.fields import Note, column, form, row
from ..controls.region_picker import RegionPicker
from ..jobs.job import Job
from ..layers.composite import in_view
from ..layers.images import full_data, identity, image_layers, unwrapped
from .panels.assessment import AssessmentPanel
from .panels.camera import CameraPanel
from .panels.evidence import EvidencePanel
from .panels.inspector import Inspector
from .panels.mask import MaskPanel
from .panels.noise import NoisePanel
from .panels.options import OptionsPanel
from .panels.preview import Preview
from .panels.recipe import RecipePanel
from .regions import plane_in_view, regions_of
from .result_layers import add_result, add_stages
from .state import DenoiseState, Run, Scored
from .work import NoiseCheck, Outcome, Regions, Request, check_layers, denoise_all, make_plan

# Selected layers beyond these are only counted.
_MOST_NAMED = 5


class DenoiseWidget(LayerWidget):
    """Denoises the selected layers in one click, and helps to judge the results."""

    def __init__(self, napari_viewer: Any) -> None:
        tooltip = "Add a denoised copy of each selected image layer."
        super().__init__(napari_viewer, "Denoise", tooltip)
        self.state = state = DenoiseState(self.viewer, **self.memory.get("state", {}))
        self.set_options = state.set_options
        self.region = RegionPicker(self.viewer)
        self.options_panel = OptionsPanel(state)
        self.mask = MaskPanel(self, state)
        self.camera = CameraPanel(self, state)
        self.preview = Preview(self, state)
        self.noise = NoisePanel(self, state, self._measure)
        self.assessment = AssessmentPanel(state)
        self.inspector = Inspector(self, state, lambda: self.run(inspect=True))
        self.evidence = EvidencePanel(self, state, self.inspector.end)
        self.recipes = RecipePanel(self, state)
        self.also_selected = Note(
            tooltip="To work on one layer alone, select it and untick All channels."
        )
        self.all_channels = CheckBox(
            value=True,
            text="All channels",
            tooltip="Also denoise the image's other channels. Untick to take the selected alone.",
        )
        self.all_channels.changed.connect(lambda ticked: state.update(all_channels=ticked))
        self.intermediates = CheckBox(
            text="Show intermediate layers",
            tooltip="Show the sub-images, and with a result their fits, the residual and the "
            "uncertainty (the expected error, in the image's unit). The impulses and the excluded "
            "area are added hidden. For a large stack they cover the current plane.",
        )
        self.intermediates.changed.connect(lambda ticked: state.update(keep_stages=ticked))
        self.image.changed.connect(lambda: state.update(selected=set()))
        self.image.native.activated.connect(lambda _: state.update(selected=set()))
        state.changed.connect(self.refresh)
        self.subscribe(self.viewer.layers.selection.events.changed, self._on_selection_changed)
        self.subscribe(self.viewer.dims.events.axis_labels, self._on_axes_renamed)
        self.subscribe(self.viewer.layers.events, self._on_layer_event)
        self.lay_out(
            [
                form(self.image, self.region.widget, *self.mask.controls, *self.options_panel.main),
                self.all_channels,
                self.options_panel.stack_note,
                column(row(self.preview.toggle, self.intermediates), self.preview.note),
            ],
            [
                self.also_selected,
                self.noise.warnings,
                self.evidence.sentence,
                row(self.inspector.button, self.evidence.save_button),
                self.evidence.section,
                self.noise.section,
                self.assessment.section,
                self.camera.section,
                self.options_panel.more,
                self.recipes.section,
            ],
        )
        self._on_selection_changed()
        pickers = self.region.choice, *self.mask.controls, *self.camera.choices.values()
        self.keep(*pickers, self.intermediates, self.all_channels)
        self.intermediates.changed.connect(self._on_intermediates_ticked)

    def settings(self) -> Settings:
        """Return the chosen settings; the noise is None unless it was corrected or loaded."""
        state = self.state
        return replace(state.settings_for(state.layer), noise=state.given_noise(state.layer))

    def refresh(self) -> None:
        super().refresh()
        names = [layer.name for layer in self.state.layers[::-1] if layer is not self.state.layer]
        self.run_button.text = f"Denoise {len(names) + 1} layers" if names else "Denoise"
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        listed = ", ".join(names[:_MOST_NAMED])
        self.also_selected.say(f"Also denoised: {listed}{more}." if names else "")
        self.all_channels.visible = bool(self.state.other_channels)
        self.noise.measure_button.enabled = self.run_button.enabled
        self.inspector.button.enabled = self.run_button.enabled or bool(self.inspector.grid)

    def labels_obstacle(self) -> str:
        if unwrapped(self.viewer.layers.selection.active) is self.state.mask_layer:
            return ""
        return "A labels layer is selected. Select an image layer, or choose this one as the mask."

    def follows(self, layer: Any) -> bool:
        state = getattr(self, "state", None)
        return super().follows(layer) and not (state and layer in state.camera_layers.values())

    def on_layer_changed(self) -> None:
        self.region.show(self.layer)
        self.state.choose(self.layer)

    def on_layers_changed(self) -> None:
        self.region.show(self.layer)
        self.state.drop_removed_layers()

    def on_closed(self) -> None:
        super().on_closed()
        self.inspector.end()
        self.state.update(previewing=False, scores=[one for one in self.state.scores if one.text])
        self.memory["state"] = self.state.remembered()
        self.evidence.stop()

    def _on_intermediates_ticked(self, ticked: bool) -> None:
        self.attempt(lambda: self.inspector.show_intermediates(ticked))

    def _on_selection_changed(self) -> None:
        """Take the selected layers; results alone change nothing, so a run can be repeated."""
        selection = self.viewer.layers.selection
        found = [
            layer
            for layer in image_layers(self.viewer)
            if layer in selection and self.follows(layer) and full_data(layer).dtype != bool
        ]
        if found and not self.is_holding:
            if len(found) > 1 and self.layer not in found:
                self.choose(found[0])
            self.state.update(selected={layer.unique_id for layer in found})

    def _on_layer_event(self, event: Any) -> None:
        if event.type in ("axis_labels", "units"):
            self._on_axes_renamed()
        elif event.type == "data" and (layer := unwrapped(event.sources[0])) in self.image.choices:
            self.state.forget(layer)

    def _on_axes_renamed(self) -> None:
        if self.layer in self.viewer.layers:
            self.state.choose(self.layer)

    def _measure(self) -> None:
        state = self.state
        state.read_mask()
        request = state.request(next(one for one in state.groups() if state.layer in one))
        # The method's limits on the size of a plane do not hold for measuring.
        axes = {name: getattr(request.settings, name) for name in AXIS_OPTIONS}
        request = replace(request, settings=Settings(**axes))
        plane = plane_in_view(self.viewer, request)

        def work(job: Job) -> tuple[Plan, list[NoiseCheck]]:
            plan = make_plan(job, request, check=True)
            return plan, check_layers(request, plan, plane)

        self.start(work, lambda found: self._note(request, *found), "Measuring the noise…")

    def _note(self, request: Request, plan: Plan, checks: list[NoiseCheck]) -> None:
        self.state.note(request, plan, checks)
        for layer, given, check in zip(request.layers, request.noise, checks, strict=True):
            if given is not None and check.warnings:
                show_warning(
                    f"The given noise model does not fit {layer.name}. {check.warnings[0]}"
                )

    def run(self, inspect: bool = False) -> None:
        state, viewer, sources = self.state, self.viewer, self.state.layers
        keep_stages = state.keep_stages
        inspected = state.layer if inspect or keep_stages else None
        staged = sources if keep_stages else [inspected]
        # napari does not announce changes in place, so a run reads the mask and the noise anew.
        state.read_mask()
        tasks = []
        for request in map(state.request, state.groups()):
            region = self.region.region(request.layers[0], request.settings.channel_axis)
            has_stages = any(layer in staged for layer in request.layers)
            tasks.append((request, regions_of(viewer, request, region, has_stages)))
        state.update(scores=[])

        def show(outcomes: list[Outcome]) -> None:
            state.update(previewing=False)
            self.inspector.end()
            shown, remarks = in_view(viewer, sources), []
            results: dict[Any, Any] = {}
            for (request, regions), outcome in zip(tasks, outcomes, strict=True):
                results |= self._add_layers(request, regions, outcome, shown, staged)
                remarks += _remarks(request, regions, outcome)
            viewer.layers.selection = set(results.values())
            self.status.say(" ".join(dict.fromkeys(remarks)))
            if inspected in results:
                self.inspector.show(inspected, results[inspected], temporary=not keep_stages)

        self.start(lambda job: denoise_all(job, tasks), show, "Starting…")

    def _add_layers(
        self,
        request: Request,
        regions: Regions,
        outcome: Outcome,
        shown: list[Any],
        staged: list[Any],
    ) -> dict[Any, Any]:
        """Add each layer's result, with its stages if it is `staged`; return them by source."""
        state, viewer, result, added = self.state, self.viewer, outcome.result, {}
        self._note(request, result.plan, outcome.checks)
        for index, source in enumerate(request.layers):
            layer = add_result(viewer, request, index, outcome, regions.denoised, source in shown)
            if outcome.stages and regions.staged and source in staged:
                add_stages(viewer, request, index, layer, outcome.stages, regions.staged)
            added[source] = layer
        run = Run(result.plan, list(map(identity, request.layers)))
        known = result.pixels[within(regions.scored, result.region)] if outcome.seconds else None
        part = replace(result, pixels=known, region=regions.scored, _stages=None)
        state.update(
            runs=state.runs | dict.fromkeys(map(identity, added.values()), run),
            scores=[*state.scores, Scored(list(added.values()), part)],
        )
        return added


def _remarks(request: Request, regions: Regions, outcome: Outcome) -> list[str]:
    remarks = []
    settings = request.settings
    if request.is_composite and settings.method == "patch" and settings.stack_axis is None:
        remarks.append("The channels were denoised together, as one image.")
    if outcome.seconds is None:
        remarks.append("The result is lazy: each part is denoised as you come to it.")
    if regions.staged not in (None, regions.denoised):
        layout, shape = outcome.result.plan.layout, shape_of(regions.staged or ())
        size = f"{shape[layout.y]}×{shape[layout.x]}"
        remarks.append(
            f"The intermediate layers cover only the plane that was in view, in {size} pixels."
        )
    return remarks


def hand_over(viewer: Any, **settings: Any) -> DenoiseWidget:
    """Bring the Denoise widget to the front, opening it if need be, and change these options."""
    dock, widget = viewer.window.add_plugin_dock_widget("napari-ria", "Denoise", tabify=True)
    denoiser: DenoiseWidget = unwrapped(widget)
    denoiser.set_options(**settings)
    if set(settings) - {"strength", "noise", "channel_axis", "stack_axis"}:
        denoiser.options_panel.more.expand()
    dock.show()
    dock.raise_()
    return denoiser
