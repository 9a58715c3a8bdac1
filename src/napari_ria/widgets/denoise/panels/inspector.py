"""The Inspect button: a result beside its input and the stages that led to it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ....result import Stages, stages_of
from ...controls.base import LayerWidget
from ...controls.fields import button
from ...layers.grid import LayerGrid
from ...layers.images import derived_from, identity, region_of, unwrapped
from ...layers.regions import whole
from ..regions import staged_region
from ..result_layers import STAGE_KINDS, add_stages, stage_layers
from ..state import DenoiseState


class Inspector:
    """Lays out a result, and puts the view back; with no result, it calls `denoise_first`."""

    def __init__(
        self, owner: LayerWidget, state: DenoiseState, denoise_first: Callable[[], None]
    ) -> None:
        self._owner, self._state, self._viewer = owner, state, state.viewer
        self._denoise_first = denoise_first
        self.grid: LayerGrid | None = None
        self.button = button(
            "Inspect",
            "Lay the input, sub-images, fits, result, residual and uncertainty side by side. "
            "The uncertainty is the expected error, in the image's unit. "
            "Click again to restore the view.",
            lambda: owner.attempt(self._toggle),
        )

    def _toggle(self) -> None:
        """Inspect the selected result, or else the image's latest; or else restore the view."""
        if self.grid:
            return self.end()
        active, state = unwrapped(self._viewer.layers.selection.active), self._state
        pairs = [
            (source, result)
            for source in state.layers
            for result in derived_from(self._viewer, source, "denoised")
            if identity(result) in state.runs
        ]
        chosen = [pair for pair in pairs if pair[1] is active]
        chosen = chosen or [pair for pair in pairs if pair[0] is state.layer]
        return self._inspect(*chosen[-1]) if chosen else self._denoise_first()

    def _inspect(self, source: Any, result: Any) -> None:
        """Lay out `result`, working out its stages first unless they are there."""
        viewer, state, run = self._viewer, self._state, self._state.runs[identity(result)]
        by_id = {identity(layer): layer for layer in viewer.layers}
        request = state.request([by_id[key] for key in run.sources if key in by_id])
        if request.image.shape != run.plan.layout.shape:
            raise ValueError(
                f"The input of {result.name} has lost a channel or has a new shape. Denoise again."
            )
        axis = None if request.is_composite else run.plan.settings.channel_axis
        request = replace(request, settings=replace(run.plan.settings, channel_axis=axis))
        region = staged_region(viewer, request, region_of(result) or whole(source))
        layers = stage_layers(viewer, source, result)
        is_complete = len(layers) == len(STAGE_KINDS)
        if is_complete and request.in_layer(region) == (region_of(layers["fits"]) or whole(source)):
            return self.show(source, result, temporary=False)

        def done(stages: Stages) -> None:
            if result in viewer.layers:
                state.update(previewing=False)
                with self._owner.holding():
                    index = request.layers.index(source)
                    add_stages(viewer, request, index, result, stages, region)
                self.show(source, result, temporary=not state.keep_stages)

        return self._owner.start(
            lambda job: stages_of(request.image, run.plan, region, job.progress),
            done,
            "Working out the stages…",
        )

    def show(self, source: Any, result: Any, temporary: bool) -> None:
        """Lay out `result` and its stages, which go again afterwards if they are `temporary`."""
        self._state.update(previewing=False)
        layers = stage_layers(self._viewer, source, result)
        linked = [result, layers["sub-images"], layers["fits"]]
        linked += [source] if source in self._viewer.layers else []
        panels = [*linked, layers["residual"], layers["uncertainty"]]
        extra = list(layers.values()) if temporary else []
        with self._owner.holding():
            self.grid = LayerGrid(self._viewer, panels, linked, extra)
        if self.grid.legend:
            self._owner.status.say(self.grid.legend)
        self.button.text = "Restore the view"
        self._owner.refresh()

    def end(self) -> None:
        """Restore the view, if it is laid out."""
        grid, self.grid = self.grid, None
        if grid:
            with self._owner.holding():
                grid.restore()
            if self._owner.status.value == grid.legend:
                self._owner.status.say("")
            self.button.text = "Inspect"
            self._owner.refresh()
