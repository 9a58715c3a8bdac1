"""Temporary layers that show the result for the middle of the view."""

from dataclasses import replace

from magicgui.widgets import CheckBox
from napari.layers import Image as ImageLayer
from napari.utils.events import Event

from ....measure.scores.regions import STACK_SIDE
from ....result import Result
from ....slices import Region
from ...controls.fields import Note, debounce_timer, set_quietly
from ...controls.memory import values_of
from ...controls.worker import Worker
from ...jobs.job import Job
from ...layers.composite import (
    DISPLAY_SETTINGS,
    channel_name,
    follow,
    in_view,
    present,
    template_for,
    withdraw,
)
from ...layers.grid import end_grid
from ...layers.images import add_derived, holding_selection, move_derived, unwrapped
from ...layers.regions import shows_planes, whole
from ...layers.versions import camera_of
from ..parts import part_in_view
from ..work import Request, run_again
from .aids import AidsPanel
from .context import Denoiser

#: A quarter of a 512×512 frame.
PREVIEW_SIDE = 256
_EDITS = ("data", "paint", "scale", "translate", "rotate", "shear", "affine")


class Preview:
    """Follows the view and the settings while its box is ticked."""

    def __init__(self, owner: Denoiser, aids: AidsPanel) -> None:
        self._owner, self._aids, self._viewer = owner, aids, owner.viewer
        # The preview of each source, and the source for each layer whose display it follows.
        self._layers: dict[ImageLayer, ImageLayer] = {}
        self._templates: dict[ImageLayer, ImageLayer] = {}
        # What the noise was measured for, and the result that holds it; and what is shown.
        self._basis: object = None
        self._measured: Result | None = None
        self._wanted: object = None
        self._point = self._viewer.dims.point
        self.toggle = CheckBox(
            text="Preview",
            tooltip=f"Show the result for up to {PREVIEW_SIDE}×{PREVIEW_SIDE} pixels in the middle "
            f"of the view, or {STACK_SIDE}×{STACK_SIDE} in a movie or a volume. It follows "
            "panning, the sliders and the settings.",
        )
        self.note = Note()
        self.worker = Worker(owner.native)
        self._timer = debounce_timer(owner.native, 60, self._launch)
        self.toggle.changed.connect(self._on_toggled)
        self.worker.changed.connect(self._show_step)
        camera, dims = camera_of(self._viewer).events, self._viewer.dims.events
        for event in (camera.center, dims.point, dims.order, dims.ndisplay):
            owner.subscribe(event, self.refresh)
        owner.subscribe(self._viewer.layers.events, self._on_layer_event)

    @property
    def busy(self) -> bool:
        """Whether the layers have yet to catch up."""
        return self._timer.isActive() or self.worker.busy

    def refresh(self) -> None:
        """Catch up shortly."""
        if self.toggle.value:
            self._timer.start()

    def _on_toggled(self, ticked: bool) -> None:
        self._timer.stop()
        self._basis = self._measured = None
        self._discard()
        if ticked:
            end_grid(self._viewer)
        self.refresh()

    def _discard(self, reason: str = "") -> None:
        self.worker.cancel()
        self.note.say(reason)
        self._wanted = None
        self._keep_only([])

    def _keep_only(self, sources: list[ImageLayer]) -> None:
        self._templates = {one: its for one, its in self._templates.items() if its in sources}
        for source in [source for source in self._layers if source not in sources]:
            with holding_selection(self._viewer):
                withdraw(self._viewer, self._layers.pop(source))

    def _launch(self) -> None:
        owner, viewer, sources = self._owner, self._viewer, self._owner.sources
        if not self.toggle.value or owner.obstacle():
            return self._discard()
        if not shows_planes(viewer):
            return self._discard("The preview needs a 2D view of the last two axes.")
        request = owner.choices.request(viewer, sources)
        settings, bounds = request.settings, request.in_image(whole(sources[0]))
        aids = values_of(self._aids.controls)
        basis = sources, request.image.axes, settings.stack_axis, settings.noise, aids
        if basis == self._basis and self._measured is None and self.worker.busy:
            # Measuring the noise serves every later preview, so it is left to finish.
            return self._timer.start()
        if basis != self._basis:
            self._basis, self._measured, self._wanted = basis, None, None
        try:
            region = part_in_view(viewer, sources[0], request, bounds, PREVIEW_SIDE)
            if (settings, region) != self._wanted:
                self._wanted = settings, region
                self._denoise(request if self._measured else owner.request(), sources, region)
        except ValueError as error:
            self._discard(str(error))
        return None

    def _denoise(self, request: Request, sources: list[ImageLayer], region: Region) -> None:
        measured = self._measured

        def work(job: Job) -> Result:
            if measured is None or request.settings.stack_axis is not None:
                job.say("Denoising the preview…")
            if measured is None:
                return request.run(job, region=region, check=False)
            settings = replace(request.settings, noise=measured.noise)
            return run_again(measured, job, region, settings=settings)

        def done(result: Result) -> None:
            self._measured = result
            shown = {*in_view(self._viewer, sources), *self._layers}
            kept = [one for one in sources if one in shown and one in self._owner.sources]
            self._keep_only(kept)
            with holding_selection(self._viewer):
                for source in kept:
                    self._show(request, source, sources.index(source), result)

        self.worker.start(work, done, self._failed)

    def _failed(self, error: BaseException) -> None:
        self.toggle.value = False
        self._owner.report(error)

    def _show_step(self) -> None:
        self.note.say("" if self.worker.job is None else self.worker.job.message)

    def _show(self, request: Request, source: ImageLayer, index: int, result: Result) -> None:
        viewer, record = self._viewer, request.record_of(result, index)
        pixels, region = request.of_layer(result.pixels, index), request.in_layer(result.region)
        if (layer := self._layers.get(source)) is not None:
            move_derived(viewer, layer, source, pixels, region, record)
            follow(viewer, layer, source)
            return
        like, name = template_for(viewer, source), f"{channel_name(source)} preview"
        layer = self._layers[source] = add_derived(
            viewer,
            source,
            pixels,
            kind="preview",
            name=name,
            record=record,
            region=region,
            like=like,
        )
        layer.bounding_box.update({"visible": True, "points": False, "line_color": "yellow"})
        present(viewer, layer, source)
        self._templates |= {source: source, like: source}

    def _on_layer_event(self, event: Event) -> None:
        if not self.toggle.value:
            return
        layer = unwrapped(event.value if event.type == "removed" else event.sources[0])
        if event.type == "removed" and layer in self._layers.values():
            # The other layers go later: napari may be about to remove them itself.
            set_quietly(self.toggle, False)
            self.worker.cancel()
            self._timer.start()
        elif event.type in DISPLAY_SETTINGS and layer in self._templates:
            setattr(self._layers[self._templates[layer]], event.type, getattr(layer, event.type))
        elif self._is_edit(event, layer):
            self._basis = None
            self.worker.cancel()
            self.refresh()

    def _is_edit(self, event: Event, layer: ImageLayer) -> bool:
        if event.type == "set_data" and layer is self._aids.mask.value:
            # Undo and redo only redraw the mask. So does a move of the sliders, which is no edit.
            point, self._point = self._point, self._viewer.dims.point
            return bool(point == self._point)
        inputs = [*self._owner.sources, *(control.value for control in self._aids.controls)]
        return event.type in _EDITS and layer in inputs
