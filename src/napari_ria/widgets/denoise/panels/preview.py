"""Temporary layers that show the result for the middle of the view."""

from typing import Any

from magicgui.widgets import CheckBox

from ....arrays.plan import Plan
from ....measure.scores.regions import STACK_SIDE
from ....pipeline import carry_out
from ....result import Result
from ....slices import Region
from ...controls.base import LayerWidget
from ...controls.fields import Note, debounce_timer
from ...controls.worker import Worker
from ...jobs.job import Job
from ...layers.composite import DISPLAY_SETTINGS, follow, in_view, present, template_for, withdraw
from ...layers.images import add_derived, move_derived, unwrapped
from ...layers.regions import shows_planes
from ...layers.versions import camera_of
from ..regions import PREVIEW_SIDE, preview_region
from ..result_layers import layer_record
from ..state import DenoiseState
from ..work import Request, make_plan


class Preview:
    """Follows the view and the state while its box is ticked."""

    def __init__(self, owner: LayerWidget, state: DenoiseState) -> None:
        self._owner, self._state, self._viewer = owner, state, state.viewer
        # The preview of each source, and the source for each layer whose display it follows.
        self._layers: dict[Any, Any] = {}
        self._templates: dict[Any, Any] = {}
        # What is shown or under way, so that it is not started again.
        self._wanted: list[Any] = []
        self._waiting = ""
        self.toggle = CheckBox(
            text="Preview",
            tooltip=f"Show the result for up to {PREVIEW_SIDE}×{PREVIEW_SIDE} pixels in the middle "
            f"of the view, or {STACK_SIDE}×{STACK_SIDE} when denoising across an axis. It follows "
            "panning, the sliders and the settings.",
        )
        self.note = Note()
        self.worker = Worker(owner.native)
        self._timer = debounce_timer(owner.native, 60, self._launch)
        self.toggle.changed.connect(self._on_toggled)
        self.worker.changed.connect(self._show_step)
        state.changed.connect(self._follow)
        camera, dims = camera_of(self._viewer).events, self._viewer.dims.events
        for event in (camera.center, camera.zoom, dims.point, dims.order, dims.ndisplay):
            owner.subscribe(event, self._follow)
        owner.subscribe(self._viewer.layers.events, self._on_layer_event)

    @property
    def busy(self) -> bool:
        """Whether the layers have yet to catch up."""
        return self._timer.isActive() or self.worker.busy

    def _follow(self) -> None:
        self.toggle.value = self._state.previewing
        if self._state.previewing:
            self._timer.start()

    def _on_toggled(self, ticked: bool) -> None:
        self._timer.stop()
        self._state.update(previewing=ticked)
        self._discard()

    def _discard(self, reason: str = "") -> None:
        self.worker.cancel()
        self.note.say(reason)
        self._wanted = []
        self._keep_only([])

    def _keep_only(self, sources: list[Any]) -> None:
        self._templates = {one: its for one, its in self._templates.items() if its in sources}
        for source in [source for source in self._layers if source not in sources]:
            with self._owner.holding():
                withdraw(self._viewer, self._layers.pop(source))

    def _launch(self) -> None:
        state, viewer = self._state, self._viewer
        if not state.previewing or self._owner.obstacle():
            return self._discard()
        if not shows_planes(viewer):
            return self._discard("The preview needs a 2D view of the last two axes.")
        if self.worker.job is not None and self.worker.job.message:
            # Compiling and measuring serve every later request, so they are left to finish.
            return self._timer.start()
        shown, tasks = {*in_view(viewer, state.layers), *self._layers}, []
        try:
            for layers in filter(shown.intersection, state.groups()):
                request = state.request(layers, reuse_estimates=True)
                if (region := preview_region(viewer, request)) is not None:
                    tasks.append((request, region))
        except ValueError as error:
            return self._discard(str(error))
        if not tasks:
            return self._discard("The image is out of view.")
        sources = [layer for request, _ in tasks for layer in request.layers if layer in shown]
        self._keep_only(sources)
        wanted = [sources, state.version, *((one.settings, one.noise, at) for one, at in tasks)]
        if wanted != self._wanted:
            self._wanted = wanted
            unknown = [request for request, _ in tasks if None in request.noise]
            return self._measure(unknown) if unknown else self._denoise(tasks, sources)
        return None

    def _measure(self, requests: list[Request]) -> None:
        def done(plans: list[Plan]) -> None:
            for request, plan in zip(requests, plans, strict=True):
                self._state.note(request, plan)

        self.worker.start(lambda job: [make_plan(job, one) for one in requests], done, self._failed)

    def _denoise(self, tasks: list[tuple[Request, Region]], sources: list[Any]) -> None:
        def work(job: Job) -> list[Result]:
            return [
                carry_out(one.image, make_plan(job, one), at, progress=job.progress)
                for one, at in tasks
            ]

        def done(results: list[Result]) -> None:
            if self._timer.isActive():
                self._wanted = []
                return
            with self._owner.holding():
                for (request, _), result in zip(tasks, results, strict=True):
                    for index, source in enumerate(request.layers):
                        if source in sources:
                            self._show(request, index, result, alone=len(sources) == 1)

        is_stack = any(request.settings.stack_axis is not None for request, _ in tasks)
        self._waiting = "Denoising the planes around this one…" if is_stack else ""
        self.worker.start(work, done, self._failed)

    def _failed(self, error: BaseException) -> None:
        self._state.update(previewing=False)
        self._owner.report(error)

    def _show_step(self) -> None:
        job = self.worker.job
        self.note.say("" if job is None else job.message or self._waiting)

    def _show(self, request: Request, index: int, result: Result, alone: bool) -> None:
        viewer, source = self._viewer, request.layers[index]
        pixels, region = request.of_layer(result.pixels, index), request.in_layer(result.region)
        record = layer_record(viewer, request, index, result)
        if (layer := self._layers.get(source)) is not None:
            move_derived(viewer, layer, source, pixels, region, record)
            follow(viewer, layer, source)
            return
        like = template_for(viewer, source)
        layer = self._layers[source] = add_derived(
            viewer,
            source,
            pixels,
            kind="preview",
            name="Denoise preview" if alone else f"{source.name} preview",
            record=record,
            region=region,
            like=like,
        )
        layer.bounding_box.update({"visible": True, "points": False, "line_color": "yellow"})
        present(viewer, layer, source)
        self._templates |= {source: source, like: source}

    def _on_layer_event(self, event: Any) -> None:
        layer = unwrapped(event.value if event.type == "removed" else event.sources[0])
        if event.type == "removed" and layer in self._layers.values():
            # The other layers go later: napari may be about to remove them itself.
            with self.toggle.changed.blocked():
                self.toggle.value = False
            self._state.update(previewing=False)
            self.worker.cancel()
            self._timer.start()
        elif (preview := self._layers.get(self._templates.get(layer))) is None:
            return
        elif event.type in DISPLAY_SETTINGS:
            setattr(preview, event.type, getattr(layer, event.type))
        elif event.type == "data":
            self._discard()
            self._follow()
        elif event.type == "removed":
            self._wanted = []
            self._follow()
