"""The Inspect button: a result beside its input and the stages that led to it."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox

from ... import api
from ...checks import is_lazy
from ...files.recipes import settings_from_record
from ...settings import Settings
from ...slices import Region, size_of
from ..controls.base import LayerWidget
from ..controls.fields import button
from ..jobs.job import Job
from ..jobs.masks import Mask
from ..jobs.runs import prepare
from ..layers.images import derived_from, input_of, levels_of, provenance, region_of, unwrapped
from ..layers.inspection import Inspection
from ..layers.regions import plane_within, whole
from ..layers.results import AFTER_RESULT, BEFORE_RESULT, add_stages, stages_of
from .work import EAGER_VALUES

#: The intermediate layers take some 50 bytes for each pixel that they cover.
STAGED_SIDE = 2048
# With a stack axis, the stages of a whole window of planes are worked out for the one in view.
_STAGED_STACK_SIDE = 256


def staged_part(viewer: Any, source: Any, region: Region, settings: Settings) -> Region:
    """Return the part of `region` that the intermediate layers cover."""
    if size_of(region) <= EAGER_VALUES and not is_lazy(levels_of(source)[0]):
        return region
    side = STAGED_SIDE if settings.stack_axis is None else _STAGED_STACK_SIDE
    return plane_within(viewer, source, region, side, settings.channel_axis)


class Inspector:
    """Lays out a result, and puts the view back.

    `clicked` is called by the button, and `clear_view` before the grid is laid out.
    """

    def __init__(
        self, owner: LayerWidget, clicked: Callable[[], None], clear_view: Callable[[], None]
    ) -> None:
        self._owner, self._viewer, self._clear_view = owner, owner.viewer, clear_view
        self.inspection: Inspection | None = None
        self.intermediates = CheckBox(
            text="Show intermediate layers",
            tooltip="Also add the sub-images, their fits, the residual, the uncertainty (the "
            "expected error, in the image's unit), the impulses and the excluded area, hidden "
            "until you click their eyes. For a large stack they cover the current plane.",
        )
        self.button = button(
            "Inspect",
            "Lay the input, sub-images, fits, result, residual and uncertainty side by side. "
            "The uncertainty is the expected error, in the image's unit. "
            "Click again to restore the view.",
            lambda: owner.attempt(clicked),
        )

    def refresh(self) -> None:
        """Name the button for what it would do."""
        self.button.text = "Restore the view" if self.inspection else "Inspect"
        self.button.enabled = bool(self.inspection) or self._owner.run_button.enabled

    def choose(self, sources: list[Any]) -> tuple[Any, Any]:
        """Return an input and its result: the selected one, or else the image's latest."""
        active = unwrapped(self._viewer.layers.selection.active)
        for source in sources:
            if active in derived_from(self._viewer, source, "denoised"):
                return source, active
        results = derived_from(self._viewer, self._owner.layer, "denoised")
        return self._owner.layer, results[-1] if results else None

    def begin(self, source: Any, result: Any, mask_of: Callable[[], Mask | None]) -> None:
        """Lay out `result`, working out its stages first unless they are there."""
        viewer, settings = self._viewer, settings_from_record(provenance(result))
        staged = staged_part(viewer, source, region_of(result) or whole(source), settings)
        layers = stages_of(viewer, source, result)
        if len(layers) == len(BEFORE_RESULT + AFTER_RESULT) and staged == (
            region_of(layers["fits"]) or whole(source)
        ):
            return self.show(source, result, borrowed=False)
        given = input_of(source, settings, mask_of())

        def work(job: Job) -> api.Stages:
            keywords = given.keywords(prepare(job, given))
            return api.denoise_stages(given.data, **keywords, region=staged, progress=job.progress)

        def done(stages: api.Stages) -> None:
            if result in viewer.layers:
                self._clear_view()
                add_stages(viewer, source, result, stages, settings, staged)
                self.show(source, result, borrowed=not self.intermediates.value)

        return self._owner.start(work, done, "Working out the stages…")

    def show(self, source: Any, result: Any, borrowed: bool) -> None:
        """Lay out `result` and its stages, which go again afterwards if they are `borrowed`."""
        self._clear_view()
        layers = stages_of(self._viewer, source, result)
        linked = [result, layers["sub-images"], layers["fits"]]
        linked += [source] if source in self._viewer.layers else []
        panels = [*linked, layers["residual"], layers["uncertainty"]]
        extra = list(layers.values()) if borrowed else []
        with self._owner.holding():
            self.inspection = Inspection(self._viewer, panels, linked, extra)
        if self.inspection.legend:
            self._owner.status.say(self.inspection.legend)
        self._owner.refresh()

    def end(self) -> None:
        """Restore the view, if it is laid out."""
        inspection, self.inspection = self.inspection, None
        if inspection:
            with self._owner.holding():
                inspection.restore()
            if self._owner.status.value == inspection.legend:
                self._owner.status.say("")
            self._owner.refresh()
