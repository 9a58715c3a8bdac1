"""The Inspect button: a result beside its input and the stages that led to it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....result import Stages, stages_of
from ....slices import within
from ...controls.base import LayerWidget
from ...controls.fields import button
from ...jobs.job import Job
from ...layers.grid import LayerGrid
from ...layers.images import region_of, remove_layers
from ...layers.regions import whole
from ..made import made_of
from ..pairing import current_result
from ..regions import staged_region
from ..result_layers import STAGE_KINDS, add_stages, add_subimages, stage_layers
from ..state import DenoiseState


class Inspector:
    """Lays out a result, and puts the view back; with no result, it calls `denoise_first`."""

    def __init__(
        self, owner: LayerWidget, state: DenoiseState, denoise_first: Callable[[], None]
    ) -> None:
        self._owner, self._state, self._viewer = owner, state, state.viewer
        self._denoise_first = denoise_first
        self.grid: LayerGrid | None = None
        self._subimages: list[Any] = []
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
        result = current_result(self._state)
        return self._denoise_first() if result is None else self._inspect(result)

    def show_intermediates(self, shown: bool) -> None:
        """Lay out the current result; with none, show the sub-images, which need no fit."""
        viewer, state = self._viewer, self._state
        self.end()
        with self._owner.holding():
            remove_layers(viewer, self._subimages)
            self._subimages = []
            if not shown or not self._owner.run_button.enabled:
                return
            if (result := current_result(state)) is not None:
                self._inspect(result)
            else:
                self._subimages = [add_subimages(viewer, state.request([state.layer]))]
                self._owner.status.say(
                    "These are the random sub-images; step through them with the new slider. "
                    "Denoise adds their fits."
                )

    def _inspect(self, result: Any) -> None:
        """Lay out `result`, working out its stages first unless they are there."""
        viewer, state, made = self._viewer, self._state, made_of(self._state, result)
        source, request = made.source, made.request
        region = staged_region(viewer, request, made.region)
        layers = stage_layers(viewer, source, result)
        is_complete = len(layers) == len(STAGE_KINDS)
        if is_complete and request.in_layer(region) == (region_of(layers["fits"]) or whole(source)):
            return self.show(source, result, temporary=False)

        def work(job: Job) -> Stages:
            stages = stages_of(request.image, made.plan(job), region, job.progress)
            if not made.known:
                # Another release, or the other channels, may have made it a little differently.
                own = request.in_layer(region)
                residual = request.of_layer(stages.residual, made.index)
                stored = np.asarray(made.pixels[within(own, made.region)])
                with np.errstate(invalid="ignore"):
                    residual[...] = np.subtract(made.raw.pixels[own], stored, dtype=residual.dtype)
            return stages

        def done(stages: Stages) -> None:
            if result in viewer.layers:
                state.update(previewing=False)
                with self._owner.holding():
                    add_stages(viewer, request, made.index, result, stages, region)
                self.show(source, result, temporary=not state.keep_stages)

        return self._owner.start(work, done, "Working out the stages…")

    def show(self, source: Any, result: Any, temporary: bool) -> None:
        """Lay out `result` and its stages, which go again afterwards if they are `temporary`."""
        self._state.update(previewing=False)
        layers = stage_layers(self._viewer, source, result)
        linked = [result, layers["sub-images"], layers["fits"]]
        linked += [source] if source in self._viewer.layers else []
        panels = [*linked, layers["residual"], layers["uncertainty"]]
        extra = list(layers.values()) if temporary else []
        with self._owner.holding():
            self.grid = LayerGrid(self._viewer, panels, linked, extra, short_names=temporary)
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
